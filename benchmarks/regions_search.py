"""How close a small policy in `action_mode="regions"` comes to the agent `pathwise`.

    python benchmarks/regions_search.py SCENARIO [--episodes N]

Evolution strategies (Salimans et al., 2017) search for one linear map from a region's compact
features to its entries. They see only each episode's cost: nothing is imitated, and no marginal
value is used. Opposite changes to the weights are tried on the same episode, which cancels most of
its luck. The search runs on training days, and the result is scored on other seeds and test days.
"""

import argparse
from typing import Any

import gymnasium
import numpy as np

from bookahead_baselines.agents.pathwise import pathwise
from bookahead_gym.support.types import Floats

ENV_ID = "bookahead_gym:BookAhead/Rebalance-v1"
PAIRS = 8  # of opposite changes, in one update
FIRST_TRAINING_SEED = 1_000_000
TEST_SEEDS = list(range(10**9, 10**9 + 48))
NOISE, LEARNING_RATE, MOMENTUM = 0.04, 0.012, 0.7
CITY_FIELDS = ("city_surplus", "city_outflow", "ending", "clock")


class Cities:
    """A batch of cities, each of which plays a linear policy of its own."""

    def __init__(self, scenario: str, size: int, **settings: Any) -> None:
        self.envs: Any = gymnasium.make_vec(
            ENV_ID,
            size,
            scenario=scenario,
            action_mode="regions",
            observation_mode="compact",
            **settings,
        )
        fields, regions = self.envs.observation_fields, len(self.envs.scenario.graph)
        rows = np.arange(fields["city_surplus"][0]).reshape(regions, -1)
        city = np.concatenate([fields[name] for name in CITY_FIELDS])
        self.positions = np.hstack([rows, np.tile(city, (regions, 1))]).T
        self.entries = self.envs.single_action_space.shape[0] // regions
        self.seen: list[Floats] = []

    def costs(self, weights: Floats, seeds: list[int]) -> Floats:
        """Play an episode in each city. The last column of its weights is their bias."""
        observations, info = self.envs.reset(seed=seeds)
        weights, self.seen = weights.astype(np.float32), []
        while "metrics" not in info:
            self.seen.append(observations[:, self.positions])
            actions = weights[..., :-1] @ self.seen[-1] + weights[..., -1:]
            observations, *_, info = self.envs.step(actions.reshape(len(seeds), -1))
        return np.asarray(info["metrics"]["cost"])


def whitening(cities: Cities) -> Floats:
    """Return the map to weights from coordinates in which the features are less correlated."""
    seeds = list(range(FIRST_TRAINING_SEED, FIRST_TRAINING_SEED + 2 * PAIRS))
    cities.costs(np.zeros((cities.entries, len(cities.positions) + 1)), seeds)
    features = np.moveaxis(cities.seen, 2, 0).reshape(len(cities.positions), -1)
    features = np.vstack([features, np.ones_like(features[:1])]).astype(np.float64)
    variances, axes = np.linalg.eigh(features @ features.T / features.shape[1])
    return np.asarray(axes / np.sqrt(variances + 0.03) @ axes.T)


def search(cities: Cities, episodes: int) -> Floats:
    """Return the weights that the search ends with, from a start at all zeros."""
    rng, to_weights = np.random.default_rng(0), whitening(cities)
    point, velocity = np.zeros((2, cities.entries, len(to_weights)))
    updates, squares = episodes // (2 * PAIRS), []
    for update in range(updates):
        changes = NOISE * rng.standard_normal((PAIRS, *point.shape))
        seeds = rng.integers(FIRST_TRAINING_SEED, 10**8, PAIRS).tolist()
        tried = np.concatenate([point + changes, point - changes])
        forth, back = np.log(cities.costs(tried @ to_weights, 2 * seeds)).reshape(2, PAIRS)
        squares.append(np.mean((forth - back) ** 2))
        slope = np.tensordot(forth - back, changes / NOISE, 1)
        slope /= np.sqrt(PAIRS * np.mean(squares[-10:]))
        velocity += (1 - MOMENTUM) * (slope - velocity)
        point -= LEARNING_RATE * (1 - update / updates) * velocity
    return np.asarray(point @ to_weights)


def costs_of_pathwise(scenario: str) -> Floats:
    settings = pathwise(gymnasium.make(ENV_ID, scenario=scenario, observe_today=True)).env_settings
    agent = pathwise(gymnasium.make(ENV_ID, scenario=scenario, **settings))
    envs = gymnasium.make_vec(ENV_ID, len(TEST_SEEDS), scenario=scenario, **settings)
    observations, info = envs.reset(seed=TEST_SEEDS[0])
    while "metrics" not in info:
        observations, *_, info = envs.step(agent.predict(observations)[0])
    return np.asarray(info["metrics"]["cost"])


def main() -> None:
    parser = argparse.ArgumentParser(description="Search for a linear policy in `regions` mode.")
    parser.add_argument("scenario")
    parser.add_argument("--episodes", type=int, default=20_000)
    options = parser.parse_args()
    test = Cities(options.scenario, len(TEST_SEEDS))
    days = {"split": "train"} if test.envs.settings.demand == "replay" else {}
    weights = search(Cities(options.scenario, 2 * PAIRS, **days), options.episodes)
    best = costs_of_pathwise(options.scenario)
    for name, played in (("suggested", 0 * weights), ("linear policy", weights)):
        more = 100 * (test.costs(played, TEST_SEEDS) - best) / best.mean()
        interval = 1.96 * more.std(ddof=1) / np.sqrt(len(more))
        print(f"{name} costs {more.mean():.1f} ± {interval:.1f}% more than pathwise")


if __name__ == "__main__":
    main()
