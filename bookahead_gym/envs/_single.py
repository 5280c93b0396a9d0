"""The three environments. Each is a batch of one city."""

from typing import Any, NamedTuple

import gymnasium
import numpy as np

from bookahead_gym._fields import extend_help, heading
from bookahead_gym._ids import Kind
from bookahead_gym.envs._base import UNASSIGNABLE, Simulated
from bookahead_gym.envs._info import INFO_ARGUMENTS
from bookahead_gym.envs._vector import MAX_ENVS, BookAheadVectorEnv
from bookahead_gym.scenario import Costs, Settings
from bookahead_gym.scenario._settings import explained
from bookahead_gym.simulator._metrics import METRICS
from bookahead_gym.simulator.building.checking import ScenarioSource
from bookahead_gym.simulator.building.varying import VARY_HELP
from bookahead_gym.simulator.state.interface import COMPACT, OBSERVED
from bookahead_gym.support import checks
from bookahead_gym.support.plotting import RENDER_FPS, RENDER_MODES
from bookahead_gym.support.types import Bools, Floats

_ONLY_CITY = np.ones(1, np.bool_)


class Usage(NamedTuple):
    """How an environment has been used, by which a benchmark checks that an episode was fair."""

    resets: int = 0
    seed: int | None = None  # of the last reset
    day: str | None = None  # that the last reset asked for
    copies: int = 0  # and pickles, each of which holds the real future. A fork is not one.


