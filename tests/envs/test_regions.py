"""The `regions` action and the compact observation. `test_suggestion.py` has the plan's twin."""

import math
import pickle

import networkx as nx
import numpy as np
import pytest

from bookahead_baselines.benchmark.results._suites import SUITES
from bookahead_gym.envs import flows_action, targets_action
from bookahead_gym.planning import rebalance
from cities import (
    ADMISSIONS,
    ALL_WAITING,
    DISPATCH_V1,
    REBALANCE_V1,
    V1_CONDITIONS,
    V1_IDS,
    make,
    neutral_action,
    play,
    random_action,
    small_city,
)

COMPACT = {"action_mode": "regions", "observation_mode": "compact"}
FIXED = {"fleet": 60, "travel_time": 25}
CONDITIONS = {
    "none": {},
    "fares": FIXED | V1_CONDITIONS["fares"],
    "waiting": ALL_WAITING,
    "hiring": ALL_WAITING | {"fleet": None},
}


@pytest.mark.parametrize("scenario", SUITES["challenge-v1"].tasks)
def test_zeros_are_the_suggested_plan_and_small_actions_change_most_steps(scenario):
    env, plain = make(REBALANCE_V1, scenario, **COMPACT), make(REBALANCE_V1, scenario)
    rng, changed, ended = np.random.default_rng(0), [], False
    env.reset(seed=0), plain.reset(seed=0)
    while not ended:
        actions = [neutral_action(env), rng.normal(0, 0.1, env.action_space.shape)]
        if env.view().time % 1800 == 0:  # every third step, since a fork of Chicago is slow
            changed.append(len({env.fork(0).step(action)[1] for action in actions}) > 1)
        _, reward, ended, _, info = env.step(neutral_action(env))
        assert (reward, ended, False, info) == plain.step(neutral_action(plain))[1:]
    assert np.mean(changed) > 0.75


@pytest.mark.parametrize("name", CONDITIONS)
@pytest.mark.parametrize("admission", [*ADMISSIONS, None])
def test_zeros_are_the_suggested_plan_in_any_mode(name, admission):
    env_id = REBALANCE_V1 if admission else DISPATCH_V1
    given = CONDITIONS[name] | ({"admission": admission} if admission else {})
    for seed in range(3):
        modes = ({}, COMPACT, {"action_mode": "regions"}, {"observation_mode": "compact"})
        first, *others = (play(make(env_id, small_city(seed), **given, **m), seed) for m in modes)
        assert others == [first] * 3


@pytest.mark.parametrize("name", CONDITIONS)
@pytest.mark.parametrize("admission", ADMISSIONS)
def test_the_entries_on_admission_are_the_documented_terms(name, admission):
    city, given = small_city(3, 4), CONDITIONS[name] | {"admission": admission}
    env, plain = make(REBALANCE_V1, city, **given, **COMPACT), make(REBALANCE_V1, city, **given)
    rng, costs, queues = np.random.default_rng(0), env.settings.costs, env.settings.max_wait
    refusing = []

    def plain_action(action):
        rows, terms = action.reshape(-1, 4).clip(-1, 1)[2:], []
        if admission == "priced":
            driver, duration = rows[:2]
            start = (np.abs(rows[:2]).max(axis=0) / 0.05).clip(0, 1)
            start *= costs.blocked / costs.of_losing(env.view().usual_length)
            scarcity = start * (0.2 if queues else 0.75) + 0.5 * driver
            terms = [
                scarcity / 2,
                0.35 * driver / 2,
                (start * 0.2 * bool(queues) + 0.4 * duration) / 2,
            ]
        elif admission == "caps":
            terms = [rows[0]]
        if env.settings.booking_control:
            flat = costs.declined / costs.of_losing(env.view().usual_length, "declined")
            terms += [rows[-1] * (1 - flat) / 2, rows[-1] * flat / 2]
        return np.append(np.zeros(plain.action_space.shape[0] - 4 * len(terms)), terms)

    for seed, size in enumerate([0.03, 0.5, 1, 1]):
        env.reset(seed=seed), plain.reset(seed=seed)
        ended = False
        while not ended:
            action = np.append(np.zeros(8), rng.normal(0, size, env.action_space.shape[0] - 8))
            outcome = env.step(action)[1:]
            assert outcome == plain.step(plain_action(action))[1:]
            ended = outcome[1]
        refusing.append(outcome[-1]["metrics"] != play(plain, seed))
    assert any(refusing) == (env.action_space.shape != (8,))


