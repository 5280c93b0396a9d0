"""Worker processes, started from where researchers start them."""

import json
import os
import select
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest

from bookahead_baselines.benchmark import run_benchmark
from cities import make, play

FAULTY = "baselines.faulty:Faulty"
CELL = """
import json, os
import numpy as np
from bookahead_baselines.benchmark import run_benchmark

class Mine:
    env_id = "BookAhead/Rebalance-v0"

    def __init__(self, env):
        self.zeros, self.note = np.zeros(env.action_space.shape), str(os.getpid())

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return self.zeros, state

def save(results):
    with open("results.json", "w") as file:
        json.dump(results, file)
"""
SCRIPT = """
import threading, time

lock = threading.Lock()

class Hangs(Mine):
    def predict(self, *arguments, **named):
        time.sleep(600)

agents = {"lambda": lambda env: Mine(env), "locked": lambda env: lock, "hangs": Hangs}
save(run_benchmark(agents, "chicago", episodes=1, jobs=2, time_limit=2))
"""


@pytest.mark.slow
def test_a_script_with_no_main_guard_whose_other_agents_hang_or_cannot_be_sent(tmp_path):
    (tmp_path / "script.py").write_text(CELL + SCRIPT)
    assert not subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, timeout=200)
    results = json.loads((tmp_path / "results.json").read_text())
    assert results["agents"]["lambda"]["episodes"] == [play(make(scenario="chicago"), 0)]
    assert results["failed"]["hangs"] == "it passed the time limit of 2 s"
    assert "line 25 in predict" in results["tracebacks"]["hangs"]
    assert "cannot be sent" in results["failed"]["locked"]


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="the kernel is reached through a socket file")
def test_an_agent_from_a_jupyter_kernel(tmp_path, monkeypatch):
    pytest.importorskip("ipykernel")
    from jupyter_client import KernelManager

    monkeypatch.chdir(tmp_path)  # a socket's whole path would be too long
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    manager = KernelManager(transport="ipc", ip="kernel", connection_file="kernel.json")
    manager.kernel_spec.argv = [sys.executable, "-m", "ipykernel", "-f", "{connection_file}"]
    manager.start_kernel()
    client = manager.client()
    try:
        client.start_channels()
        client.wait_for_ready(100)
        client.execute_interactive(CELL, timeout=200)
        call = "save(run_benchmark({'a': Mine, 'b': '__main__:Mine'}, 'toy', episodes=1, jobs=2))"
        reply = client.execute_interactive(call, timeout=200)
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert reply["content"]["status"] == "ok"
    agents = json.loads((tmp_path / "results.json").read_text())["agents"].values()
    assert [agent["episodes"] for agent in agents] == [[play(make(), 0)]] * 2
    assert len({agent["note"] for agent in agents}) == 2


@pytest.mark.slow
def test_native_output_stays_out_of_the_json():
    options = ["--scenario=toy", "--episodes=1", "--jobs=1", f"--agent={FAULTY},fault=native"]
    result = subprocess.run(
        [sys.executable, "-m", "bookahead_baselines", "benchmark", *options, "--json=-"],
        cwd=Path(__file__).parents[1],
        capture_output=True,
        text=True,
    )
    assert len(json.loads(result.stdout)["agents"]) == 1
    assert result.stderr.count("buffered chatter") == 12


@pytest.mark.skipif(os.name != "posix", reason="the limit on open files is POSIX's")
def test_many_jobs_end_in_a_slim_container(tmp_path):
    """It has no program on its path, and may open few files."""
    script = """
import resource, sys
resource.setrlimit(resource.RLIMIT_NOFILE, (68, 68))
from bookahead_baselines.cli import main
main()
"""
    options = ["--scenario=toy", "--agent=paper", "--episodes=200", "--jobs=100", "--json=-"]
    output = subprocess.check_output(
        [sys.executable, "-c", script, "benchmark", *options],
        env=os.environ | {"PATH": str(tmp_path)},
        timeout=100,
    )
    assert json.loads(output)["agents"]["paper"]["episodes"][-1] == play(make(), 199)


@pytest.mark.skipif(os.name != "posix", reason="the agent forks")
def test_the_time_limit_ends_an_agents_child_too(tmp_path):
    tally = tmp_path / "tally"
    os.mkfifo(pipe := f"{tally}.pipe")
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    spec = f"{FAULTY},fault=spawn,tally={tally}"
    with mock.patch.object(sys, "path", [str(Path(__file__).parents[1]), *sys.path]):
        results = run_benchmark([spec], "toy", episodes=1, time_limit=0.5)
    assert results["failed"][spec].startswith("it passed the time limit of 0.5 s")
    closed = select.poll()
    closed.register(reader, select.POLLHUP)
    assert closed.poll(10_000), "the child still holds its pipe open"
    os.close(reader)


def test_nothing_is_left_to_compile_on_the_agents_time():
    script = """
import gc, gymnasium, numpy as np
from numba.core.dispatcher import Dispatcher
from bookahead_baselines.benchmark.running._jobs import _compile_simulator
def compiled():
    return sum(len(one.overloads) for one in gc.get_objects() if isinstance(one, Dispatcher))
_compile_simulator()
before = compiled()
env = gymnasium.make("BookAhead/Rebalance-v1", scenario="manhattan-fleet").unwrapped
env.reset(seed=0)
futures = env.fork(num_envs=2)
while not futures.step(np.zeros(futures.action_space.shape))[2].all():
    pass
futures.marginal_values()
print(compiled() - before if before else "nothing was counted")
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "0\n"
