"""The three environments. Each is a batch of one city."""

from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from bookahead_gym._fields import extend_help, heading
from bookahead_gym._versions import ENVS, EnvId
from bookahead_gym.envs._base import INFO_ARGUMENTS, UNASSIGNABLE, Simulated
from bookahead_gym.envs._spaces import observed_in
from bookahead_gym.envs._step import CUT, FIRST_COST, REWARD
from bookahead_gym.envs._stepper import EPISODE_OVER, IN_USE
from bookahead_gym.envs._vector import MAX_ENVS, BookAheadVectorEnv
from bookahead_gym.scenario import Costs, Settings
from bookahead_gym.scenario._settings import explained
from bookahead_gym.simulator._metrics import METRICS
from bookahead_gym.simulator.building.checking import ScenarioSource
from bookahead_gym.simulator.building.varying import VARY_HELP
from bookahead_gym.support import checks
from bookahead_gym.support.plotting import RENDER_FPS, RENDER_MODES
from bookahead_gym.support.types import Bools, Floats

_ONLY_CITY = np.ones(1, np.bool_)
_INTEGERS = (int, np.int64)


def _explain(owner: type, env: EnvId) -> None:
    """Add the arguments, costs, observed fields and metrics of an id to its class's help."""
    observed = [
        (heading(f.name, str(f.shape), f.unit, "under `observe_today`" * f.today), f.meaning)
        for f in observed_in(env, today=True)
    ]
    metrics = [(heading(m.name, m.unit), m.meaning) for m in METRICS if m.since <= env.version]
    arguments = [
        ("`scenario='manhattan'`", "A name, a folder or a `Scenario`. Its own defaults win."),
        ("`render_mode=None`", "`'rgb_array'`, `'human'` or `'ansi'`."),
        ("`vary=None`", VARY_HELP),
        *((f"`{name}=False`", meaning) for name, meaning in INFO_ARGUMENTS.items()),
    ]
    extend_help(owner, "Arguments", arguments + explained(Settings, env.version, env.defaults))
    extend_help(owner, "Costs, which `costs` changes", explained(Costs, env.version))
    extend_help(owner, "Observed fields", observed)
    extend_help(owner, "Metrics", metrics)


