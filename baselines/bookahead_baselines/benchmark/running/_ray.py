"""Running chunks on a Ray cluster."""

import contextlib
import os
import socket
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from bookahead_baselines.benchmark.running._chunks import (
    NumberedChunks,
    NumberedOutcomes,
    Outcome,
    Work,
)
from bookahead_baselines.benchmark.running._workers import WORKER_DIED
from bookahead_gym.support.extras import require

_FIND_CLUSTER = "auto"
_LOOPBACK = ("localhost", "127.0.0.1", "::1")
_PROBE_SECONDS = 5.0
# Ray speaks gRPC, whose servers answer this with a frame of settings. A frame's type is byte 3.
_HTTP2_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"
_HTTP2_SETTINGS = b"\x04"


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


def run_on_ray(chunks: NumberedChunks, address: str) -> NumberedOutcomes:
    """Run chunks on a running cluster, whose nodes have this package and the agents' files."""
    ray = require("ray", "ray")
    ours = not ray.is_initialized()
    running = {}
    try:
        if ours:
            _connect(ray, address)
        shared, remote = cache(ray.put), ray.remote(max_retries=1)(_work_in)
        for position, chunk in chunks:
            fields = vars(chunk) | {"scenario": shared(chunk.scenario)}
            running[remote.remote(Path.cwd(), type(chunk), **fields)] = position, chunk
        while running:
            (done,), _ = ray.wait(list(running))
            position, chunk = running.pop(done)
            try:
                outcome = ray.get(done)
            except ray.exceptions.WorkerCrashedError:
                late = ", or passed the time limit" if chunk.time_limit else ""
                outcome = {"error": WORKER_DIED + late}
            except ray.exceptions.RayError as error:
                outcome = {"error": f"its Ray task failed: {error}"}
            yield position, outcome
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


def _work_in(folder: Path, kind: type[Work], **fields: Any) -> Outcome:
    """Run a chunk in the caller's folder if this node has it, so that relative paths work."""
    with contextlib.chdir(folder) if folder.is_dir() else contextlib.nullcontext():
        return kind(**fields).run()
