"""Planning on where rides end, which the paper's policy ignores."""

from typing import Any

import numpy as np

from bookahead_baselines.agents._base import (
    DISPATCH,
    REBALANCE,
    Env,
    Knob,
    PlanningAgent,
    require_env,
)
from bookahead_baselines.agents._outflow import Outflow, OutflowModel, round_shares
from bookahead_gym import _checks
from bookahead_gym._types import Floats, Ints
from bookahead_gym.envs import View, targets_action

_SPARE_SAFETY = 2.0  # standard deviations beyond `safety`, past which spare drivers stay put
_FAR = 10.0  # standard deviations
_BISECTIONS = 14


class Lookahead(PlanningAgent):
    """Keep enough idle drivers in each region for the worst point of its net outflow.

    The net outflow is the requests and reservations to come, less the drop-offs, known and
    expected, and the drivers on their way. A window's start sizes the fleet for the whole window.
    Every epoch then shares out the idle drivers so that all regions are equally safe until the
    next moves can arrive.

    Args:
        env: the environment.
        safety: the margin on that point, in standard deviations.
    """

    knob = Knob("safety", (0.3, 0.6, 0.9, 1.2, 1.5, 2.0))

    def __init__(self, env: Env, safety: float = 1.2) -> None:
        super().__init__(env)
        require_env("lookahead", env, (REBALANCE, DISPATCH))
        self.safety = _checks.number("safety", safety, -10, 10)
        self._model: OutflowModel | None = None

    def act(self, view: View) -> Any:
        """Rebalance toward the idle drivers wanted, and admit every request."""
        return targets_action(view, self._targets(view), caps=np.inf)

    def _targets(self, view: View) -> Ints:
        travel = float(np.median(view.travel_times)) if len(view.edges) else 0.0
        reach = view.settings.epoch + 2 * travel  # help often comes from two regions away
        self._model = model = self._model or OutflowModel(view, max(reach, view.settings.window))
        outflow = model.project(view)
        near, window = (model.within(outflow, seconds) for seconds in (reach, view.window))
        free = self._idle_to_hire(near, window) if view.resizable else view.idle.sum()
        low, high = -_FAR, self.safety + (_FAR if view.resizable else _SPARE_SAFETY)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if _need(near, middle).sum() <= free else (low, middle)
        return np.asarray(view.active + view.moving + round_shares(_need(near, low)))

    def _idle_to_hire(self, near: Outflow, window: Outflow) -> float:
        """Halfway between regions that never share drivers and regions that always can."""
        apart = _need(window, self.safety).sum()
        pooled = (window.mean + self.safety * np.sqrt(window.variance)).sum(axis=1).max()
        return float(apart + max(pooled, _need(near, self.safety).sum())) / 2


def _need(outflow: Outflow, safety: float) -> Floats:
    return np.asarray((outflow.mean + safety * np.sqrt(outflow.variance)).max(axis=0, initial=0))
