"""No driver and no ride appears or vanishes unaccounted."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cities import (
    ALONE_AND_COMBINED,
    ENV_IDS,
    REBALANCE,
    V1_IDS,
    WAITING_ALONE_AND_COMBINED,
    any_conditions,
    booked_city,
    counted_city,
    levers,
    make,
    play,
    random_action,
    replayable,
    seeds,
    small_city,
)


def check_episode(env_id, seed, modes=None, city=small_city, **conditions):
    env = make(env_id, city(seed), event_log=True, **modes or {}, **conditions)
    rng, fleet = np.random.default_rng(seed), conditions.get("fleet")
    observation, _ = env.reset(seed=seed)
    terminated, returned = False, 0.0
    while not terminated:
        observation, reward, terminated, _, info = env.step(random_action(env, rng))
        view, log = env.view(), env.event_log()
        count = {event: log["count"][log["event"] == event].sum() for event in set(log["event"])}
        gained = sum(count.get(event, 0) for event in ("added", "logged_on"))
        lost = sum(count.get(event, 0) for event in ("removed", "logged_off"))
        drivers = np.array([view.idle, view.active, view.moving])
        assert drivers.min() >= 0
        assert drivers.sum() == (fleet or 0) + gained - lost
        assert fleet in (None, drivers.sum())
        assert view.active.sum() == len(view.under_way.start)
        assert view.moving.sum() == view.transfers.drivers.sum()
        if view.queued is not None:
            assert (
                view.waiting.sum() + view.overdue.sum()
                == len(view.queued.start)
                == count.get("waiting", 0)
            )
        assert observation in env.observation_space
        returned += reward
    metrics = info["metrics"]
    wanted = ("requests", "reservations", "cancelled", "declined")
    assert view.today.seen.sum() == sum(metrics.get(name, 0) for name in wanted)
    served = count.get("served", 0) + metrics["blocked"] + metrics["missed"]
    assert served == metrics["requests"] + metrics["reservations"]
    assert -returned * env.reward_scale == pytest.approx(metrics["cost"])

    # The trips are those that any other policy meets, on any other id.
    other = play(make(REBALANCE, city(seed), **conditions), seed)
    assert metrics["requests"] == other["requests"]
    booked = ("reservations", "cancelled", "declined")
    assert sum(metrics.get(name, 0) for name in booked) == sum(other.get(n, 0) for n in booked)
    assert metrics.get("declined", 0) == count.get("declined", 0)
    assert metrics["cancelled"] == other["cancelled"] or "booking_control" in conditions
    if env.day is not None:
        [day] = (day for day in env.scenario.days if day.name == env.day)
        assert metrics["requests"] + sum(metrics.get(name, 0) for name in booked) == len(day)


@pytest.mark.parametrize("conditions", ALONE_AND_COMBINED.values(), ids=ALONE_AND_COMBINED)
def test_each_condition(conditions):
    for seed, env_id in enumerate(ENV_IDS):
        check_episode(env_id, seed, **conditions)


@settings(max_examples=60)
@given(st.sampled_from(ENV_IDS), st.integers(0, 11), seeds, any_conditions)
def test_combinations(env_id, mode, seed, conditions):
    check_episode(env_id, seed, levers(env_id, mode), **conditions)


@settings(max_examples=20)
@given(st.sampled_from(ENV_IDS), st.integers(0, 11), seeds, any_conditions)
def test_days_of_counts(env_id, mode, seed, conditions):
    check_episode(env_id, seed, levers(env_id, mode), counted_city, **replayable(conditions))


@settings(max_examples=20)
@given(st.sampled_from(ENV_IDS), st.integers(0, 11), seeds, any_conditions)
def test_uneven_bookings(env_id, mode, seed, conditions):
    check_episode(env_id, seed, levers(env_id, mode), booked_city, **conditions)


@pytest.mark.parametrize("name", WAITING_ALONE_AND_COMBINED)
def test_each_condition_of_v1(name):
    for seed, env_id in enumerate(V1_IDS):
        check_episode(env_id, seed, **WAITING_ALONE_AND_COMBINED[name])
