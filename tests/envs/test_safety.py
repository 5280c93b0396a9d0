"""Misuse gives a clear error, and never a crash or a half-written episode."""

import copy
import threading
from unittest import mock

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded

from bookahead_gym import Trips
from bookahead_gym.planning import target_supply
from bookahead_gym.simulator.building import batch
from cities import REBALANCE, make, neutral_action, play, small_city
from commands import bookahead


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        ("start", -5, "start must hold numbers from 0"),
        ("start", 25, "start must be ascending"),
        ("end", 10, "end - start"),
        ("origin", -1, "origin must hold"),
        ("destination", 2, "destination of 'day' must be at most 1"),
    ],
)
def test_an_edited_copy_of_trips_is_refused(column, value, cause):
    trips = copy.deepcopy(Trips([10, 20], [300, 400], [0, 0], [1, 1]))
    getattr(trips, column)[0] = value
    with pytest.raises(ValueError, match=cause):
        make(demand=lambda _: trips).reset(seed=0)


def test_a_second_thread_is_refused_while_the_first_is_in_a_call():
    inside, done = threading.Event(), threading.Event()

    def slow_demand(_):
        inside.set()
        done.wait(30)
        return Trips([10], [300], [0], [1])

    env = make(demand=slow_demand)
    first = threading.Thread(target=env.reset)
    first.start()
    inside.wait(30)
    for call in (env.reset, lambda: env.step(neutral_action(env)), lambda: copy.deepcopy(env)):
        with pytest.raises(RuntimeError, match="another thread"):
            call()
    done.set()
    first.join()
    assert play(env, 0)["blocked"] == 0


def test_two_threads_that_race_only_ever_finish_whole_episodes():
    envs = gymnasium.make_vec(REBALANCE, 4, scenario="manhattan", cancellation=0.3)
    envs.reset(seed=0)
    rides = []

    def work():
        while len(rides) < 20:
            try:
                info = envs.step(np.zeros(envs.action_space.shape))[-1]
            except RuntimeError:
                continue
            if metrics := info.get("metrics"):
                rides.append(metrics["requests"] + metrics["reservations"] + metrics["cancelled"])

    threads = [threading.Thread(target=work) for _ in range(2)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert np.abs(np.array(rides) - 8713).max() < 500


@pytest.mark.parametrize("where", ["Batch._allocate", "REFERENCES.pin"])
@pytest.mark.parametrize("fault", [KeyboardInterrupt, MemoryError])
def test_a_fault_while_the_arrays_grow_needs_a_reset(where, fault):
    def two_envs():
        city = small_city(3, 2)
        return gymnasium.make_vec(REBALANCE, 2, scenario=city, forecast_error=3, threads=2)

    def run(envs):
        envs.reset(seed=0)
        return [envs.step(np.zeros((2, 4)))[1].tolist() for _ in range(400)]

    envs = two_envs()
    with mock.patch(f"{batch.__name__}.{where}", side_effect=fault), pytest.raises(fault):
        run(envs)
    partial = {"reset_mask": np.array([True, False])}
    for call in (
        lambda: envs.step(np.zeros((2, 4))),
        envs.view,
        lambda: envs.reset(options=partial),
    ):
        with pytest.raises(ResetNeeded, match="cut short"):
            call()
    assert run(envs) == run(two_envs())


def test_settings_that_cannot_fit_in_memory_are_refused_in_one_line(tmp_path, memory_of):
    memory_of(24 * 2**30)
    with pytest.raises(ValueError, match=r"observation.* GiB of memory"):
        gymnasium.make_vec(REBALANCE, 65_536, scenario="grid,size=20", bins=100)
    pytest.importorskip("stable_baselines3")
    result = bookahead(
        "train", "--scenario", "toy", "--set", "demand_scale=200000", "--out", tmp_path
    )
    assert result.status == 2
    assert result.err.count("error: ") == 1
    assert "GiB of memory" in result.err.splitlines()[-1]


def test_a_load_too_large_to_tabulate_is_refused():
    with pytest.raises(ValueError, match="drivers busy"):
        target_supply(0.01, rate=1e9, durations=[600], committed=[], window=1200, tabulated=True)
