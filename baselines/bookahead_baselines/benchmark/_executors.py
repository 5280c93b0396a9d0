"""Where tasks run: here, on this machine's cores, or on a Ray cluster.

Each executor yields a task's position and its outcome as soon as it has one.
"""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool

from bookahead_baselines.benchmark._tasks import Outcome, Task, run_task
from bookahead_gym import Scenario
from bookahead_gym._extras import require

Outcomes = Generator[tuple[int, Outcome], None, None]

_worker_scenario: Scenario


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_here(scenario: Scenario, tasks: Sequence[Task]) -> Outcomes:
    """One after the other, in this process."""
    for position, task in enumerate(tasks):
        yield position, run_task(scenario, task)


def run_on_cores(scenario: Scenario, tasks: Sequence[Task], jobs: int) -> Outcomes:
    """Each worker is a pool of its own, so one that dies takes only its own task with it."""
    waiting = deque(enumerate(tasks))
    running: dict[Future[Outcome], tuple[int, ProcessPoolExecutor]] = {}
    free: list[ProcessPoolExecutor] = []
    context = multiprocessing.get_context("spawn")
    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                worker = (
                    free.pop() if free else ProcessPoolExecutor(1, context, _start, (scenario,))
                )
                position, task = waiting.popleft()
                running[worker.submit(_work, task)] = (position, worker)
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                position, worker = running.pop(future)
                if isinstance(future.exception(), BrokenProcessPool):
                    yield position, {"error": "its worker process died"}
                else:
                    free.append(worker)
                    yield position, future.result()
    finally:
        for _, worker in running.values():
            for process in worker._processes.values():
                process.kill()
        for worker in free + [worker for _, worker in running.values()]:
            worker.shutdown(cancel_futures=True)


def run_on_ray(scenario: Scenario, tasks: Sequence[Task], address: str) -> Outcomes:
    """On a running cluster, whose nodes have this package and the agents' files."""
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    ray = require("ray", "ray")
    ours = not ray.is_initialized()
    if ours:
        ray.init(address=address, include_dashboard=False, log_to_driver=False)
    try:
        shared, remote = ray.put(scenario), ray.remote(max_retries=1)(run_task)
        running = {remote.remote(shared, task): position for position, task in enumerate(tasks)}
        while running:
            (done,), _ = ray.wait(list(running))
            try:
                outcome = ray.get(done)
            except ray.exceptions.RayError as error:
                outcome = {"error": f"its Ray task failed: {error}"}
            yield running.pop(done), outcome
    finally:
        if ours:
            ray.shutdown()


def _start(scenario: Scenario) -> None:
    global _worker_scenario
    _worker_scenario = scenario
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent stops its workers
    os.dup2(2, 1)  # standard output is for the parent's results
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _work(task: Task) -> Outcome:
    return run_task(_worker_scenario, task)
