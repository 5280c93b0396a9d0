"""Finding a scenario by its folder or name."""

import os
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

from bookahead_gym._plugins import load_plugin, plugin_names
from bookahead_gym._specs import check_parameters, parse_spec
from bookahead_gym.scenario._generated import grid, toy
from bookahead_gym.scenario._scenario import Scenario
from bookahead_gym.scenario._storage import MANIFEST, read_scenario

_PLUGIN_GROUP = "bookahead.scenarios"
_STORED = Path(__file__).with_name("builtin")
_GENERATED: dict[str, Callable[..., Scenario]] = {"grid": grid, "toy": toy}


def scenario_names() -> list[str]:
    """Names that `Scenario.load` knows: the built-ins, then those of installed plugins."""
    return list(dict.fromkeys([*_builtins(), *plugin_names(_PLUGIN_GROUP)]))


def find_scenario(source: str | os.PathLike[str]) -> Scenario:
    """A folder wins over a name, so that a new built-in never hides a user's scenario."""
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"scenario must be a name, a folder or a Scenario, not {source!r}")
    folder = Path(source).expanduser()
    if folder.name == MANIFEST:
        folder = folder.parent
    if (folder / MANIFEST).is_file():
        if source in _builtins():
            warnings.warn(f"using the folder ./{source}, not the built-in scenario", stacklevel=3)
        return read_scenario(folder)
    name, parameters = parse_spec(os.fspath(source))
    factory = _builtins().get(name) or load_plugin(_PLUGIN_GROUP, name)
    if factory is None:
        if folder.is_dir():
            raise ValueError(f"the folder {folder} is not a scenario: it has no {MANIFEST}")
        names = ", ".join(scenario_names())
        raise ValueError(f"unknown scenario {name!r}: it is neither a folder nor one of {names}")
    check_parameters(f"the scenario {name!r}", factory, parameters)
    try:
        scenario = factory(**parameters)
    except (Exception, SystemExit) as error:
        if name in _builtins():
            raise
        raise ValueError(f"the plugin {name!r} failed: {type(error).__name__}: {error}") from error
    if not isinstance(scenario, Scenario):
        raise ValueError(f"the plugin {name!r} is broken: it did not return a Scenario")
    return scenario


@cache
def _builtins() -> dict[str, Callable[..., Scenario]]:
    folders = sorted(manifest.parent for manifest in _STORED.glob(f"*/{MANIFEST}"))
    return {folder.name: partial(read_scenario, folder) for folder in folders} | _GENERATED
