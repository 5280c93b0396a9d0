"""The environments' ids. Each is one of three classes, with a set of arguments."""

from enum import StrEnum
from typing import Any

import gymnasium

from bookahead_gym.support import checks


class Kind(StrEnum):
    """A kind of step, which says where the simulator stops for the agent."""

    REBALANCE = "Rebalance"
    ADMISSION = "Admission"
    DISPATCH = "Dispatch"

    @property
    def at_epochs(self) -> bool:
        """Whether the agent decides on the supply at each epoch."""
        return self is not Kind.ADMISSION

    @property
    def at_requests(self) -> bool:
        """Whether the agent decides on each request and offer."""
        return self is not Kind.REBALANCE


_PAPERS_INTERFACE = {
    "action_mode": "offset",
    "admission": "caps",
    "observe_cover": False,
    "lookahead": None,
    "bins": 4,
}
TASK_INTERFACE = {"action_mode": "regions", "observation_mode": "compact", "flat_metrics": True}
_TASKS = {
    "BookAhead/Manhattan-v1": "manhattan",
    "BookAhead/Grid-v1": "grid",
    "BookAhead/ManhattanFares-v1": "manhattan-zones-fares",
    "BookAhead/ManhattanWaiting-v1": "manhattan-zones-waiting",
    "BookAhead/ChicagoDays-v1": "chicago-days",
    "BookAhead/ChicagoFleet-v1": "chicago-days-fleet",
}
_IDS: dict[str, tuple[Kind, dict[str, Any]]] = {
    **{f"BookAhead/{kind}-v0": (kind, {"defaults": _PAPERS_INTERFACE}) for kind in Kind},
    **{f"BookAhead/{kind}-v1": (kind, {}) for kind in Kind},
    "BookAhead/City-v1": (Kind.REBALANCE, TASK_INTERFACE),
    **{id_: (Kind.REBALANCE, {"scenario": name} | TASK_INTERFACE) for id_, name in _TASKS.items()},
}


def register() -> None:
    """Add every id to Gymnasium's registry."""
    for env_id, (kind, arguments) in _IDS.items():
        gymnasium.register(
            env_id,
            entry_point=f"bookahead_gym.envs:{kind}Env",
            vector_entry_point=f"bookahead_gym.envs._vector:{kind.lower()}_vector",
            kwargs=dict(arguments),
        )


def env_ids() -> list[str]:
    """Return the ids that take any scenario."""
    return [env_id for env_id in _IDS if env_id not in _TASKS]


def task_ids() -> list[str]:
    """Return the ids of the tasks. Each is `City-v1` on one scenario of the suite `challenge`."""
    return list(_TASKS)


def find_id(name: object) -> tuple[str, Kind, dict[str, Any]]:
    """Return the id that `gymnasium.make` takes a name for, with its kind and its arguments."""
    bare = str(name).removeprefix("bookahead_gym:")
    env_id = checks.one_of("env_id", f"{bare}-v1" if f"{bare}-v1" in _IDS else bare, _IDS)
    return env_id, *_IDS[env_id]
