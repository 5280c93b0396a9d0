"""Steady-state staffing, which the paper argues against."""

from typing import Any

import numpy as np

from bookahead_baselines.agents._base import PAPERS_ENV, Env, Knob, PlanningAgent, require_env
from bookahead_gym.envs import View, targets_action
from bookahead_gym.scenario import Settings
from bookahead_gym.support.types import Floats, Ints


class Erlang(PlanningAgent):
    """Staff each region and window as if its forecast held for ever, by Erlang's loss formula.

    It ignores the rides that are under way or booked.

    Args:
        env: the environment.
        delta: the share of rides that the steady state may lose.
    """

    env_id = PAPERS_ENV
    knob = Knob("delta", (0.03, 0.01, 0.005, 0.001, 0.0001))

    def __init__(self, env: Env, delta: float = 0.005) -> None:
        super().__init__(env)
        require_env(self, env)
        self.delta = Settings(delta=delta).delta

    def act(self, view: View) -> Any:
        """Return the action that brings each region to the window's staffing."""
        forecast, window = view.forecast, view.window_index
        load = forecast.rates[window] * forecast.durations[window].mean(axis=1)
        return targets_action(view, _staffing(load, self.delta))


def _staffing(load: Floats, delta: float) -> Ints:
    """Return the fewest drivers who lose at most `delta` of the rides under each offered load.

    The load a is the mean number of rides under way if none were lost. Erlang's loss formula
    follows the recursion B(0) = 1 and B(n) = a B(n - 1) / (n + a B(n - 1)).
    """
    drivers, lost = np.zeros(len(load), np.int64), (load > 0) * 1.0
    while (short := lost > delta).any():
        drivers += short
        lost = np.where(short, load * lost / np.maximum(drivers + load * lost, 1), lost)
    return drivers
