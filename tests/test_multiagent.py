"""The PettingZoo environment, against PettingZoo's checks and against `Rebalance-v0`."""

import copy
import functools
import importlib
import pickle
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test
from pettingzoo.utils import parallel_to_aec

from bookahead_baselines import make_agent_and_env
from bookahead_gym import Scenario, Trips
from bookahead_gym.envs import multiagent
from cities import REBALANCE, REBALANCE_V1, make

parallel_env = functools.partial(multiagent.parallel_env, env_id=REBALANCE)

CITIES = ["manhattan", "manhattan-zones", "grid,size=1"]
ROUGH = {
    "travel_time": 700,
    "compliance": 0.8,
    "driver_turnover": 0.3,
    "cancellation": 0.1,
    "on_block": "neighbor",
    "costs": {"blocked": 7, "missed": 31, "idle": 0.4, "move": 1.5, "fleet": 3},
}


def zeros(env):
    return {agent: np.zeros(2, np.float32) for agent in env.agents}


def random_actions(env, rng):
    return {agent: rng.uniform(-1, 1, 2).astype(np.float32) for agent in env.agents}


def joint(actions):
    return np.array([a[0] for a in actions.values()] + [a[1] for a in actions.values()])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("mode", ["flat", "dict"])
@pytest.mark.parametrize("scenario", CITIES)
@pytest.mark.parametrize("env_id", [REBALANCE, REBALANCE_V1])
def test_pettingzoo_accepts_it(env_id, scenario, mode):
    parallel_api_test(parallel_env(scenario, env_id=env_id, observation_mode=mode))
    parallel_seed_test(lambda: parallel_env(scenario, env_id=env_id, observation_mode=mode))


@pytest.mark.filterwarnings("ignore::UserWarning")  # advice, such as on observations of all zeros
def test_it_converts_to_turns():
    api_test(parallel_to_aec(parallel_env("toy")), num_cycles=20)


@pytest.mark.parametrize("scenario", CITIES)
def test_zeros_are_the_papers_policy(scenario):
    agent, single = make_agent_and_env("paper", scenario)
    observation, _ = single.reset(seed=3)
    env = parallel_env(scenario)
    env.reset(seed=3)
    while env.agents:
        *_, terminations, truncations, infos = env.step(zeros(env))
        observation, _, ended, _, info = single.step(agent.predict(observation)[0])
        assert set(terminations.values()) == {ended}
        assert set(truncations.values()) == {False}
    assert [own["metrics"] for own in infos.values()] == [info["metrics"]] * env.max_num_agents


@pytest.mark.parametrize("settings", [{}, ROUGH], ids=["plain", "rough"])
@pytest.mark.parametrize("scenario", ["manhattan", "grid,size=3"])
def test_local_rewards_sum_to_the_shared_one(scenario, settings):
    single, local = make(REBALANCE, scenario, **settings), parallel_env(scenario, **settings)
    shared = parallel_env(scenario, shared_reward=True, **settings)
    rng = np.random.default_rng(0)
    for seed in (1, None):
        for env in (single, local, shared):
            env.reset(seed=seed)
        while local.agents:
            actions = random_actions(local, rng)
            observation, reward, _, _, info = single.step(joint(actions))
            _, rewards, _, _, infos = local.step(dict(reversed(actions.items())))
            assert sum(rewards.values()) == pytest.approx(reward)
            assert set(shared.step(actions)[1].values()) == {reward}
            for key in (f"dollars_{part}" for part in single.cost_parts):
                assert sum(own[key] for own in infos.values()) == pytest.approx(info[key])
            np.testing.assert_array_equal(local.state(), observation)


