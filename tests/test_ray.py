"""The benchmark on a Ray cluster of this machine's loopback."""

import contextlib
import importlib.util
import ipaddress
import json
import os
import secrets
import socket
import subprocess
import sys
import threading
import time
from dataclasses import dataclass
from pathlib import Path

import psutil
import pytest

from bookahead_baselines import _parallel
from bookahead_baselines.benchmark import run_benchmark
from commands import bookahead
from timeless import timeless

pytest.importorskip("ray")

LAUNCHER = Path(__file__).parents[1] / "examples" / "ray_on_loopback.py"

# The command, in a process where Ray's search for the machine's address fails before it begins.
COMMAND = """
import ray._private.services

def search(*_):
    raise AssertionError("Ray looked for this machine's outside address")

ray._private.services.node_ip_address_from_perspective = search
from bookahead_baselines.cli import main
main()
"""
AGENTS = """
import os
from pathlib import Path

from bookahead_baselines import make_agent

def from_file(env):
    print("an agent's chatter")
    return make_agent(Path("spec.txt").read_text(), env)

def raises(env):
    raise RuntimeError("out of ideas")

def dies(env):
    os._exit(1)
"""


@dataclass
class Cluster:
    address: str
    environment: dict
    head: psutil.Process


@pytest.fixture
def cluster():
    environment = {k: v for k, v in os.environ.items() if not k.startswith("RAY_")}
    environment |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with psutil.Popen([sys.executable, LAUNCHER], env=environment, **pipes) as head:
        try:
            address = head.stdout.readline().strip()
            assert address, "the cluster did not start"
            yield Cluster(address, environment, head)
        finally:
            processes = [head, *head.children(recursive=True)]
            head.stdin.close()
            for process in running(processes, patience=10):
                process.kill()
            assert not running(processes, patience=10)


def running(processes, patience):
    def alive(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    for _ in range(patience * 10):
        if not (processes := list(filter(alive, processes))):
            break
        time.sleep(0.1)
    return processes


def hosts_in_use(cluster):
    own = {process.pid for process in cluster.head.children(recursive=True)} | {cluster.head.pid}
    sockets = [each for each in psutil.net_connections("inet") if each.pid in own]
    ends = [end for each in sockets for end in (each.laddr, each.raddr) if end]
    return {ipaddress.ip_address(end.ip.removeprefix("::ffff:")) for end in ends}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cluster's isolation is for Linux")
def test_a_sweep_on_ray_equals_a_local_one_and_survives_crashes(cluster, tmp_path):
    (tmp_path / "mine.py").write_text(AGENTS)
    (tmp_path / "spec.txt").write_text("lookahead,safety=0.5")
    builtin = ["paper", "random", "hindsight"]
    local = run_benchmark(
        {name: name for name in builtin} | {"mine:from_file": "lookahead,safety=0.5"},
        "toy",
        episodes=12,
        seed=5,
        sweep={"book_ahead": [0.2, 0.7]},
    )

    def command(*words):
        return subprocess.run(
            [sys.executable, "-c", COMMAND, *words, f"--ray={cluster.address}"],
            capture_output=True,
            text=True,
            env=cluster.environment,
            cwd=tmp_path,
            timeout=300,
        )

    def on_ray(agents, *options):
        options += ("--scenario=toy", "--seed=5", "--json=-")
        return command("benchmark", *options, *(f"--agent={agent}" for agent in agents))

    swept = on_ray(
        ["mine:raises", *builtin, "mine:from_file"], "--episodes=12", "--sweep=book_ahead=0.2,0.7"
    )
    assert swept.returncode == 1, swept.stderr
    results = json.loads(swept.stdout)
    for run in results["sweep"]:
        assert "RuntimeError: out of ideas" in run["failed"].pop("mine:raises")
        assert "in raises" in run.pop("tracebacks")["mine:raises"]
    assert timeless(results) == timeless(json.loads(json.dumps(local)))

    killed = on_ray(["mine:dies", "paper"], "--episodes=10", "--set=book_ahead=0.2")
    assert killed.returncode == 1, killed.stderr
    results = json.loads(killed.stdout)
    assert results["failed"] == {"mine:dies": "its worker process died"}
    expected = local["sweep"][0]["agents"]["paper"]["episodes"][:10]
    assert results["agents"]["paper"]["episodes"] == expected

    if importlib.util.find_spec("sb3_contrib"):
        options = ["--suite=challenge", "--task=manhattan", "--seeds=1", "--steps=1", "--out=runs"]
        trained = command("train", *options)
        assert trained.returncode == 0, trained.stderr
        assert (tmp_path / "runs" / "manhattan" / "seed-0" / "policy.npz").exists()

    hosts = hosts_in_use(cluster)
    assert hosts
    assert all(host.is_loopback for host in hosts), hosts
    for process in running(cluster.head.children(recursive=True), patience=0):
        with contextlib.suppress(psutil.NoSuchProcess):
            assert not any("ray/dashboard/" in word for word in process.cmdline())


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(_parallel, "_SECONDS_TO_ANSWER", 0.3)


def refusal(address):
    outcome = bookahead("benchmark", "--scenario=toy", "--agent=paper", "--ray", address)
    assert (outcome.status, outcome.out) == (2, "")
    (message,) = outcome.err.splitlines()
    return message


@pytest.mark.parametrize("scheme", ["", "ray://"])
def test_a_port_where_nothing_listens(scheme, impatient):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"{scheme}127.0.0.1:{held.getsockname()[1]}"
        assert f"no Ray cluster answers at {address}" in refusal(address)


def test_a_port_that_never_answers(impatient):
    with socket.create_server(("127.0.0.1", 0)) as held:
        assert "no Ray cluster answers" in refusal(f"127.0.0.1:{held.getsockname()[1]}")


def test_a_port_where_something_else_answers(impatient):
    def answer():
        with held.accept()[0] as connection:
            connection.recv(1024)
            connection.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")

    with socket.create_server(("127.0.0.1", 0)) as held:
        threading.Thread(target=answer, daemon=True).start()
        assert "no Ray cluster answers" in refusal(f"127.0.0.1:{held.getsockname()[1]}")


@pytest.mark.parametrize("address", ["", "local", "127.0.0.1", "127.0.0.1:port", "127.0.0.1:99999"])
def test_what_is_not_an_address(address, monkeypatch):
    monkeypatch.setattr("ray.init", lambda **_: pytest.fail("Ray was started"))
    assert "a Ray address is HOST:PORT" in refusal(address)
