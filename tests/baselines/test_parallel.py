"""Tasks in this process and in workers, and the lock on a folder."""

import errno
import os
import subprocess
import sys
import threading
import time
from functools import partial

import pytest

from bookahead_baselines._failure import Failure
from bookahead_baselines._locking import lock_folder
from bookahead_baselines._parallel import run_tasks


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_task_that_raises_fails_alone_and_its_own_line_is_named(jobs):
    tasks = [lambda: 1 / 0, sys.exit, lambda: 7, lambda: 8]
    results = dict(run_tasks(tasks, jobs=jobs, skip=lambda index: index == 3))
    assert results[0].message.startswith("ZeroDivisionError: division by zero (")
    assert results[0].message.endswith(f", line {tasks[0].__code__.co_firstlineno}, in <lambda>)")
    assert results[1].message == "SystemExit: "
    assert (results[2], len(results)) == (7, 3)


def test_a_dead_worker_and_a_task_that_cannot_be_sent_cost_only_their_own_results():
    lock = threading.Lock()
    tasks = [partial(os._exit, 9), lambda: lock, os.getpid, os.getpid]
    results = dict(run_tasks(tasks, jobs=1, isolate=True))
    assert results[0] == Failure("its worker process died", "Abnormal termination")
    assert "cannot be sent" in results[1].message
    assert results[2] == results[3] != os.getpid()


@pytest.mark.skipif(os.name != "posix", reason="signal 0 tests for a process")
def test_closing_the_generator_ends_the_workers():
    running = run_tasks([partial(time.sleep, 600), os.getpid], jobs=2)
    _, worker = next(running)
    running.close()
    with pytest.raises(ProcessLookupError):
        os.kill(worker, 0)


@pytest.mark.skipif(os.name != "posix", reason="a worker watches its parent's id")
def test_the_workers_end_when_their_parent_is_killed():
    script = """
import os, time
from bookahead_baselines._parallel import run_tasks
def work():
    os.write(1, b"x")
    time.sleep(100)
list(run_tasks([work, work], jobs=2))
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as parent:
        assert parent.stdout.read(2) == b"xx"
        parent.kill()
        assert parent.communicate(timeout=20)[0] == b"", "the pipe closes when they have all ended"


@pytest.mark.filterwarnings("ignore:flock")
@pytest.mark.parametrize("has_flock", [True, False])
def test_a_folder_takes_one_run_at_a_time(tmp_path, monkeypatch, has_flock):
    def missing(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    if not has_flock:
        monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", missing)
    for _ in range(2):
        with (
            lock_folder(tmp_path / "new" / "run"),
            pytest.raises(ValueError, match="another run is using"),
            lock_folder(tmp_path / "new" / "run"),
        ):
            pass
    assert list(tmp_path.iterdir()) == []


@pytest.mark.filterwarnings("ignore:flock")
@pytest.mark.parametrize("has_flock", [True, False])
def test_a_run_that_was_killed_holds_nothing(tmp_path, has_flock):
    script = f"""
import errno, fcntl, os
from bookahead_baselines._locking import lock_folder
def missing(*_):
    raise OSError(errno.ENOSYS, "Function not implemented")
if not {has_flock}:
    fcntl.flock = missing
with lock_folder("run"):
    os._exit(7)
"""
    pytest.importorskip("fcntl")
    for _ in range(2):
        assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 7
