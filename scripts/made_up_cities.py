"""The made-up cities on which `train_general.py` trains.

They differ in size, density, fleet, travel times, costs and conditions, and in *drift*, the net
flow of drivers that rides cause. Some replay days that stray from their forecast. An *ordinary*
city is of middling density, has no queues, and has the default costs or fares in their place. No
built-in scenario and no trip record is used.
"""

from typing import Any

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from bookahead_gym import Scenario
from bookahead_gym.scenario import Costs
from bookahead_gym.support.types import Floats

DAYS = 8  # of a city that replays days
# The default costs beside that of a blocked request, which is drawn apart as the others' yardstick.
USUAL_COSTS = {name: cost for name, cost in vars(Costs()).items() if cost and name != "blocked"}
COST_FACTORS = (0.125, 8)  # the range of the factor on each, in a city that has other costs


def made_up_city(rng: np.random.Generator, ordinary: bool) -> tuple[Scenario, dict[str, Any]]:
    """Return a city and its settings. If `ordinary` is false, it can be of any kind."""
    small = rng.random() < (0.35 if ordinary else 0.55)
    regions = int(rng.integers(2, 11) if small else rng.integers(11, 80))
    graph, distance = made_up_map(rng, regions)
    window = int(rng.choice([1200, 1200, 1200, 1200, 1800, 900, 600]))
    windows = int(rng.choice([3, 6, 6, 6, 9, 9, 9, 9, 12, 12, 18, 36]))
    thin = not ordinary and rng.random() < 0.3  # like a city fitted to a small file of trips
    dense = not (ordinary or thin) and rng.random() < 0.45  # its drift is far larger than chance
    lopsided = not ordinary and rng.random() < 0.15

    rides = made_up_routes(rng, distance, windows, lopsided)
    dense_from = min(1500, 15_000 / windows) / regions  # rides in a region and window
    if thin:
        per_region = log_uniform(rng, 0.05, 3)
    elif dense:
        per_region = log_uniform(rng, dense_from, min(10 * dense_from, 3000))
    else:
        per_region = log_uniform(rng, min(100 / regions, 5), dense_from)
    rides *= per_region / rides.sum(axis=2).mean()

    relative_distance = distance / max(np.average(distance, weights=rides.sum(axis=0)), 0.1)
    length = log_uniform(rng, 400, 2500 if thin else 1400) * (0.4 + 0.6 * relative_distance)
    durations = length[..., None] * np.exp(rng.uniform(0.2, 0.7) * np.linspace(-1.7, 1.7, 16))
    settings: dict[str, Any] = {
        "window": window,
        "epoch": window // int(rng.choice([2, 2, 2, 2, 1, 3])),
        "book_ahead": float(rng.choice([0.3, 0.3, 0.3, 0.3, 0.0, 0.1, 0.6, 0.9, 1.0])),
    }
    if not thin and rng.random() < 0.2:
        days = {}
        for day in range(DAYS):
            surprise = rng.lognormal(0, 0.12) * smooth_weights(rng, distance, windows, 0.1)
            days[f"2030-01-{day + 1:02}"] = rng.poisson(rides * surprise[..., None])
        city = Scenario.from_counts(graph, days, durations.round(), period=window)
        settings["demand"] = "replay"
    else:
        rates, horizon = rides.sum(axis=2) / window, windows * window
        city = Scenario.from_rates(graph, rates, durations, horizon=horizon, destinations=rides)

    busy_drivers = (rides * durations.mean(axis=2)).sum(axis=(1, 2)).max() / window
    settings |= made_up_supply(rng, city, distance, busy_drivers, ordinary)
    settings |= made_up_conditions(rng, bool(city.days), ordinary)
    return city, settings | {"costs": made_up_costs(rng, ordinary)}


