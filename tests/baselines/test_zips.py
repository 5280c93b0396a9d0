"""A stable-baselines3 model is scored as it was trained, or refused with the cause."""

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import FlattenObservation, FrameStackObservation, RescaleAction

from bookahead_baselines import make_agent_and_env
from bookahead_baselines.benchmark import run_benchmark
from cities import ADMISSION, REBALANCE, REBALANCE_V1, make

pytest.importorskip("sb3_contrib")

from sb3_contrib import ARS, CrossQ, MaskablePPO
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

WRAPPERS = """
import numpy as np
from gymnasium.wrappers import FrameStackObservation, RescaleAction

def rescale(env):
    return RescaleAction(env, np.float32(-1), np.float32(1))

def stack(env):
    return FrameStackObservation(env, 3)
"""
FLATTEN = "gymnasium.wrappers:FlattenObservation"


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "zip_wrappers.py").write_text(WRAPPERS)


def vector(env):
    return DummyVecEnv([lambda: env])


def saved(envs, algorithm=A2C, **options):
    """An untrained model, with weights large enough that its actions depend on what it sees."""
    named = isinstance(envs.observation_space, gymnasium.spaces.Dict)
    model = algorithm("MultiInputPolicy" if named else "MlpPolicy", envs, seed=0, **options)
    if algorithm is A2C:
        model.policy.action_net.weight.data *= 100
    model.save("mine")
    return model


def check_cost(spec, model, envs):
    """Against stable-baselines3's own loop over the envs that the model was made for."""
    results = run_benchmark([spec], "toy", episodes=2)
    for seed, episode in enumerate(results["agents"][spec]["episodes"]):
        envs.seed(seed)
        observation, done = envs.reset(), [False]
        while not done[0]:
            observation, _, done, info = envs.step(
                model.predict(observation, deterministic=True)[0]
            )
        assert episode["cost"] == pytest.approx(info[0]["metrics"]["cost"])
    return results["agents"][spec]


@pytest.mark.parametrize(
    ("settings", "wrapper", "parameters"),
    [
        (
            {"action_mode": "flows"},
            lambda env: RescaleAction(env, np.float32(-1), np.float32(1)),
            "wrappers=zip_wrappers:rescale,action_mode=flows",
        ),
        (
            {"observation_mode": "dict"},
            FlattenObservation,
            f"wrappers={FLATTEN},observation_mode=dict",
        ),
        ({}, lambda env: FrameStackObservation(env, 3), "wrappers=zip_wrappers:stack"),
        ({"bins": 6}, lambda env: env, "bins=6"),
    ],
)
def test_a_changed_space_is_refused_until_it_is_declared(settings, wrapper, parameters):
    model = saved(envs := vector(wrapper(make(**settings))))
    with pytest.raises(ValueError, match="add to the agent what its training changed"):
        make_agent_and_env("mine.zip", "toy")
    check_cost(f"mine.zip,{parameters}", model, envs)


@pytest.mark.parametrize("mode", ["flat", "dict"])
@pytest.mark.parametrize("stack_first", [False, True])
def test_frames_are_stacked_and_normalised_as_in_training(mode, stack_first):
    envs = vector(make(observation_mode=mode))
    statistics = VecNormalize(VecFrameStack(envs, 3) if stack_first else envs)
    envs = statistics if stack_first else VecFrameStack(statistics, 3)
    model = saved(envs).learn(10)
    model.save("mine")
    with pytest.raises(ValueError, match="trained on normalised observations"):
        make_agent_and_env("mine.zip", "toy")
    statistics.training = False
    statistics.save("vec_normalize.pkl")
    note = check_cost(f"mine.zip,normalize=vec_normalize.pkl,observation_mode={mode}", model, envs)[
        "note"
    ]
    assert all(words in note for words in ("3 frames", "vec_normalize.pkl"))


def test_a_stack_that_was_not_normalised_needs_no_file():
    model = saved(envs := VecFrameStack(vector(make()), 4)).learn(10)
    model.save("mine")
    check_cost("mine.zip", model, envs)


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        (ARS, {"zero_policy": False}),
        (CrossQ, {"buffer_size": 1, "policy_kwargs": {"net_arch": [8]}}),
    ],
)
def test_other_algorithms(algorithm, options):
    envs = vector(make())
    check_cost("mine.zip", saved(envs, algorithm, **options), envs)


@pytest.mark.parametrize(
    ("algorithm", "env_id"),
    [(SAC, REBALANCE), (DQN, ADMISSION), (MaskablePPO, ADMISSION), (PPO, REBALANCE)],
)
def test_a_users_subclass_of_the_policy(algorithm, env_id):
    # The name of the user's own module says nothing of the algorithm.
    own = type("Own", (algorithm.policy_aliases["MlpPolicy"],), {"__module__": "my.td3.policies"})
    model = algorithm(own, make(env_id), **({"buffer_size": 1} if algorithm in (SAC, DQN) else {}))
    model.save("mine")
    agent, env = make_agent_and_env("mine.zip", "toy")
    observation, _ = env.reset(seed=0)
    masks = {"action_masks": env.unwrapped.action_masks()} if algorithm is MaskablePPO else {}
    expected = model.predict(observation, deterministic=True, **masks)[0]
    np.testing.assert_array_equal(agent.predict(observation)[0], expected)


ZOO = "BookAhead-Rebalance-v0"


@pytest.mark.parametrize("name", ["stats.pkl", "mine/vecnormalize.pkl", f"{ZOO}/vecnormalize.pkl"])
def test_a_normaliser_beside_the_model_is_asked_for(tmp_path, name):
    model = saved(envs := vector(make()))
    (tmp_path / name).parent.mkdir(exist_ok=True)
    VecNormalize(envs).save(name)
    with pytest.raises(ValueError, match=f"{name} is a saved VecNormalize.*normalize=FILE"):
        make_agent_and_env("mine.zip", "toy")
    check_cost("mine.zip,normalize=false", model, envs)


def test_no_file_is_unpickled_that_the_user_did_not_name(tmp_path):
    model = saved(envs := vector(make()))
    (tmp_path / "abnormal_days.pkl").write_text(f"cos\nmkdir\n(V{tmp_path / 'ran'}\ntR.")
    check_cost("mine.zip", model, envs)
    assert not (tmp_path / "ran").exists()


def test_the_spec_says_what_the_spaces_cannot():
    model = saved(envs := vector(make(REBALANCE_V1, lookahead=3600, action_mode="offset")))
    check_cost(f"mine.zip,env_id={REBALANCE_V1},action_mode=offset,lookahead=3600", model, envs)


def test_wrappers_that_the_zoo_records_must_be_declared(tmp_path):
    saved(vector(make()))
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "config.yml").write_text("- - - env_wrapper\n    - mine.Smooth\n")
    with pytest.raises(ValueError, match="trained under wrappers"):
        make_agent_and_env("mine.zip", "toy")
    assert make_agent_and_env("mine.zip,wrappers=false", "toy")[1].unwrapped.env_id == REBALANCE
