"""The simplest baseline, whose supply never follows the demand."""

from typing import Any

import numpy as np

from bookahead_baselines.agents._base import PAPERS_ENV, Env, Knob, PlanningAgent, require_env
from bookahead_gym.envs import View, targets_action
from bookahead_gym.support import checks


class Static(PlanningAgent):
    """Keep one target for each region all episode long, which is also its cap.

    Args:
        env: the environment.
        level: the target, as a multiple of the drivers that the region's rides keep busy on
            average.
    """

    env_id = PAPERS_ENV
    knob = Knob("level", (1.2, 1.35, 1.5, 1.7))

    def __init__(self, env: Env, level: float = 1.35) -> None:
        super().__init__(env)
        require_env(self, env)
        self.level = checks.number("level", level, 0, 1000)

    def act(self, view: View) -> Any:
        """Return the action that brings each region back to its target."""
        forecast = view.forecast
        busy = forecast.rates * forecast.durations.mean(axis=2)
        mean_busy = np.average(busy, axis=0, weights=np.diff(forecast.edges))
        return targets_action(view, np.ceil(self.level * mean_busy))