class _CityEnv(Simulated, gymnasium.Env[Any, Any]):
    metadata = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012
    _env: ClassVar[EnvId]

    def __init_subclass__(cls) -> None:
        """Give each of this module's classes its id, and the help that follows from that."""
        for env in ENVS.values():
            if (cls.__module__, cls.__name__) == (__name__, env.class_name):
                cls._env = env
                _explain(cls, env)

    def __init__(
        self,
        scenario: ScenarioSource = "manhattan",
        *,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        self._build(self._env, scenario, settings, render_mode)
        self.action_space = self._stepper.action_space
        self.observation_space = self._stepper.observation_space
        self._reward = self.settings.reward

    @property
    def day(self) -> str | None:
        """The name of the recorded day that is being replayed, or None."""
        return self._day(0)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode, and return its first observation and an info.

        Args:
            seed: decides the trips of this episode and of those after it.
            options: in a replay, `{"day": name}` chooses the day. A key of `vary` picks one of its
                values. Both hold for this episode alone.
        """
        seed = int(seed) if isinstance(seed, np.integer) else seed
        with self._stepper.exclusive():
            super().reset(seed=seed)
            if self._needs_seeds() and seed is None:
                seed = int(self.np_random.integers(2**63))
            observations = self._stepper.reset([seed], _ONLY_CITY, options or {})
        if self.render_mode == "human":
            self.render()
        info = dict.fromkeys(self._stepper.info_keys, np.float64(0))
        if info:
            info |= self._stepper.optional_info(np.zeros(len(self._stepper.report)))
        return self._stepper.present(observations[0]), info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Apply an action, and run to the next decision.

        Args:
            action: an element of `action_space`. A Box action is clipped to its bounds.

        Returns:
            The observation, the reward, whether the episode has ended, False, and the info.
        """
        stepper = self._stepper
        if stepper.lock.locked():
            raise RuntimeError(IN_USE)
        with stepper.lock:
            if stepper.reset_needed:
                raise ResetNeeded(stepper.reset_needed)
            if type(action) in _INTEGERS and not stepper.action_shape and 0 <= action <= 1:
                stepper.first_action[0] = action
            else:
                stepper.load_actions(action, stepper.action_shape)
            observations, ended = stepper.step()
            report: list[Any] = stepper.first_report.tolist()
            info: dict[str, Any]
            if stepper.info_keys:
                # TorchRL's info reader needs NumPy's floats, which are Python floats too.
                info = dict(zip(stepper.info_keys, stepper.report[CUT:, 0], strict=False))
            else:  # the info of -v0 is fixed, and a literal is the fastest way to it
                _, _, _, cut, _, blocked, missed, idle, move, fleet = report
                costs = {
                    "blocked": blocked,
                    "missed": missed,
                    "idle": idle,
                    "move": move,
                    "fleet": fleet,
                }
                info = {"costs": costs}
                if stepper.reports_cuts:
                    info["cut"] = int(cut)
            if stepper.flat_metrics or stepper.regional_costs:
                info |= stepper.optional_info(stepper.report[:, 0])
            if ended:
                stepper.reset_needed = EPISODE_OVER
                if not stepper.flat_metrics:
                    info["metrics"] = stepper.metrics(0)
        reward = report[REWARD]
        if self._reward is not None:
            dollars = dict(zip(stepper.cost_parts, report[FIRST_COST:], strict=True))
            reward = checks.reward(self._reward(dollars))
        if self.render_mode == "human":
            self.render()
        observation = observations[0] if stepper.flat else stepper.present(observations[0])
        return observation, reward, ended, False, info

    def marginal_values(self) -> Floats:
        """Return the dollars that one more idle driver would have saved, (epochs, regions).

        The driver joins a region at an epoch and is paid until the episode's end, so the value is
        negative where the driver would not have been needed. All moves, hires and prices stay as
        they were. It needs a `-v1` environment whose episode has ended.
        """
        return np.array(self._marginal_values([0])[0])

    def fork(self, seed: int | None = None, *, num_envs: int | None = None) -> Any:
        """Return an environment that goes on from here, with a future of its own.

        It keeps all that the platform knows, and draws the rest anew from the forecast: requests,
        later bookings, cancellations, hidden factors, true ends and the drivers' behaviour. A
        `deepcopy` would replay the real future instead. Step it without a reset.

        Args:
            seed: decides the future. By default it is random, whatever this environment's seed.
            num_envs: return a vector env of so many futures, seeded `seed`, `seed + 1` and so on.
        """
        if num_envs is not None:
            count = checks.whole("num_envs", num_envs, 1, MAX_ENVS)
            return BookAheadVectorEnv._of_futures(self, seed, count)
        return self._as_fork(self._fork(seed, 1))

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """Set an attribute as Gymnasium does, but refuse a setting, which a wrapper would keep.

        Args:
            name: the attribute's name.
            value: its new value.
            force: whether to set an attribute that the environment does not have yet.
        """
        ours = name in UNASSIGNABLE and type(self).__module__ == __name__
        return super().set_wrapper_attr(name, value, force=force or ours)

    def render(self) -> Any:
        """Draw a frame as an RGB array, in a window or as text, according to `render_mode`."""
        return self._draw(0)

    def close(self) -> None:
        """Close the window, if there is one."""
        self._release()


class RebalanceEnv(_CityEnv):
    """Set each region's supply of drivers and its admission cap, once an epoch.

    ## Description
    A city of regions serves requests, which arrive unannounced, and reservations, which are known
    ahead. Between epochs, a request is admitted if it fits under its region's cap for as long as
    it lasts (eq. 1 of Yahia et al., arXiv 2002.09664) and a driver is idle there. Idle drivers can
    be moved to adjacent regions at every epoch, and added or removed at a window's start.

    ## Actions
    A float32 Box, to which the action is clipped: supply, then a cap for each region.

    - `action_mode="offset"`: in [-1, 1]. A region's target is the paper's plus the offset times
      its span, 2 x sqrt(rides expected in the window), and a min-cost flow does the rest. Its cap
      is that target plus a second offset. **All zeros is the paper's policy.**
    - `"shares"`: each region's weight in the idle drivers, an offset on the fleet's size if that
      may change, and cap offsets.
    - `"flows"`: drivers moved on each edge, added and removed, and caps; see `flows_action`.

    ## Observations
    A flat, scaled float32 Box, or with `observation_mode="dict"` the same fields in plain units.
    `observation_fields` gives their positions, and `view()` gives the state unbinned.

    ## Rewards
    Minus the dollars spent since the last step, over `reward_scale`. `info["costs"]` has the parts.

    ## Start
    Time 0, in an empty city or with the fixed `fleet`. The trips depend on the seed alone.

    ## End
    `terminated` at the scenario's horizon, with `info["metrics"]`. Never truncated.
    """


class _AdmissionEnv(_CityEnv):
    def action_masks(self) -> Bools:
        """Return which actions make sense: refusing always, and admitting if a driver is idle."""
        return np.array(self._stepper.action_masks()[0])


class AdmissionEnv(_AdmissionEnv):
    """Admit or refuse each request, while the paper's targets and flow manage the supply.

    ## Actions
    `Discrete(2)`: 1 admits. An admitted request with no idle driver in its region is still blocked;
    `action_masks()` says whether a driver could come.

    ## Observations
    Those of `RebalanceEnv`, then `pending`, `duration`, `room`, `origin` and `destination` of the
    request. The paper's policy admits when `room` is positive.

    ## Start
    At the first request. An episode with none takes one step, whose action is ignored.

    ## Rewards and end
    As in `RebalanceEnv`.
    """


class DispatchEnv(_CityEnv):
    """Decide everything: each request, and the supply at each epoch.

    ## Actions
    A float32 Box. At a request only the first entry counts, and 0 or more admits. At an epoch only
    the rest counts: the supply of `RebalanceEnv`, without caps.

    ## Observations
    Those of `AdmissionEnv`. `pending` is 1 at a request and 0 at an epoch, and `room` is measured
    against the paper's target.

    ## Rewards, start and end
    As in `RebalanceEnv`.
    """


class RebalanceEnvV1(_CityEnv):
    """Move drivers and set the prices of admission, once an epoch. The task ids build on it.

    ## Description
    A city of regions serves requests, which arrive unannounced, and reservations, which are known
    ahead. Idle drivers can be moved to adjacent regions at every epoch, and added or removed at a
    window's start unless the fleet is fixed. A region's cover is the idle drivers that no known
    reservation of this window needs. The guard lets a request, a move or a removal take only those,
    and hires where the cover is negative.

    ## Actions
    A float32 Box in [-1, 1], to which the action is clipped. **All zeros is a sound policy**: it
    carries out a suggested plan, and admits by the guard alone.

    - One entry for each directed edge, in the order of `view().edges`, pushes drivers along it. At
      1, against -1 on its reverse, it adds all the idle drivers of both ends to the suggested
      moves. An entry counts as its signed square.
    - Unless the fleet is fixed, one for each region adds up to a span to the suggested hires. A
      region's span is twice the root of the rides that it expects in the window.
    - Three for each region set its prices, each twice the entry: first every scarcity price, then
      every location price, then every duration price. A request that the guard allows is admitted
      if scarcity / sqrt(its margin), plus duration x its length in windows, plus its origin's
      location price less its destination's, is at most its worth. That is 1 unless there are fares.
      Its margin is the cover that it meets. `admission="guard"` drops these entries, and `"caps"`
      has the caps of `-v0` in their place.
    - Under `booking_control`, two more for each region: every `promise`, then every `promise_time`.
      An offer is accepted if promise x (1 + the share of its window's expected reservations that
      are promised already), plus promise_time x its length in windows, is at most its worth.

    `action_mode` also takes the three forms of `RebalanceEnv`, and `flows_action` turns a plan into
    an action. `action_mode="regions"` is easier to learn. It has a row of entries, one for each
    region, for each of: its wish for drivers, its reluctance to send any, the price of its last
    drivers, its duration price and, under `booking_control`, the price of a promise.

    ## Observations
    A flat, scaled float32 Box, whose layout is in `observation_fields`; or see `observation_mode`.

    ## Rewards
    Minus the dollars spent since the last step, over `reward_scale`. Every info has the same flat
    keys. `dollars_blocked` and the like are the reward's parts, and `cut` counts the drivers who
    were cut from an action that could not be done. `cost` is the number of rides blocked, missed or
    declined in the step. Under `flat_metrics`, as on the task ids, that number is `unserved`, and
    `cost` is the episode's dollars. After an episode, `marginal_values()` gives a signal for each
    region and epoch.

    ## Start
    Time 0, in an empty city or with the fixed `fleet`. The trips depend on the seed alone.

    ## End
    `terminated` at the scenario's horizon, and never truncated. The last info has the episode's
    `"metrics"`, or under `flat_metrics` a value for each metric's own key.
    """


class AdmissionEnvV1(_AdmissionEnv):
    """Admit or refuse each request, while the paper's targets and flow manage the supply.

    ## Actions
    `Discrete(2)`: 1 admits. An admitted request with no idle driver in its region is still blocked;
    `action_masks()` says whether a driver could come.

    ## Observations
    Those of `RebalanceEnvV1` without the suggested plan, and then the request. The paper's policy
    admits when `room` is positive, and the guard when `margin` is. Under `booking_control`, a
    reservation on offer takes a step too, with `offered` set.

    ## Start
    At the first request. An episode with none takes one step, whose action is ignored.

    ## Rewards and end
    As in `RebalanceEnvV1`.
    """


class DispatchEnvV1(_CityEnv):
    """Decide everything: each request, and the supply at each epoch.

    ## Actions
    A float32 Box. At a request only the first entry counts, and 0 or more admits. At an epoch only
    the rest counts: the action of `RebalanceEnvV1` without its prices. No guard holds it back.

    ## Observations
    Those of `RebalanceEnvV1`, and then the request. `pending` is 1 at a request and 0 at an epoch.

    ## Rewards, start and end
    As in `RebalanceEnvV1`.
    """