def test_each_cost_falls_on_its_own_region():
    """Two drivers in the west. One takes a ride east at 60 s; four rides find nobody."""
    trips = Trips(
        start=[60, 100, 110, 120, 130],
        end=[300, 200, 200, 200, 200],
        origin=[0, 1, 1, 1, 1],
        destination=[1, 1, 1, 1, 1],
        reserved=[0, 0, 0, 0, 1],
    )
    env = parallel_env("toy", demand=lambda rng: trips, fleet=[2, 0])
    env.reset(seed=0)
    _, rewards, _, _, infos = env.step(zeros(env))
    west = {"blocked": 0, "missed": 0, "idle": (10 + 1) * 0.25, "move": 0, "fleet": 0}
    east = {"blocked": 3 * 20, "missed": 100, "idle": 5 * 0.25, "move": 0, "fleet": 0}
    for agent, costs in zip(env.agents, (west, east), strict=True):
        assert {part: infos[agent][f"dollars_{part}"] for part in costs} == pytest.approx(costs)
        assert rewards[agent] * env.city.reward_scale == pytest.approx(-sum(costs.values()))
    infos = env.step({"region_0": [0, 0], "region_1": [-1, 0]})[4]  # the east gives one up
    assert [own["dollars_move"] for own in infos.values()] == [0, 1]
    assert [own["dollars_idle"] for own in infos.values()] == pytest.approx([2 * 10 * 0.25, 0])


@pytest.mark.parametrize("scenario", ["manhattan", "grid,size=1"])
@pytest.mark.parametrize("mode", ["flat", "dict"])
def test_an_agent_sees_its_own_region_and_the_clock(scenario, mode):
    settings = {"observation_mode": mode, "bins": 3}
    env, single = parallel_env(scenario, **settings), make(REBALANCE, scenario, **settings)
    env.reset(seed=2)
    single.reset(seed=2)
    rng = np.random.default_rng(2)

    def named(observation, fields):
        return observation if mode == "dict" else {n: observation[at] for n, at in fields.items()}

    while env.agents:
        actions = random_actions(env, rng)
        whole = named(single.step(joint(actions))[0], single.observation_fields)
        for region, (agent, observation) in enumerate(env.step(actions)[0].items()):
            assert observation in env.observation_space(agent)
            own = named(observation, env.observation_fields)
            assert list(own) == list(whole)
            for name, values in whole.items():
                expected = values if name in ("clock", "resizable") else values[region]
                np.testing.assert_array_equal(own[name], np.atleast_1d(expected), strict=True)
        assert env.state() in env.state_space


def test_spaces_are_the_same_in_every_region_and_city():
    small, large = parallel_env("toy"), parallel_env("manhattan-zones")
    for agent in large.possible_agents:
        assert large.observation_space(agent) == small.observation_space("region_0")
        assert large.action_space(agent) == small.action_space("region_0")


def test_what_is_handed_out_is_the_callers():
    env = parallel_env()
    observations, _ = env.reset(seed=0)
    before = env.state().copy()
    observations["region_0"][:] = env.state()[:] = -5
    np.testing.assert_array_equal(env.state(), before)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_carries_on_mid_episode(clone):
    env, rng = parallel_env(**ROUGH), np.random.default_rng(0)
    env.reset(seed=4)
    for _ in range(5):
        env.step(random_actions(env, rng))
    twin = clone(env)
    while env.agents:
        actions = random_actions(env, rng)
        np.testing.assert_equal(twin.step(actions), env.step(actions))


@pytest.mark.parametrize("shared", [False, True])
def test_a_reward_function_gets_the_regions_costs_or_the_citys(shared):
    env = parallel_env(shared_reward=shared, reward=lambda costs: -costs["idle"])
    env.reset(seed=0)
    _, rewards, _, _, infos = env.step(zeros(env))
    idle = [own["dollars_idle"] for own in infos.values()]
    expected = [-sum(idle) if shared else -own for own in idle]
    assert list(rewards.values()) == pytest.approx(expected)


def test_the_day_of_a_replay_can_be_chosen():
    days = [Trips([9] * n, [99] * n, [0] * n, [1] * n, name=f"day {n}") for n in (1, 2, 3)]
    city = Scenario.from_trips(Scenario.load("toy").graph, days, horizon=600)
    env = parallel_env(city, demand="replay", book_ahead=0)
    for rides in (1, 2, 3):
        env.reset(seed=0, options={"day": f"day {rides}"})
        assert env.step(zeros(env))[4]["region_0"]["metrics"]["requests"] == rides


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"action_mode": "flows"}, "action_mode must be one of 'regions'"),
        ({"shared_reward": "local"}, "shared_reward must be true or false"),
        ({"reward": "shared"}, "reward must be a function"),
        ({"bookahead": 0.5}, "did you mean 'book_ahead'"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        parallel_env("toy", **arguments)


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        ([[0, 0], [0, 0]], "must be a dict"),
        ({"region_0": [0, 0]}, "region_1 has no action"),
        ({"region_0": [0, 0], "region_1": [0, 0], "west": [0, 0]}, "unknown agent 'west'"),
        ({"region_0": [0, 0], "region_1": 0}, r"region_1 must have shape \(2,\)"),
        ({"region_0": [0, 0], "region_1": [0, np.nan]}, "NaN"),
        ({"region_0": [0, 0], "region_1": ["a", "b"]}, "numeric"),
    ],
)
def test_a_bad_action_changes_nothing(actions, message):
    env = parallel_env("toy")
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    with pytest.raises(ValueError, match=message):
        env.step(actions)
    np.testing.assert_equal(env.step(zeros(env)), twin.step(zeros(twin)))


