"""The native vector env against Gymnasium's own, which steps single envs one by one."""

import copy
import multiprocessing
import os

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as wrappers

from bookahead_gym.envs import BookAheadVectorEnv
from cities import ALL_CONDITIONS, ENV_IDS, REBALANCE, make, play_many, random_action, small_city

SIZE = 5


def is_identical(one, other):
    return (one.dtype, one.shape, one.tobytes()) == (other.dtype, other.shape, other.tobytes())


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        # Gymnasium leaves out a key that no env has; we keep it, fully masked.
        assert ours.keys() >= theirs.keys()
        for key in ours.keys() - theirs.keys():
            assert not ours[f"_{key.removeprefix('_')}"].any()
        for key in theirs:
            assert_same(ours[key], theirs[key])
    elif isinstance(theirs, tuple) or getattr(theirs, "dtype", None) == np.dtype(object):
        for one, other in zip(ours, theirs, strict=True):
            assert_same(one, other)
    elif not is_identical(np.asarray(ours), np.asarray(theirs)):  # which is much quicker
        np.testing.assert_array_equal(ours, theirs, strict=True)


def step_together(first, second, single, steps=150):
    rng, episodes = np.random.default_rng(0), 0
    assert_same(first.reset(seed=11), second.reset(seed=11))
    for _ in range(steps):
        actions = np.array([random_action(single, rng) for _ in range(first.num_envs)])
        ours, theirs = first.step(actions), second.step(actions)
        assert_same(ours, theirs)
        episodes += ours[2].sum()
        if ours[2].any() and first.metadata["autoreset_mode"] is AutoresetMode.DISABLED:
            assert_same(*(envs.reset(options={"reset_mask": ours[2]}) for envs in (first, second)))
    assert episodes >= first.num_envs


@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "settings", [{}, {"observation_mode": "dict", "action_mode": "flows", **ALL_CONDITIONS}]
)
def test_city_i_equals_a_single_env_seeded_s_plus_i(env_id, mode, settings):
    settings = {"scenario": small_city(3, 2), **settings}
    native = gymnasium.make_vec(env_id, SIZE, autoreset_mode=mode, threads=2, **settings)
    looped = gymnasium.make_vec(env_id, SIZE, "sync", {"autoreset_mode": mode}, **settings)
    assert isinstance(native, BookAheadVectorEnv)
    assert (native.observation_space, native.action_space) == (
        looped.observation_space,
        looped.action_space,
    )
    step_together(native, looped, make(env_id, **settings))


@pytest.mark.parametrize("env_id", [REBALANCE, ENV_IDS[3], ENV_IDS[4]])
@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_optional_info_is_that_of_single_envs(env_id, mode):
    settings = {"scenario": small_city(3, 2), "regional_costs": True}
    settings["flat_metrics"] = env_id != REBALANCE
    native = gymnasium.make_vec(env_id, 3, autoreset_mode=mode, **settings)
    looped = gymnasium.make_vec(env_id, 3, "sync", {"autoreset_mode": mode}, **settings)
    step_together(native, looped, make(env_id, **settings), steps=80)


def test_arrays_grow_under_running_episodes():
    settings = {"scenario": small_city(3, 2), "forecast_error": 2, "cancellation": 0.2}
    native = gymnasium.make_vec(ENV_IDS[2], 12, **settings)
    room = native._stepper.batch.state["rides"].shape
    native.reset(seed=11)
    after_reset = native._stepper.batch.state["rides"].shape
    looped = gymnasium.make_vec(ENV_IDS[2], 12, "sync", **settings)
    step_together(native, looped, make(ENV_IDS[2], **settings), steps=500)
    assert room <= after_reset < native._stepper.batch.state["rides"].shape


def test_threads_change_nothing():
    one, _ = play_many(9, "manhattan-fleet")
    for threads in (2, 4, 50):
        assert_same(play_many(9, "manhattan-fleet", threads=threads)[0], one)


def test_a_threaded_batch_can_be_copied():
    _, envs = play_many(4, "toy", threads=2)
    step_together(copy.deepcopy(envs), envs, make(), steps=20)


def test_one_bad_action_stops_the_whole_step():
    envs = gymnasium.make_vec(REBALANCE, 4, scenario="toy", threads=2, autoreset_mode="Disabled")
    actions = np.zeros((4, 4))
    with pytest.raises(ResetNeeded):
        envs.step(actions)
    envs.reset(seed=0)
    for bad, cause in ((actions[0], "shape"), (np.vstack([actions[:3], [np.nan] * 4]), "NaN")):
        with pytest.raises(ValueError, match=cause):
            envs.step(bad)
    assert [envs.view(index).time for index in range(4)] == [0] * 4
    for _ in range(6):
        envs.step(actions)
    envs.reset(options={"reset_mask": np.array([True, True, True, False])})
    with pytest.raises(ResetNeeded, match="ended"):
        envs.step(actions)


def test_gymnasiums_vector_wrappers_work():
    envs = wrappers.RecordEpisodeStatistics(gymnasium.make_vec(REBALANCE, 3, scenario="toy"))
    envs = wrappers.NormalizeReward(wrappers.NormalizeObservation(wrappers.ClipAction(envs)))
    envs = wrappers.DictInfoToList(envs)
    envs.reset(seed=0)
    for _ in range(13):
        *_, infos = envs.step(np.full((3, 4), 5.0))
    for info in infos:
        assert info["episode"]["l"] == 6
        assert -info["episode"]["r"] * envs.unwrapped.reward_scale == pytest.approx(
            info["metrics"]["cost"]
        )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
def test_worker_processes_after_a_threaded_run(method):
    _, native = play_many(2, "toy", threads=2)
    workers = gymnasium.make_vec(
        f"bookahead_gym:{REBALANCE}", 2, "async", {"context": method}, scenario="toy"
    )
    try:
        step_together(native, workers, make(), steps=20)
    finally:
        workers.close()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_threaded_batch_goes_on_in_a_forked_child():
    _, envs = play_many(4, "toy", threads=2)
    context = multiprocessing.get_context("fork")
    results = context.Queue()
    context.Process(target=lambda: results.put(envs.reset(seed=3)[0]), daemon=True).start()
    np.testing.assert_array_equal(results.get(timeout=60), envs.reset(seed=3)[0])
