"""How today is going: the view's `today`, `observe_today`, and forks that fit the day so far."""

import networkx as nx
import numpy as np
import pytest

from bookahead_baselines import make_agent, make_agent_and_env
from bookahead_baselines._playing import play as play_agent
from bookahead_baselines.policies._policy_file import write_policy
from bookahead_gym import Scenario
from bookahead_gym.envs import View
from bookahead_gym.envs.multiagent import parallel_env
from cities import (
    ADMISSION,
    DISPATCH,
    REBALANCE,
    REBALANCE_V1,
    V1_IDS,
    counted_city,
    make,
    neutral_action,
    play,
    play_many,
    random_action,
    small_city,
)

USUAL, BUSY = "2024-05-06", "2024-05-11"  # a Monday and a Saturday


def busy_city(times=(1.3, 1.3), **defaults):
    """Two regions with 300 rides in each of six windows, and a test day with so many times more."""
    usual = np.tile(300 * np.eye(2, dtype=int), (6, 1, 1))
    counts = {USUAL: usual, BUSY: np.rint(usual * np.array(times)).astype(int)}
    return Scenario.from_counts(
        nx.path_graph(2),
        counts,
        np.full((2, 2, 1), 600),
        period=1200,
        test_days=[BUSY],
        defaults={"split": "test"} | defaults,
    )


def after(steps, env, seed=0):
    env.reset(seed=seed)
    for _ in range(steps):
        env.step(neutral_action(env))
    return env.view()


def posterior_mean(seen, expected, hours):
    """By one linear solve: a factor of mean 1, seen through counts with Poisson's variance."""
    apart = np.abs(np.subtract.outer(*[np.arange(len(seen))] * 2)) / 3
    prior = 0.12**2 * 0.5 ** (apart / hours)
    return 1 + np.linalg.solve(np.linalg.inv(prior) + np.diag(expected), seen - expected)


@pytest.mark.parametrize("lead", [None, [600, 4000]])
def test_the_factors_are_the_posterior_mean(lead):
    today = after(5, make(REBALANCE, busy_city((1.5, 0.8)), booking_lead=lead)).today
    city = posterior_mean(today.seen.sum(axis=1), today.expected.sum(axis=1), 8)
    for seen, expected, found in zip(today.seen.T, today.expected.T, today.factors.T, strict=True):
        np.testing.assert_allclose(found, city * posterior_mean(seen, expected * city, 4))
    np.testing.assert_allclose(today.factors[2], [1.5, 0.8], rtol=0.06)


@pytest.mark.parametrize("lead", [None, 900, [0, 4000]])
def test_the_expected_rides_are_the_mean_of_those_seen(lead):
    env = make(REBALANCE, "toy", demand_scale=400, booking_lead=lead, cancellation=0.3)
    today = after(1, env).today
    assert (today.expected[1, 0] > 0) == (lead is not None)
    assert (np.abs(today.seen - today.expected) <= 3.5 * np.sqrt(today.expected)).all()


def test_known_reservations_tell_of_the_day_before_any_request():
    view = after(0, make(REBALANCE, busy_city(book_ahead=0.5)))
    assert view.today.seen.sum() == len(view.reservations.start)
    assert view.today.factors[0].min() > 1.15
    assert (after(0, make(REBALANCE, busy_city(book_ahead=0))).today.factors == 1).all()


def test_an_exact_forecast_is_left_alone_and_independent_errors_stay_in_their_window():
    view = after(3, make(REBALANCE, "manhattan"))
    assert (view.today.factors == 1).all()
    assert view.corrected() is view
    today = after(3, make(REBALANCE, "manhattan", forecast_error=0.5)).today
    np.testing.assert_allclose(today.factors, (today.seen + 4) / (today.expected + 4))


def test_a_corrected_view_has_the_forecast_times_the_factors():
    view = after(3, make(REBALANCE, counted_city(0, 3)))
    other, factors = view.corrected(), view.today.factors
    np.testing.assert_allclose(other.forecast.rates, view.forecast.rates * factors)
    by_origin = [np.bincount(view.forecast.route_origin, row) for row in other.forecast.route_rates]
    np.testing.assert_allclose(by_origin, other.forecast.rates)
    np.testing.assert_allclose(other.rates, view.rates * factors[view.window_index, :, None])
    assert np.ptp(factors) > 0


