"""The policy of Yahia, de Veciana, Boyles, Abou Rahal and Stecklein (arXiv 2002.09664)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bookahead_baselines.agents._base import (
    PAPERS_ENV,
    Env,
    Knob,
    PlanningAgent,
    WrongEnvError,
    require_env,
)
from bookahead_gym.envs import View, flows_action, targets_action
from bookahead_gym.planning import admits, rebalance, regional_targets
from bookahead_gym.scenario import Settings
from bookahead_gym.support import checks
from bookahead_gym.support.types import Ints

_MOST_MARGIN = 100


class Paper(PlanningAgent):
    """Set a target for each region, keep it with a min-cost flow, and admit what fits under it.

    It runs on all three `-v0` environments, with the same results.

    Args:
        env: the environment.
        delta: the share of requests that may be blocked. By default, the environment's.
        corrected: set each window's targets for the demand that the day so far points to, and not
            for the forecast alone. It needs `Rebalance` or `Dispatch`, in `flows` mode. It is on by
            default where there are `margins`.
        margins: what to add to each region's target, in standard deviations of its forecast rides
            in the window. In a spec, `margins=best` tunes them for the promise on training days.
        safety: a further margin for every region, which is the knob where there are `margins`.
    """

    env_id = PAPERS_ENV
    knob = Knob("delta", (0.1, 0.03, 0.01, 0.003, 0.001, 0.0001))

    def __init__(
        self,
        env: Env,
        delta: float | None = None,
        corrected: bool | None = None,
        margins: ArrayLike | None = None,
        safety: float = 0.0,
    ) -> None:
        super().__init__(env)
        corrected = margins is not None if corrected is None else corrected
        self.corrected, regions = checks.flag("corrected", corrected), len(self._env.scenario.graph)
        given = np.zeros(regions) if margins is None else margins
        if np.shape(given) != (regions,):
            raise ValueError(f"margins must be best, or a list of {regions} numbers, one a region")
        self.margins = checks.numbers("margins", given, 1, -_MOST_MARGIN, _MOST_MARGIN)
        self.margins = self.margins + checks.number("safety", safety, -_MOST_MARGIN, _MOST_MARGIN)
        if corrected or self.margins.any():  # other modes stay within a span of the env's targets
            require_env(self, env, modes=["flows"])
        require_env(
            self, env, ["Rebalance", "Admission", "Dispatch"], ["flows", "offset", "shares"]
        )
        if self._env.settings.admission != "caps":
            raise WrongEnvError(
                "the paper's policy needs admission='caps', as on the -v0 ids", self
            )
        self.delta = None if delta is None else Settings(delta=delta).delta
        self._solved: dict[object, Ints] = {}  # the latest targets, by what they follow from

    def targets(self, view: View) -> Ints:
        """Return the least supplies that keep Theorem 1's bound within delta, plus the margins."""
        extra = np.rint(self.margins * view.spans / 2).astype(np.int64)
        return np.asarray(self._least_supplies(view) + extra).clip(0)

    def _least_supplies(self, view: View) -> Ints:
        """Return the targets of section 5, which hold for a whole window."""
        delta, opening = self.delta or view.settings.delta, view.opening
        factors = view.today.opening_factors[:, None] if self.corrected else 1.0
        if delta == view.settings.delta and np.all(factors == 1):
            return view.targets  # the environment has computed these already
        given = {
            "rates": view.rates * factors,
            "durations": view.durations,
            "committed": np.column_stack([opening.start, opening.end]) - view.window_start,
            "origins": opening.origin,
        }
        if (
            key := (delta, view.window, *(a.tobytes() for a in given.values()))
        ) not in self._solved:
            self._solved = {key: regional_targets(delta, window=view.window, **given)}
        return self._solved[key]

    def act(self, view: View) -> Any:
        """Move idle drivers toward the targets, and at a window's start hire too (section 6)."""
        targets = self.targets(view)
        if view.settings.action_mode != "flows":
            return targets_action(view, targets)  # the environment solves the same flow
        plan = rebalance(
            view.graph,
            active=view.active + view.moving,
            idle=view.idle,
            targets=targets,
            resize=view.resizable,
        )
        return flows_action(view, plan, caps=targets)

    def admit(self, view: View) -> bool:
        """Say whether the request fits under its origin's target (section 4, eq. 1).

        On `Rebalance` the environment applies this rule itself, with the targets as caps.
        """
        assert view.request is not None
        start, end, origin, _ = view.request
        return admits(
            start - view.window_start,
            end - view.window_start,
            target=int(self.targets(view)[origin]),
            committed=view.committed(origin),
            window=view.window,
        )
