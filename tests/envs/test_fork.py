"""A fork keeps what is known. Its futures are like real ones, but independent of the real one."""

import copy
import dataclasses
import pickle

import gymnasium
import networkx as nx
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from bookahead_gym import Scenario, Trips
from cities import (
    DISPATCH,
    ENV_IDS,
    REBALANCE,
    REBALANCE_V1,
    any_conditions,
    booked_city,
    levers,
    make,
    neutral_action,
    random_action,
    seeds,
    small_city,
)
from simulator.test_twin import follow
from simulator.twin import Twin

CITY = Scenario.from_rates(
    nx.path_graph(2),
    [0.2, 0.1],
    np.linspace(20, 200, 10),
    horizon=400,
    destinations=[[1, 2], [1, 1]],
    defaults={"window": 200, "epoch": 100, "book_ahead": 0.5, "fleet": 30, "travel_time": 40},
)
HIDDEN = {
    "plain": {},
    "factors": {"forecast_error": 0.8, "surge_chance": 0.3, "booking_lead": [0, 250]},
    "ends": {"duration_error": 0.8, "cancellation": 0.6},
    "drivers": {"driver_turnover": 10, "compliance": 0.5, "booking_lead": 150, "cancellation": 0.5},
    "queues": {"max_wait": 60, "reach": 40, "grace": 30, "fleet": 20, "duration_error": 0.5},
}
OUTCOMES = (
    "requests",
    "reservations",
    "cancelled",
    "blocked",
    "idle_drivers",
    "moves",
    "logged_on",
)


def finish(env, rng=None):
    info = {}
    while "metrics" not in info:
        info = env.step(random_action(env, rng) if rng else neutral_action(env))[-1]
    return info["metrics"]


def known(env):
    view = env.view()
    return pickle.dumps(
        [getattr(view, f.name) for f in dataclasses.fields(view) if f.name != "graph"]
    )


@pytest.mark.parametrize("hidden", HIDDEN.values(), ids=HIDDEN)
def test_futures_are_like_the_real_one_and_tell_no_more_of_it(hidden):
    """Given what is known, the real future is one more draw, so its rank among forks is uniform."""
    env, ranks, ties = make(REBALANCE_V1, CITY, **hidden), [], np.random.default_rng(0)
    for seed in range(500):
        env.reset(seed=seed)
        env.step(neutral_action(env))
        forks, real = finish(env.fork(1000 * seed, num_envs=19)), finish(env)
        below, equal = (
            [op(forks[n], real[n]).sum() for n in OUTCOMES] for op in (np.less, np.equal)
        )
        ranks.append((below + ties.random(len(OUTCOMES)) * np.add(equal, 1)) / 20)
    for name, column in zip(OUTCOMES, np.transpose(ranks), strict=True):
        assert stats.kstest(column, "uniform").pvalue > 0.001, name
        # The real future would be in the middle of forks that copied it, and outside narrow ones.
        assert np.std(column) == pytest.approx(12**-0.5, abs=0.027), name


def test_in_a_replay_the_future_comes_from_the_forecast_and_not_from_the_day():
    past = np.arange(5, 600, 10)
    days = [Trips(s := np.arange(0, 1200, 10), s + 50, 0 * s, 0 * s, reserved=0 * s, name="usual")]
    for name, step in (("quiet", 500), ("busy", 1)):
        start = np.append(past, np.arange(601, 1200, step))
        days.append(Trips(start, start + 50, 0 * start, 0 * start, reserved=0 * start, name=name))
    city = Scenario.from_trips(nx.empty_graph(1), days, horizon=1200, test_days=["quiet", "busy"])
    found = []
    for day in ("quiet", "busy"):
        env = make(REBALANCE, city, demand="replay", day=day)
        env.reset(seed=0)
        env.step(neutral_action(env))
        found.append(finish(env.fork(1, num_envs=200))["requests"])
    np.testing.assert_array_equal(*found)
    # To Poisson's 60 comes a factor whose variance, 2 x 0.12 ** 2 at first, 60 rides have reduced.
    variance = 60 + 60**2 / (1 / (2 * 0.12**2) + 60)
    assert (found[0].mean(), found[0].var()) == pytest.approx((120, variance), rel=0.25, abs=2)


@pytest.mark.parametrize("city", [small_city, booked_city])
@settings(max_examples=60)
@given(st.sampled_from(ENV_IDS), seeds, any_conditions, st.integers(0, 40))
def test_a_fork_knows_the_same_and_obeys_the_same_rules(city, env_id, seed, conditions, steps):
    rng = np.random.default_rng(seed)
    env = make(env_id, city(seed), observation_mode="dict", **levers(env_id, seed), **conditions)
    observation, _ = env.reset(seed=seed)
    actions = []
    for _ in range(steps):
        before, action = copy.deepcopy(env), random_action(env, rng)
        if env.step(action)[2]:
            env = before
            break
        actions.append(action)
    untouched, fork = copy.deepcopy(env), env.fork(seed)
    assert known(fork) == known(env)
    assert finish(env) == finish(untouched)
    if conditions.keys() & {"compliance", "driver_turnover"}:  # the twin has one stream for these
        assert finish(fork, rng)["cost"] >= 0
        return
    # The twin plays the fork's rides from the start, and must arrive where the fork stands.
    twin, start = Twin(fork), copy.deepcopy(untouched)
    start.reset(seed=seed)
    decisions = twin.run()
    next(decisions)
    for action in actions:
        twin.suggestion = start.view().suggestion
        decisions.send(action)
        observation = start.step(action)[0]
    follow(fork, observation, twin, decisions, rng, paid=twin.cost() if actions else 0.0)


def test_future_i_of_a_vector_is_the_single_fork_seeded_i_later():
    env = gymnasium.make(DISPATCH, scenario=CITY, **HIDDEN["factors"], duration_error=0.3).unwrapped
    with pytest.raises(ResetNeeded):
        env.fork(0)
    env.reset(seed=0)
    for _ in range(9):
        env.step(neutral_action(env))
    forks, ended = env.fork(5, num_envs=3), False
    while not ended:
        *_, terminated, _, info = forks.step(np.zeros(forks.action_space.shape))
        ended = terminated[2]
    assert info["metrics"]["cost"][2] == finish(env.fork(7))["cost"] != finish(env.fork(8))["cost"]
    assert pickle.loads(pickle.dumps(env.fork(1))).reset()[0].shape == env.observation_space.shape
