"""The three environments. Each is a batch of one city."""

from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from bookahead_gym import _checks
from bookahead_gym._types import Bools
from bookahead_gym.envs._common import (
    ENDED,
    NOT_STARTED,
    RENDER_FPS,
    RENDER_MODES,
    ScenarioSource,
    Simulated,
)
from bookahead_gym.envs._spaces import Task

_ONLY_CITY = np.ones(1, np.bool_)
_INTEGERS = (int, np.int64)


class _CityEnv(Simulated, gymnasium.Env[Any, Any]):
    metadata = {"render_modes": RENDER_MODES, "render_fps": RENDER_FPS}  # noqa: RUF012
    _task: ClassVar[Task]

    def __init__(
        self,
        scenario: ScenarioSource = "manhattan",
        *,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        self._build(self._task, scenario, settings, render_mode)
        self.action_space = self._stepper.action_space
        self.observation_space = self._stepper.observation_space
        self._action_shape = self.action_space.shape or ()
        self._reward = self.settings.reward
        self._not_ready: str | None = NOT_STARTED

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Start an episode. In a replay, `options={"day": name}` chooses its day."""
        seed = int(seed) if isinstance(seed, np.integer) else seed
        super().reset(seed=seed)
        if seed is None and self._not_ready == NOT_STARTED:
            seed = int(self.np_random.integers(2**63))
        observations = self._stepper.reset([seed], _ONLY_CITY, options or {})
        self._not_ready = None
        if self.render_mode == "human":
            self.render()
        return self._stepper.present(observations[0]), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Act, and run to the next decision."""
        if self._not_ready:
            raise ResetNeeded(self._not_ready)
        stepper = self._stepper
        if type(action) in _INTEGERS and not self._action_shape and 0 <= action <= 1:
            stepper.actions[0, 0] = action
        else:
            stepper.load_actions(action, self._action_shape)
        observations, ended = stepper.step()
        reward, blocked, missed, idle, move, fleet, cut, _, _ = stepper.report.ravel().tolist()
        costs = {"blocked": blocked, "missed": missed, "idle": idle, "move": move, "fleet": fleet}
        info: dict[str, Any] = {"costs": costs}
        if stepper.reports_cuts:
            info["cut"] = int(cut)
        if ended:
            self._not_ready = ENDED
            info["metrics"] = stepper.metrics(0)
        if self._reward is not None:
            reward = _checks.reward(self._reward(dict(costs)))
        if self.render_mode == "human":
            self.render()
        return stepper.present(observations[0]), reward, ended, False, info

    def render(self) -> Any:
        """A frame as an RGB array, in a window or as text, according to `render_mode`."""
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
    By region: `active`, `idle`, `moving`, `target`, `spare`, `span`, `mean_duration`. By region
    and time bin: `booked`, `carryover`, `inbound`, `forecast`, `outflow`. Then `clock` and
    `resizable`. `docs/environments.md` gives every unit; `view()` gives the state unbinned.

    ## Rewards
    Minus the dollars spent since the last step, over `reward_scale`. `info["costs"]` has the parts.

    ## Start
    Time 0, in an empty city or with the fixed `fleet`. The trips depend on the seed alone.

    ## End
    `terminated` at the scenario's horizon, with `info["metrics"]`. Never truncated.

    ## Arguments
    `scenario` (a name, a folder or a `Scenario`), `render_mode`, and the settings in
    `docs/model.md`, such as `book_ahead`, `delta`, `fleet` and `travel_time`.
    """

    _task = Task.REBALANCE


class AdmissionEnv(_CityEnv):
    """Admit or refuse each request, while the paper's targets and flow manage the supply.

    ## Actions
    `Discrete(2)`: 1 admits. An admitted request with no idle driver in its region is still blocked;
    `action_masks()` tells.

    ## Observations
    Those of `RebalanceEnv`, then `pending`, `duration`, `room`, `origin` and `destination` of the
    request. The paper's policy admits when `room` is positive.

    ## Start
    At the first request. An episode with none takes one step, whose action is ignored.

    ## Rewards, end and arguments
    As in `RebalanceEnv`.
    """

    _task = Task.ADMISSION

    def action_masks(self) -> Bools:
        """Which actions make sense: refusing always, and admitting if a driver is idle."""
        return np.array(self._stepper.action_masks()[0])


class DispatchEnv(_CityEnv):
    """Decide everything: each request, and the supply at each epoch.

    ## Actions
    A float32 Box. At a request only the first entry counts, and 0 or more admits. At an epoch only
    the rest counts: the supply of `RebalanceEnv`, without caps.

    ## Observations
    Those of `AdmissionEnv`. `pending` is 1 at a request and 0 at an epoch, and `room` is measured
    against the paper's target.

    ## Rewards, start, end and arguments
    As in `RebalanceEnv`.
    """

    _task = Task.DISPATCH
