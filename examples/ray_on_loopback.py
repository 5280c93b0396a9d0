"""A Ray cluster on this machine that reaches no other. Written for Ray 2.61 on Linux.

As a script, it prints the address for `bookahead benchmark --ray`, and runs until Ctrl-D.

Ray's own switches are not enough. With `include_dashboard=False` and usage reporting off, it still
starts a dashboard process, which asks cloud metadata addresses who the provider is, and an agent
for that process. Leaving them out takes Ray's private names.
"""

import os
import shlex
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

os.environ.update(
    RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",  # on Linux too: bind to loopback, and seek no other IP
    RAY_ENABLE_AUTO_CONNECT="0",  # never start a cluster with Ray's defaults
    RAY_USAGE_STATS_ENABLED="0",
    RAY_enable_metrics_collection="0",
)

import ray
from ray._private import node, ray_constants, services
from ray._private.resource_and_label_spec import ResourceAndLabelSpec

# The raylet insists on a process for the agent, and waits for its ports unless they are given.
IDLE = "import os, time\nraylet = os.getppid()\nwhile os.getppid() == raylet: time.sleep(1)"
NO_AGENT = {
    "--dashboard_agent_command": shlex.join([sys.executable, "-c", IDLE]),
    "--dashboard_agent_listen_port": -1,
    "--metrics-agent-port": -1,
    "--metrics_export_port": -1,
}


@contextmanager
def cluster(cpus: int = 2) -> Iterator[str]:
    """Start the cluster, connect this process to it, and give its address."""
    if ray_constants.ENABLE_RAY_CLUSTER:
        raise RuntimeError("import ray_on_loopback before ray, which reads its settings at import")
    start_process = services.start_ray_process

    def start_without_agent(command: list[str], process_type: str, **options: Any) -> Any:
        if process_type == ray_constants.PROCESS_TYPE_RAYLET:
            command = [word for word in command if word.partition("=")[0] not in NO_AGENT]
            command += [f"{flag}={value}" for flag, value in NO_AGENT.items()]
        return start_process(command, process_type, **options)

    with tempfile.TemporaryDirectory(prefix="ray", ignore_cleanup_errors=True) as folder:
        with (
            patch.object(node.Node, "start_api_server"),  # the dashboard
            patch.object(node.Node, "start_monitor"),  # the autoscaler
            patch.object(services, "start_ray_process", start_without_agent),
            patch.object(
                ResourceAndLabelSpec, "_get_current_node_accelerator", lambda *_: (None, 0)
            ),
        ):
            started = ray.init(
                "local",
                num_cpus=cpus,
                object_store_memory=200 * 2**20,
                include_dashboard=False,
                log_to_driver=False,
                _temp_dir=folder,
            )
        try:
            yield started.address_info["gcs_address"]
        finally:
            ray.shutdown()


if __name__ == "__main__":
    with cluster() as address:
        print(address, flush=True)
        sys.stdin.read()
