"""The policy of Yahia, de Veciana, Boyles, Abou Rahal and Stecklein (arXiv 2002.09664)."""

from typing import Any

import numpy as np

from bookahead_baselines.agents._base import (
    PAPERS_ENV,
    Env,
    Knob,
    PlanningAgent,
    WrongEnvError,
    require_env,
)
from bookahead_gym.envs import View, flows_action, targets_action
from bookahead_gym.planning import admits, rebalance, target_supply
from bookahead_gym.scenario import Settings
from bookahead_gym.support.types import Ints


class Paper(PlanningAgent):
    """Set a target for each region, keep it with a min-cost flow, and admit what fits under it.

    It runs on all three `-v0` environments, with the same results.

    Args:
        env: the environment.
        delta: the share of requests that may be blocked. By default, the environment's.
        corrected: set each window's targets for the demand that the day so far points to, and not
            for the forecast alone. It needs `Rebalance` or `Dispatch`, in `flows` mode.
    """

    env_id = PAPERS_ENV
    knob = Knob("delta", (0.1, 0.03, 0.01, 0.003, 0.001, 0.0001))

    def __init__(self, env: Env, delta: float | None = None, corrected: bool = False) -> None:
        super().__init__(env)
        if not isinstance(corrected, bool):
            raise ValueError(f"corrected must be true or false, not {corrected!r}")
        if corrected:  # other modes keep the supply within a span of the environment's targets
            require_env(self, env, modes=["flows"])
        require_env(
            self, env, ["Rebalance", "Admission", "Dispatch"], ["flows", "offset", "shares"]
        )
        if self._env.settings.admission != "caps":
            raise WrongEnvError(
                "the paper's policy needs admission='caps', as on the -v0 ids", self
            )
        self.corrected = corrected
        self.delta = None if delta is None else Settings(delta=delta).delta

    def target(self, view: View, region: int) -> int:
        """Return the least supply that keeps Theorem 1's bound within delta (section 5)."""
        delta = self.delta or view.settings.delta
        factor = view.today.opening_factors[region] if self.corrected else 1
        if delta == view.settings.delta and factor == 1:
            return int(view.targets[region])  # the environment has computed this target already
        return target_supply(
            delta,
            rate=view.rates[region] * factor,
            durations=view.durations[region],
            committed=view.committed(region, at_window_start=True),
            window=view.window,
            tabulated=True,
        )

    def act(self, view: View) -> Any:
        """Move idle drivers toward the targets, and at a window's start hire too (section 6)."""
        targets = self._targets(view)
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
            target=self.target(view, origin),
            committed=view.committed(origin),
            window=view.window,
        )

    def _targets(self, view: View) -> Ints:
        return np.array([self.target(view, region) for region in view.graph])
