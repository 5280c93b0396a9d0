"""Episodes that are kept for tuning, and the searches behind `delta=best` and `unserved=`."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from bookahead_baselines.agents._base import REBALANCE, Knob
from bookahead_gym import Scenario
from bookahead_gym.envs import BookAheadVectorEnv, upgraded
from bookahead_gym.support.types import Array

TUNING_SEED = 2**41  # far from the benchmark's seeds, and from training's
BISECTIONS = 4  # between two of a knob's own values

_DELTAS = (0.5, 0.2, 0.1, 0.03, 0.01, 0.007, 0.005, 0.003, 0.002, 0.001, 3e-4, 1e-4, 1e-5, 1e-6)
_RIDES_AT_EACH = 2_000_000
_MOST_EPISODES = 200
_REGION_EPOCHS_AT_EACH = 100_000

Means = Mapping[str, float]  # of the metrics, over the tuning episodes


def on_tuning_days(scenario: Scenario, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return these settings, changed so that a replay plays the scenario's training days."""
    replays = {**scenario.defaults, **settings}.get("demand") == "replay" and scenario.train_days
    return {**settings, **({"split": "train", "day": None} if replays else {})}


def leanest_setting(
    knob: Knob, unserved: float, measure: Callable[[Sequence[Any]], list[Means]]
) -> tuple[Any, float]:
    """Return the knob's value that meets a service level with the fewest idle drivers.

    It tries each of the knob's own values, and then bisects between the best one and a leaner
    neighbour that fails. A knob of whole numbers stays whole, and one of words is not bisected.

    Args:
        knob: the parameter, which is never set beyond its range.
        unserved: the largest share of rides that may be left unserved.
        measure: plays the agent with each of some values.

    Returns:
        The value, and the share that it leaves unserved. If none meets the level, it is the value
        that comes nearest.
    """
    numeric = all(isinstance(value, Real) for value in knob.values)
    whole = all(isinstance(value, Integral) for value in knob.values)
    values = sorted(knob.values) if numeric else list(knob.values)
    means = measure(values)
    shares = [one["unserved_rate"] for one in means]
    idle = [one["idle_per_region"] for one in means]
    if min(shares) > unserved:
        return values[np.argmin(shares)], min(shares)
    best = min((i for i, share in enumerate(shares) if share <= unserved), key=idle.__getitem__)
    leanest = min(range(len(values))[max(best - 1, 0) : best + 2], key=idle.__getitem__)
    meeting, failing, reached = values[best], values[leanest], shares[best]
    for _ in range(BISECTIONS if numeric and idle[leanest] < idle[best] else 0):
        middle = (meeting + failing) // 2 if whole else float(f"{(meeting + failing) / 2:.4g}")
        if middle in (meeting, failing):
            break
        if (share := measure([middle])[0]["unserved_rate"]) <= unserved:
            meeting, reached = middle, share
        else:
            failing = middle
    return meeting, reached


def best_delta(scenario: Scenario, settings: Mapping[str, Any]) -> float:
    """Return the delta, of a fixed grid, at which the paper's policy costs least.

    It plays tuning seeds and, in a replay, training days. A larger city gets fewer episodes.
    """
    modes = {"admission": "caps", "observation_mode": "flat", "event_log": False}
    settings = on_tuning_days(scenario, settings) | modes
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