def test_outside_an_episode():
    env = parallel_env("toy")
    for call in (env.state, lambda: env.step({})):
        with pytest.raises(ResetNeeded, match="first"):
            call()
    env.reset()
    while env.agents:
        env.step(zeros(env))
    with pytest.raises(ResetNeeded, match="ended"):
        env.step({})


def test_it_draws_the_whole_city():
    env, single = parallel_env("toy", render_mode="ansi"), make(render_mode="ansi")
    env.reset(seed=1)
    single.reset(seed=1)
    assert "west" in env.render()
    assert env.render() == single.render()


def test_without_pettingzoo_it_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "pettingzoo", None)
    monkeypatch.delitem(sys.modules, "bookahead_gym.envs.multiagent")
    with pytest.raises(ImportError, match=r'pip install "\.\[multiagent\]"'):
        importlib.import_module("bookahead_gym.envs.multiagent")


def test_on_v1_each_region_has_its_own_edges_and_prices():
    env = parallel_env("manhattan", env_id=REBALANCE_V1, travel_time=[100, 200, 300, 400])
    single = make(REBALANCE_V1, "manhattan", travel_time=[100, 200, 300, 400])
    (observations, _), rng, _ = env.reset(seed=0), np.random.default_rng(0), single.reset(seed=0)
    times = [own[env.observation_fields["travel_time"]] * 1200 for own in observations.values()]
    np.testing.assert_allclose(
        times, [[100, 0, 0], [100, 200, 300], [200, 400, 0], [300, 400, 0]], 1e-6
    )
    while env.agents:
        rows = rng.uniform(-0.5, 0.5, (4, 3 + 1 + 3))
        _, rewards, _, _, infos = env.step(dict(zip(env.agents, rows, strict=True)))
        edges = [row[:count] for row, count in zip(rows, (1, 3, 2, 2), strict=True)]
        observation, reward, _, _, info = single.step(np.concatenate([*edges, *rows[:, 3:].T]))
        np.testing.assert_array_equal(env.state(), observation)
        assert sum(rewards.values()) == pytest.approx(reward)
        assert sum(own["unserved"] for own in infos.values()) == info["unserved"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("task", ["BookAhead/Manhattan-v1", "BookAhead/ManhattanWaiting-v1"])
def test_on_a_task_each_region_has_its_row_of_features_and_its_column_of_the_action(task):
    single, rng = gymnasium.make(task).unwrapped, np.random.default_rng(0)
    env = multiagent.parallel_env(gymnasium.spec(task).kwargs["scenario"])
    parallel_api_test(env)
    keys, _ = env.reset(seed=0)[1]["region_0"].keys(), single.reset(seed=0)
    regions, city_wide = len(env.agents), single.observation_fields["city_surplus"][0]
    while env.agents:
        action = rng.uniform(-0.5, 0.5, single.action_space.shape)
        columns = action.reshape(-1, regions).T
        seen, rewards, _, _, infos = env.step(dict(zip(env.agents, columns, strict=True)))
        observation, reward, _, _, info = single.step(action)
        rows, shared = observation[:city_wide].reshape(regions, -1), observation[city_wide:]
        np.testing.assert_array_equal([*seen.values()], [[*row, *shared] for row in rows])
        assert sum(rewards.values()) == pytest.approx(reward)
        assert sum(own["unserved"] for own in infos.values()) == info["unserved"]
        assert (infos["region_1"].keys(), infos["region_1"]["cost"]) == (keys, info["cost"])