def test_the_opening_factors_hold_through_a_window():
    env = make(REBALANCE, busy_city())
    opening, later = after(2, env).today, after(3, env).today
    np.testing.assert_allclose(opening.opening_factors, opening.factors[1])
    assert later.opening_factors.tolist() == opening.opening_factors.tolist()
    assert later.factors[1].tolist() != opening.factors[1].tolist()


@pytest.mark.parametrize(
    ("city", "given", "weekdays"),
    [
        (busy_city(), {"split": "all"}, {0, 5}),
        (counted_city(0), {"demand": "sample"}, {0, 5}),
        (busy_city(), {"demand": "sample"}, {None}),
    ],
)
def test_the_weekday(city, given, weekdays):
    env = make(REBALANCE_V1, city, observe_today=True, observation_mode="dict", **given)
    found = set()
    for seed in range(8):
        flags, weekday = env.reset(seed=seed)[0]["weekday"], env.view().weekday
        assert flags.tolist() == [day == weekday for day in range(7)]
        assert env.day is None or weekday == {USUAL: 0, BUSY: 5}[env.day]
        found.add(weekday)
    assert found == weekdays


@pytest.mark.parametrize("env_id", V1_IDS)
def test_the_setting_only_appends_to_the_observation(env_id):
    off, on = (make(env_id, counted_city(1, 3), observe_today=flag) for flag in (False, True))
    rng, outcomes = np.random.default_rng(0), [env.reset(seed=0) for env in (off, on)]
    while "metrics" not in outcomes[0][-1]:
        action = random_action(off, rng)
        plain, longer = outcomes = [env.step(action) for env in (off, on)]
        assert (plain[0].tolist(), plain[1:]) == (longer[0][: -3 * 3 - 9].tolist(), longer[1:])


def test_suggested_plays_the_same_with_it():
    runs = [
        play_many(3, counted_city(2), env_id=REBALANCE_V1, observe_today=flag)[0]["cost"].tolist()
        for flag in (False, True)
    ]
    assert runs[0] == runs[1]


def test_every_form_of_the_observation_has_the_fields():
    city = busy_city(observe_today=True, book_ahead=0.5)
    envs = [make(REBALANCE_V1, city, observation_mode=mode) for mode in ("flat", "dict", "graph")]
    flat, plain, graph = (env.reset(seed=0)[0] for env in envs)
    spans, fields = envs[0].view().spans, envs[0].observation_fields
    nodes = [plain["surprise"] / spans, plain["demand_shift"] * 4, plain["extra_rides"] / spans]
    np.testing.assert_allclose(graph["nodes"][:, -3:].T, nodes, rtol=1e-5)
    shares = np.concatenate([plain["city_surprise"], plain["city_shift"]])
    np.testing.assert_allclose(graph["city"][-9:], [*shares * 4, *plain["weekday"]], rtol=1e-5)
    np.testing.assert_allclose(shares, 0.3, atol=0.12)
    np.testing.assert_array_equal(flat[fields["surprise"]], graph["nodes"][:, -3])
    regions = parallel_env(city, env_id="BookAhead/Rebalance-v1")
    own = regions.reset(seed=0)[0]["region_1"]
    assert own[regions.observation_fields["surprise"]] == flat[fields["surprise"]][1]


def rides_of_futures(env, count):
    futures, info = env.fork(seed=0, num_envs=count), {}
    while "metrics" not in info:
        info = futures.step(np.zeros(futures.action_space.shape))[-1]
    return info["metrics"]["requests"] + info["metrics"]["reservations"]


@pytest.mark.parametrize("demand", ["replay", "sample"])
@pytest.mark.parametrize("times", [0.7, 1.3])
def test_a_fork_draws_a_future_that_fits_the_day_so_far(times, demand):
    city = busy_city((times, times))
    if demand == "sample":
        truth = Scenario.from_rates(city.graph, times / 4, 600, horizon=city.horizon).demand
        city = city.replace(demand=truth, forecast=city.demand)
    env = make(REBALANCE, city, demand=demand)
    today = after(6, env).today
    to_come = rides_of_futures(env, 100) - today.seen.sum()
    unknown = 300 - today.expected
    assert to_come.mean() == pytest.approx((unknown * today.factors).sum(), rel=0.02)
    assert to_come.mean() == pytest.approx(unknown.sum() * times, rel=0.07)
    assert 1.3 * to_come.mean() < to_come.var() < (0.1 * to_come.mean()) ** 2