def made_up_map(rng: np.random.Generator, regions: int) -> tuple[nx.Graph, Floats]:
    """Return regions that are joined by a spanning tree and to their nearest, and distances."""
    shape = np.array([1, rng.uniform(1, 4)])
    places = rng.random((regions, 2)) * shape * np.sqrt(regions / shape.prod())
    distance = cdist(places, places)
    graph = nx.empty_graph(regions)
    graph.add_edges_from(np.transpose(minimum_spanning_tree(distance).nonzero()).tolist())
    nearest = np.argsort(distance, axis=1)[:, 1 : 1 + min(rng.integers(2, 6), regions // 2)]
    graph.add_edges_from((one, int(other)) for one, row in enumerate(nearest) for other in row)
    return graph, distance


def made_up_routes(
    rng: np.random.Generator, distance: Floats, windows: int, lopsided: bool
) -> Floats:
    """Return relative numbers of rides, (windows, origin, destination).

    In a `lopsided` city most of them run one way, from the large regions to the small ones.
    """
    regions = len(distance)
    size = smooth_weights(rng, distance, windows, rng.uniform(0, 2))[0]
    # A hub, such as an airport, has a large share of the rides, to and from anywhere.
    hubs = rng.permutation(regions)[: rng.integers(1, 4) * (regions > 15 and rng.random() < 0.4)]
    size[hubs] = size.sum() * rng.uniform(0.03, 0.25, len(hubs))
    swing = rng.uniform(0, 0.7 + 0.6 * (windows > 9))
    rush = np.exp(swing * np.sin(np.linspace(0, 4, windows) + rng.uniform(0, 7)))
    starts = size * smooth_weights(rng, distance, windows, rng.uniform(0, 0.5)) * rush[:, None]

    roughness = rng.uniform(0, rng.choice([0.5, 1.2]) + 2 * lopsided)
    pull = size ** (-1 if lopsided else rng.uniform(0.6, 1.1))
    pull = pull * smooth_weights(rng, distance, windows, roughness)
    nearness = np.exp(-distance / rng.uniform(0.7, 4))
    nearness[hubs] = nearness[:, hubs] = nearness.mean()
    shares = pull[:, None, :] * nearness
    if lopsided:
        starts[:, size < np.median(size)] *= rng.choice([0, 0.1])
        shares[:, :, size >= np.median(size)] *= rng.uniform(0, 0.3) ** 2
    rides: Floats = starts[..., None] * shares / shares.sum(axis=2, keepdims=True)

    if not lopsided and rng.random() < 0.35:  # commuters come back, so the drift ebbs and turns
        phase = np.linspace(0, rng.uniform(0, 4), windows) + rng.uniform(0, 7)
        returning = (1 - rng.random() * np.cos(phase)[:, None, None]) / 2
        rides += returning * (rides.swapaxes(1, 2) - rides)
    return rides


def made_up_supply(
    rng: np.random.Generator, city: Scenario, distance: Floats, busy_drivers: float, ordinary: bool
) -> dict[str, Any]:
    """Return a fleet and travel times, given the most drivers that rides keep busy in a window."""
    settings: dict[str, Any] = {}
    regions = len(distance)
    if fixed := rng.random() < (0.75 if ordinary else 0.45):
        spare = rng.uniform(0, 1.5) * np.sqrt(busy_drivers * regions)
        settings["fleet"] = round(busy_drivers * rng.uniform(0.65, 1.3) + spare) + 1
    if rng.random() < (0.85 if fixed else 0.5):
        pace = log_uniform(rng, 100, 1000 if regions < 9 else 600)
        settings["travel_time"] = [round(pace * (0.3 + distance[e])) for e in city.graph.edges]
    return settings


def made_up_conditions(rng: np.random.Generator, replays: bool, ordinary: bool) -> dict[str, Any]:
    """Return the operating conditions of a city, which either replays days or samples demand."""
    settings: dict[str, Any] = {}
    for name, chance, value in (
        ("compliance", 0.25, rng.uniform(0.6, 1)),
        ("cancellation", 0.25, rng.uniform(0, 0.2)),
        ("forecast_error", 0 if replays else 0.3, rng.uniform(0, 0.5)),
        ("surge_chance", 0 if replays else 0.08, rng.uniform(0, 0.2)),
        ("booking_lead", 0.25, [int(lead := rng.uniform(300, 2400)), int(4 * lead)]),
        ("duration_error", 0.1, rng.uniform(0, 0.4)),
        ("driver_turnover", 0.05, rng.uniform(0, 0.3)),
    ):
        if rng.random() < chance:
            settings[name] = value
    if not ordinary and rng.random() < 0.35:
        waits = rng.integers(100, 700, 3) * (rng.random(3) < [1, 0.7, 0.7])
        settings |= dict(zip(("max_wait", "reach", "grace"), waits.tolist(), strict=True))
    settings["booking_control"] = "booking_lead" in settings and rng.random() < 0.5
    return settings


def made_up_costs(rng: np.random.Generator, ordinary: bool) -> dict[str, float]:
    """Return the costs that differ from the defaults."""
    costs = {}
    if not ordinary and rng.random() < 0.6:
        costs = {name: cost * log_uniform(rng, *COST_FACTORS) for name, cost in USUAL_COSTS.items()}
        costs["blocked"] = Costs.blocked * log_uniform(rng, 1 / 3, 3)
    if rng.random() < 0.3:  # fares, in place of the flat cost of a blocked request
        costs |= {"blocked": rng.uniform(1, 6), "per_minute": log_uniform(rng, 0.5, 2)}
    return costs


def smooth_weights(
    rng: np.random.Generator, distance: Floats, windows: int, roughness: float
) -> Floats:
    """Return a lognormal weight, (windows, regions), that is alike in near places and times."""
    regions, near = len(distance), np.exp(-((distance / rng.uniform(1, 3)) ** 2))
    smooth = near @ rng.normal(size=(regions, 2)) / np.sqrt((near**2).sum(axis=1))[:, None]
    patterns = smooth + 0.5 * rng.normal(size=(regions, 2))
    turn = np.linspace(0, rng.uniform(0, 2.5), windows)  # from one pattern toward the other
    return np.exp(roughness * np.column_stack([np.cos(turn), np.sin(turn)]) @ patterns.T)


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))
