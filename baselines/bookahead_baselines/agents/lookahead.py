"""Planning on where rides end, which the paper's policy ignores."""

from typing import Any

import numpy as np

from bookahead_baselines.agents._base import PAPERS_ENV, Env, Knob, PlanningAgent, require_env
from bookahead_baselines.optimization._outflow import Outflow, OutflowModel, round_shares
from bookahead_gym.envs import View, targets_action
from bookahead_gym.support import checks
from bookahead_gym.support.types import Floats, Ints

_SPARE_SAFETY = 2.0  # standard deviations beyond `safety`, past which spare drivers stay put
_LEEWAY = 0.1  # standard deviations by which a region may differ from the rest before drivers move
_SHARING = 0.25  # how far hiring counts on regions helping each other later in the window
_FAR = 10.0  # standard deviations, which bound the bisection
_BISECTIONS = 14


class Lookahead(PlanningAgent):
    """Keep enough idle drivers in each region for the worst point of its net outflow.

    The net outflow is the requests and reservations to come, less the drop-offs, known and
    expected, and the drivers on their way. A window's start sizes the fleet for the whole window.
    Every epoch then shares out the idle drivers so that all regions are equally safe until the
    next moves can arrive. In a window's last epoch, when drivers run out, caps keep the last ones
    for the reservations; but not where moves take time, since supply is then too unsure for that.

    Args:
        env: the environment.
        safety: the margin on that point, in standard deviations.
    """

    env_id = PAPERS_ENV
    knob = Knob("safety", (0.3, 0.6, 0.85, 1.15, 1.5, 2.0))

    def __init__(self, env: Env, safety: float = 1.15) -> None:
        super().__init__(env)
        require_env(self, env)
        self.safety = checks.number("safety", safety, -10, 10)
        self._model: OutflowModel | None = None

    def act(self, view: View) -> Any:
        """Rebalance toward the idle drivers wanted."""
        outflow = self._project(view)
        idle = self._idle_wanted(view, outflow)
        running_out = view.next_epoch == view.window_end and not view.travel_times.any()
        caps = self._caps(view, outflow, idle) if running_out else np.inf
        return targets_action(view, view.active + view.moving + idle, caps)

    def _project(self, view: View) -> Outflow:
        self._model = self._model or OutflowModel(view, max(_lead_time(view), view.settings.window))
        return self._model.project(view)

    def _idle_wanted(self, view: View, outflow: Outflow) -> Ints:
        """Share out the idle drivers, by bisection on the safety that every region can have."""
        near = outflow.within(_lead_time(view))

        def shared_out(safety: float) -> Floats:
            return np.clip(view.idle, _need(near, safety - _LEEWAY), _need(near, safety + _LEEWAY))

        free = (
            self._idle_to_hire(near, outflow.within(view.window))
            if view.resizable
            else view.idle.sum()
        )
        low, high = -_FAR, self.safety + (_FAR if view.resizable else _SPARE_SAFETY)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if shared_out(middle).sum() <= free else (low, middle)
        return round_shares(shared_out(low))

    def _idle_to_hire(self, near: Outflow, window: Outflow) -> float:
        """Return the idle drivers that the city should have as a window starts.

        The number lies between the needs of regions that never share drivers and of regions that
        always can.
        """
        apart = _need(window, self.safety).sum()
        pooled = (window.mean + self.safety * np.sqrt(window.variance)).sum(axis=1).max()
        return float(apart + _SHARING * (max(pooled, _need(near, self.safety).sum()) - apart))

    def _caps(self, view: View, outflow: Outflow, idle: Ints) -> Floats:
        """Return the expected peak of committed rides, plus the fewest idle drivers expected.

        A request beyond the forecast uses up one of each, so eq. 1 starts to refuse requests about
        when the drivers that are left are spoken for.
        """
        rest = outflow.within(view.window_end - view.time)
        if not view.resizable and idle.sum() < view.idle.sum() - 1:  # some spare drivers stay put
            idle = np.maximum(idle, view.idle)
        spare = (idle - rest.mean).min(axis=0)
        return np.asarray(np.ceil(rest.committed.max(axis=0) + spare))


def _lead_time(view: View) -> float:
    """Return the seconds until the next epoch's moves arrive, often from two regions away."""
    travel = float(np.median(view.travel_times)) if len(view.edges) else 0.0
    return view.settings.epoch + 2 * travel


def _need(outflow: Outflow, safety: float) -> Floats:
    """Return the idle drivers who cover the outflow's peak by `safety` standard deviations."""
    return np.asarray((outflow.mean + safety * np.sqrt(outflow.variance)).max(axis=0, initial=0))
