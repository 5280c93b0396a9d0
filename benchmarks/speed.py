"""The simulator's speed, as ratios to `CartPole-v1` within one run.

    python benchmarks/speed.py [--rounds N] [--no-memory]

Each round times every contender once, in turn, and each ratio is the median over the rounds.
Resets are included. Actions are all zeros, or always admit. Memory is the peak of a new process.
"""

import argparse
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

from bookahead_gym import Scenario
from bookahead_gym.scenario import Counts

REBALANCE = "bookahead_gym:BookAhead/Rebalance-v0"
ADMISSION = "bookahead_gym:BookAhead/Admission-v0"
REBALANCE_V1 = "bookahead_gym:BookAhead/Rebalance-v1"
WAITING = "manhattan-zones-waiting"
DAYS = "chicago-days"
BIG_GRID = "grid,size=20,rides=1000000"
EIGHT_SETUPS = {"costs.idle": [0.1, 0.4], "book_ahead": [0.2, 0.4], "demand_scale": [0.9, 1.1]}
TASKS = ("ManhattanFares-v1", "ChicagoDays-v1", "ChicagoFleet-v1")
SECONDS = 0.25  # for each contender in each round

Work = Callable[[], float]  # does a little, and says how many steps or rides that was


def rides_in(info: dict[str, Any]) -> float:
    metrics = info.get("metrics", info)  # a task's info is flat
    return float(np.sum(metrics["requests"] + metrics["reservations"]))


def steps(env_id: str, action_of: Callable[[int], int]) -> Work:
    env = gymnasium.make(env_id)
    env.reset(seed=0)
    actions = [action_of(step) for step in range(2000)]

    def work() -> float:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()
        return len(actions)

    return work


def vector_steps(env_id: str, size: int, action_of: Callable[[int], int]) -> Work:
    envs = gymnasium.make_vec(env_id, size, vectorization_mode="vector_entry_point")
    envs.reset(seed=0)
    actions = [np.full(size, action_of(step)) for step in range(1000)]

    def work() -> float:
        for action in actions:
            envs.step(action)
        return len(actions) * size

    return work


def rides(size: int | None = None, env_id: str = REBALANCE, **settings: Any) -> Work:
    """Whole episodes, in one environment or in a batch."""
    env: Any
    if size is None:
        env = gymnasium.make(env_id, **settings)
    else:
        env = gymnasium.make_vec(env_id, size, **settings)
    env.reset(seed=0)
    zeros = np.zeros(env.action_space.shape, np.float32)

    def work() -> float:
        env.reset()
        while True:
            _, _, terminated, _, info = env.step(zeros)
            if terminated if size is None else terminated[0]:
                return rides_in(info)

    return work


