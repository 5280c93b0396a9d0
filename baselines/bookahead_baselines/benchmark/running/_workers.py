"""Running chunks in worker processes on this machine.

A worker is a fresh interpreter that reads pickled chunks from one pipe and writes their outcomes to
another. A standard pool would not do. One worker's death must cost only its own chunk, and ending a
worker must end whatever its agent started, without help from `psutil` or `pgrep`. Workers never
import the main module, and get lambdas and a notebook's classes by value.
"""

import contextlib
import os
import pickle
import re
import signal
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from pathlib import Path
from traceback import FrameSummary, format_exception
from typing import Any

import cloudpickle

from bookahead_baselines._crashes import describe_frames
from bookahead_baselines.benchmark.running._chunks import (
    NumberedChunks,
    NumberedOutcomes,
    Outcome,
    Position,
    Work,
)

WORKER_DIED = "its worker process died"

_FRAME = re.compile(r'File "(.*)", line (\d+) in (.*)')
_DESCRIPTORS_PER_WORKER, _DESCRIPTORS_SPARED = 2, 64
# The pipes leave the standard streams before anything is imported that could read or print.
_PROGRAM = f"""import os, sys
pipes = os.dup(0), os.dup(1)
os.dup2(os.open(os.devnull, os.O_RDONLY), 0), os.dup2(2, 1)
sys.path[:], sys.argv[1:] = sys.argv[1:], []
from {__name__} import serve
serve(*pipes)"""


def run_in_workers(chunks: NumberedChunks, jobs: int) -> NumberedOutcomes:
    """Run up to `jobs` chunks at once, or as many as the limit on open files allows."""
    if os.name == "posix" and (limit := os.sysconf("SC_OPEN_MAX")) > 0:
        jobs = min(jobs, max((limit - _DESCRIPTORS_SPARED) // _DESCRIPTORS_PER_WORKER, 1))
    running: dict[Future[Outcome], tuple[Position, _Worker]] = {}
    with (
        tempfile.TemporaryDirectory() as folder,
        ThreadPoolExecutor(jobs) as threads,
        contextlib.ExitStack() as cleanup,
    ):
        free = [_Worker(Path(folder, str(number))) for number in range(jobs)]
        for worker in free:
            cleanup.callback(worker.retire)
        while True:
            while free and (numbered := next(chunks, None)):
                (position, chunk), worker = numbered, free.pop()
                worker.start()
                running[threads.submit(worker.run, chunk)] = position, worker
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                position, worker = running.pop(future)
                free.append(worker)
                yield position, future.result()


class _Worker:
    """A process that leads a process group of its own, and is replaced if it dies."""

    def __init__(self, stack_file: Path) -> None:
        self._stack_file = stack_file  # where it writes its stack if it passes the time limit
        self._process: Any = None

    def start(self) -> None:
        """Start the process, unless it is running."""
        self._process = self._process or subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={"OMP_NUM_THREADS": "1", **os.environ},
            start_new_session=True,
        )

    def run(self, chunk: Work) -> Outcome:
        """Send a chunk to the process, and wait for its outcome."""
        process = self._process
        try:
            pickled = cloudpickle.dumps(chunk)
        except Exception as error:
            return _unsendable(error)
        try:
            pickle.dump((pickled, self._stack_file), process.stdin)
            process.stdin.flush()
            return dict(pickle.load(process.stdout))
        except Exception:  # a pipe that has closed can raise almost anything here
            self.retire()
            return _cause_of_death(chunk, self._stack_file)

    def retire(self) -> None:
        """Kill the process and all that it started, and close its pipes."""
        process, self._process = self._process, None
        if process:
            with contextlib.suppress(OSError), process:
                _kill_group(process.pid)


def serve(chunks_descriptor: int, outcomes_descriptor: int) -> None:
    """Be a worker: answer each chunk with its outcome, for as long as the parent lives."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent stops its workers
    if os.name == "posix":
        # A child that kept the pipe open would hide this process's death from the parent.
        os.register_at_fork(after_in_child=lambda: os.dup2(2, outcomes_descriptor))
        threading.Thread(target=_die_with, args=(os.getppid(),), daemon=True).start()
    chunks, outcomes = os.fdopen(chunks_descriptor, "rb"), os.fdopen(outcomes_descriptor, "wb")
    while chunks.peek():
        pickle.dump(_work(*pickle.load(chunks)), outcomes)
        outcomes.flush()
    _kill_group(os.getpid())


def _work(pickled: bytes, stack_file: Path) -> Outcome:
    try:
        chunk: Work = cloudpickle.loads(pickled)
    except Exception as error:
        return _unsendable(error)
    with stack_file.open("wb") as file:
        return chunk.run(file)


def _die_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    _kill_group(os.getpid())


def _kill_group(leader: int) -> None:
    if os.name == "posix":
        os.killpg(leader, signal.SIGKILL)
    else:
        os.kill(leader, signal.SIGTERM)


def _unsendable(error: Exception) -> Outcome:
    return {
        "error": f"it cannot be sent to a worker process ({type(error).__name__}: {error}); "
        "run it with one job and no time limit",
        "traceback": "".join(format_exception(error)),
    }


def _cause_of_death(chunk: Work, stack_file: Path) -> Outcome:
    """Tell a time limit, at which the worker leaves its stacks in the file, from a crash."""
    stacks = stack_file.read_text(errors="replace") if stack_file.exists() else ""
    if not stacks:
        return {"error": WORKER_DIED}
    stack_file.unlink()
    stack = stacks.strip().rpartition("\n\n")[2]  # the main thread's comes last
    frames = [FrameSummary(file, int(line), name) for file, line, name in _FRAME.findall(stack)]
    where = describe_frames(reversed(frames))
    return {
        "error": f"it passed the time limit of {chunk.time_limit:g} s{where}",
        "traceback": stacks,
    }
