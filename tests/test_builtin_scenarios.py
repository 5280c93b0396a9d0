import hashlib
import runpy
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

from bookahead_gym import Scenario
from bookahead_gym.scenario import _chicago
from cities import ADMISSION, REBALANCE_V1, make, play

SCRIPT = Path(__file__).parents[1] / "scripts" / "fit_scenarios.py"
DAYS = ["chicago-days", "chicago-days-fleet"]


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


def table_of(day):
    table = np.zeros((6, 77, 77), np.int64)
    routes = day.route_origin[day.route], day.route_destination[day.route]
    table[(day.period_index, *routes)] = day.rides
    return table


def mean_cost(scenario, dates, **settings):
    env = make(REBALANCE_V1, scenario, split="test", **settings)
    zeros, costs = np.zeros(env.action_space.shape), []
    for seed, date in enumerate(dates):
        _, info = env.reset(seed=seed, options={"day": date})
        while "metrics" not in info:
            info = env.step(zeros)[-1]
        costs.append(info["metrics"]["cost"])
    return np.mean(costs)


@pytest.fixture(scope="module")
def rideshare(data):
    """The full counts of Chicago's ride-hailing, by date."""
    return runpy.run_path(str(SCRIPT))["rideshare_counts"](data, 15)


@pytest.mark.parametrize("name", DAYS)
def test_the_real_days_train_until_september_and_test_on_october(name):
    city, env = Scenario.load(name), make(REBALANCE_V1, name, forecaster="pooled")
    assert (city.regions, city.clock) == (Scenario.load("chicago").regions, "15:00")
    assert (city.train_days[0], city.train_days[-1]) == ("2024-04-01", "2024-09-30")
    assert city.test_days == tuple(f"2024-10-{day:02d}" for day in range(1, 32))
    assert sum(len(day) for day in city.days if day.name in city.test_days) == 2_285_863
    assert (env.settings.costs.blocked, env.settings.costs.per_minute) == (3, 1)
    env.reset(seed=0)
    assert env.day in city.train_days


def test_the_real_days_are_small_and_never_change():
    assert (_chicago.BUILTIN / "chicago-days.npz").stat().st_size < 10**6
    days, digest = Scenario.load("chicago-days").days, hashlib.sha256()
    for array in (*map(table_of, days), days[0].route_durations):
        digest.update(array.astype("<i8").tobytes())
    assert digest.hexdigest()[:16] == "782014fb4c672128"


def test_the_script_gives_the_stored_sums_and_no_test_day_enters_the_shares(rideshare):
    sums_of = runpy.run_path(str(SCRIPT))["rideshare_sums"]
    with np.load(_chicago.BUILTIN / "chicago-days.npz") as stored:
        np.testing.assert_equal(dict(stored), sums_of(rideshare))
        changed = rideshare | {"2024-10-01": rideshare["2024-10-01"] + 1}
        np.testing.assert_equal(sums_of(changed)["route_shares"], stored["route_shares"])


def test_each_real_day_has_its_true_pickups_and_dropoffs(rideshare):
    for day in Scenario.load("chicago-days").days:
        for axis in (1, 2):
            np.testing.assert_array_equal(table_of(day).sum(axis), rideshare[day.name].sum(axis))


@pytest.mark.parametrize("name", DAYS)
def test_the_real_days_cost_what_the_full_counts_do(rideshare, name):
    city = Scenario.load(name)
    details = {"period": 3600, "test_days": city.test_days, "defaults": city.defaults}
    full = Scenario.from_counts(
        city.graph, rideshare, _chicago.assumed_durations(city.graph), **details
    )
    ours, theirs = (mean_cost(one, city.test_days) for one in (city, full))
    assert ours == pytest.approx(theirs, rel=0.015)


def test_the_pooled_forecast_costs_much_more_on_the_real_days():
    october = Scenario.load("chicago-days").test_days
    pooled = mean_cost("chicago-days", october, forecaster="pooled")
    assert pooled > 1.12 * mean_cost("chicago-days", october)
