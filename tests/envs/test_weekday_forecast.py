"""`forecaster="weekday"`, against scenarios that hold one weekday's days and nothing else."""

import datetime
import pickle

import gymnasium
import networkx as nx
import numpy as np
import pytest

from bookahead_baselines import make_agent_and_env
from bookahead_gym import Scenario, Trips
from cities import DISPATCH, REBALANCE, REBALANCE_V1, make, neutral_action, play

MONDAYS = ["2024-05-06", "2024-05-13", "2024-05-20", "2024-05-27"]
SATURDAYS = ["2024-05-04", "2024-05-11", "2024-05-18", "2024-05-25"]
TEST_DAYS = [MONDAYS[-1], SATURDAYS[-1]]
DEFAULTS = {"forecaster": "pooled", "window": 100, "epoch": 50}
KINDS = ["counts", "trips"]


def table(date):
    """Saturdays are busier than Mondays, and their rides start elsewhere and go elsewhere."""
    rng = np.random.default_rng(datetime.date.fromisoformat(date).toordinal())
    means = np.array([[6, 3, 0], [1, 2, 1], [0, 1, 1]])
    return rng.poisson(4 * means[::-1] if date in SATURDAYS else means, (2, 3, 3))


def city(kind, dates=MONDAYS + SATURDAYS, table=table):
    graph = nx.path_graph(3)
    details = {"test_days": [date for date in dates if date in TEST_DAYS], "defaults": DEFAULTS}
    if kind == "counts":
        counts = {date: table(date) for date in dates}
        return Scenario.from_counts(graph, counts, [20, 90], period=200, **details)
    days = []
    for date in dates:
        cells = np.repeat(np.argwhere(table(date) >= 0), table(date).ravel(), axis=0)
        start = cells[:, 0] * 200 + np.arange(len(cells)) * 37 % 199 + 1
        end = start + (90 if date in SATURDAYS else 30)
        days.append(Trips(start, end, cells[:, 1], cells[:, 2], name=date))
    return Scenario.from_trips(graph, days, horizon=400, period=200, **details)


def seen(env, **reset):
    """All that an episode under the zero action shows, but for its reward."""
    observation, _ = env.reset(**reset)
    steps, terminated = [], False
    while not terminated:
        view = env.view()
        shown = observation, vars(view.forecast), view.targets, view.spans, view.rates, view.idle
        steps.append(shown)
        observation, _, terminated, _, info = env.step(neutral_action(env))
    return steps, info["metrics"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("env_id", "settings"),
    [
        (REBALANCE, {}),
        (REBALANCE_V1, {"fleet": 30, "driver_turnover": 5, "travel_time": 20}),
        (REBALANCE_V1, {"booking_control": True, "booking_lead": [0, 150], "demand_scale": 1.5}),
    ],
)
def test_each_day_is_played_as_if_only_its_weekday_had_been_recorded(kind, env_id, settings):
    env = make(env_id, city(kind), forecaster="weekday", split="test", **settings)
    for dates in (MONDAYS, SATURDAYS, MONDAYS):
        alone = make(env_id, city(kind, dates), split="test", **settings)
        np.testing.assert_equal(seen(env, seed=3, options={"day": dates[-1]}), seen(alone, seed=3))
        ours, theirs = (one.reset(seed=4, options={"day": dates[-1]}) for one in (env, alone))
        np.testing.assert_equal(ours, theirs)
        futures = [one.fork(seed=9) for one in (env, alone)]
        for _ in range(4):
            ours, theirs = (future.step(neutral_action(future))[0] for future in futures)
            np.testing.assert_equal(ours, theirs)


@pytest.mark.parametrize("kind", KINDS)
def test_the_forecast_is_the_mean_of_the_weekdays_training_days(kind):
    env = make(REBALANCE, city(kind), forecaster="weekday", split="test")
    for dates in (MONDAYS, SATURDAYS):
        env.reset(options={"day": dates[-1]})
        mean = np.mean([table(date).sum() for date in dates[:-1]])
        assert env.view().forecast.rates.sum() * 100 == pytest.approx(mean, rel=0.02)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("forecaster", ["pooled", "weekday"])
@pytest.mark.parametrize("settings", [{"split": "train"}, {"demand": "sample"}])
def test_nothing_depends_on_a_test_day(kind, forecaster, settings):
    changed = city(kind, table=lambda date: table(date) + 5 * (date in TEST_DAYS))
    first, second = (
        make(REBALANCE_V1, one, forecaster=forecaster, **settings) for one in (city(kind), changed)
    )
    assert first.reward_scale == second.reward_scale
    for seed in range(4):
        np.testing.assert_equal(seen(first, seed=seed), seen(second, seed=seed))


