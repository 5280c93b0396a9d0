"""What a policy was trained on, and how an environment differs from that."""

import itertools
import shlex
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from bookahead_baselines.agents._base import AGENTS_SETTINGS, REBALANCE_V1
from bookahead_gym import Scenario
from bookahead_gym.envs import BookAheadVectorEnv
from bookahead_gym.scenario import Costs, Settings
from bookahead_gym.support.specs import parse_value

# These say how an agent sees and acts, or which days it is tested on. They leave the problem alone.
_IGNORED = {*AGENTS_SETTINGS, "reward", "event_log", "split"}
_LONGEST_LIST = 8


def describe_city(scenario: Scenario) -> dict[str, Any]:
    """Return the numbers of regions, edges, seconds and rides, which tell two cities apart."""
    return {
        "size": [len(scenario.graph), len(scenario.graph.edges), scenario.horizon],
        "rides": scenario.demand.expected_rides(scenario.horizon),
    }


def describe_settings(settings: Settings) -> dict[str, Any]:
    """Return the settings of the problem that are not at their defaults, for a manifest."""
    usual = _flat(vars(Settings()))
    return {name: value for name, value in _flat(vars(settings)).items() if value != usual[name]}


def changed_settings(manifest: Mapping[str, Any], env: Any) -> str:
    """Return a clause that names each setting in which `env` differs from a policy's training.

    An example is " with book_ahead=0 (here 0.3)". It is empty if no setting is known to differ.
    """
    trained, here = _trained_settings(manifest, env.scenario), _flat(vars(env.settings))
    varied = manifest.get("vary", {})
    trained |= {name: ",".join(map(_shown, values)) for name, values in varied.items()}
    changes = [
        f"{name}={_shown(trained[name])} (here {_shown(value)})"
        for name, value in here.items()
        if trained.get(name, value) != value and not _is_within(value, varied.get(name))
    ]
    return f" with {', '.join(changes)}" if changes else ""


def _is_within(value: object, values: list[float] | None) -> bool:
    """Say whether a setting lies within the range of the values that it took in training."""
    return bool(values and isinstance(value, int | float) and min(values) <= value <= max(values))


def _trained_settings(manifest: Mapping[str, Any], scenario: Scenario) -> dict[str, Any]:
    """Return what a manifest tells of its training's settings.

    One without `settings` still has the command that trained it. That gives the settings that were
    set by hand, and on the same scenario all the others are known to have been at their defaults.
    """
    command = str(manifest.get("command"))
    if isinstance(recorded := manifest.get("settings"), dict):
        return _flat(vars(Settings())) | recorded
    if not command.startswith("bookahead train "):
        return {}
    words = itertools.pairwise(shlex.split(command))
    pairs = (word.partition("=") for flag, word in words if flag == "--set")
    given = _flat({name: parse_value(text) for name, _, text in pairs})
    if manifest.get("scenario") != scenario.name:
        return given
    return _flat(vars(BookAheadVectorEnv(REBALANCE_V1, 1, scenario).settings)) | given


def _flat(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings of the problem as short JSON values, with names like `costs.blocked`."""
    flat: dict[str, Any] = {}
    for name, value in settings.items():
        if name == "costs":
            costs = vars(value) if isinstance(value, Costs) else value
            flat |= {f"costs.{part}": cost for part, cost in dict(costs).items()}
        elif isinstance(value, list | tuple) and len(value) > _LONGEST_LIST:
            checksum = zlib.crc32(str(list(value)).encode()) % 2**16
            flat[name] = f"{len(value)} numbers of mean {np.mean(value):.0f} #{checksum:04x}"
        elif name not in _IGNORED:
            plain = list(value) if isinstance(value, tuple) else value
            flat[name] = "a function" if callable(value) else plain
    return flat


def _shown(value: object) -> str:
    return str(value).removesuffix(".0")
