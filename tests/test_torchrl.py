"""TorchRL sees the episodes that Gymnasium does."""

import gymnasium
import numpy as np
import pytest

from bookahead_gym.envs import env_ids

rl = pytest.importorskip("torchrl.envs")

V1_IDS = [env_id for env_id in env_ids() if env_id.endswith("v1")]
TOY = {"scenario": "toy", "demand_scale": 0.2}


def assert_replays(rollout, env_id, seed, keys=(), **settings):
    """Give a rollout's actions to a plain environment, and return the episodes that ended."""
    env, episodes = gymnasium.make(env_id, **TOY, **settings), 0
    env.reset(seed=seed)  # as `set_seed` does, after which a rollout resets again
    env.reset()
    for step in rollout.unbind(0):
        action, after = step["action"].numpy(), step["next"]
        seen, reward, ended, _, info = env.step(
            action if env.action_space.shape else action.argmax()
        )
        for name, array in (seen if isinstance(seen, dict) else {"observation": seen}).items():
            np.testing.assert_array_equal(after[name], array)
        assert (after["reward"].item(), after["done"].item()) == (pytest.approx(reward), ended)
        assert [after[key].item() for key in keys] == pytest.approx([info[key] for key in keys])
        if ended:
            episodes += 1
            env.reset()
    return episodes


@pytest.mark.parametrize("env_id", env_ids())
def test_gym_env_plays_every_id(env_id):
    env = rl.GymEnv(env_id, **TOY)
    rl.check_env_specs(env)
    env.set_seed(3)
    assert assert_replays(env.rollout(1000), env_id, 3) == 1


@pytest.mark.parametrize("env_id", env_ids())
def test_the_info_reader_gives_each_steps_info(env_id):
    env = rl.GymEnv(env_id, **TOY).auto_register_info_dict()
    env.set_seed(3)
    assert assert_replays(env.rollout(1000), env_id, 3, ("unserved", "dollars_idle")) == 1


def test_an_unknown_setting_is_still_a_value_error():
    with pytest.raises(ValueError, match="did you mean 'fleet'"):
        rl.GymEnv(V1_IDS[0], flet=3)


@pytest.mark.parametrize(
    ("env_id", "mode"), [*((env_id, "flat") for env_id in V1_IDS), (V1_IDS[0], "graph")]
)
def test_a_vector_rollout_has_each_citys_episodes_and_infos(env_id, mode):
    cities = gymnasium.make_vec(env_id, 2, autoreset_mode="Disabled", observation_mode=mode, **TOY)
    env = rl.GymWrapper(cities).auto_register_info_dict()
    env.set_seed(3)
    rollouts = env.rollout(40, break_when_any_done=False)
    for index, rollout in enumerate(rollouts.unbind(0)):
        keys = ("unserved", "dollars_idle")
        assert assert_replays(rollout, env_id, 3 + index, keys, observation_mode=mode) > 1
