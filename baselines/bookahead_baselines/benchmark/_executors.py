"""Where tasks run: here, on this machine's cores, or on a Ray cluster.

Each executor yields a task's position and its outcome as soon as it has one.
"""

import contextlib
import multiprocessing
import os
import signal
import socket
import threading
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from bookahead_baselines.benchmark._tasks import Outcome, Task, run_task
from bookahead_gym import Scenario
from bookahead_gym._extras import require

Outcomes = Generator[tuple[int, Outcome], None, None]

_WORKER_DIED = "its worker process died"
_FIND_CLUSTER = "auto"
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_PROBE_SECONDS = 5.0
# Ray speaks gRPC, whose servers answer this with a frame of settings. A frame's type is byte 3.
_HTTP2_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
_HTTP2_SETTINGS = b"\x04"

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
                    yield position, {"error": _WORKER_DIED}
                else:
                    free.append(worker)
                    yield position, future.result()
    finally:
        for _, worker in running.values():
            for process in worker._processes.values():
                process.kill()
        for worker in free + [worker for _, worker in running.values()]:
            worker.shutdown(cancel_futures=True)


def check_ray(address: str) -> None:
    """Refuse an address at which no cluster answers. Ray itself would retry for minutes."""
    require("ray", "ray")
    if address == _FIND_CLUSTER:
        return
    host, port = _host_and_port(address)
    try:
        with socket.create_connection((host, port), _PROBE_SECONDS) as connection:
            if os.environ.get("RAY_USE_TLS", "0").lower() in ("1", "true"):
                return
            connection.sendall(_HTTP2_GREETING)
            with connection.makefile("rb") as answer:
                if answer.read(4)[3:] != _HTTP2_SETTINGS:
                    raise ConnectionError("something else does")
    except OSError as error:
        raise ValueError(f"no Ray cluster answers at {address}: {error}") from None


def run_on_ray(scenario: Scenario, tasks: Sequence[Task], address: str) -> Outcomes:
    """On a running cluster, whose nodes have this package and the agents' files."""
    ray = require("ray", "ray")
    ours = not ray.is_initialized()
    running = {}
    try:
        if ours:
            _connect(ray, address)
        shared, remote = ray.put(scenario), ray.remote(max_retries=1)(_work_in)
        for position, task in enumerate(tasks):
            running[remote.remote(Path.cwd(), shared, task)] = position
        while running:
            (done,), _ = ray.wait(list(running))
            try:
                outcome = ray.get(done)
            except ray.exceptions.WorkerCrashedError:
                outcome = {"error": _WORKER_DIED}
            except ray.exceptions.RayError as error:
                outcome = {"error": f"its Ray task failed: {error}"}
            yield running.pop(done), outcome
    finally:
        if ours:
            ray.shutdown()
        else:
            for unfinished in running:
                ray.cancel(unfinished, force=True)


def _host_and_port(address: str) -> tuple[str, int]:
    with contextlib.suppress(ValueError):
        parts = urlsplit("//" + str(address).removeprefix("ray://"))
        if parts.hostname and parts.port and not parts.path:
            return parts.hostname, parts.port
    raise ValueError(f"a Ray address is HOST:PORT, ray://HOST:PORT or auto, not {address!r}")


def _connect(ray: Any, address: str) -> None:
    """Join a cluster. This starts no dashboard and no usage reporting, which are the head's."""
    constants = ray._private.ray_constants
    many_machines = constants.ENABLE_RAY_CLUSTER
    # Ray swaps a loopback address for the machine's own, which it learns by opening a socket toward
    # a public DNS server. A cluster that is bound to loopback is not there.
    if address != _FIND_CLUSTER and _host_and_port(address)[0] in _LOOPBACK:
        constants.ENABLE_RAY_CLUSTER = False
    try:
        ray.init(address=address, log_to_driver=False, logging_level="error")
    except (ConnectionError, RuntimeError, ray.exceptions.RayError) as error:
        raise ValueError(f"cannot join the Ray cluster at {address}: {error}") from error
    finally:
        constants.ENABLE_RAY_CLUSTER = many_machines


def _work_in(folder: Path, scenario: Scenario, task: Task) -> Outcome:
    """Where a node has the caller's folder, relative paths mean what they mean to the caller."""
    with contextlib.chdir(folder) if folder.is_dir() else contextlib.nullcontext():
        return run_task(scenario, task)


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