def plain_features(view, seen):
    """The compact fields of the state, from the view and the observation in plain units."""
    settings, spans, regions = view.settings, view.spans, np.arange(len(view.idle))
    bins, per_window = seen["worst"].shape[1], min(settings.bins, settings.window)
    hiring = settings.fleet is None and view.time == view.window_start
    until = (view.window_end if hiring else view.next_epoch) * per_window / settings.window
    far = max(
        math.ceil(until) - int((view.time + 1 - 0.5 / per_window) * per_window / settings.window), 1
    )
    peak = (seen["worst"] + seen["spread"])[:, :far].argmax(axis=1)
    worst, queued = seen["worst"][regions, peak], seen["waiting"] + seen["overdue"]
    further = seen["outflow"] - seen["arriving"].cumsum(axis=1) - worst[:, None]
    rides = view.forecast.rates * np.diff(view.forecast.edges)[:, None]
    routes = view.forecast.route_rates * np.diff(view.forecast.edges)[:, None]
    inflow = routes @ (view.forecast.route_destination[:, None] == regions)
    size = np.vstack([rides, inflow]).max(axis=0).clip(1)
    adjacent = nx.to_numpy_array(view.graph, regions)
    weights = (adjacent + np.eye(len(regions))) * spans
    near = weights / weights.sum(axis=1, keepdims=True)
    points = [math.ceil(bins * share) - 1 for share in (0.25, 0.5, 1)]
    in_spans = {
        "idle": view.idle,
        "cover": view.cover,
        "queued": queued,
        "surplus": view.idle - queued - worst,
        "spread": seen["spread"][regions, peak].clip(0.5),
        "midway_outflow": further[:, points[1]],
        "final_outflow": further[:, -1],
        "later_outflow": seen["later_outflow"] / 3,
    }
    plain = {name: (drivers / spans).clip(-20, 20) for name, drivers in in_spans.items()}
    for name, values in (("surplus", plain["surplus"]), ("outflow", plain["final_outflow"])):
        plain[f"near_{name}"], plain[f"far_{name}"] = near @ values, near @ near @ values
        plain[f"city_{name}"] = [np.average(values, weights=spans)]
    return plain | {
        "active": view.active / size,
        "booked": 4 * seen["booked"][:, points] / size[:, None],
        "far_later_outflow": near @ near @ plain["later_outflow"],
        "window_rides": rides[view.window_index] / size,
        "mean_duration": seen["mean_duration"] / settings.window,
        "log_span": np.log(spans / 8),
        "near_log_span": near @ np.log(spans / 8),
        "move_time": adjacent.any(axis=1) * settings.travel_time / settings.epoch,
        "ending": [max(1 - (view.horizon - view.time) / settings.window / 3, 0)],
    }


@pytest.mark.parametrize("name", CONDITIONS)
@pytest.mark.parametrize("env_id", V1_IDS)
def test_the_compact_observation_equals_its_twin(env_id, name):
    city, rng = small_city(len(name), 4), np.random.default_rng(0)
    given = CONDITIONS[name] | {"action_mode": "regions"}
    envs = [make(env_id, city, **given, observation_mode=m) for m in ("compact", "dict", "flat")]
    outcomes, fields = [env.reset(seed=0) for env in envs], envs[0].observation_fields
    while "metrics" not in outcomes[0][-1]:
        compact, seen, flat = (outcome[0] for outcome in outcomes)
        assert compact in envs[0].observation_space
        plain = plain_features(envs[0].view(), seen)
        for field, positions in fields.items():
            wanted = plain[field] if field in plain else flat[envs[2].observation_fields[field]]
            np.testing.assert_allclose(compact[positions], wanted, atol=1e-4, err_msg=field)
        action = random_action(envs[0], rng)
        outcomes = [env.step(action) for env in envs]


def test_the_compact_observation_has_one_row_for_each_region_and_then_the_city():
    env = make(DISPATCH_V1, small_city(0, 5), observe_today=True, **COMPACT)
    positions = env.observation_fields.values()
    rows = np.column_stack([at for at in positions if len(at) == 5])
    in_order = np.concatenate([rows.ravel(), *(at for at in positions if len(at) != 5)])
    np.testing.assert_array_equal(in_order, range(env.observation_space.shape[0]))


def test_a_fork_and_a_pickle_make_the_same_plan():
    env, rng = make(REBALANCE_V1, "grid,size=3", **COMPACT), np.random.default_rng(0)
    env.reset(seed=0)
    for _ in range(6):
        action = rng.normal(0, 0.5, env.action_space.shape)
        copies = [env.fork(1), pickle.loads(pickle.dumps(env))]
        for one in (env, *copies):
            one.step(action)
        for one in copies:
            np.testing.assert_array_equal(one.view().moves, env.view().moves)
    assert env.view().moves.any()


def test_what_the_modes_cannot_do_is_refused():
    env = make(REBALANCE_V1, **COMPACT)
    env.reset(seed=0)
    view = env.view()
    assert view.suggestion is None
    plan = rebalance(view.graph, active=view.active, idle=view.idle, targets=view.targets)
    for helper, argument in ((flows_action, plan), (targets_action, view.targets)):
        with pytest.raises(ValueError, match="only bends the suggested plan"):
            helper(view, argument)
