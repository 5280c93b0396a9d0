"""The usual heuristic of the fleet-rebalancing literature."""

from typing import Any

import numpy as np

from bookahead_baselines.agents._base import PAPERS_ENV, Env, Knob, PlanningAgent, require_env
from bookahead_baselines.optimization._outflow import round_shares
from bookahead_gym.envs import View, targets_action
from bookahead_gym.support import checks


class Proportional(PlanningAgent):
    """Spread the idle drivers in proportion to the rides forecast in the window, with no caps.

    Args:
        env: the environment.
        offset: where the fleet may change, it is the sum of the paper's targets plus this many
            times the sum of the regions' spans.
    """

    env_id = PAPERS_ENV
    knob = Knob("offset", (-0.4, -0.2, 0.0, 0.2, 0.4))

    def __init__(self, env: Env, offset: float = 0.0) -> None:
        super().__init__(env)
        require_env(self, env)
        self.offset = checks.number("offset", offset, -100, 100)

    def act(self, view: View) -> Any:
        """Rebalance toward the forecast's shares."""
        free = (view.idle + view.moving).sum()
        if view.resizable:
            free = max(view.targets.sum() + self.offset * view.spans.sum() - view.active.sum(), 0)
        rates = view.forecast.rates[view.window_index]
        shares = rates / rates.sum() if rates.any() else np.full(len(rates), 1 / len(rates))
        return targets_action(view, view.active + round_shares(free * shares), caps=np.inf)
