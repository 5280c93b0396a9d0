"""The simulator and each setting against queueing theory, arithmetic and outside figures."""

import networkx as nx
import numpy as np
import pytest
from scipy import stats

from bookahead_gym import Scenario
from bookahead_gym.envs import flows_action
from bookahead_gym.planning import Rebalancing
from cities import ADMISSION, DISPATCH, make, neutral_action, play, play_many, recorded_city
from simulator.twin import hidden_rides

ONE_REGION = nx.empty_graph(1)


def erlang_b(drivers, load):
    return stats.poisson.pmf(drivers, load) / stats.poisson.cdf(drivers, load)


def rides_of(seed=0, scenario="manhattan", **settings):
    env = make(scenario=scenario, **settings)
    env.reset(seed=seed)
    return hidden_rides(env)


def column(rides, name):
    return np.array([getattr(ride, name) for ride in rides])


def send(env, count, origin=0, destination=1):
    moves, none = np.zeros((2, 2), int), np.zeros(2, int)
    moves[origin, destination] = count
    return env.step(flows_action(env.view(), Rebalancing(moves, none, none), caps=[999, 999]))


@pytest.mark.parametrize(
    "durations", [600, stats.expon(scale=600), stats.lognorm(1, scale=600 * np.exp(-0.5))]
)
def test_a_fixed_supply_blocks_as_erlang_b_says(durations):
    city = Scenario.from_rates(ONE_REGION, 10 / 600, durations, horizon=604_800)
    env = make(
        scenario=city, fleet=12, book_ahead=0, window=86_400, epoch=86_400, action_mode="flows"
    )
    episodes = [play(env, seed, lambda _: [0, 0, 1000]) for seed in range(30)]
    blocking = np.mean([metrics["blocking_rate"] for metrics in episodes])
    active = np.mean([metrics["active_drivers"] for metrics in episodes])
    assert blocking == pytest.approx(erlang_b(12, 10), abs=0.004)
    assert active == pytest.approx(10 * (1 - erlang_b(12, 10)), rel=0.01)


@pytest.mark.parametrize("delta", [0.002, 0.01, 0.1])
@pytest.mark.parametrize("book_ahead", [0, 0.3, 0.9])
def test_the_papers_promises_hold_under_its_assumptions(delta, book_ahead):
    rates = [[0.02, 0.2], [0.05, 0.1], [0.01, 0.3]]
    city = Scenario.from_rates(nx.path_graph(2), rates, stats.gamma(3, scale=250), horizon=10_800)
    metrics, _ = play_many(200, city, delta=delta, book_ahead=book_ahead)
    assert delta / 100 < metrics["blocked"].sum() / metrics["requests"].sum() <= delta
    assert metrics["missed"].sum() == 0


@pytest.mark.parametrize(
    ("book_ahead", "compliance", "target", "idle", "utilization", "blocked", "missed", "moves"),
    [
        (0, 1, 263.0, 41.4, 0.843, 13, 0, 179),
        (0.3, 1, 260.0, 39.0, 0.850, 26.5, 9.2, 185),
        (0.6, 1, 256.6, 36.2, 0.859, 30.0, 38.4, 188),
        (0.9, 1, 252.1, 32.5, 0.871, 13.4, 88.3, 185),
        (0, 0, 262.4, 42.1, 0.839, 101, 0, 0),
        (0.9, 0, 251.3, 34.5, 0.863, 29.2, 212.9, 0),
    ],
)
def test_lyft_replay_matches_an_independent_implementation(
    lyft, book_ahead, compliance, target, idle, utilization, blocked, missed, moves
):
    metrics, _ = play_many(30, lyft, demand="replay", book_ahead=book_ahead, compliance=compliance)
    assert set(metrics["requests"] + metrics["reservations"]) == {8713}
    assert metrics["mean_target"].mean() == pytest.approx(target, abs=1)
    assert metrics["idle_per_region"].mean() == pytest.approx(idle, abs=1)
    assert metrics["utilization"].mean() == pytest.approx(utilization, abs=0.004)
    for name, count in (("blocked", blocked), ("missed", missed), ("moves", moves)):
        assert metrics[name].mean() == pytest.approx(count, abs=8, rel=0.25)


