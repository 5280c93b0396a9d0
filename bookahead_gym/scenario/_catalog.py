"""Finding a scenario by its folder, by the name of a built-in, or through a plugin."""

import os
import warnings
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from bookahead_gym.scenario._chicago import chicago_days, chicago_days_fleet, chicago_mornings
from bookahead_gym.scenario._generated import grid, toy
from bookahead_gym.scenario._storage import MANIFEST, read_scenario
from bookahead_gym.support.plugins import load_plugin, plugin_names
from bookahead_gym.support.specs import check_parameters, parse_spec

S = TypeVar("S")
Fields = dict[str, Any]

_PLUGIN_GROUP = "bookahead.scenarios"
_STORED = Path(__file__).with_name("builtin")


class _Variant(NamedTuple):
    """A stored built-in scenario under other default settings."""

    base: str  # the stored scenario's name
    difference: str  # ends the sentence "The city of ..., with"
    defaults: Fields


_VARIANTS = {
    "manhattan-fleet-tight": _Variant("manhattan-fleet", "too few drivers", {"fleet": 1000}),
    "manhattan-zones-tight": _Variant("manhattan-zones", "too few drivers", {"fleet": 1150}),
    "manhattan-zones-fares": _Variant(
        "manhattan-zones",
        "too few drivers, and a lost ride that costs more the longer it is",
        {"fleet": 1150, "costs": {"blocked": 3, "per_minute": 1}},
    ),
    "manhattan-zones-uncertain": _Variant(
        "manhattan-zones",
        "a wrong forecast, ignored moves, and bookings that come early or are cancelled",
        {
            "fleet": 1400,
            "forecast_error": 0.3,
            "compliance": 0.8,
            "cancellation": 0.1,
            "booking_lead": [1800, 7200],
        },
    ),
    "manhattan-zones-waiting": _Variant(
        "manhattan-zones",
        "too few drivers, riders who wait, and bookings that can be declined",
        {
            "fleet": 1150,
            "max_wait": 300,
            "reach": 300,
            "grace": 600,
            "booking_lead": [1800, 7200],
            "booking_control": True,
        },
    ),
    "chicago-tight": _Variant("chicago", "too few drivers", {"fleet": 350}),
}


def scenario_names() -> list[str]:
    """Return the names that `Scenario.load` knows: the built-ins, then installed plugins."""
    return list(dict.fromkeys([*_builtins(), *plugin_names(_PLUGIN_GROUP)]))


def find_scenario(source: str | os.PathLike[str], kind: type[S]) -> S:
    """Build the scenario that `source` names, as an instance of the class `kind`.

    A built-in's name always means the built-in, so that a task is the same in every folder.
    """
    if not isinstance(source, str | os.PathLike):
        raise ValueError(f"scenario must be a name, a folder or a Scenario, not {source!r}")
    folder = Path(source).expanduser()
    if folder.name == MANIFEST:
        folder = folder.parent
    name, parameters = parse_spec(os.fspath(source))
    if (folder / MANIFEST).is_file():
        if not isinstance(source, str) or name not in _builtins():
            return read_scenario(folder, kind)
        warnings.warn(f"{source} is the built-in scenario; the folder is ./{source}", stacklevel=3)
    factory = _builtins().get(name) or load_plugin(_PLUGIN_GROUP, name)
    if factory is None:
        if folder.is_dir():
            raise ValueError(f"the folder {folder} is not a scenario: it has no {MANIFEST}")
        names = ", ".join(scenario_names())
        raise ValueError(f"unknown scenario {name!r}: it is neither a folder nor one of {names}")
    check_parameters(f"the scenario {name!r}", factory, parameters)
    if name in _builtins():
        return kind(**factory(**parameters))
    try:
        scenario = factory(**parameters)
    except (Exception, SystemExit) as error:
        raise ValueError(f"the plugin {name!r} failed: {type(error).__name__}: {error}") from error
    if not isinstance(scenario, kind):
        raise ValueError(f"the plugin {name!r} is broken: it did not return a Scenario")
    return scenario


@cache
def _builtins() -> dict[str, Callable[..., Fields]]:
    """Return a function for each built-in's name, which gives the fields of its `Scenario`."""
    stored = [manifest.parent.name for manifest in _STORED.glob(f"*/{MANIFEST}")]
    names = sorted([*stored, *_VARIANTS])
    days = {"chicago-days": chicago_days, "chicago-days-fleet": chicago_days_fleet}
    readers = {name: partial(_read_builtin, name) for name in names}
    return {**readers, **days, "chicago-mornings": chicago_mornings, "grid": grid, "toy": toy}


def _read_builtin(name: str) -> Fields:
    if name not in _VARIANTS:
        return read_scenario(_STORED / name, dict)
    variant = _VARIANTS[name]
    fields: Fields = read_scenario(_STORED / variant.base, dict)
    # A built-in's description is one sentence about the city, and then the credit for its data.
    _, _, credit = fields["description"].partition(". ")
    return fields | {
        "name": name,
        "description": f"The city of {variant.base}, with {variant.difference}. {credit}",
        "defaults": fields["defaults"] | variant.defaults,
    }
