"""The settings `demand=function(rng)` and `reward=function(costs)`."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest

from bookahead_baselines.benchmark import run_benchmark
from bookahead_gym import Scenario, Trips
from bookahead_gym.envs.sb3 import BookAheadVecEnv

REBALANCE, ADMISSION, DISPATCH = IDS = [
    f"BookAhead/{name}-v0" for name in ("Rebalance", "Admission", "Dispatch")
]
MODES = ["NextStep", "SameStep", "Disabled"]


def bursts(rng):
    """From a few rides to many times more than `toy` expects, so that its arrays must grow."""
    count = rng.choice([3, 40, 700])
    start = rng.integers(0, 3601, count)
    origin, destination = rng.integers(0, 2, (2, count))
    end = start + rng.integers(1, 900, count)
    return Trips(start, end, origin, destination, reserved=rng.random(count) < 0.4)


def unserved(costs):
    return -(costs["blocked"] / 20 + costs["missed"] / 100)


class Recorded:
    def __init__(self):
        self.days = []

    def __call__(self, rng):
        self.days.append(bursts(rng))
        return self.days[-1]


def make(env_id=REBALANCE, **settings):
    return gymnasium.make(env_id, scenario="toy", **settings)


def finish(env, level=0):
    """The rewards and metrics of the rest of an episode, under a constant action."""
    action = np.full(env.action_space.shape, level, np.float32) if env.action_space.shape else 1
    rewards, ended = [], False
    while not ended:
        _, reward, ended, _, info = env.step(action)
        rewards.append(reward)
    return rewards, info["metrics"]


def episodes(env, seed, count, level=0):
    results = []
    for number in range(count):
        env.reset(seed=None if number else seed)
        results.append(finish(env, level))
    return results


def vector_episodes(env, seed, count):
    """What `episodes` gives, for each city."""
    env.reset(seed=seed)
    results, rewards = [[] for _ in range(env.num_envs)], [[] for _ in range(env.num_envs)]
    mode, resetting = env.metadata["autoreset_mode"].value, np.zeros(env.num_envs, bool)
    discrete = not env.single_action_space.shape
    while min(map(len, results)) < count:
        _, reward, ended, _, info = env.step(np.full(env.action_space.shape, int(discrete)))
        assert not reward[resetting].any()
        for city in np.flatnonzero(~resetting):
            rewards[city].append(reward[city])
        for city in np.flatnonzero(ended):
            columns = info.get("final_info", info)["metrics"]
            metrics = {name: column[city] for name, column in columns.items() if name[0] != "_"}
            results[city].append((rewards[city], metrics))
            rewards[city] = []
        resetting = ended & (mode == "NextStep")
        if mode == "Disabled" and ended.any():
            env.reset(options={"reset_mask": ended})
    return [own[:count] for own in results]


@pytest.mark.parametrize("env_id", IDS)
def test_the_trips_that_happen_are_the_functions(env_id):
    demand = Recorded()
    env = make(env_id, demand=demand, event_log=True)
    columns = ("start", "end", "origin", "destination", "reserved")
    for number in range(6):
        env.reset(seed=None if number else 0)
        finish(env)
        log = env.unwrapped.event_log()
        log["start"], rides = log["time"], np.isin(log["event"], ["served", "blocked", "missed"])
        happened = np.column_stack([log[name][rides] for name in columns])
        given = np.column_stack([getattr(demand.days[number], name) for name in columns])
        assert sorted(happened.tolist()) == sorted(given.tolist())
    assert len(demand.days) == 6
    assert {len(day) for day in demand.days} == {3, 40, 700}


def test_it_equals_a_replay_of_the_same_day():
    day, toy = bursts(np.random.default_rng(0)), Scenario.load("toy")
    recorded = toy.replace(days=[day], forecast=toy.demand)
    generated = gymnasium.make(REBALANCE, scenario=recorded, demand=lambda rng: day)
    replayed = gymnasium.make(REBALANCE, scenario=recorded, demand="replay")
    assert episodes(generated, 0, 1) == episodes(replayed, 0, 1)


def test_the_generator_depends_on_the_seed_alone():
    def starts(env_id, seed, level):
        demand = Recorded()
        episodes(make(env_id, demand=demand), seed, 2, level)
        return [day.start.tolist() for day in demand.days]

    first, second = expected = starts(REBALANCE, 1, 0)
    assert first != second
    assert starts(REBALANCE, 1, -1) == starts(ADMISSION, 1, 0) == expected
    assert first not in starts(REBALANCE, 2, 0)


def test_trips_without_flags_are_reserved_at_book_ahead():
    start = np.arange(3000)
    trips = Trips(start, start + 60, 0 * start, 0 * start)
    ((_, metrics),) = episodes(make(demand=lambda rng: trips, book_ahead=0.8), 0, 1)
    assert metrics["requests"] + metrics["reservations"] == 3000
    assert abs(metrics["reservations"] - 2400) < 4 * np.sqrt(3000 * 0.8 * 0.2)


def test_a_reservation_is_hidden_until_it_is_booked():
    trips = Trips([1000, 3000], [1100, 3100], [0, 0], [1, 1], reserved=[1, 1], booked_at=[500, -9])
    env = make(demand=lambda rng: trips)
    env.reset(seed=0)
    assert env.unwrapped.view().reservations.start.tolist() == [3000]
    env.step(np.zeros(4, np.float32))
    assert env.unwrapped.view().reservations.start.tolist() == [1000, 3000]


@pytest.mark.parametrize("env_id", IDS)
def test_a_day_with_no_trips(env_id):
    ((_, metrics),) = episodes(make(env_id, demand=lambda rng: Trips([], [], [], [])), 0, 1)
    assert metrics["requests"] == metrics["reservations"] == metrics["active_drivers"] == 0
    assert metrics["idle_drivers"] == 24


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("env_id", [REBALANCE, ADMISSION])
def test_a_vector_env_equals_single_ones(env_id, mode):
    settings = {"demand": bursts, "reward": unserved}
    vector = gymnasium.make_vec(
        env_id, 3, scenario="toy", autoreset_mode=mode, threads=2, **settings
    )
    expected = [episodes(make(env_id, **settings), 10 + city, 3) for city in range(3)]
    assert vector_episodes(vector, 10, 3) == expected
    vector.close()


def test_stable_baselines_gets_both_functions():
    settings = {"demand": bursts, "reward": unserved}
    vector = BookAheadVecEnv(REBALANCE, 2, seed=10, scenario="toy", **settings)
    vector.reset()
    rewards = np.array([vector.step(np.zeros((2, 4)))[1] for _ in range(12)])
    for city in range(2):
        (first, _), (second, _) = episodes(make(**settings), 10 + city, 2)
        assert rewards[:, city].tolist() == first + second
    assert rewards.any()


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_carries_on_into_the_next_episodes(clone):
    env = make(demand=bursts, reward=unserved)
    env.reset(seed=3)
    env.step(np.zeros(4, np.float32))
    twin = clone(env)
    assert finish(twin) == finish(env)
    assert episodes(twin, None, 3) == episodes(env, None, 3)


def test_the_benchmark_and_its_bound_use_the_functions_trips():
    results = run_benchmark(["paper", "hindsight"], "toy", episodes=4, settings={"demand": bursts})
    paper, bound = (agent["episodes"] for agent in results["agents"].values())
    assert paper == [episodes(make(demand=bursts), seed, 1)[0][1] for seed in range(4)]
    for own, best in zip(paper, bound, strict=True):
        assert best["requests"] == own["requests"]
        assert best["cost"] <= own["cost"] + 1e-6


@pytest.mark.parametrize(
    ("trips", "message"),
    [
        ([(0, 60, 0, 1)], "must return Trips, not list"),
        (Trips([0], [60], [2], [0]), "origin .* at most 1, not 2"),
        (Trips([0], [60], [0], [5]), "destination .* at most 1, not 5"),
        (Trips([3601], [3700], [0], [0]), "start .* at most 3600"),
    ],
)
def test_trips_that_do_not_fit(trips, message):
    vector = gymnasium.make_vec(REBALANCE, 2, scenario="toy", demand=lambda rng: trips)
    for env in (make(demand=lambda rng: trips), vector):
        with pytest.raises(ValueError, match=message):
            env.reset(seed=0)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"reward": -1}, "reward must be a function"),
        ({"demand": bursts, "surge_chance": 0.1}, "surge_chance .* needs demand='sample'"),
        ({"demand": bursts, "day": 0}, "day .* needs demand='replay'"),
    ],
)
def test_settings_that_do_not_go_together(settings, message):
    with pytest.raises(ValueError, match=message):
        make(**settings)


@pytest.mark.parametrize("env_id", IDS)
def test_the_reward_is_the_functions_and_nothing_else_changes(env_id):
    ((rewards, metrics),) = episodes(make(env_id, reward=unserved), 0, 1)
    assert sum(rewards) == -(metrics["blocked"] + metrics["missed"]) < 0
    assert metrics == episodes(make(env_id), 0, 1)[0][1]


def test_the_reward_is_a_float_and_cannot_spoil_the_info():
    def spoil(costs):
        return np.float32(costs.pop("idle"))

    env = make(reward=spoil)
    env.reset(seed=0)
    _, reward, _, _, info = env.step(np.zeros(4, np.float32))
    assert type(reward) is float
    assert reward == pytest.approx(info["dollars_idle"])


@pytest.mark.parametrize("result", [None, "3", float("nan"), [1.0, 2.0]])
def test_a_reward_that_is_not_a_number(result):
    vector = gymnasium.make_vec(REBALANCE, 2, scenario="toy", reward=lambda costs: result)
    for env in (make(reward=lambda costs: result), vector):
        env.reset(seed=0)
        with pytest.raises(ValueError, match="the reward function's result must be a number"):
            env.step(np.zeros(env.action_space.shape, np.float32))
