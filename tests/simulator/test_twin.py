"""The simulator against its plain-Python twin, decision by decision."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cities import (
    ADMISSION,
    ALONE_AND_COMBINED,
    DISPATCH,
    ENV_IDS,
    MODES,
    REBALANCE,
    make,
    random_action,
    recorded_city,
    seeds,
    small_city,
    some_conditions,
)
from simulator.twin import Twin


def assert_same_state(env, observation, twin):
    view = env.view()
    assert view.time == twin.now
    for name, expected in (
        ("idle", twin.idle),
        ("active", twin.active()),
        ("moving", twin.moving()),
    ):
        assert getattr(view, name).tolist() == observation[name].tolist() == list(expected), name
    assert view.targets.tolist() == observation["target"].tolist() == twin.targets
    assert (view.blocked.sum(), view.missed.sum()) == (
        twin.counts["blocked"],
        twin.counts["missed"],
    )
    for region in twin.regions:
        committed = map(tuple, (view.committed(region) + view.window_start).tolist())
        assert sorted(committed) == sorted(twin.committed(region))
    for name, expected in twin.profiles(observation["booked"].shape[1]).items():
        np.testing.assert_array_equal(observation[name], expected, err_msg=name)
    if ride := twin.request:
        assert view.request == (ride.start, ride.estimate, ride.origin, ride.destination)
        assert observation["room"] == twin.room(ride)
        assert observation["duration"] == ride.estimate - ride.start
        assert (
            observation["origin"][ride.origin] == observation["destination"][ride.destination] == 1
        )
    else:
        assert view.request is None
    assert observation in env.observation_space


def run_both(env_id, city, seed, **conditions):
    env, rng = (
        make(env_id, city, observation_mode="dict", **conditions),
        np.random.default_rng(seed),
    )
    env.reset(seed=seed)
    observation, _ = env.reset()  # the second episode, so that the first's leftovers would show
    twin = Twin(env)
    decisions, paid, terminated = twin.run(), 0.0, False
    next(decisions)
    while not terminated:
        assert_same_state(env, observation, twin)
        action = random_action(env, rng)
        observation, reward, terminated, _, info = env.step(action)
        if twin.request or env_id != ADMISSION:
            decisions.send(action)
        assert sum(info["costs"].values()) == pytest.approx(twin.cost() - paid, abs=1e-6)
        assert reward * env.reward_scale == pytest.approx(paid - twin.cost(), abs=1e-6)
        assert info.get("cut", twin.cut) == twin.cut
        paid = twin.cost()
    assert_same_state(env, observation, twin)
    expected = dict(twin.counts, cost=twin.cost())
    expected["idle_drivers"] = expected.pop("idle_seconds") / twin.horizon
    expected["active_drivers"] = expected.pop("active_seconds") / twin.horizon
    assert {name: info["metrics"][name] for name in expected} == pytest.approx(expected)
    return info["metrics"]


@pytest.mark.parametrize("conditions", ALONE_AND_COMBINED.values(), ids=ALONE_AND_COMBINED)
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_each_condition(env_id, conditions):
    for seed, mode in enumerate(MODES):
        metrics = run_both(env_id, small_city(seed, 3), seed, action_mode=mode, **conditions)
        assert metrics["requests"] > 0


@settings(max_examples=150)
@given(st.sampled_from(ENV_IDS), st.sampled_from(MODES), seeds, some_conditions, st.integers(1, 7))
def test_generated_cities(env_id, mode, seed, conditions, bins):
    city = small_city(seed)
    if "travel_time" in conditions:
        times = np.random.default_rng(seed).integers(0, 70, len(city.graph.edges))
        conditions = conditions | {"travel_time": times.tolist()}
    lookahead = [None, 100][seed % 2]
    run_both(env_id, city, seed, action_mode=mode, bins=bins, lookahead=lookahead, **conditions)


@settings(max_examples=60)
@given(st.sampled_from([REBALANCE, DISPATCH]), seeds, st.booleans(), st.sampled_from([0, 0.4]))
def test_replays_crowded_onto_the_boundaries(env_id, seed, booked_at, cancellation):
    rng = np.random.default_rng(seed)
    start = rng.choice([0, 1, 9, 10, 11, 20, 21, 30, 39, 40], 60)
    columns = [start, start + rng.choice([1, 9, 10, 20], 60), *rng.integers(0, 2, (3, 60))]
    columns += [start - rng.choice([0, 1, 10, 25], 60)] * booked_at
    city = recorded_city(np.transpose(columns), horizon=40, window=20, epoch=10)
    metrics = run_both(env_id, city, seed, cancellation=cancellation)
    assert metrics["requests"] + metrics["reservations"] + metrics["cancelled"] == 60
