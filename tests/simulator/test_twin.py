"""The simulator against its plain-Python twin, decision by decision."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cities import (
    ALONE_AND_COMBINED,
    DISPATCH,
    DISPATCH_V1,
    ENV_IDS,
    REBALANCE,
    REBALANCE_V1,
    V1_IDS,
    WAITING_ALONE_AND_COMBINED,
    any_conditions,
    booked_city,
    counted_city,
    levers,
    make,
    random_action,
    recorded_city,
    replayable,
    seeds,
    small_city,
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
        assert observation[name].tolist() == expected.tolist(), name
    if ride := twin.request:
        assert view.request == (ride.start, ride.estimate, ride.origin, ride.destination)
        assert observation["room"] == twin.room(ride)
        assert observation["duration"] == ride.estimate - ride.start
        assert (
            observation["origin"][ride.origin] == observation["destination"][ride.destination] == 1
        )
    else:
        assert view.request is None
    assert np.array_equal(view.today.seen, twin.seen())
    if env.settings.observe_today:
        for name, expected in twin.today(view.today).items():
            np.testing.assert_allclose(observation[name], expected, 1e-5, 1e-6, err_msg=name)
    assert observation in env.observation_space
    if env.env_id in V1_IDS:
        assert_same_cover(view, observation, twin)


def assert_same_cover(view, observation, twin):
    twin.suggestion, ends = view.suggestion, twin.bin_ends(observation["worst"].shape[1])
    covers = [twin.cover(region) for region in twin.regions]
    assert view.cover.tolist() == observation["cover"].tolist() == covers
    for name, reserved in (("waiting", False), ("overdue", True)):
        lines = [len(twin.line(region, reserved)) for region in twin.regions]
        assert observation[name].tolist() == lines
        assert getattr(view, name).tolist() == lines if twin.queueing else view.queued is None
    if ride := twin.offer:
        assert view.offer == (ride.start, ride.estimate, ride.origin, ride.destination)
        assert observation["promised"] == twin.promised(ride)
        assert observation["lead"] == ride.start - twin.now
    if twin.request:
        assert view.margin == observation["margin"] == twin.margin(twin.request)
    for region in twin.regions:
        arrivals = [time for time, to in twin.transfers if to == region]
        so_far = [sum(time <= end for time in arrivals) for end in ends]
        assert observation["arriving"][region].cumsum().tolist() == so_far
        worst, at_ends = observation["worst"][region], observation["outflow"][region] - so_far
        assert (worst >= at_ends - 1e-3).all()
        if not observation["forecast"].any() and twin.now < twin.window_end <= ends[-1]:
            # With every ride known, the highest outflow in the window is what the cover keeps back.
            inside = worst[np.array(ends) <= twin.window_end]
            if twin.window_end in ends:
                assert max(inside.max(), 0) == twin.idle[region] - covers[region]


def run_both(env_id, city, seed, **conditions):
    env, rng = (
        make(env_id, city, observation_mode="dict", **conditions),
        np.random.default_rng(seed),
    )
    env.reset(seed=seed)
    observation, _ = env.reset()  # the second episode, so that the first's leftovers would show
    twin = Twin(env)
    next(decisions := twin.run())
    return follow(env, observation, twin, decisions, rng)


def follow(env, observation, twin, decisions, rng, paid=0.0):
    terminated = False
    while not terminated:
        assert_same_state(env, observation, twin)
        action = random_action(env, rng)
        observation, reward, terminated, _, info = env.step(action)
        if twin.request or twin.offer or twin.at_epochs:
            decisions.send(action)
        dollars = info.get("costs") or {k: v for k, v in info.items() if k.startswith("dollars")}
        assert sum(dollars.values()) == pytest.approx(twin.cost() - paid, abs=1e-6)
        assert reward * env.reward_scale == pytest.approx(paid - twin.cost(), abs=1e-6)
        assert info.get("cut", twin.cut) == twin.cut
        paid = twin.cost()
    assert_same_state(env, observation, twin)
    expected = dict(twin.counts, cost=twin.cost(), **twin.who_was_refused())
    expected["idle_drivers"] = expected.pop("idle_seconds") / twin.horizon
    expected["active_drivers"] = expected.pop("active_seconds") / twin.horizon
    for name in ("wait_seconds", "late_seconds", "empty_seconds", "declined"):
        del expected[name]
    expected |= twin.waiting_metrics() if env.env_id in V1_IDS else {}
    assert {name: info["metrics"][name] for name in expected} == pytest.approx(expected)
    return info["metrics"]


@pytest.mark.parametrize("conditions", ALONE_AND_COMBINED.values(), ids=ALONE_AND_COMBINED)
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_each_condition(env_id, conditions):
    for seed in range(6 if env_id == REBALANCE_V1 else 2):
        modes = levers(env_id, seed + len(str(conditions)))
        metrics = run_both(env_id, small_city(seed, 3), seed, **modes, **conditions)
        assert metrics["requests"] > 0


@settings(max_examples=200)
@given(
    st.sampled_from([*ENV_IDS, REBALANCE_V1]),
    st.integers(0, 11),
    seeds,
    any_conditions,
    st.integers(1, 7),
)
def test_generated_cities(env_id, mode, seed, conditions, bins):
    city = small_city(seed)
    if conditions.get("travel_time"):
        times = np.random.default_rng(seed).integers(0, 70, len(city.graph.edges))
        conditions = conditions | {"travel_time": times.tolist()}
    lookahead = [None, 100][seed % 2]
    run_both(
        env_id, city, seed, bins=bins, lookahead=lookahead, **levers(env_id, mode), **conditions
    )


@settings(max_examples=15)
@given(st.sampled_from(ENV_IDS), st.integers(0, 11), seeds, any_conditions)
def test_days_of_counts_with_their_weekdays_forecast(env_id, mode, seed, conditions):
    run_both(env_id, counted_city(seed), seed, **levers(env_id, mode), **replayable(conditions))


@settings(max_examples=15)
@given(st.sampled_from(ENV_IDS), st.integers(0, 11), seeds, any_conditions)
def test_uneven_bookings(env_id, mode, seed, conditions):
    run_both(env_id, booked_city(seed), seed, **levers(env_id, mode), **conditions)


@settings(max_examples=60)
@given(
    st.sampled_from([REBALANCE, DISPATCH, REBALANCE_V1, DISPATCH_V1]),
    seeds,
    st.booleans(),
    st.sampled_from([0, 0.4]),
)
def test_replays_crowded_onto_the_boundaries(env_id, seed, booked_at, cancellation):
    rng = np.random.default_rng(seed)
    start = rng.choice([0, 1, 9, 10, 11, 20, 21, 30, 39, 40], 60)
    columns = [start, start + rng.choice([1, 9, 10, 20], 60), *rng.integers(0, 2, (3, 60))]
    columns += [start - rng.choice([0, 1, 10, 25], 60)] * booked_at
    city = recorded_city(np.transpose(columns), horizon=40, window=20, epoch=10)
    metrics = run_both(env_id, city, seed, cancellation=cancellation)
    assert metrics["requests"] + metrics["reservations"] + metrics["cancelled"] == 60


@pytest.mark.parametrize("seed", range(6))
def test_the_worst_outflow_is_exact_when_every_ride_is_known(seed):
    given = {"book_ahead": 1, "booking_lead": 1000, "travel_time": 9, "fleet": 12}
    assert run_both(REBALANCE_V1, small_city(seed, 3), seed, **given)["reservations"] > 0


@pytest.mark.parametrize("name", WAITING_ALONE_AND_COMBINED)
@pytest.mark.parametrize("env_id", V1_IDS)
def test_each_condition_of_v1(env_id, name):
    given, found = {"fleet": 9, "travel_time": 12} | WAITING_ALONE_AND_COMBINED[name], []
    for seed in range(6 if env_id == REBALANCE_V1 else 2):
        found.append(run_both(env_id, small_city(seed, 4), seed, **levers(env_id, seed), **given))
    shown = {"max_wait": "mean_wait", "grace": "late", "booking_control": "declined"}
    assert all(any(one[shown[n]] for one in found) for n in shown if n in given)
