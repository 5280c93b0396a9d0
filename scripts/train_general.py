"""Train the general pathwise policy, on made-up cities alone.

python scripts/train_general.py FOLDER [--updates N] [--seed N]

The cities differ in size, density, drift, fleet, travel times, costs and conditions, and some
replay days that stray from their forecast. No built-in scenario and no trip record is among them,
so every real city is new to the policy. It takes up to half an hour on two cores.
"""

import argparse
import time
from collections import deque
from concurrent.futures import Future, ProcessPoolExecutor
from copy import deepcopy
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import torch
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from bookahead_baselines.agents.pathwise import pathwise
from bookahead_baselines.pathwise._descent import Descent, Rates, gradient_of
from bookahead_baselines.pathwise._episodes import Episodes
from bookahead_baselines.pathwise._shapes import weight_shapes
from bookahead_baselines.policies._policy_file import write_policy
from bookahead_gym import Scenario, __version__
from bookahead_gym.scenario import Costs

# Each update plays one city from each pool. A rare condition's gradient is mostly noise to the
# others, so two of the pools hold only ordinary cities.
POOLS_ARE_ORDINARY = (True, True, False, False)
POOL_SIZE = 32
UPDATES_PER_NEW_CITY = 3
WORKERS = 2  # processes, each with pools of its own
BATCH_REGIONS, BATCH_RIDES = 480, 100_000  # the most, over the copies of a city in one update
# `moves` would keep the hires near the suggested ones, which can be far off in a dense city.
MODES = {"action_mode": "flows", "observation_mode": "unclipped", "observe_today": True}
DAYS = 8  # of a city that replays days
# Cities pull the weights in many directions, so the steps are smaller than for one city. The usual
# norm is about twice the median. Below it, a city that suffers more from the weights counts more.
RATES = Rates(
    learning_rate=0.01, weight_decay=0.0005, first_bandwidth=0.7, last_bandwidth=0.1, usual_norm=1.7
)
USUAL_COSTS = {name: cost for name, cost in vars(Costs()).items() if cost and name != "blocked"}
COST_FACTORS = (0.125, 8)  # the range of the factor on each, in a city that has other costs
FIRST_SEED = 2**42  # far from the seeds of the benchmark, of tuning and of other training


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def made_up_map(rng: np.random.Generator) -> tuple[nx.Graph, Any]:
    """Return regions that are joined to their nearest few, and the distances between them."""
    regions = int(rng.integers(2, 9) if rng.random() < 0.35 else rng.integers(9, 80))
    shape = np.array([1, rng.uniform(1, 4)])
    places = rng.random((regions, 2)) * shape * np.sqrt(regions / shape.prod())
    distance = cdist(places, places)
    graph = nx.empty_graph(regions)
    graph.add_edges_from(np.transpose(minimum_spanning_tree(distance).nonzero()).tolist())
    nearest = np.argsort(distance, axis=1)[:, 1 : 1 + min(rng.integers(2, 6), regions // 2)]
    graph.add_edges_from((one, int(other)) for one, row in enumerate(nearest) for other in row)
    return graph, distance


def made_up_city(rng: np.random.Generator) -> tuple[Scenario, dict[str, Any]]:
    """Return a city and its settings."""
    graph, distance = made_up_map(rng)
    regions, window = len(distance), int(rng.choice([1200, 1200, 1200, 1200, 1800, 900, 600]))
    windows = int(rng.choice([3, 6, 6, 9, 9, 9, 12, 18]))

    def field(roughness: float) -> Any:
        """Return a smooth lognormal weight for each region and window."""
        near = np.exp(-((distance / rng.uniform(1, 3)) ** 2))
        smooth = near @ rng.normal(size=(regions, 2)) / np.sqrt((near**2).sum(axis=1))[:, None]
        patterns = smooth + 0.5 * rng.normal(size=(regions, 2))
        turn = np.linspace(0, rng.uniform(0, 2.5), windows)  # from one pattern toward the other
        return np.exp(roughness * np.column_stack([np.cos(turn), np.sin(turn)]) @ patterns.T)

    size = field(rng.uniform(0, 2))[0]
    # A hub, such as an airport, has a large share of the rides, to and from anywhere.
    hubs = rng.permutation(regions)[: rng.integers(1, 4) * (regions > 15 and rng.random() < 0.4)]
    size[hubs] = size.sum() * rng.uniform(0.03, 0.25, len(hubs))
    rush = np.exp(
        rng.uniform(0, 0.7 + 0.6 * (windows > 9))
        * np.sin(np.linspace(0, 4, windows) + rng.uniform(0, 7))
    )
    rates = size * field(rng.uniform(0, 0.5)) * rush[:, None]
    lopsided = rng.random() < 0.15  # most rides then run one way
    if lopsided:
        rates[:, size < np.median(size)] *= rng.choice([0, 0.1])
    thin = rng.random() < 0.25  # as a small file of trips gives
    fewest, most = (0.05, 3) if thin else (min(100 / regions, 5), 1500 / regions)
    if not thin and rng.random() < 0.35:  # the drift of drivers then dwarfs their noise
        fewest, most = most, min(12_000 / regions, 3000)
    rates *= log_uniform(rng, fewest, most) / rates.mean()  # rides in a region and window
    pull = size ** (-1 if lopsided else rng.uniform(0.6, 1.1)) * field(
        rng.uniform(0, rng.choice([0.5, 1.2]) + 2 * lopsided)
    )
    nearness = np.exp(-distance / rng.uniform(0.7, 4))
    nearness[hubs] = nearness[:, hubs] = nearness.mean()
    shares = pull[:, None, :] * nearness
    if lopsided:
        shares[:, :, size >= np.median(size)] *= rng.uniform(0, 0.3) ** 2
    mean_distance = np.average(
        distance, weights=shares[0] / shares[0].sum(1)[:, None] * size[:, None]
    )
    length = log_uniform(rng, 400, 2500 if thin else 1400)
    length = length * (0.4 + 0.6 * distance / max(mean_distance, 0.1))
    durations = length[..., None] * np.exp(rng.uniform(0.2, 0.7) * np.linspace(-1.7, 1.7, 16))
    settings: dict[str, Any] = {"window": window, **MODES}
    settings["epoch"] = window // int(rng.choice([2, 2, 2, 2, 1, 3]))
    settings["book_ahead"] = float(rng.choice([0.3, 0.3, 0.3, 0.3, 0.0, 0.1, 0.6, 0.9, 1.0]))
    if not thin and rng.random() < 0.25:
        routes = rates[..., None] * shares / shares.sum(axis=2, keepdims=True).clip(1e-30)
        days = {}
        for day in range(DAYS):
            surprise = rng.lognormal(0, 0.12) * field(0.1)
            days[f"2030-01-{day + 1:02}"] = rng.poisson(routes * surprise[..., None])
        city = Scenario.from_counts(graph, days, durations.round(), period=window)
        settings["demand"] = "replay"
    else:
        city = Scenario.from_rates(
            graph, rates / window, durations, horizon=windows * window, destinations=shares
        )
    return city, settings | made_up_conditions(rng, city, window, distance, thin)


def made_up_conditions(
    rng: np.random.Generator, city: Scenario, window: int, distance: Any, thin: bool
) -> dict[str, Any]:
    """Return a city's fleet, travel times, operating conditions and costs."""
    settings: dict[str, Any] = {}
    regions, windows = len(distance), city.horizon // window
    fixed = rng.random() < (0.45 if thin else 0.65)
    if fixed:
        demand = city.demand
        busy = [demand.route_rates(k * window, (k + 1) * window) for k in range(windows)]
        peak = (np.array(busy) @ demand.durations.mean(axis=1)).max()
        spare = rng.uniform(0, 1.5) * np.sqrt(peak * regions)
        settings["fleet"] = round(peak * rng.uniform(0.75, 1.3) + spare) + 1
    if rng.random() < (0.8 if fixed else 0.5):
        pace = log_uniform(rng, 120, 1200 if regions < 9 else 600)
        settings["travel_time"] = [round(pace * (0.3 + distance[e])) for e in city.graph.edges]
    for name, chance, value in (
        ("compliance", 0.25, rng.uniform(0.6, 1)),
        ("cancellation", 0.25, rng.uniform(0, 0.2)),
        ("forecast_error", 0 if city.days else 0.3, rng.uniform(0, 0.5)),
        ("booking_lead", 0.2, [int(lead := rng.uniform(300, 2400)), int(4 * lead)]),
        ("duration_error", 0.1, rng.uniform(0, 0.4)),
        ("driver_turnover", 0.05, rng.uniform(0, 0.3)),
    ):
        if rng.random() < chance:
            settings[name] = value
    if rng.random() < 0.3:
        waits = rng.integers(100, 700, 3) * (rng.random(3) < [1, 0.7, 0.7])
        settings |= dict(zip(("max_wait", "reach", "grace"), waits.tolist(), strict=True))
    settings["booking_control"] = "booking_lead" in settings and rng.random() < 0.4
    if rng.random() < 0.45:
        costs = USUAL_COSTS.items()
        settings["costs"] = {name: cost * log_uniform(rng, *COST_FACTORS) for name, cost in costs}
    if rng.random() < 0.3:
        fares = {"blocked": rng.uniform(1, 6), "per_minute": log_uniform(rng, 0.5, 2)}
        settings["costs"] = settings.get("costs", {}) | fares
    return settings


def is_ordinary(city: Scenario, settings: dict[str, Any]) -> bool:
    """Say whether a city is of middling size and length, with no queues and the usual costs."""
    return (
        1_000 < city.demand.expected_rides(city.horizon) < 20_000
        and city.horizon // settings["epoch"] <= 36
        and "max_wait" not in settings
        and not USUAL_COSTS.keys() & settings.get("costs", {})
    )


class Pools:
    """The cities that one worker trains on. Every few updates, a new one replaces the oldest."""

    def __init__(self, seed: list[int]) -> None:
        self.rng, self.updates = np.random.default_rng(seed), 0
        self.pools = [
            deque((self.new_batch(ordinary) for _ in range(POOL_SIZE)), POOL_SIZE)
            for ordinary in POOLS_ARE_ORDINARY
        ]

    def new_batch(self, ordinary: bool) -> Episodes:
        """Return copies of a new city, which is an ordinary one if that is asked for."""
        city, settings = made_up_city(self.rng)
        while ordinary and not is_ordinary(city, settings):
            city, settings = made_up_city(self.rng)
        batch = Episodes(city, settings, BATCH_REGIONS, BATCH_RIDES)
        batch.env.reset(seed=FIRST_SEED + int(self.rng.integers(FIRST_SEED)))
        return batch

    def draw(self) -> list[Episodes]:
        """Return the batches of one update, one from each pool."""
        self.updates += 1
        if self.updates % UPDATES_PER_NEW_CITY == 0:
            number = self.updates // UPDATES_PER_NEW_CITY % len(self.pools)
            self.pools[number].append(self.new_batch(POOLS_ARE_ORDINARY[number]))
        return [pool[self.rng.integers(POOL_SIZE)] for pool in self.pools]


@cache
def pools_of(seed: int, worker: int) -> Pools:
    """Return a worker's cities, which its process makes on the first call."""
    torch.set_num_threads(1)
    return Pools([seed, worker])


def work(seed: int, worker: int, weights: dict[str, Any], done: float) -> tuple[Any, int]:
    """Return the gradient of one update, and the steps that it took."""
    batches = pools_of(seed, worker).draw()
    return gradient_of(weights, batches, RATES, done), sum(batch.steps for batch in batches)


def train(updates: int, seed: int) -> tuple[dict[str, Any], int]:
    """Return the trained weights, and the steps that were played.

    The workers take the updates in turn. Each is asked for its gradient a fixed number of updates
    ahead, so that none waits for another, and the result still depends on the seed alone.
    """
    torch.set_num_threads(1)
    reader = Episodes(*made_up_city(np.random.default_rng(seed)), regions=1).reader
    descent, steps = Descent(weight_shapes(reader, own=False), seed, RATES), 0
    workers = [ProcessPoolExecutor(1, get_context("spawn")) for _ in range(WORKERS)]
    asked: deque[Future[tuple[Any, int]]] = deque()
    for update in range(updates):
        for ahead in range(update + len(asked), min(update + 2 * WORKERS, updates)):
            worker, weights = ahead % WORKERS, deepcopy(descent.arrays())
            asked.append(workers[worker].submit(work, seed, worker, weights, ahead / updates))
        gradient, played = asked.popleft().result()
        descent.descend(gradient, update / updates)
        steps += played
        if update % 100 == 0:
            print(f"{update} of {updates} updates", flush=True)
    for executor in workers:
        executor.shutdown()
    return descent.arrays(), steps


def main() -> None:
    parser = argparse.ArgumentParser(description="Train the general pathwise policy.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("--updates", type=int, default=4100)
    parser.add_argument("--seed", type=int, default=0)
    options, started = parser.parse_args(), time.monotonic()
    weights, steps = train(options.updates, options.seed)
    flags = f"--updates {options.updates} --seed {options.seed}"
    manifest = {
        "network": "pathwise",
        "env_id": vars(pathwise)["env_id"],
        "env_settings": vars(pathwise)["env_settings"] | MODES,
        "scenario": "made-up cities",
        "vary": {"costs.idle": [USUAL_COSTS["idle"] * factor for factor in COST_FACTORS]},
        "command": f"python scripts/train_general.py FOLDER {flags}",
        "steps": steps,
        "version": __version__,
    }
    write_policy(options.folder, manifest, weights)
    print(f"Trained in {(time.monotonic() - started) / 60:.1f} minutes.")


if __name__ == "__main__":
    main()
