"""Bookings that are uneven by place, hour and route: the fit, the draws and who follows them."""

import runpy
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from scipy import stats

from bookahead_baselines.benchmark import run_benchmark
from bookahead_gym import Scenario, Trips
from bookahead_gym.planning import target_supply
from bookahead_gym.scenario import Bookings, _chicago
from bookahead_gym.scenario._durations import mixed
from cities import REBALANCE_V1, booked_city, make, neutral_action, seeds

HORIZON, HOURLY, LONG = 3 * 3600, 500, 900
# The chance that a ride is booked, from its start, its region and its length.
PATTERNS = {
    "by place": lambda start, region, length: 0.9 * (region == 0),
    "by hour": lambda start, region, length: np.array([0.9, 0, 0.45])[(start - 1) // 3600],
    "by length": lambda start, region, length: 1.0 * (length > LONG),
}
LENGTHS = stats.gamma(2, scale=400)


def two_regions(pattern, leads=None, days=15, hourly=HOURLY):
    """Days of two regions of equal demand, whose rides stay at home. The last five are tested."""
    rng, recorded = np.random.default_rng(1), []
    for number in range(days):
        count = rng.poisson(6 * hourly)
        start, region = rng.integers(1, HORIZON + 1, count), rng.integers(0, 2, count)
        length = LENGTHS.rvs(count, random_state=rng).astype(int) + 1
        flags = {"reserved": rng.random(count) < PATTERNS[pattern](start, region, length)}
        if leads:
            flags["booked_at"] = start - leads.rvs(count, random_state=rng).astype(int)
        recorded.append(Trips(start, start + length, region, region, name=f"d{number}", **flags))
    tested = [day.name for day in recorded[10:]]
    return Scenario.from_trips(nx.path_graph(2), recorded, horizon=HORIZON, test_days=tested)


def views(env, seed=0):
    env.reset(seed=seed)
    found, terminated = [], False
    while not terminated:
        found.append(env.view())
        terminated = env.step(neutral_action(env))[2]
    return found


def drawn_rides(city, episodes=10, **given):
    """The start, region, length, kind and lead of every ride, from the simulator's memory."""
    env, rows = make(REBALANCE_V1, city, **given), []
    for seed in range(episodes):
        env.reset(seed=seed)
        memory = env._stepper.batch.city(0)
        rides = memory.rides[: memory.run["ride_count"]]
        known = memory.details["known_at"][: len(rides)] if len(memory.details) else rides["start"]
        start, length = rides["start"], rides["end"] - rides["start"]
        rows.append(np.array([start, rides["origin"], length, rides["reserved"], start - known]))
        assert (np.lexsort((~rides["reserved"], start)) == np.arange(len(rides))).all()
    start, region, length, reserved, lead = np.hstack(rows)
    return start, region, length, reserved > 0, lead


@pytest.mark.parametrize("demand", ["replay", "sample"])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_the_believed_requests_are_the_true_ones(pattern, demand):
    lengths = LENGTHS.ppf((np.arange(1000) + 0.5) / 1000)
    found = views(make(REBALANCE_V1, two_regions(pattern), demand=demand))[::2]
    for region in (0, 1):
        for hour in range(3):
            requested = 1 - PATTERNS[pattern](hour * 3600 + 1, region, lengths) + 0 * lengths
            own = found[3 * hour : 3 * hour + 3]
            believed = np.mean([view.rates[region] * 3600 for view in own])
            assert believed == pytest.approx(HOURLY * requested.mean(), rel=0.15)
            mean_length = np.mean([view.durations[region] for view in own])
            assert mean_length == pytest.approx(np.average(lengths, weights=requested), rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("pattern", PATTERNS)
def test_the_paper_keeps_its_promise_and_the_strong_agents_their_lead(pattern):
    specs = ["paper", "suggested", "planner", "pathwise"]
    agents = run_benchmark(specs, two_regions(pattern), episodes=5, versus="suggested")["agents"]
    assert agents["paper"]["mean"]["blocking_rate"] < 0.01
    for spec in specs[2:]:
        assert agents[spec]["versus"]["suggested"]["ci95"]["cost"][0] < 0


@pytest.mark.parametrize("pattern", PATTERNS)
def test_sampled_episodes_have_the_fitted_shares_lengths_and_leads(pattern):
    leads = stats.lognorm(0.7, scale=900)
    start, region, length, reserved, lead = drawn_rides(
        two_regions(pattern, leads), demand="sample"
    )
    true = PATTERNS[pattern](start, region, LENGTHS.rvs(len(start), random_state=0))
    cell = (start - 1) // 3600 * 2 + region
    for one in range(6):
        assert reserved[cell == one].mean() == pytest.approx(true[cell == one].mean(), abs=0.03)
    if pattern == "by length":
        assert (length[reserved] > LONG).mean() > 0.99 < (length[~reserved] <= LONG).mean()
        assert length[reserved].mean() == pytest.approx(
            LENGTHS.expect(lb=LONG, conditional=True), rel=0.03
        )
    late = lead[reserved & (start > 2 * 3600)]  # whose leads the episode's start does not cut
    levels = [0.1, 0.5, 0.9]
    assert np.quantile(late, levels) == pytest.approx(leads.ppf(levels), rel=0.06)


def test_one_share_replaces_the_bookings_and_their_leads():
    city = two_regions("by place", stats.uniform(600, 600))
    _, region, _, reserved, _ = drawn_rides(city, book_ahead=0.2)
    assert [reserved[region == one].mean() for one in (0, 1)] == pytest.approx([0.2] * 2, abs=0.02)
    view = views(make(REBALANCE_V1, city, book_ahead=0.2))[0]
    assert (view.leads, len(view.streams), view.booked_shares.max()) == (None, 1, 0.2)


def test_a_thin_region_is_shrunk_toward_the_city():
    start = np.arange(1, 1001)
    region, reserved = 1 * (start == 1000), (start % 5 == 0)
    day = Trips(start, start + 60, region, region, reserved=reserved)
    [[busy, thin]] = Scenario.from_trips(nx.path_graph(2), day, horizon=1200).booking_model.shares
    assert busy == pytest.approx(0.2, abs=0.002)
    assert 0.2 < thin < 0.3


def test_no_test_day_enters_the_fit_and_a_stored_scenario_gains_it(tmp_path):
    city = two_regions("by place", stats.uniform(600, 600))
    other = two_regions("by hour", stats.uniform(0, 60))
    city.replace(days=[*city.days[:10], *other.days[10:]]).save(tmp_path)
    for name, value in vars(Scenario.load(tmp_path).booking_model).items():
        assert np.array_equal(value, getattr(city.booking_model, name))
    assert '"format": 1' in (tmp_path / "scenario.json").read_text()


def test_each_weekday_has_its_own_shares():
    start, days = np.arange(1, 1001), []
    for date in (4, 6, 11, 13):  # Saturdays and Mondays
        reserved = (start % 10 > 0) & (date % 7 == 6)
        days.append(
            Trips(
                start,
                start + 60,
                0 * start,
                0 * start,
                reserved=reserved,
                name=f"2024-05-{date:02d}",
            )
        )
    city = Scenario.from_trips(nx.path_graph(1), days, horizon=1200)
    for day, share in (("2024-05-04", 0), ("2024-05-06", 0.9)):
        env = make(REBALANCE_V1, city, demand="replay", forecaster="weekday", day=day)
        assert views(env)[0].booked_shares == pytest.approx(share, abs=0.01)


SHARES = np.array([[[0.8], [0.1]], [[0.0], [0.5]]])  # by period and origin
GIVEN = {"booked": SHARES, "booked_durations": 1500, "booking_leads": [600, 1200]}


def given_city(kind, **given):
    if kind == "rates":
        return Scenario.from_rates(nx.path_graph(2), 0.1, 300, horizon=7200, **given)
    counts = {f"2024-05-0{day}": np.tile(360 * np.eye(2, dtype=int), (2, 1, 1)) for day in (1, 2)}
    return Scenario.from_counts(
        nx.path_graph(2), counts, 300, period=3600, test_days=["2024-05-02"], **given
    )


@pytest.mark.parametrize("kind", ["rates", "counts"])
def test_given_bookings_are_drawn_believed_and_stored(kind, tmp_path):
    (city := given_city(kind, **GIVEN)).save(tmp_path)
    assert Scenario.load(tmp_path).digest == city.digest != given_city(kind).digest
    start, region, length, reserved, lead = drawn_rides(tmp_path)
    found = [reserved[(start - 1) // 3600 * 2 + region == cell].mean() for cell in range(4)]
    assert found == pytest.approx(SHARES.ravel(), abs=0.03)
    assert (length == np.where(reserved, 1500, 300)).all()
    assert lead[reserved & (start > 1200)].mean() == pytest.approx(900, rel=0.02)
    view = views(make(REBALANCE_V1, city))[0]
    assert view.booked_shares[::3] == pytest.approx(SHARES[..., 0])
    assert view.book_ahead == pytest.approx(SHARES.mean())
    # Rides that start within 600 s are all booked already, and those at the window's end are not.
    assert view.rates[0, [0, -1]] == pytest.approx([0.02, 0.1], rel=0.02)


def test_trips_without_flags_are_booked_by_the_scenarios_shares():
    def demand(rng):
        start = np.arange(1, 7200, 3)
        return Trips(start, start + 60, start % 2, start % 2)

    start, region, _, reserved, lead = drawn_rides(given_city("rates", **GIVEN), demand=demand)
    found = [reserved[(start - 1) // 3600 * 2 + region == cell].mean() for cell in range(4)]
    assert found == pytest.approx(SHARES.ravel(), abs=0.03)
    assert lead[reserved & (start > 1200)].min() >= 600


@pytest.mark.parametrize("kind", ["rates", "counts"])
@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"booked": 1.2}, "booked must hold numbers from 0 to 1, not 1.2"),
        ({"booked": [0.1, np.nan]}, "from 0 to 1"),
        ({"booked": [0.1, 0.2, 0.3]}, r"shape \(2,\).*not \(3,\)"),
        ({"booked": np.zeros((7, 2, 2))}, "periods that divide the horizon"),
        ({"booked": np.zeros((1, 1, 2, 2))}, "shape"),
        ({"booked": 0.1, "booking_leads": [-5]}, "booking_leads"),
        ({"booked": 0.1, "booking_leads": []}, "booking_leads is empty"),
        ({"booked": 0.1, "booked_durations": np.zeros((2, 2, 1))}, "booked_durations"),
        ({"booking_leads": 600}, "need booked"),
    ],
)
def test_wrong_bookings_are_refused_with_their_cause(kind, given, cause):
    with pytest.raises(ValueError, match=cause):
        given_city(kind, **given)


def test_bookings_must_fit_their_city():
    bookings = Bookings(period=7200, origin=[2], destination=[0], shares=[[0.5]])
    with pytest.raises(ValueError, match="regions must hold numbers from 0 to 1"):
        given_city("rates").replace(bookings=bookings)
    with pytest.raises(ValueError, match="do not record their own"):
        two_regions("by place", days=1).replace(bookings=bookings)


def test_the_observation_and_the_days_evidence_are_right_on_average():
    city = given_city("rates", **GIVEN)
    env = make(REBALANCE_V1, city, observation_mode="dict", lookahead=1200, bins=2)
    forecast, seen = env.reset(seed=0)[0]["forecast"], []
    for seed in range(100):
        today = views(env, seed)[5].today
        seen.append(today.seen)
    assert np.mean(seen, axis=0) == pytest.approx(today.expected, rel=0.05, abs=0.5)
    # In the second 600 s, half of the reservations are still to be booked.
    assert forecast == pytest.approx(60 * np.array([[0.2, 0.6], [0.9, 0.95]]), rel=0.01)


def test_a_fork_draws_the_bookings_to_come_from_the_model():
    env = make(REBALANCE_V1, given_city("counts", **GIVEN), event_log=True)
    env.reset(seed=0)
    logs = []
    for seed in range(20):
        fork = env.fork(seed)
        while not fork.step(neutral_action(fork))[2]:
            pass
        logs.append(fork.event_log())
    log = {name: np.concatenate([one[name] for one in logs]) for name in logs[0]}
    later = (log["time"] > 3600) & np.isin(log["event"], ("served", "blocked", "missed"))
    found = [log["reserved"][later & (log["origin"] == one)].mean() for one in (0, 1)]
    assert found == pytest.approx([0, 0.5], abs=0.03)
    assert (log["quoted"][later] == np.where(log["reserved"][later], 1500, 300)).all()


@settings(max_examples=15, deadline=None, derandomize=True)
@given(seeds)
def test_the_streams_add_up_and_the_targets_follow_from_the_view(seed):
    for view in views(make(REBALANCE_V1, booked_city(seed)), seed):
        parts = [stream.forecast.route_rates for stream in view.streams]
        assert sum(parts) == pytest.approx(view.forecast.route_rates)
        for region in view.graph:
            assert view.targets[region] == target_supply(
                view.settings.delta,
                rate=view.rates[region],
                durations=view.durations[region],
                committed=view.committed(region, at_window_start=True),
                window=view.window,
                tabulated=True,
            )


@settings(max_examples=30, deadline=None, derandomize=True)
@given(seeds)
def test_a_mixture_keeps_the_weighted_mean(seed):
    rng = np.random.default_rng(seed)
    parts, weight = [rng.uniform(1, 900, (4, size)) for size in (3, 7)], rng.random(4)
    both = mixed(parts, [weight, 1 - weight], 5)
    means = weight * parts[0].mean(axis=1) + (1 - weight) * parts[1].mean(axis=1)
    assert both.mean(axis=1) == pytest.approx(means)
    assert (np.diff(both) > -1e-6).all()


def test_chicagos_mornings_have_few_early_bookings_that_lean_toward_the_airports():
    city = Scenario.load("chicago-mornings")
    env = make(REBALANCE_V1, city, event_log=True)
    logs = []
    for day in city.train_days[:28]:  # whole weeks, since more rides go to airports on weekdays
        env.reset(seed=0, options={"day": day})
        while not env.step(neutral_action(env))[2]:
            pass
        logs.append(env.event_log())
    log = {name: np.concatenate([one[name] for one in logs]) for name in logs[0]}
    rides = np.isin(log["event"], ("served", "blocked", "missed"))
    hour, booked = (log["time"][rides] - 1) // 3600, log["reserved"][rides]
    percent = [100 * booked[hour == one].mean() for one in range(6)]
    assert percent == pytest.approx([8.07, 7.44, 4.76, 3.66, 2.95, 2.81], rel=0.1)
    airport = np.isin(log["destination"][rides], [city.regions.index(one) for one in ("56", "76")])
    assert booked[airport].mean() > 8 * booked[~airport].mean()
    assert log["quoted"][rides][booked].mean() > 1.3 * log["quoted"][rides][~booked].mean()
    assert np.median(env.view().leads) == pytest.approx(8.8 * 3600, rel=0.01)
    thrice = Scenario.load("chicago-mornings,bookings=3")
    assert thrice.booked_share == pytest.approx(3 * city.booked_share)


def test_the_mornings_have_the_citys_own_sums(data):
    script = runpy.run_path(str(Path(__file__).parents[1] / "scripts" / "fit_scenarios.py"))
    counts = script["rideshare_counts"](data, _chicago.FIRST_HOURS["chicago-mornings"])
    days = Scenario.load("chicago-mornings").days
    assert [len(day) for day in days] == [table.sum() for table in counts.values()]
