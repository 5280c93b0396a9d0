"""Costs on seeds that are kept for tuning, and the search behind `paper,delta=best`."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bookahead_baselines.agents._base import REBALANCE
from bookahead_gym import Scenario
from bookahead_gym.envs import BookAheadVectorEnv, upgraded
from bookahead_gym.support.types import Array

TUNING_SEED = 2**41  # far from the benchmark's seeds, and from training's

_DELTAS = (0.5, 0.2, 0.1, 0.03, 0.01, 0.007, 0.005, 0.003, 0.002, 0.001, 3e-4, 1e-4, 1e-5, 1e-6)
_RIDES_AT_EACH = 2_000_000
_MOST_EPISODES = 200
_REGION_EPOCHS_AT_EACH = 100_000


def best_delta(scenario: Scenario, settings: Mapping[str, Any]) -> float:
    """Return the delta, of a fixed grid, at which the paper's policy costs least.

    It plays tuning seeds and, in a replay, training days. A larger city gets fewer episodes.
    """
    settings = {**settings, "admission": "caps", "observation_mode": "flat", "event_log": False}
    if settings.get("demand") == "replay" and scenario.train_days:
        settings |= {"split": "train", "day": None}
    probe = _cities(scenario, 1, settings)
    rides = probe.reward_scale * scenario.horizon / 600  # the scale is the rides in ten minutes
    region_epochs = len(scenario.graph) * scenario.horizon / probe.settings.epoch
    affordable = min(_RIDES_AT_EACH / rides, _REGION_EPOCHS_AT_EACH / region_epochs)
    episodes = int(np.clip(affordable, 1, _MOST_EPISODES))

    return min(
        _DELTAS, key=lambda delta: papers_cost(scenario, episodes, {**settings, "delta": delta})
    )


def papers_cost(scenario: Scenario, episodes: int, settings: Mapping[str, Any]) -> float:
    """Return the mean cost of the paper's policy on so many of the tuning seeds."""
    envs = _cities(scenario, episodes, {**settings, "action_mode": "offset"})
    return float(episode_costs(envs, lambda _: np.zeros(envs.action_space.shape or ())).mean())


def _cities(scenario: Scenario, count: int, settings: Mapping[str, Any]) -> BookAheadVectorEnv:
    env_id, own = upgraded(REBALANCE, scenario, settings)
    return BookAheadVectorEnv(env_id, count, scenario, **own)


def episode_costs(envs: BookAheadVectorEnv, act: Callable[[Array], Any]) -> Array:
    """Return the cost of each city's first episode on the tuning seeds, under the policy `act`."""
    observations, _ = envs.reset(seed=TUNING_SEED)
    costs = np.full(envs.num_envs, np.nan)
    while np.isnan(costs).any():
        observations, _, ended, _, info = envs.step(act(observations))
        if ended.any():
            costs = np.where(ended & np.isnan(costs), info["metrics"]["cost"], costs)
    return costs
