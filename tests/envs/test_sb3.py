"""The native stable-baselines3 `VecEnv` against that library's own."""

import multiprocessing

import numpy as np
import pytest

from cities import ADMISSION, ENV_IDS, REBALANCE, make, play_many, random_action, small_city

pytest.importorskip("sb3_contrib")

from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.utils import get_action_masks, is_masking_supported
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv, VecMonitor, VecNormalize

from bookahead_gym.envs.sb3 import BookAheadVecEnv


def step_together(native, theirs, single, steps):
    rng, episodes = np.random.default_rng(0), 0
    np.testing.assert_equal(native.reset(), dict_or_array(theirs.reset()))
    np.testing.assert_equal(native.reset_infos, list(theirs.reset_infos))
    assert native.metadata["render_fps"] == single.metadata["render_fps"]
    for _ in range(steps):
        if "Admission" in single.env_id:
            np.testing.assert_array_equal(get_action_masks(native), get_action_masks(theirs))
        actions = np.array([random_action(single, rng) for _ in range(native.num_envs)])
        ours, (observations, rewards, dones, infos) = native.step(actions), theirs.step(actions)
        for info in infos:
            info.pop("episode", None)
        np.testing.assert_equal(
            ours, (dict_or_array(observations), np.float32(rewards), dones, list(infos))
        )
        np.testing.assert_equal(native.reset_infos, list(theirs.reset_infos))
        episodes += dones.sum()
    assert episodes >= native.num_envs


def dict_or_array(observations):
    return dict(observations) if isinstance(observations, dict) else observations


@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize("modes", [{}, {"observation_mode": "dict", "action_mode": "flows"}])
def test_it_equals_make_vec_env(env_id, modes):
    settings = {"scenario": small_city(3, 2), **modes}
    if modes:
        settings |= {"regional_costs": True, "flat_metrics": env_id.endswith("v1")}
    native = BookAheadVecEnv(env_id, 3, seed=7, **settings)
    step_together(
        native, make_vec_env(env_id, 3, 7, env_kwargs=settings), make(env_id, **settings), 120
    )
    assert is_masking_supported(native) == ("Admission" in env_id)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
def test_subprocesses_after_a_threaded_run(method):
    play_many(2, "toy", threads=2)
    workers = make_vec_env(
        f"bookahead_gym:{REBALANCE}",
        n_envs=1,
        seed=7,
        env_kwargs={"scenario": "toy"},
        vec_env_cls=SubprocVecEnv,
        vec_env_kwargs={"start_method": method},
    )
    try:
        step_together(BookAheadVecEnv(REBALANCE, 1, seed=7, scenario="toy"), workers, make(), 15)
    finally:
        workers.close()


def test_under_normalize_monitor_and_eval_callback():
    def wrapped(**options):
        return VecNormalize(
            VecMonitor(BookAheadVecEnv(REBALANCE, 4, seed=0, scenario="toy")), **options
        )

    evaluation = EvalCallback(wrapped(training=False), n_eval_episodes=8, eval_freq=24, verbose=0)
    model = PPO("MlpPolicy", wrapped(), n_steps=24, batch_size=96, seed=0).learn(192, evaluation)
    assert {episode["l"] for episode in model.ep_info_buffer} == {6}
    costs, envs = play_many(200, "toy")
    assert -evaluation.last_mean_reward * envs.reward_scale == pytest.approx(
        costs["cost"].mean(), rel=0.4
    )


def test_maskable_ppo_never_admits_without_a_driver():
    envs = BookAheadVecEnv(ADMISSION, 4, scenario="toy", fleet=0)
    model = MaskablePPO("MlpPolicy", VecMonitor(envs), n_steps=32, seed=0).learn(128)
    assert not model.rollout_buffer.actions.any()


def test_it_renders_in_every_mode():
    frames = {}
    for mode in ("ansi", "human", "rgb_array"):
        envs = BookAheadVecEnv(REBALANCE, 2, scenario="toy", render_mode=mode)
        envs.reset()
        frames[mode] = envs.render()
        envs.close()
    assert (frames["ansi"].count("west"), frames["human"], frames["rgb_array"].ndim) == (2, None, 3)
