"""The environments' ids and versions.

Every version runs the same simulator. It has the settings, observation fields and metrics that are
declared with a `since` up to its number, and its own defaults. A task's id stands for
`Rebalance-v1` with certain arguments.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from bookahead_gym.support import checks


class EnvId(NamedTuple):
    """One registered environment."""

    kind: str  # says where the simulator stops for the agent
    version: int
    defaults: Mapping[str, Any] = {}  # those that differ from the ones in `Settings`

    @property
    def id(self) -> str:
        return f"BookAhead/{self.kind}-v{self.version}"

    @property
    def at_epochs(self) -> bool:
        return self.kind != "Admission"

    @property
    def at_requests(self) -> bool:
        return self.kind != "Rebalance"

    @property
    def class_name(self) -> str:
        """The name of its class in `bookahead_gym.envs`."""
        return f"{self.kind}Env" + (f"V{self.version}" if self.version else "")

    @property
    def vector_name(self) -> str:
        """The name of its vector entry point in `bookahead_gym.envs._vector`."""
        return f"{self.kind.lower()}_vector" + (f"_v{self.version}" if self.version else "")


_SIGHT = {"lookahead": "auto", "bins": "auto"}

ENVS = {
    env.id: env
    for env in (
        EnvId("Rebalance", 0),
        EnvId("Admission", 0),
        EnvId("Dispatch", 0),
        EnvId("Rebalance", 1, _SIGHT | {"action_mode": "moves", "admission": "priced"}),
        EnvId("Admission", 1, _SIGHT),
        EnvId("Dispatch", 1, _SIGHT | {"action_mode": "moves"}),
    )
}

TASK_ENV = ENVS["BookAhead/Rebalance-v1"]
_FOR_LEARNERS = {"action_mode": "regions", "observation_mode": "compact", "flat_metrics": True}

# The arguments that each task gives to TASK_ENV.
TASKS: dict[str, dict[str, Any]] = {
    f"BookAhead/{name}-v1": own | _FOR_LEARNERS
    for name, own in {
        "Manhattan": {"scenario": "manhattan"},
        "Grid": {"scenario": "grid"},
        "ManhattanFares": {"scenario": "manhattan-zones-fares"},
        "ManhattanWaiting": {"scenario": "manhattan-zones-waiting"},
        "ChicagoDays": {"scenario": "chicago-days", "split": "train"},
        "ChicagoFleet": {"scenario": "chicago-days-fleet", "split": "train"},
    }.items()
}


def env_ids() -> list[str]:
    """Return the ids of each kind and version of the environments, the oldest version first."""
    return list(ENVS)


def task_ids() -> list[str]:
    """Return the ids of the tasks, one for each scenario of the suite `challenge`.

    Each is `Rebalance-v1` with the arguments in `gymnasium.spec(task_id).kwargs`.
    """
    return list(TASKS)


def find_env(env_id: object) -> EnvId:
    """Return what an environment's id stands for, or raise a ValueError that lists the ids.

    The result has the plain `id`, the `kind` (such as "Rebalance"), the `version`, the `defaults`
    that differ from those of `Settings`, and whether the agent acts `at_epochs` and `at_requests`.

    Args:
        env_id: one of `env_ids()`, which may start with `bookahead_gym:`.
    """
    bare = env_id.removeprefix("bookahead_gym:") if isinstance(env_id, str) else env_id
    return ENVS[checks.one_of("env_id", bare, ENVS)]
