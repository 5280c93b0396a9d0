"""Changing what the platform cannot know yet changes nothing that it sees."""

import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bookahead_gym import Trips
from cities import (
    ALONE_AND_COMBINED,
    DISPATCH,
    DISPATCH_V1,
    ENV_IDS,
    V1_IDS,
    WAITING_ALONE_AND_COMBINED,
    any_conditions,
    booked_city,
    counted_city,
    make,
    neutral_action,
    random_action,
    replayable,
    seeds,
    small_city,
)

CHANGE_AT = 97


def seen_until(env, seed, time):
    """Observations, rewards, infos, views and logs, each as bytes, up to a time."""
    rng, seen = np.random.default_rng(seed), []
    outcome = env.reset(seed=seed)
    while (view := env.view()).time < time:
        fields = {field.name: getattr(view, field.name) for field in dataclasses.fields(view)}
        del fields["graph"]
        fields["factors"] = (view.today.factors, view.today.opening_factors)
        seen.append(pickle.dumps((outcome, fields, env.event_log())))
        outcome = env.step(random_action(env, rng))
    return seen


def final_cost(env, seed):
    rng, info = np.random.default_rng(seed), env.reset(seed=seed)[1]
    while "metrics" not in info:
        info = env.step(random_action(env, rng))[-1]
    return info["metrics"]["cost"]


def random_rows(rng, count, earliest, reserved):
    start = rng.integers(earliest, 180, count)
    flags = np.full(count, reserved)
    return np.array(
        [start, start + rng.integers(1, 80, count), *rng.integers(0, 3, (2, count)), flags]
    )


def check_future_requests(env_id, seed, conditions):
    rng, city = np.random.default_rng(seed), small_city(seed, 3)
    past = np.hstack([random_rows(rng, 50, 0, False), random_rows(rng, 40, 0, True)])
    conditions = replayable(conditions)
    envs = []
    for count in (0, 200):
        rows = np.hstack([past, random_rows(rng, count, CHANGE_AT, False)])
        days = [Trips(*past[:4], reserved=past[4], name="a"), Trips(*rows[:4], reserved=rows[4])]
        scenario = city.replace(days=days, test_days=["day"], defaults={"window": 60, "epoch": 30})
        envs.append(make(env_id, scenario, split="test", event_log=True, **conditions))
    assert envs[0].observation_space == envs[1].observation_space
    assert envs[0].action_space == envs[1].action_space
    first, second = (seen_until(env, seed, CHANGE_AT) for env in envs)
    assert len(first) >= 4
    assert first == second
    assert final_cost(envs[0], seed) != final_cost(envs[1], seed)


@pytest.mark.parametrize("conditions", ALONE_AND_COMBINED.values(), ids=ALONE_AND_COMBINED)
def test_future_requests_under_each_condition(conditions):
    for seed, env_id in enumerate(ENV_IDS):
        check_future_requests(env_id, seed, conditions)


@settings(max_examples=20)
@given(st.sampled_from(ENV_IDS), seeds, any_conditions)
def test_future_requests_under_combinations(env_id, seed, conditions):
    check_future_requests(env_id, seed, conditions)


@pytest.mark.parametrize("name", WAITING_ALONE_AND_COMBINED)
def test_future_requests_under_each_condition_of_waiting(name):
    for seed, env_id in enumerate(ENV_IDS):
        check_future_requests(env_id, seed, WAITING_ALONE_AND_COMBINED[name])


@pytest.mark.parametrize("conditions", ALONE_AND_COMBINED.values(), ids=ALONE_AND_COMBINED)
def test_sampled_demand_that_changes_later(conditions):
    city = small_city(1, 3).replace(defaults={"window": 30, "epoch": 15})
    model, half = city.demand, city.horizon // 2
    arguments = {field.name: getattr(model, field.name) for field in dataclasses.fields(model)}
    busier = type(model)(**arguments | {"rates": model.rates * [[1], [3]]})
    envs = [
        make(DISPATCH, city.replace(demand=demand, forecast=model), event_log=True, **conditions)
        for demand in (model, busier)
    ]
    # Reservations of the second half are rightly known a lead or a window before it.
    before = half - 71 if "booking_lead" in conditions else half // 30 * 30
    assert seen_until(envs[0], 0, before) == seen_until(envs[1], 0, before) != []


