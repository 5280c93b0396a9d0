"""The episodes for tuning and for testing, and the searches behind `=best` and `unserved=`."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import gymnasium
import numpy as np

from bookahead_baselines._playing import play
from bookahead_baselines._promise import Controller
from bookahead_baselines.agents._base import MODES, PAPERS_ENV, Knob
from bookahead_baselines.agents.paper import Paper
from bookahead_gym import Scenario
from bookahead_gym.envs import BookAheadVectorEnv
from bookahead_gym.support.types import Array

TUNING_SEED = 2**41  # far from the benchmark's seeds, and from training's
BISECTIONS = 4  # between two of a knob's own values

_DELTAS = (0.5, 0.2, 0.1, 0.03, 0.01, 0.007, 0.005, 0.003, 0.002, 0.001, 3e-4, 1e-4, 1e-5, 1e-6)
_RIDES_AT_EACH = 2_000_000
_MOST_EPISODES = 200
_REGION_EPOCHS_AT_EACH = 100_000
_ROUNDS, _MARGIN_GAIN = 100, 12.0  # of the search for margins
_MOST_IN_A_ROUND, _REGIONS_IN_A_ROUND = 8, 640  # episodes, and the regions of them all

Means = Mapping[str, float]  # of the metrics, over the tuning episodes


def on_tuning_days(scenario: Scenario, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return these settings, changed so that a replay plays the scenario's training days."""
    replays = scenario.settings(settings).demand == "replay" and scenario.train_days
    return {**settings, **({"split": "train", "day": None} if replays else {})}


def without_modes(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return these settings but for those that say how an agent sees and acts."""
    return {name: value for name, value in settings.items() if name not in MODES}


def on_test_days(scenario: Scenario, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return these settings, with a replay of the test days unless they choose days themselves."""
    chosen = scenario.settings(settings)
    is_open = chosen.demand == "replay" and chosen.split is None and chosen.day is None
    return {**settings, **({"split": "test"} if is_open and scenario.test_days else {})}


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
    problem = without_modes(on_tuning_days(scenario, settings))

    def cities(count: int, delta: float) -> BookAheadVectorEnv:
        own: Any = {
            "action_mode": "offset",
            "admission": "caps",
            "event_log": False,
            "delta": delta,
        }
        return BookAheadVectorEnv(PAPERS_ENV, count, scenario, **problem | own)

    probe = cities(1, _DELTAS[0])
    rides = probe.reward_scale * scenario.horizon / 600  # the scale is the rides in ten minutes
    region_epochs = len(scenario.graph) * scenario.horizon / probe.settings.epoch
    affordable = min(_RIDES_AT_EACH / rides, _REGION_EPOCHS_AT_EACH / region_epochs)
    episodes = int(np.clip(affordable, 1, _MOST_EPISODES))

    zeros = np.zeros((episodes, *(probe.single_action_space.shape or ())))
    return min(
        _DELTAS, key=lambda one: episode_costs(cities(episodes, one), lambda _: zeros).mean()
    )


def best_margins(scenario: Scenario, settings: Mapping[str, Any], **paper: Any) -> list[float]:
    """Return the margins at which the paper's policy meets each region's aim under the promise.

    It plays tuning seeds and, in a replay, training days. `paper` has its other parameters.
    """
    problem = without_modes(on_tuning_days(scenario, settings))
    own: Any = {"action_mode": "flows", "admission": "caps", "event_log": False}
    env = gymnasium.make(gymnasium.spec(PAPERS_ENV), scenario=scenario, **problem | own)
    city: Any = env.unwrapped
    regions = len(scenario.graph)
    controller = Controller(regions, city.settings.delta, _MARGIN_GAIN)
    episodes = int(np.clip(_REGIONS_IN_A_ROUND / regions, 1, _MOST_IN_A_ROUND))
    for number, seeds in enumerate(np.arange(_ROUNDS * episodes).reshape(_ROUNDS, -1).tolist()):
        agent, totals = Paper(env, margins=controller.levels, **paper), []
        for seed in seeds:
            play(agent, env, TUNING_SEED + seed)
            totals.append(city.regional_totals())
        requests, unserved = (
            np.array([t[key] for t in totals]) for key in ("requests", "unserved")
        )
        controller.update(requests, unserved, number / _ROUNDS, 1 / _ROUNDS)
    return list(controller.levels.round(2).tolist())


def episode_costs(envs: BookAheadVectorEnv, act: Callable[[Array], Any]) -> Array:
    """Return the cost of each city's first episode on the tuning seeds, under the policy `act`."""
    observations, info = envs.reset(seed=TUNING_SEED)
    while "metrics" not in info:
        observations, *_, info = envs.step(act(observations))
    return np.asarray(info["metrics"]["cost"])