def test_test_days_that_come_from_a_generator_are_held_out():
    listed = city("trips")
    made = Scenario.from_trips(
        listed.graph, listed.days, horizon=400, period=200, test_days=iter(TEST_DAYS)
    )
    assert made.test_days == listed.replace(test_days=iter(TEST_DAYS)).test_days == (*TEST_DAYS,)
    np.testing.assert_array_equal(made.demand.rates, listed.demand.rates)


@pytest.mark.parametrize("action_mode", ["offset", "flows"])
def test_the_spaces_the_reward_scale_and_the_days_are_those_of_the_pooled_forecast(action_mode):
    given = {"action_mode": action_mode, "demand_scale": 10, "split": "all"}
    pooled, weekday = (
        make(DISPATCH, city("counts"), forecaster=name, **given) for name in ("pooled", "weekday")
    )
    assert pooled.action_space == weekday.action_space
    assert pooled.observation_space == weekday.observation_space
    assert pooled.reward_scale == weekday.reward_scale
    for seed in range(10):
        pooled.reset(seed=seed), weekday.reset(seed=seed)
        assert pooled.day == weekday.day


@pytest.mark.parametrize("mode", list(gymnasium.vector.AutoresetMode)[:2])
@pytest.mark.parametrize("threads", [1, 2])
def test_the_cities_of_a_batch_each_follow_their_own_day(mode, threads):
    given = {"scenario": city("counts"), "forecaster": "weekday"}
    envs = gymnasium.make_vec(REBALANCE_V1, 5, autoreset_mode=mode, threads=threads, **given)
    singles = gymnasium.make_vec(
        REBALANCE_V1, 5, vectorization_mode="sync", vector_kwargs={"autoreset_mode": mode}, **given
    )
    np.testing.assert_equal(envs.reset(seed=0)[0], singles.reset(seed=0)[0])
    mixed = 0
    for step in range(30):
        envs = pickle.loads(pickle.dumps(envs)) if step == 12 else envs
        action = np.zeros(envs.action_space.shape, np.float32)
        np.testing.assert_equal(envs.step(action)[:3], singles.step(action)[:3])
        rates = [envs.view(index).forecast.rates.sum() for index in range(5)]
        assert rates == [one.unwrapped.view().forecast.rates.sum() for one in singles.envs]
        mixed += len(set(rates)) == 2
    assert mixed


def test_sampled_demand_draws_a_weekday_and_follows_its_forecast():
    env = make(REBALANCE, city("counts"), forecaster="weekday", demand="sample", demand_scale=50)
    forecasts = set()
    for seed in range(12):
        metrics = play(env, seed)
        forecasts.add(expected := env.view().forecast.rates.sum() * 100)
        assert abs(metrics["requests"] + metrics["reservations"] - expected) < 4 * expected**0.5
    assert max(forecasts) > 3 * min(forecasts)


@pytest.mark.parametrize("kind", KINDS)
def test_a_weekday_with_too_few_days_keeps_the_pooled_forecast(kind):
    thin = city(kind, MONDAYS + SATURDAYS[2:])
    env = make(REBALANCE, thin, forecaster="weekday", split="test")
    for dates, alone in ((SATURDAYS, thin), (MONDAYS, city(kind, MONDAYS))):
        reset = {"seed": 0, "options": {"day": dates[-1]}}
        np.testing.assert_equal(
            seen(env, **reset), seen(make(REBALANCE, alone, split="test"), **reset)
        )


@pytest.mark.parametrize("settings", [{}, {"demand": lambda rng: Trips([1], [9], [0], [1])}])
def test_episodes_with_no_date_keep_the_pooled_forecast_and_say_so(settings):
    with pytest.warns(UserWarning, match="falls back on the pooled forecast"):
        env = make(forecaster="weekday", **settings)
    assert play(env, 0) == play(make(**settings), 0)


@pytest.mark.parametrize("kind", KINDS)
def test_a_weekday_with_no_service_expects_no_ride(kind):
    closed = city(kind, table=lambda date: table(date) * (date in MONDAYS))
    env = make(REBALANCE_V1, closed, forecaster="weekday", day=SATURDAYS[-1])
    assert play(env, 0)["requests"] == 0
    assert not env.view().forecast.rates.any()


@pytest.mark.parametrize("spec", ["paper", "lookahead", "mpc", "planner", "guarded", "pathwise"])
def test_an_agent_keeps_nothing_of_another_weekdays_forecast(spec):
    def last_cost(dates):
        agent, env = make_agent_and_env(spec, city("counts"), forecaster="weekday", split="test")
        for date in dates:
            observation, info = env.reset(seed=0, options={"day": date})
            while "metrics" not in info:
                observation, *_, info = env.step(agent.predict(observation, deterministic=True)[0])
        return info["metrics"]["cost"]

    assert last_cost(TEST_DAYS) == last_cost(TEST_DAYS[-1:])