def repeated_day(times: int) -> Scenario:
    """Return a city with one day of counts, which is the first real day so many times in a row."""
    city = Scenario.load(DAYS)
    day, regions = city.days[0], len(city.graph)
    assert isinstance(day, Counts)
    table = np.zeros((city.horizon // day.period, regions, regions))
    table[day.period_index, day.route_origin[day.route], day.route_destination[day.route]] = (
        day.rides
    )
    counts = {day.name: np.tile(table, (times, 1, 1))}
    durations, defaults = np.arange(300, 1700), {"demand": "replay"}
    return Scenario.from_counts(city.graph, counts, durations, period=day.period, defaults=defaults)


def backward_passes(**settings: Any) -> Work:
    env: Any = gymnasium.make(REBALANCE_V1, **settings).unwrapped
    _, info = env.reset(seed=0)
    while "metrics" not in info:
        info = env.step(np.zeros(env.action_space.shape))[-1]
    return lambda: rides_in(info) * (env.marginal_values().size > 0)


def forks(**settings: Any) -> Work:
    """Forks of 64 futures from the first epoch, where the most is left to draw."""
    env: Any = gymnasium.make(REBALANCE_V1, **settings).unwrapped
    env.reset(seed=0)
    return lambda: env.fork(0, num_envs=64).num_envs


def resets(**settings: Any) -> Work:
    envs = gymnasium.make_vec(REBALANCE_V1, 64, **settings)
    return lambda: len(envs.reset()[0])


def per_second(work: Work) -> float:
    started, done = time.perf_counter(), 0.0
    while (elapsed := time.perf_counter() - started) < SECONDS:
        done += work()
    return done / elapsed


def measure_speed(rounds: int) -> None:
    contenders = {
        "CartPole": steps("CartPole-v1", lambda step: step % 2),
        "Rebalance": rides(),
        "Rebalance x64": rides(64),
        "Rebalance x64, 2 threads": rides(64, threads=2),
        "Rebalance, 10x demand": rides(demand_scale=10),
        "Rebalance, big grid": rides(scenario=BIG_GRID),
        "Rebalance-v1": rides(None, REBALANCE_V1),
        "Rebalance-v1 x64": rides(64, REBALANCE_V1),
        "Rebalance-v1 x64, vary": rides(64, REBALANCE_V1, vary=EIGHT_SETUPS),
        "Rebalance-v1, zones": rides(None, REBALANCE_V1, scenario="manhattan-zones"),
        "Rebalance-v1, tight": rides(None, REBALANCE_V1, scenario="manhattan-zones-tight"),
        "Rebalance-v1, backward": backward_passes(scenario="manhattan-zones-tight"),
        "Rebalance-v1, waiting": rides(None, REBALANCE_V1, scenario=WAITING),
        "Rebalance-v1, long queues": rides(None, REBALANCE_V1, scenario=WAITING, max_wait=10**6),
        "Rebalance-v1, longer queues": rides(
            None, REBALANCE_V1, scenario=WAITING, max_wait=10**6, demand_scale=10
        ),
        "Rebalance-v1, counts": rides(None, REBALANCE_V1, scenario=DAYS, split="train"),
        "Rebalance-v1, their fit": rides(None, REBALANCE_V1, scenario=DAYS, demand="sample"),
        "Rebalance-v1, 6 hours": rides(None, REBALANCE_V1, scenario=repeated_day(1)),
        "Rebalance-v1, 24 hours": rides(None, REBALANCE_V1, scenario=repeated_day(4)),
        "Rebalance-v1, 10x counts": rides(
            None, REBALANCE_V1, scenario=repeated_day(1), demand_scale=10
        ),
        **{f"Rebalance, {task}": rides(16, f"bookahead_gym:BookAhead/{task}") for task in TASKS},
        "Forks": forks(),
        "Resets": resets(),
        "Admission": steps(ADMISSION, lambda _: 1),
        "CartPole x256": vector_steps("CartPole-v1", 256, lambda step: step % 2),
        "Admission x256": vector_steps(ADMISSION, 256, lambda _: 1),
    }
    for work in contenders.values():  # which may compile
        work()
    speeds = [{name: per_second(work) for name, work in contenders.items()} for _ in range(rounds)]
    for name in contenders:
        unit = "rides" if name.startswith("Rebalance") else "steps or cities"
        print(f"{name:30}{statistics.median(row[name] for row in speeds):14,.0f} {unit} a second")
    print()
    for label, top, bottom, factor in (
        ("rides per CartPole step, one env", "Rebalance", "CartPole", 1),
        ("rides per CartPole step, 64 envs", "Rebalance x64", "CartPole", 1),
        ("rides per CartPole step, -v1", "Rebalance-v1", "CartPole", 1),
        ("rides per CartPole step, -v1, zones", "Rebalance-v1, zones", "CartPole", 1),
        ("rides a second, eight setups / one", "Rebalance-v1 x64, vary", "Rebalance-v1 x64", 1),
        *((f"the same, 16 of {task}", f"Rebalance, {task}", "CartPole", 1) for task in TASKS),
        ("time of the backward pass / episode", "Rebalance-v1, tight", "Rebalance-v1, backward", 1),
        ("rides a second, waiting / tight", "Rebalance-v1, waiting", "Rebalance-v1, tight", 1),
        (
            "time for ten times the queues' demand",
            "Rebalance-v1, long queues",
            "Rebalance-v1, longer queues",
            10,
        ),
        ("rides a second, counts / sampled", "Rebalance-v1, counts", "Rebalance-v1, their fit", 1),
        ("time for four times the hours", "Rebalance-v1, 6 hours", "Rebalance-v1, 24 hours", 4),
        ("time for ten times the counts", "Rebalance-v1, 6 hours", "Rebalance-v1, 10x counts", 10),
        ("time of 64 forks / 64 resets", "Resets", "Forks", 1),
        ("Admission / CartPole steps, one env", "Admission", "CartPole", 1),
        ("Admission / CartPole steps, 256 envs", "Admission x256", "CartPole x256", 1),
        ("two threads / one", "Rebalance x64, 2 threads", "Rebalance x64", 1),
        ("time for ten times the demand", "Rebalance", "Rebalance, 10x demand", 10),
        ("400 regions, 1M rides / manhattan", "Rebalance, big grid", "Rebalance x64", 1),
    ):
        ratios = [factor * row[top] / row[bottom] for row in speeds]
        spread = f"({min(ratios):.2f} to {max(ratios):.2f})"
        print(f"{label:40}{statistics.median(ratios):8.2f}  {spread}")


MEMORY_CASES: dict[str, tuple[int, dict[str, Any]]] = {
    "one env": (1, {}),
    "one env, 10,000 episodes": (10_000, {}),
    "64 envs": (1, {"size": 64}),
    "64 envs, ten times the demand": (1, {"size": 64, "demand_scale": 10}),
    "1,024 envs": (3, {"size": 1024}),
    "400 regions, 1M rides": (1, {"scenario": BIG_GRID}),
    DAYS: (1, {"env_id": REBALANCE_V1, "scenario": DAYS}),
}


def peak_megabytes(case: str) -> float:
    episodes, arguments = MEMORY_CASES[case]
    work = rides(**arguments)
    for _ in range(episodes):
        work()
    if sys.platform == "linux":  # where getrusage would count the parent's peak too
        with open("/proc/self/status") as status:  # noqa: PTH123
            return next(int(line.split()[1]) for line in status if "VmHWM" in line) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Measure the simulator against CartPole-v1.")
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--no-memory", action="store_true")
    parser.add_argument("--memory-case", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.memory_case:
        print(f"peak memory, {options.memory_case:32}{peak_megabytes(options.memory_case):5.0f} MB")
        sys.exit()
    measure_speed(options.rounds)
    if not options.no_memory:
        print(flush=True)
        for case in MEMORY_CASES:
            subprocess.run([sys.executable, __file__, "--memory-case", case], check=True)