@settings(max_examples=8)
@given(st.sampled_from(ENV_IDS), seeds, any_conditions)
def test_counts_that_change_later(env_id, seed, conditions):
    city = counted_city(seed, 3)
    *others, day = city.days
    busier = dataclasses.replace(day, rides=day.rides * np.where(day.period_index >= 7, 4, 1))
    given = replayable(conditions) | {"day": day.name, "window": 20, "epoch": 10, "event_log": True}
    envs = [make(env_id, city.replace(days=[*others, last]), **given) for last in (day, busier)]
    # The counts change at 140 s, and reservations are rightly known up to 90 s before their start.
    before = 50 if "booking_lead" in conditions else 140
    assert seen_until(envs[0], seed, before) == seen_until(envs[1], seed, before) != []
    assert final_cost(envs[0], seed) != final_cost(envs[1], seed)
    futures = []
    for env in envs:
        env.reset(seed=seed)
        future = env.fork(seed=1)
        while not (outcome := future.step(neutral_action(future)))[2]:
            pass
        futures.append(outcome[-1]["metrics"])
    assert futures[0] == futures[1]


@settings(max_examples=10)
@given(st.sampled_from([one for one in ENV_IDS if "Admission" not in one]), seeds, any_conditions)
def test_uneven_bookings_whose_demand_changes_later(env_id, seed, conditions):
    city = booked_city(2 * seed + 1, 3)
    model = city.demand
    busier = dataclasses.replace(model, rates=model.rates + np.array([[0], [0], [0], [0.5]]))
    envs = [
        make(
            env_id,
            city.replace(demand=one, forecast=model),
            event_log=True,
            **conditions | {"window": 20, "epoch": 10},
        )
        for one in (model, busier)
    ]
    # Demand changes at three quarters of the horizon, and no lead is longer than 120 s.
    before = 3 * city.horizon // 4 - 120
    assert seen_until(envs[0], seed, before) == seen_until(envs[1], seed, before) != []
    assert final_cost(envs[0], seed) != final_cost(envs[1], seed)


@pytest.mark.parametrize("hidden", [{"forecast_error": 1}, {"surge_chance": 0.5}])
def test_hidden_factors_are_not_in_the_forecast(hidden):
    plain, mistaken = (
        make(scenario="manhattan", book_ahead=0, **extra).reset(seed=0)[0] for extra in ({}, hidden)
    )
    np.testing.assert_array_equal(plain, mistaken)


@pytest.mark.parametrize(
    ("env_id", "given"),
    [(DISPATCH, {}), (DISPATCH_V1, {}), (DISPATCH_V1, {"booking_control": True})],
)
def test_reservations_are_unseen_until_booked(env_id, given):
    rng, city = np.random.default_rng(0), small_city(0, 3)
    past, seen = random_rows(rng, 60, 0, False), []
    for count in (1, 50):
        rows = np.hstack([past, random_rows(rng, count, CHANGE_AT + 5, True)])
        days = [Trips(*past[:4], reserved=past[4], name="a"), Trips(*rows[:4], reserved=rows[4])]
        scenario = city.replace(days=days, test_days=["day"], defaults={"window": 180, "epoch": 30})
        env = make(env_id, scenario, demand="replay", booking_lead=5, event_log=True, **given)
        seen.append(seen_until(env, 0, CHANGE_AT))
    assert seen[0] == seen[1]


@pytest.mark.parametrize("name", ["all", "free", "today"])
def test_future_requests_under_the_regions_action_and_the_compact_observation(name):
    modes = {"action_mode": "regions", "observation_mode": "compact"}
    for seed, env_id in enumerate(V1_IDS):
        check_future_requests(env_id, seed, WAITING_ALONE_AND_COMBINED[name] | modes)
