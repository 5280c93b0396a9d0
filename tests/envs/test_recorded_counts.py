"""Episodes that replay a day of counts."""

import copy

import networkx as nx
import numpy as np
import pytest
from scipy import stats

from bookahead_gym import Scenario
from cities import ENV_IDS, REBALANCE_V1, counted_city, make, play

DATES = ["2024-05-06", "2024-05-07"]
DURATIONS = np.arange(1, 28).reshape(3, 3, 3) * 7  # no two routes share one


def city_of(counts, period=50):
    """The last day tests. The fleet is so large that every ride is served and logged."""
    defaults = {"demand": "replay", "fleet": [10**5] * 3, "event_log": True, "admission": "guard"}
    days = dict(zip(DATES, counts, strict=True))
    return Scenario.from_counts(
        nx.path_graph(3), days, DURATIONS, period=period, test_days=DATES[1:], defaults=defaults
    )


def random_counts(mean=8):
    rng = np.random.default_rng(0)
    counts = rng.poisson(mean, (2, 4, 3, 3)) * (rng.random((2, 4, 3, 3)) < 0.7)
    counts[0, :, 2] = 0  # so that the forecast lacks routes that the test day has
    counts[1, 1] = 0
    return counts


def rides_of(env, seed=0):
    play(env, seed)
    log = env.event_log()
    served = log["event"] == "served"
    return {name: column[served] for name, column in log.items()}


def table_of(rides, periods):
    table = np.zeros((4, 3, 3), int)
    np.add.at(table, (periods, rides["origin"], rides["destination"]), 1)
    return table


@pytest.mark.parametrize("period", [1, 2, 50, 3600])
@pytest.mark.parametrize("scale", [0, 1, 3])
def test_an_episode_has_exactly_the_days_counts(period, scale):
    counts = random_counts()
    for date, table in zip(DATES, counts, strict=True):
        env = make(REBALANCE_V1, city_of(counts, period), day=date, demand_scale=scale)
        for seed in range(3):
            rides = rides_of(env, seed)
            assert env.day == date
            assert (table_of(rides, (rides["time"] - 1) // period) == scale * table).all()
            assert period == 1 or (table_of(rides, rides["time"] // period) == scale * table).all()


@pytest.mark.parametrize("scale", [0.3, 2.5])
def test_a_fractional_scale_drops_or_repeats_each_ride_by_chance(scale):
    counts = random_counts(400)
    rides = rides_of(make(REBALANCE_V1, city_of(counts), demand_scale=scale, split="test"))
    excess = (table_of(rides, rides["time"] // 50) - scale * counts[1])[counts[1] > 0]
    variance = counts[1][counts[1] > 0] * (scale % 1) * (1 - scale % 1)
    assert 0.001 < stats.chi2.cdf((excess**2 / variance).sum(), len(excess)) < 0.999


def test_times_lengths_and_kinds_are_independent_draws():
    rides = rides_of(make(REBALANCE_V1, city_of(random_counts(600)), book_ahead=0.25))
    route, length = rides["origin"] * 3 + rides["destination"], rides["end"] - rides["time"]
    second, quantile = rides["time"] % 50, length // 7 - 1 - 3 * route
    assert set(quantile) == {0, 1, 2}
    assert stats.chisquare(np.bincount(second)[1:]).pvalue > 0.001
    assert stats.chisquare(np.bincount(quantile)).pvalue > 0.001
    assert stats.binomtest(int(rides["reserved"].sum()), len(route), 0.25).pvalue > 0.001
    for one, other in ((second, route), (second, quantile), (rides["reserved"], route)):
        table = stats.contingency.crosstab(one, other).count
        assert stats.chi2_contingency(table).pvalue > 0.001


def test_a_lone_ride_starts_anywhere_in_its_period():
    counts = np.zeros((2, 4, 3, 3))
    counts[:, 2, 0, 1] = 1
    env = make(REBALANCE_V1, city_of(counts, period=5))
    times = np.concatenate([rides_of(env, seed)["time"] for seed in range(200)])
    assert set(times) == {11, 12, 13, 14}
    assert stats.chisquare(np.bincount(times)[11:]).pvalue > 0.001


def hidden_rides(env, seed):
    env.reset(seed=seed)
    city = env._stepper.batch.city(0)
    return city.rides[: city.run["ride_count"]][["start", "end", "origin", "destination"]].tolist()


def test_the_rides_depend_on_the_seed_alone():
    city = counted_city(0, 3)
    first = hidden_rides(make(scenario=city, day=0), 5)
    assert first != hidden_rides(make(scenario=city, day=0), 6)
    for env_id in ENV_IDS:
        env = make(env_id, city, day=0, forecaster="pooled", book_ahead=0.9, window=20, epoch=10)
        assert hidden_rides(env, 5) == first


def test_arrays_that_are_too_small_grow_and_give_the_same_episode():
    env = make(REBALANCE_V1, counted_city(0, 3))
    cramped = copy.deepcopy(env)
    batch = cramped._stepper.batch
    batch.state = batch._allocate(5)
    batch.state["seeding"]["wanted_day"] = -1
    batch.attach()
    assert play(cramped, 3) == play(env, 3)


def test_a_saved_scenario_plays_and_renders_the_same(tmp_path):
    (city := counted_city(0, 3)).save(tmp_path)
    envs = [make(REBALANCE_V1, source, render_mode="ansi") for source in (city, tmp_path)]
    assert play(envs[0], 1) == play(envs[1], 1)
    assert envs[0].render() == envs[1].render() != ""
