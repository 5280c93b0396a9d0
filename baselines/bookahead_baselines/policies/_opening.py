"""From a path to the saved policy that is there."""

from pathlib import Path
from typing import Any

from bookahead_baselines.policies._policy_file import MANIFEST, WEIGHTS, PolicyFile
from bookahead_baselines.policies._region_network import REGIONS
from bookahead_baselines.policies._sb3_model import Wrappers, ZipFactory


def open_policy(
    path: Path, normalize: object = None, wrappers: Wrappers | None = None, **fixed: Any
) -> PolicyFile | ZipFactory:
    """Return a factory that makes an agent of the policy at `path`, given an environment.

    The path names a run's folder or one of its two policy files, or else a `.zip`, whose suffix may
    be left out. Only a `.zip` takes the other arguments, which `ZipFactory` explains.
    """
    if path.name in (MANIFEST, WEIGHTS):
        path = path.parent
    if (path / MANIFEST).exists():
        if fixed or normalize or wrappers:
            raise ValueError(f"the policy {path} takes no parameters: its {MANIFEST} says it all")
        return PolicyFile(path)
    if not path.is_file() and Path(f"{path}.zip").is_file():
        path = Path(f"{path}.zip")
    if path.is_dir():
        raise ValueError(f"the folder {path} has no {MANIFEST}; name a .zip in it instead")
    if path.name == "model.zip" and _network_beside(path) == REGIONS:
        raise ValueError(f"{path} acts for one region at a time; to play a city, name its folder")
    return ZipFactory(path, normalize, wrappers, fixed)


def _network_beside(checkpoint: Path) -> object:
    """Return the network of the run whose folder holds this file, or None if there is no run."""
    try:
        return PolicyFile(checkpoint.parent).manifest["network"]
    except ValueError:
        return None