class _CityEnv(Simulated, gymnasium.Env[Any, Any]):
    metadata = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012
    usage = Usage()

    def __init__(
        self,
        scenario: ScenarioSource = "manhattan",
        *,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        self._build(scenario, settings, render_mode)
        self.action_space = self._stepper.action_space
        self.observation_space = self._stepper.observation_space

    def __getstate__(self) -> dict[str, Any]:
        self.usage = self.usage._replace(copies=self.usage.copies + 1)
        return super().__getstate__()

    @property
    def day(self) -> str | None:
        """The name of the recorded day that is being replayed, or None."""
        return self._day(0)

    @property
    def elapsed_seconds(self) -> int:
        """The time since the episode's start. It is `view().time`, and much quicker to read."""
        return int(self._stepper.runs["now"][0])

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
        self.usage = Usage(
            self.usage.resets + 1, seed, (options or {}).get("day"), self.usage.copies
        )
        with self._stepper.exclusive():
            super().reset(seed=seed)
            if self._needs_seeds() and seed is None:
                seed = int(self.np_random.integers(2**63))
            observations = self._stepper.reset([seed], _ONLY_CITY, options or {})
        if self.render_mode == "human":
            self.render()
        return self._stepper.present(observations[0]), self._stepper.first_info()

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Apply an action, and run to the next decision.

        Args:
            action: an element of `action_space`. A Box action is clipped to its bounds.

        Returns:
            The observation, the reward, whether the episode has ended, False, and the info.
        """
        result = self._stepper.step_one(action)
        if self.render_mode == "human":
            self.render()
        return result

    def marginal_values(self) -> Floats:
        """Return the dollars that one more idle driver would have saved, (epochs, regions).

        The driver joins a region at an epoch and is paid until the episode's end, so the value is
        negative where the driver would not have been needed. All moves, hires and prices stay as
        they were. The episode must have ended.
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
    """Move drivers and set the terms of admission, once an epoch. The task ids build on it.

    ## Description
    A city of regions serves requests, which arrive unannounced, and reservations, which are known
    ahead. Idle drivers can be moved to adjacent regions at every epoch, and added or removed at a
    window's start unless the fleet is fixed. A region's cover is the idle drivers that no known
    reservation of this window needs. The guard lets a request, a move or a removal take only those,
    and hires where the cover is negative. `Rebalance-v0` has the rules of Yahia et al. (arXiv
    2002.09664) in place of the guard: a request must fit under its region's cap.

    ## Actions
    A float32 Box, to which the action is clipped. `action_fields` gives each field's positions.
    **All zeros is a sound policy**: it carries out a suggested plan and admits by the guard alone,
    and on `Rebalance-v0` it is the paper's policy. A region's span, in which many entries count, is
    twice the root of the rides that it expects in the window.
    - `action_mode="regions"`, as on the tasks, has for each region its `wish` for drivers, its
      `reluctance` to send any, the `driver_price` of its last drivers and a `duration_price`.
    - `"moves"` has a `push` along each directed edge of `view().edges`, and `hires` beyond the
      suggested ones. `"flows"` has the drivers of the `moves`, and those `added` and `removed`;
      see `flows_action`. `"offset"` adds spans to the paper's targets, and `"shares"` splits the
      idle drivers.
    - With those four, `admission="priced"` adds the prices `scarcity`, `location` and `duration`,
      each twice its entry. A request that the guard allows is admitted if scarcity / sqrt(the cover
      that it meets), plus duration x its length in windows, plus its origin's location price less
      its destination's, is at most its worth. That is 1 unless there are fares.
    - `admission="caps"` has a `cap` in place of prices. `booking_control` adds prices on offers.

    ## Observations
    A flat, scaled float32 Box, whose layout is in `observation_fields`; or see `observation_mode`.

    ## Rewards
    Minus the dollars spent since the last step, over `reward_scale`. Every info has the same flat
    keys. `dollars_blocked` and the like are the reward's parts, `unserved` counts the rides that
    were blocked, missed or declined in the step, and `cut` the drivers who were cut from an action
    that could not be done.

    ## Start
    Time 0, in an empty city or with the fixed `fleet`. The trips depend on the seed alone.

    ## End
    `terminated` at the scenario's horizon, and never truncated. The last info has the episode's
    `"metrics"`, or under `flat_metrics` a value for each metric's own key.
    """

    kind = Kind.REBALANCE


class AdmissionEnv(_CityEnv):
    """Admit or refuse each request, while the paper's targets and flow manage the supply.

    ## Actions
    `Discrete(2)`: 1 admits. An admitted request with no idle driver in its region is still blocked;
    `action_masks()` says whether a driver could come.

    ## Observations
    Those of `RebalanceEnv` without the suggested plan, and then the request. The paper's policy
    admits when `room` is positive, and the guard when `margin` is. Under `booking_control`, a
    reservation on offer takes a step too, with `offered` set.

    ## Start
    At the first request. An episode with none takes one step, whose action is ignored.

    ## Rewards and end
    As in `RebalanceEnv`.
    """

    kind = Kind.ADMISSION

    def action_masks(self) -> Bools:
        """Return which actions make sense: refusing always, and admitting if a driver is idle."""
        return np.array(self._stepper.action_masks()[0])


class DispatchEnv(_CityEnv):
    """Decide everything: each request, and the supply at each epoch.

    ## Actions
    A float32 Box. At a request only the first entry counts, and 0 or more admits. At an epoch only
    the rest counts: the action of `RebalanceEnv` without its prices or caps.

    ## Observations
    Those of `RebalanceEnv`, and then the request. `pending` is 1 at a request and 0 at an epoch.

    ## Rewards, start and end
    As in `RebalanceEnv`.
    """

    kind = Kind.DISPATCH


_ARGUMENTS = [
    ("`scenario='manhattan'`", "A name, a folder or a `Scenario`."),
    ("`render_mode=None`", "`'rgb_array'`, `'human'` or `'ansi'`."),
    ("`vary=None`", VARY_HELP),
    ("`defaults={}`", "Settings that apply unless the scenario or another argument gives them."),
    *((f"`{name}=False`", meaning) for name, meaning in INFO_ARGUMENTS.items()),
]
_FIELDS, _COMPACT_FIELDS = (
    [(heading(f.name, str(f.shape), f.unit, " or ".join(f.needs)), f.meaning) for f in fields]
    for fields in (OBSERVED, COMPACT)
)
for _owner in (RebalanceEnv, AdmissionEnv, DispatchEnv):
    extend_help(_owner, "Arguments", _ARGUMENTS + explained(Settings))
    extend_help(_owner, "Costs, which `costs` changes", explained(Costs))
    extend_help(_owner, "Observed fields, and the settings that some of them need", _FIELDS)
    extend_help(_owner, "Observed fields of the compact mode, as on the tasks", _COMPACT_FIELDS)
    extend_help(_owner, "Metrics", [(heading(m.name, m.unit), m.meaning) for m in METRICS])
