"""The task ids, with the libraries that take nothing but an id."""

import warnings

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from bookahead_gym.envs import BookAheadVectorEnv, task_ids
from cities import REBALANCE_V1, make, neutral_action, play

SCENARIOS = {
    "BookAhead/Manhattan-v1": "manhattan",
    "BookAhead/Grid-v1": "grid",
    "BookAhead/ManhattanFares-v1": "manhattan-zones-fares",
    "BookAhead/ManhattanWaiting-v1": "manhattan-zones-waiting",
    "BookAhead/ChicagoDays-v1": "chicago-days",
    "BookAhead/ChicagoFleet-v1": "chicago-days-fleet",
}
MANHATTAN, GRID, *_ = SCENARIOS


@pytest.fixture(scope="module", params=SCENARIOS)
def env(request):
    return gymnasium.make(request.param)


def test_they_are_listed():
    assert task_ids() == list(SCENARIOS)


def test_zeros_play_as_on_rebalance_with_the_same_flat_keys_throughout(env):
    city, infos, terminated = env.unwrapped, [env.reset(seed=3)[1]], False
    while not terminated:
        _, _, terminated, _, info = env.step(neutral_action(env))
        infos.append(info)
    layouts = {tuple((key, type(value)) for key, value in info.items()) for info in infos}
    assert layouts == {tuple((key, np.float64) for key in info)}
    replayed = {day.name for day in city._stepper.setup.days}
    assert replayed == set(city.scenario.train_days if "Chicago" in env.spec.id else ())
    expected = play(make(REBALANCE_V1, SCENARIOS[env.spec.id], day=city.day), 3)
    assert {name: info[name] for name in expected} == expected


def test_both_checkers_pass_with_no_warning(env):
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        # Rendering and closing make the environment anew, so the smallest task stands for all.
        skip = env.spec.id != MANHATTAN
        check_env(env.unwrapped, skip_render_check=skip, skip_close_check=skip)
        checker.check_env(env.unwrapped)


def test_vector_envs_take_a_task_and_arguments_win_over_its_own():
    single = gymnasium.make(GRID)
    first = single.reset(seed=4)[0]
    for envs in (gymnasium.make_vec(GRID, 2), BookAheadVectorEnv(f"bookahead_gym:{GRID}", 2)):
        assert isinstance(envs, BookAheadVectorEnv)
        observations, info = envs.reset(seed=3)
        np.testing.assert_array_equal(observations[1], first)
        assert "blocking_rate" in info
    other = BookAheadVectorEnv(GRID, 1, "manhattan", observation_mode="flat")
    assert (other.scenario.name, other.settings.observation_mode) == ("manhattan", "flat")
    with pytest.raises(ValueError, match=GRID):
        BookAheadVectorEnv("BookAhead/Grid-v0")


def test_monitors_log_the_episodes_metrics():
    pytest.importorskip("stable_baselines3")
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import VecMonitor

    from bookahead_gym.envs.sb3 import BookAheadVecEnv

    keys, expected = ("cost", "blocking_rate"), play(make(REBALANCE_V1, "manhattan"), 7)
    for envs in (
        make_vec_env(MANHATTAN, 1, seed=7, monitor_kwargs={"info_keywords": keys}),
        VecMonitor(BookAheadVecEnv(MANHATTAN, 1, seed=7), info_keywords=keys),
    ):
        envs.reset()
        info = {}
        while "episode" not in info:
            (info,) = envs.step(neutral_action(envs)[None])[-1]
        assert [info["episode"][key] for key in keys] == [expected[key] for key in keys]
