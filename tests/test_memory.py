"""Tables that cannot fit are refused before they are built."""

import tracemalloc

import networkx as nx
import numpy as np
import pytest

from bookahead_gym import Scenario, Trips
from bookahead_gym.scenario import DemandModel
from cities import make

MIB = 2**20


def dense(regions, periods=1, durations=None, destinations=None):
    destinations = np.ones((regions, regions)) if destinations is None else destinations
    durations = np.full((regions, regions, 1), 60) if durations is None else durations
    rates = np.full((periods, regions), 1e-3)
    graph = nx.path_graph(regions)
    return Scenario.from_rates(graph, rates, durations, horizon=3000, destinations=destinations)


def model(periods):
    origin, destination = np.indices((100, 100)).reshape(2, -1)
    return DemandModel(
        period=1,
        rates=np.ones((periods, 100)),
        origin=origin,
        destination=destination,
        shares=np.broadcast_to(1.0, (periods, 10_000)),
        durations=np.ones((10_000, 1)),
    )


def recorded(period):
    origin, destination = np.indices((100, 100)).reshape(2, -1)
    day = Trips(origin, origin + 60, origin, destination)
    return Scenario.from_trips(nx.path_graph(100), day, horizon=3000, period=period, smooth=True)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: dense(400, periods=1500), "periods x routes must be at most 200,000,000"),
        (lambda: dense(100, periods=3000), "30,000,000 periods x routes need 1.3 GiB"),
        (lambda: dense(500, durations=60), "routes x durations need"),
        (lambda: dense(100, durations=np.broadcast_to(9, (100, 100, 9999))), "routes x durations"),
        (lambda: dense(200, 3000, None, np.broadcast_to(1, (3000, 200, 200))), "of destinations"),
        (lambda: model(3000), "periods x routes need"),
        (lambda: recorded(period=1), "periods x routes need .* use a longer period"),
        (lambda: make(scenario=dense(150), window=2, epoch=2), "routes need .* a longer window"),
    ],
)
def test_a_huge_table_is_refused_before_it_is_built(memory_of, build, message):
    memory_of(1024 * MIB)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            build()
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 50 * MIB


def test_a_stored_scenario_that_is_too_large_is_not_called_damaged(tmp_path, memory_of):
    dense(100).save(tmp_path)
    memory_of(MIB // 4)
    with pytest.raises(ValueError, match=r"the arrays in arrays-\w+.npz need .* larger machine$"):
        Scenario.load(tmp_path)
