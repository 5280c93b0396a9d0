"""Running tasks in this process, in worker processes or on a Ray cluster.

A task is a function of no arguments. It travels by cloudpickle, so it may hold lambdas and the
classes of a notebook. A task that raises, or whose process dies, fails alone.
"""

import contextlib
import importlib
import os
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path
from typing import Any, TypeVar

import cloudpickle
import pebble
from loky.backend.context import LokyContext

from bookahead_baselines._failure import Failure
from bookahead_gym.support import checks
from bookahead_gym.support.extras import require

Result = TypeVar("Result")
# A function that starts a pickled task, and the number of tasks that should be under way at once.
_Backend = tuple[Callable[[bytes], Future[Any]], int]

_FIND_CLUSTER = "auto"
_LOOPBACK = ("localhost", "127.0.0.1", "[::1]")
_SECONDS_TO_ANSWER = 5


def run_tasks(
    tasks: Sequence[Callable[[], Result]],
    *,
    jobs: int = 1,
    ray: str | None = None,
    isolate: bool = False,
    skip: Callable[[int], bool] = lambda _: False,
) -> Generator[tuple[int, Result | Failure], None, None]:
    """Yield each task's index and its result or `Failure`, as the tasks finish.

    What a task prints goes to standard error. Closing the generator stops the tasks under way.

    Args:
        tasks: they start in this order.
        jobs: the most worker processes. With one job or one task, this process does the work.
        ray: the address of a Ray cluster to use instead. Its nodes need this package.
        isolate: use a worker even for one job, and if it dies, end the processes that it started.
        skip: is asked, just before a task would start, whether to leave out that index.
    """
    check_workers(jobs, ray)
    jobs = min(jobs, len(tasks))
    waiting = (index for index in range(len(tasks)) if not skip(index))
    if not tasks or (ray is None and jobs == 1 and not isolate):
        yield from ((index, _attempt(tasks[index])) for index in waiting)
        return
    running: dict[Future[Any], int] = {}
    with _local_workers(jobs, isolate) if ray is None else _ray_cluster(ray) as (start, width):
        while True:
            for index in waiting:
                try:
                    running[start(cloudpickle.dumps(tasks[index]))] = index
                except Exception as error:  # pickling may run the user's code
                    yield index, Failure(f"it cannot be sent to a worker process: {error}")
                if len(running) == width:
                    break
            if not running:
                return
            done, *_ = wait(running, return_when=FIRST_COMPLETED).done
            died = done.exception()
            result = Failure("its worker process died", str(died)) if died else done.result()
            yield running.pop(done), result


def check_workers(jobs: int, ray: str | None) -> None:
    """Refuse a bad number of jobs, or an address at which Ray itself would retry for minutes."""
    checks.whole("jobs", jobs, 1, 4096)
    if ray is None or (require("ray", "ray") and ray == _FIND_CLUSTER):
        return
    host, _, port = ray.removeprefix("ray://").rpartition(":")
    if not (host and port.isdecimal() and int(port) < 2**16):
        raise ValueError(f"a Ray address is HOST:PORT, ray://HOST:PORT or auto, not {ray!r}")
    grpc, channels = require("grpc", "ray"), importlib.import_module("ray._private.grpc_utils")
    with channels.init_grpc_channel(f"{host}:{port}", [("grpc.enable_http_proxy", 0)]) as channel:
        try:
            grpc.channel_ready_future(channel).result(_SECONDS_TO_ANSWER)
        except grpc.FutureTimeoutError:
            raise ValueError(f"no Ray cluster answers at {ray}") from None


def _attempt(task: Callable[[], Result]) -> Result | Failure:
    try:
        with contextlib.redirect_stdout(sys.stderr):
            return task()
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # SystemExit and asyncio's CancelledError are no Exceptions
        return Failure.from_error(error)


def _attempt_pickled(task: bytes, folder: Path) -> Any:
    """Run a task in the caller's folder if this machine has it, so that relative paths work."""
    with contextlib.chdir(folder if folder.is_dir() else "."):
        return _attempt(lambda: cloudpickle.loads(task)())


def _attempt_in_worker(task: bytes, folder: Path, own_group: bool) -> Any:
    """Run a task in a worker of this machine, which ends at once if its parent is killed."""

    def watch() -> None:
        while not finished.wait(1):
            if os.getppid() != parent:
                os._exit(1)

    if own_group:
        os.setpgrp()
    finished, parent = threading.Event(), os.getppid()
    threading.Thread(target=watch, daemon=True).start()
    try:
        return _attempt_pickled(task, folder)
    finally:
        finished.set()


class _Processes(LokyContext):  # type: ignore[misc]
    """Processes that never import the main module, so that a script needs no main guard."""

    def __init__(self) -> None:
        self._locks: list[Any] = []

    def RLock(self) -> Any:
        """Return a lock that outlives the pool, in which a worker may still be starting."""
        self._locks.append(super().RLock())
        return self._locks[-1]


@contextlib.contextmanager
def _local_workers(jobs: int, isolate: bool) -> Iterator[_Backend]:
    """Start Pebble's pool, which replaces a worker that dies. Each worker has one thread."""
    own_group = isolate and os.name == "posix"

    def start(task: bytes) -> Future[Any]:
        future: Future[Any] = pool.schedule(_attempt_in_worker, (task, Path.cwd(), own_group))
        future.add_done_callback(end_orphans)
        return future

    def end_orphans(future: Future[Any]) -> None:
        if own_group and isinstance(died := future.exception(), pebble.ProcessExpired) and died.pid:
            with contextlib.suppress(OSError):
                os.killpg(died.pid, signal.SIGKILL)

    threads = ("OMP_NUM_THREADS", os.environ.get("OMP_NUM_THREADS", "1"))
    pool = pebble.ProcessPool(jobs, 0, os.putenv, threads, _Processes())
    try:
        yield start, jobs
    finally:
        pool.stop()
        pool.join()


@contextlib.contextmanager
def _ray_cluster(address: str) -> Iterator[_Backend]:
    """Join a running cluster, unless this process is in one already."""
    ray, started = require("ray", "ray"), []
    remote = ray.remote(max_retries=1)(_attempt_pickled)

    def start(task: bytes) -> Any:
        started.append(remote.remote(task, Path.cwd()))
        return started[-1].future()

    with contextlib.ExitStack() as cleanup:
        if not ray.is_initialized():
            cleanup.callback(ray.shutdown)
            _join(ray, address)
        cleanup.callback(lambda: [ray.cancel(task, force=True) for task in started])
        yield start, 1 + 2 * int(ray.cluster_resources().get("CPU", 0))


def _join(ray: Any, address: str) -> None:
    """Connect to a cluster. This starts no dashboard and no usage reporting, which are the head's.

    Ray swaps a loopback address for the machine's own, which it learns by opening a socket toward
    a public DNS server. A cluster that is bound to loopback is not there, so that is turned off.
    """
    constants = ray._private.ray_constants
    many_machines = constants.ENABLE_RAY_CLUSTER
    if address.removeprefix("ray://").rpartition(":")[0] in _LOOPBACK:
        constants.ENABLE_RAY_CLUSTER = False
    try:
        ray.init(address=address, log_to_driver=False, logging_level="error")
    except (ConnectionError, RuntimeError, ray.exceptions.RayError) as error:
        raise ValueError(f"cannot join the Ray cluster at {address}: {error}") from error
    finally:
        constants.ENABLE_RAY_CLUSTER = many_machines
