"""The delta at which the paper's policy costs least."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bookahead_baselines.agents._base import REBALANCE
from bookahead_gym import Scenario
from bookahead_gym.envs import BookAheadVectorEnv

TUNING_SEED = 2**41  # far from the benchmark's seeds, and from training's

_DELTAS = (0.5, 0.2, 0.1, 0.03, 0.01, 0.007, 0.005, 0.003, 0.002, 0.001, 3e-4, 1e-4, 1e-5, 1e-6)
_RIDES_AT_EACH = 2_000_000
_MOST_EPISODES = 200
_REGION_EPOCHS_AT_EACH = 100_000


def best_delta(scenario: Scenario, settings: Mapping[str, Any]) -> float:
    """The cheapest of a grid of deltas, on tuning seeds and, in a replay, on training days."""
    settings = {**settings, "action_mode": "offset", "observation_mode": "flat", "event_log": False}
    if settings.get("demand") == "replay" and scenario.train_days:
        settings |= {"split": "train", "day": None}
    probe = BookAheadVectorEnv(REBALANCE, 1, scenario, **settings)
    rides = probe.reward_scale * scenario.horizon / 600
    region_epochs = len(scenario.graph) * scenario.horizon / probe.settings.epoch
    affordable = min(_RIDES_AT_EACH / rides, _REGION_EPOCHS_AT_EACH / region_epochs)
    episodes = int(np.clip(affordable, 1, _MOST_EPISODES))

    def mean_cost(delta: float) -> float:
        own: dict[str, Any] = {**settings, "delta": delta}
        envs = BookAheadVectorEnv(REBALANCE, episodes, scenario, **own)
        _, info = envs.reset(seed=TUNING_SEED)
        while "metrics" not in info:
            info = envs.step(np.zeros((episodes, 2 * len(scenario.graph))))[-1]
        return float(info["metrics"]["cost"].mean())

    return min(_DELTAS, key=mean_cost)
