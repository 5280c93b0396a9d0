"""The saved policy from which a run starts, and what it settles about that run."""

import os
from pathlib import Path
from typing import Any, NamedTuple

from bookahead_baselines.agents.pathwise import FOLDER
from bookahead_baselines.policies._policy_file import HEADS, MANIFEST, PolicyFile


class Start(NamedTuple):
    """A saved policy, with its name as the user gave it."""

    name: str
    policy: PolicyFile

    @property
    def network(self) -> str:
        """The kind of network that its manifest names."""
        return str(self.policy.manifest["network"])

    @property
    def modes(self) -> dict[str, Any]:
        """The settings through which it sees and acts."""
        return dict(self.policy.manifest["env_settings"])

    def checked_algorithm(self, given: str | None) -> str:
        """Return the algorithm that trains its kind of network, and refuse another."""
        by_head = {head: algorithm for algorithm, head in HEADS.items()}
        head = self.policy.manifest.get("head", "clip")
        own = "pathwise" if self.network == "pathwise" else by_head[head]
        if given is not None and str(given).lower() != own:
            raise self.misfit(f"only {own} can go on from its weights")
        return own

    def misfit(self, reason: str) -> ValueError:
        """Return the error for a run that cannot start from it."""
        return ValueError(f"cannot start from {self.name}: {reason}")


def open_start(given: str | os.PathLike[str]) -> Start:
    """Open a policy's folder, or else the shipped pathwise weights of that name."""
    name = os.fspath(given)
    for folder in (Path(name).expanduser(), FOLDER / name):
        if (folder / MANIFEST).exists():
            return Start(name, PolicyFile(folder))
    raise ValueError(
        f"cannot start from {name}: it is not 'general', a built-in scenario or a folder with a "
        f"{MANIFEST}. To copy any other agent, use imitate"
    )
