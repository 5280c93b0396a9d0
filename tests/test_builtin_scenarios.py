import runpy
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from bookahead_gym import Scenario
from cities import ADMISSION, make, play

SCRIPT = Path(__file__).parents[1] / "scripts" / "fit_scenarios.py"


def test_the_script_gives_the_stored_aggregates(data):
    for fitted in runpy.run_path(str(SCRIPT))["fit"](data):
        stored = Scenario.load(fitted.name)
        assert (stored.days, stored.defaults) == ((), fitted.defaults)
        assert list(stored.graph.edges) == list(fitted.graph.edges)
        assert nx.is_connected(stored.graph)
        for name in ("rates", "origin", "destination", "shares", "durations"):
            slack = 1 if name == "durations" else 2e-5
            np.testing.assert_allclose(
                getattr(stored.demand, name), getattr(fitted.demand, name), atol=slack
            )


@pytest.mark.parametrize("name", ["manhattan", "manhattan-zones"])
def test_sampled_episodes_resemble_the_recorded_day(lyft, name):
    (day,) = lyft.days
    city = Scenario.load(name)
    env = make(ADMISSION, city, fleet=[5000] * len(city.graph))  # so that every ride is served
    episodes = [play(env, seed) for seed in range(20)]
    metrics = {name: np.array([own[name] for own in episodes]) for name in episodes[0]}
    assert not metrics["unserved_rate"].any()
    busy = (np.minimum(day.end, 10_800) - day.start).sum() / 10_800
    assert (metrics["requests"] + metrics["reservations"]).mean() == pytest.approx(8713, rel=0.008)
    assert metrics["active_drivers"].mean() == pytest.approx(busy, rel=0.03)


@pytest.mark.parametrize(("size", "rides"), [(1, 50), (4, 3000), (12, 10**5)])
def test_a_grid_has_its_size_and_its_commute(size, rides):
    city = Scenario.load(f"grid,size={size},rides={rides}")
    assert nx.is_isomorphic(city.graph, nx.grid_2d_graph(size, size))
    assert city.demand.expected_rides(city.horizon) == pytest.approx(rides)
    places = np.array([place for _, place in city.graph.nodes(data="pos")])
    from_centre = np.linalg.norm(places - places.mean(axis=0), axis=1)
    inward = from_centre[city.demand.origin] - from_centre[city.demand.destination]
    early, late = (city.demand.route_rates(start, start + 1200) @ inward for start in (0, 9600))
    assert early > 0 > late or size == 1