def test_sampled_demand_follows_its_model():
    model, rides = Scenario.load("manhattan").demand, rides_of(demand_scale=20)
    route = column(rides, "origin") * 4 + column(rides, "destination")
    counts = np.bincount((column(rides, "start") - 1) // 1200 * 16 + route, minlength=9 * 16)
    means = (20 * 1200 * model.rates[:, model.origin] * model.shares).ravel()
    assert 0.001 < stats.chi2.sf(((counts - means) ** 2 / means).sum(), len(means)) < 0.999
    assert (
        stats.kstest((column(rides, "start") - 1) % 1200 + 0.5, "uniform", (0, 1200)).pvalue > 0.001
    )
    assert column(rides, "reserved").mean() == pytest.approx(0.3, abs=0.004)
    durations = column(rides, "end") - column(rides, "start")
    means = np.bincount(route, durations) / np.bincount(route)
    np.testing.assert_allclose(means, model.durations.mean(axis=1), rtol=0.03)


def test_counts_are_poisson():
    metrics, _ = play_many(2000, "toy", book_ahead=0)
    assert metrics["requests"].mean() == pytest.approx(72, abs=0.6)
    assert metrics["requests"].var() == pytest.approx(72, rel=0.1)


def test_the_share_of_reservations_leaves_the_trips_alone():
    few, many = (rides_of(book_ahead=share) for share in (0.1, 0.8))
    for name in ("start", "end", "origin", "destination"):
        np.testing.assert_array_equal(column(few, name), column(many, name))


@pytest.mark.parametrize("scale", [0, 0.5, 2.25])
def test_demand_scale_thins_or_repeats_a_replay(scale):
    city = recorded_city([(time, time + 9, 0, 1) for time in range(1000)])
    metrics, envs = play_many(100, city, demand_scale=scale)
    assert (metrics["requests"] + metrics["reservations"]).mean() == pytest.approx(
        1000 * scale, abs=5
    )
    assert envs.view().forecast.rates.sum() * 1200 == pytest.approx(1000 * scale)


def test_one_seconds_order_and_the_costs():
    rows = [(0, 100, 0, 0, 0), (100, 700, 0, 1, 0), (100, 600, 0, 1, 1), (600, 650, 1, 1, 0)]
    rows += [(601, 2000, 0, 0, 1), (1200, 1300, 1, 1, 0)]
    env = make(ADMISSION, recorded_city(rows), fleet=[1, 0], compliance=0)
    metrics = play(env, 0)
    # The one driver takes the reservation at 100 before the request, and is free again at 600.
    assert (metrics["blocked"], metrics["missed"]) == (1, 1)
    assert metrics["idle_drivers"] == pytest.approx(550 / 1200)
    assert metrics["cost"] == pytest.approx(20 + 100 + 0.25 * 550 / 60)


def test_a_fixed_fleet_starts_where_the_first_windows_rides_do():
    city = Scenario.from_rates(nx.path_graph(3), [[0.01, 0.03, 0], [1, 0, 1]], 60, horizon=2400)
    env = make(scenario=city, fleet=100)
    env.reset(seed=0)
    assert env.view().idle.tolist() == [25, 75, 0]
    metrics = play(env, 0)
    assert (metrics["added"], metrics["removed"]) == (0, 0)
    assert metrics["idle_drivers"] + metrics["active_drivers"] == pytest.approx(100)


@pytest.mark.parametrize(("travel_time", "blocked"), [(0, 0), (699, 0), ([700], 0), (701, 1)])
def test_a_driver_serves_from_the_second_of_arrival(travel_time, blocked):
    city = recorded_city([(700, 1200, 1, 1, 0)])
    env = make(scenario=city, fleet=[1, 0], travel_time=travel_time, action_mode="flows")
    env.reset(seed=0)
    send(env, 1)
    assert env.view().moving.tolist() == [0, bool(travel_time)]
    metrics = send(env, 0)[-1]["metrics"]
    assert metrics["blocked"] == blocked
    assert metrics["idle_drivers"] * 1200 == pytest.approx(1200 if blocked else 700)


def test_drivers_on_their_way_count_toward_supply():
    city = recorded_city([(1199, 1200, 1, 1, 1)] * 3)
    assert play(make(scenario=city, fleet=[9, 0], travel_time=900), 0)["moves"] == 3


def test_compliance_is_binomial():
    city = recorded_city([(5, 6, 0, 0, 0)])
    env = make(scenario=city, fleet=[500, 0], compliance=0.3, action_mode="flows")
    followed = []
    for seed in range(400):
        env.reset(seed=seed)
        followed.append(send(env, 100)[-1]["dollars_move"])
    assert np.mean(followed) == pytest.approx(30, abs=0.8)
    assert np.var(followed) == pytest.approx(21, rel=0.25)


@pytest.mark.parametrize("fleet", [None, 2000])
def test_turnover_comes_at_its_rate(fleet):
    metrics, _ = play_many(40, "manhattan", driver_turnover=0.2, fleet=fleet)
    driver_hours = 3 * (metrics["idle_drivers"] + metrics["active_drivers"]).sum()
    for name in ("logged_on", "logged_off"):
        assert metrics[name].sum() / driver_hours == pytest.approx(0.2, rel=0.025)


@pytest.mark.parametrize(
    ("lead", "known_from"),
    [(None, 1900), ("booked_at", 1900), ("window", 2400), (300, 2700), (2950, 100), (10**6, 0)],
)
def test_when_a_reservation_becomes_known(lead, known_from):
    city = recorded_city([(3000, 3100, 0, 1, 1, 1900)], horizon=3600, epoch=100)
    env = make(scenario=city, booking_lead=lead, lookahead=3600, observation_mode="dict")
    observation, _ = env.reset(seed=0)
    while not len(env.view().reservations.start):
        assert not observation["booked"].any()
        observation, *_ = env.step(neutral_action(env))
    assert env.view().time == known_from
    assert observation["booked"].shape == (2, 12)
    assert observation["booked"].sum() == 1


def test_random_leads_are_uniform():
    rides = [ride for ride in rides_of(booking_lead=[300, 900]) if ride.reserved and ride.known_at]
    leads = column(rides, "start") - column(rides, "known_at")
    assert (leads.min(), leads.max()) == pytest.approx((300, 900), abs=2)
    assert stats.kstest(leads[column(rides, "start") > 900], "uniform", (299.5, 601)).pvalue > 0.001


def test_with_no_notice_reservations_are_staffed_like_requests():
    envs = [make(scenario="manhattan", **own) for own in ({"booking_lead": 0}, {"book_ahead": 0})]
    for env in envs:
        env.reset(seed=0)
    assert envs[0].view().targets.tolist() == envs[1].view().targets.tolist()


def test_cancellations_thin_the_reservations_once_they_are_known():
    plain, _ = play_many(10, "manhattan")
    metrics, _ = play_many(10, "manhattan", cancellation=0.25)
    np.testing.assert_array_equal(
        metrics["reservations"] + metrics["cancelled"], plain["reservations"]
    )
    assert metrics["cancelled"].sum() / plain["reservations"].sum() == pytest.approx(0.25, abs=0.01)
    openings = [make(scenario="manhattan", cancellation=share) for share in (0, 1)]
    for env in openings:
        env.reset(seed=0)
    np.testing.assert_array_equal(*(env.view().committed(0) for env in openings))


@pytest.mark.parametrize(
    ("settings", "mean", "spread"),
    [({"forecast_error": 0.3}, 1, 0.3), ({"surge_chance": 0.2, "surge_factor": 3}, 1.4, 0.8)],
)
def test_hidden_factors_have_their_mean_and_spread(settings, mean, spread):
    city = Scenario.from_rates(nx.path_graph(20), 100 / 1200, 5, horizon=60_000)
    rides = rides_of(scenario=city, **settings)
    cells = (column(rides, "start") - 1) // 1200 * 20 + column(rides, "origin")
    factors = np.bincount(cells).reshape(50, 20) / 100
    assert factors.mean() == pytest.approx(mean, rel=0.05)
    assert np.sqrt(factors.var() - mean / 100) == pytest.approx(spread, rel=0.1)
    for one, other in ((factors[1:], factors[:-1]), (factors[:, 1:], factors[:, :-1])):
        assert abs(np.corrcoef(one.ravel(), other.ravel())[0, 1]) < 0.1


def test_duration_error_blurs_what_is_seen_and_not_what_happens():
    true, blurred = rides_of(), rides_of(duration_error=0.2)
    np.testing.assert_array_equal(column(true, "end"), column(blurred, "end"))
    start = column(blurred, "start")
    ratios = (column(blurred, "estimate") - start) / (column(blurred, "end") - start)
    assert (ratios.mean(), ratios.std()) == pytest.approx((1, 0.2), abs=0.01)


def test_a_neighbor_serves_late_and_it_still_counts_as_blocked():
    city = recorded_city([(10, 110, 1, 1, 0), (20, 120, 3, 3, 0)], regions=4)
    settings = {"fleet": [1, 0, 0, 0], "travel_time": 50, "compliance": 0}
    metrics = play(make(DISPATCH, city, on_block="neighbor", **settings), 0)
    assert (metrics["blocked"], metrics["served_by_neighbor"]) == (2, 1)
    assert metrics["active_drivers"] * 1200 == pytest.approx(150)
    assert play(make(DISPATCH, city, **settings), 0)["active_drivers"] == 0


def test_conditions_at_their_defaults_change_nothing():
    off = {
        "fleet": None,
        "travel_time": 0,
        "compliance": 1,
        "driver_turnover": 0,
        "cancellation": 0,
    }
    off |= {"booking_lead": "window", "forecast_error": 0, "duration_error": 0, "on_block": "drop"}
    assert play(make(scenario="manhattan", **off), 3) == play(make(scenario="manhattan"), 3)


@pytest.mark.parametrize("settings", [{}, {"booking_lead": [0, 1500], "cancellation": 0.0}])
def test_expected_outflow_is_the_mean_of_what_happens(settings):
    env = make(
        scenario="manhattan",
        fleet=[3000] * 4,
        observation_mode="dict",
        action_mode="flows",
        **settings,
    )
    stay = np.array([0] * 16 + [9000] * 4)
    errors = []
    for seed in range(150):
        env.reset(seed=seed)
        for _ in range(5):
            observation, *_ = env.step(stay)
        later = [env.step(stay)[0]["idle"] for _ in range(2)]
        happened = observation["idle"][:, None] - np.transpose(later)
        errors.append(observation["outflow"][:, [1, 3]] - happened)
    assert np.abs(stats.ttest_1samp(errors, 0).statistic).max() < 3.5
    assert np.std(errors) < 18
