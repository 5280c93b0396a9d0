"""`marginal_values()` against reruns of the same episode with one more driver."""

import copy
import runpy
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cities import (
    CONDITIONS,
    REBALANCE,
    REBALANCE_V1,
    make,
    neutral_action,
    play,
    play_many,
    recorded_city,
    seeds,
    small_city,
)


def finish(env, actions):
    return [env.step(action)[-1] for action in actions][-1]["metrics"]["cost"]


def values_and_reruns(env, seed, policy, cells=None):
    """The extra driver is put into a copy's memory, since no action adds one within a window."""
    env.reset(seed=seed)
    copies, actions, info = [], [], {}
    while "metrics" not in info:
        copies.append(copy.deepcopy(env))
        actions.append(policy(env.view()))
        info = env.step(actions[-1])[-1]
    values, found = env.marginal_values(), []
    for epoch, region in cells or np.ndindex(values.shape):
        rerun = copy.deepcopy(copies[epoch])
        city = rerun._stepper.batch.city(0)
        city.regions["idle"][region] += 1
        city.regions["idle_since"][region] += city.run["now"]
        found.append(
            (values[epoch, region], info["metrics"]["cost"] - finish(rerun, actions[epoch:]))
        )
    return np.array(found).T


def feasible_moves(rng, no_caps):
    def policy(view):
        moves, free = np.zeros(len(view.edges)), (view.idle if no_caps else view.cover).clip(0)
        for edge, (origin, _) in enumerate(view.edges):
            moves[edge] = rng.integers(min(free[origin], 1) + 1)
            free[origin] -= moves[edge]
        regions = len(view.idle)
        return np.concatenate([moves, np.zeros(2 * regions), np.full(regions * no_caps, 1000)])

    return policy


EXACT = ("travel_time", "fixed_lead", "cancellation", "forecast_error", "duration_error")


@settings(max_examples=25)
@given(seeds, st.lists(st.sampled_from(EXACT), max_size=3), st.booleans())
def test_it_is_exact_where_no_reservation_holds_a_driver_back(seed, names, no_caps):
    given = {name: value for one in names for name, value in CONDITIONS[one].items()}
    given |= {"admission": "caps"} if no_caps else {"admission": "guard", "book_ahead": 0}
    env = make(
        REBALANCE_V1,
        small_city(seed, 3),
        fleet=14,
        action_mode="flows",
        epoch=60,
        window=60,
        **given,
    )
    values, reruns = values_and_reruns(
        env, seed, feasible_moves(np.random.default_rng(seed), no_caps)
    )
    np.testing.assert_allclose(values, reruns, atol=1e-6)


def test_it_is_close_under_the_guard():
    env = make(REBALANCE_V1, "grid,size=3", action_mode="flows", admission="guard")
    cells = [(epoch, region) for epoch in (0, 5, 11) for region in range(9)]

    def policy(view):
        return np.append(view.suggestion.moves, np.zeros(18))

    values, reruns = np.hstack([values_and_reruns(env, seed, policy, cells) for seed in range(4)])
    assert reruns.std() > 10
    assert np.isclose(values, reruns).mean() > 0.6
    assert abs((values - reruns).mean()) < 0.15 * reruns.std()


def test_a_chain_of_rides_worked_out_by_hand():
    rows = [(100, 400, 0, 1, 0), (700, 760, 1, 0, 1)]
    env = make(REBALANCE_V1, recorded_city(rows, edges=[], fleet=0), costs={"idle": 0.6})
    play(env, 0)
    # A driver costs $12 for the episode, and a ride refunds a cent for each of its seconds.
    np.testing.assert_allclose(env.marginal_values(), [[111.6, 88.6], [-6, 94.6]])


def test_a_vector_env_gives_each_citys_values():
    _, envs = play_many(3, "toy", env_id=REBALANCE_V1, fleet=8)
    single = make(REBALANCE_V1, fleet=8)
    play(single, 2)
    assert envs.marginal_values().shape == (3, 6, 2)
    np.testing.assert_array_equal(envs.marginal_values()[2], single.marginal_values())
    np.testing.assert_array_equal(envs.marginal_values(2), single.marginal_values())


def test_it_is_refused_until_the_episode_has_ended():
    env = make(REBALANCE_V1)
    for call in (lambda: None, env.reset, lambda: env.step(neutral_action(env))):
        call()
        with pytest.raises(RuntimeError, match="only after an episode's last step"):
            env.marginal_values()
    envs = gymnasium.make_vec(REBALANCE_V1, 2, scenario="toy", autoreset_mode="SameStep")
    envs.reset()
    while not envs.step(np.zeros(envs.action_space.shape))[2].any():
        pass
    with pytest.raises(RuntimeError, match="must not reset in the same step"):
        envs.marginal_values()
    play(old := make(REBALANCE), 0)
    with pytest.raises(ValueError, match="observe_cover"):
        old.marginal_values()


@pytest.mark.parametrize(
    "waits", [{"max_wait": 600}, {"max_wait": 300, "reach": 300, "grace": 600}]
)
def test_under_queues_it_follows_the_mean_of_many_reruns(waits):
    check = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "marginal_values.py"))
    values, reruns = check["values_and_reruns"](
        "grid,size=3,rides=1500",
        episodes=200,
        cells=15,
        seed=0,
        fleet=110,
        travel_time=300,
        **waits,
    )
    assert np.corrcoef(values.mean(axis=1), reruns.mean(axis=1))[0, 1] > 0.85
    assert 0.6 < values.mean() / reruns.mean() < 1.6