@pytest.mark.parametrize("lead", [30, 60])
def test_a_fork_judges_a_hidden_factor_by_bookings_of_a_short_lead(lead):
    """Hundreds of bookings are in at time 0, which fixes the factor to within a few percent."""
    city = Scenario.from_rates(nx.empty_graph(1), 10, 60, horizon=1200)
    env = make(REBALANCE, city, book_ahead=0.9, booking_lead=lead, forecast_error=0.5)
    booked = len(after(0, env).reservations.start)
    assert rides_of_futures(env, 20).mean() == pytest.approx(booked / 0.9 * 1200 / lead, rel=0.06)


def test_with_no_evidence_a_forks_futures_vary_as_days_do():
    env = make(REBALANCE, busy_city(book_ahead=0))
    after(0, env)
    rides = rides_of_futures(env, 200) / 3600
    assert rides.mean() == pytest.approx(1, abs=0.03)
    assert rides.std() == pytest.approx(0.12 * 1.5**0.5, rel=0.2)


def test_the_paper_keeps_its_promise_on_a_busy_day_only_if_corrected():
    city = busy_city((1.5, 1.5))
    plain, corrected = (
        play_agent(*make_agent_and_env(spec, city), 0) for spec in ("paper", "paper,corrected=true")
    )
    assert corrected["blocking_rate"] < 0.02 < 0.08 < plain["blocking_rate"]
    with pytest.raises(ValueError, match="needs Rebalance or Dispatch"):
        make_agent("paper,corrected=true", make(ADMISSION, city))


def test_the_planner_hires_for_the_day_so_far(monkeypatch):
    def cost():
        return play_agent(*make_agent_and_env("planner", busy_city((1.5, 1.5))), 0)["cost"]

    corrected = cost()
    monkeypatch.setattr(View, "corrected", lambda view: view)
    assert corrected < 0.8 * cost()


def test_the_corrected_paper_is_the_same_on_dispatch_and_under_an_exact_forecast():
    def cost(spec, env_id, city):
        env = make(env_id, city, action_mode="flows")
        return play_agent(make_agent(spec, env), env, 0)["cost"]

    spec, counted, exact = "paper,corrected=true", counted_city(3, 2), small_city(3, 2)
    assert cost(spec, REBALANCE, counted) == pytest.approx(cost(spec, DISPATCH, counted))
    assert cost(spec, REBALANCE, exact) == cost("paper", REBALANCE, exact)


@pytest.mark.parametrize("recorded", [{}, {"observe_today": True}])
def test_a_saved_policy_gets_the_observation_that_it_was_trained_on(tmp_path, recorded):
    trained = make(REBALANCE_V1, **recorded)
    shape = (*trained.observation_space.shape, *trained.action_space.shape)
    manifest = {"network": "mlp", "activation": "tanh", "head": "clip", "env_id": REBALANCE_V1}
    manifest["format"] = 1
    weights = {"weight_0": np.zeros(shape), "bias_0": np.zeros(shape[1])}
    write_policy(tmp_path, manifest | {"env_settings": recorded}, weights)
    agent, env = make_agent_and_env(str(tmp_path), "toy", observe_today=not recorded)
    assert play_agent(agent, env, 0)["cost"] == play(trained, 0)["cost"]


@pytest.mark.parametrize(
    ("spread", "today", "strays"), [(0, 1, False), (0.2, 1, True), (0, 1.3, True)]
)
def test_demand_strays_only_if_the_training_days_or_today_show_it(spread, today, strays):
    rng, usual = np.random.default_rng(0), np.tile(300 * np.eye(2), (6, 1, 1))
    factors = [*rng.lognormal(0, spread, 9), today]
    counts = {f"2024-05-{10 + day}": rng.poisson(usual * one) for day, one in enumerate(factors)}
    city = Scenario.from_counts(
        nx.path_graph(2), counts, 600, period=1200, test_days=["2024-05-19"]
    )
    view = after(6, make(REBALANCE, city, split="test", forecaster="pooled"))
    assert view.today.strays == strays
