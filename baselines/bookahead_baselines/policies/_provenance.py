"""What a policy was trained on, and how an environment differs from that."""

import hashlib
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from bookahead_baselines.agents._base import AGENTS_SETTINGS
from bookahead_gym import Scenario
from bookahead_gym.scenario import Settings
from bookahead_gym.support.text import printable

# These say how an agent sees and acts, or which days it plays. They leave the problem alone.
_IGNORED = {*AGENTS_SETTINGS, "reward", "event_log", "split"}
_USUAL = {"demand": "sample", "forecaster": "pooled"}  # where a scenario does not decide otherwise
_DAYS = ("demand", "forecaster", "day")  # which choose among one city's own trips and forecasts
# A setting is nearly that of training if it is within these. A policy observes the amounts, which
# are the costs, the fleet and the scale of demand, and the share of bookings, so it follows them
# further than it does the conditions.
_CLOSE_SECONDS, _CLOSE_CHANCE, _CLOSE_BOOKINGS, _CLOSE_FACTOR = 60, 0.05, 0.3, 1.5
_LONGEST_LIST = 8


def describe_city(scenario: Scenario) -> dict[str, Any]:
    """Return a city's size and rides, and a digest of its map and its demand.

    The digest is of single precision, since a generated city's last digits vary by machine.
    """
    demand, edges = scenario.demand, list(scenario.graph.edges)
    digest = hashlib.sha256(repr((edges, scenario.horizon)).encode())
    for part in (demand.rates, demand.origin, demand.destination, demand.shares, demand.durations):
        digest.update(part.astype(np.float32).tobytes())
    return {
        "size": [len(scenario.graph), len(edges), scenario.horizon],
        "rides": round(demand.expected_rides(scenario.horizon), 3),
        "digest": digest.hexdigest()[:16],
    }


def problem_of(settings: Settings) -> dict[str, Any]:
    """Return the settings that make the problem, as JSON values with names like `costs.blocked`."""
    plain = settings.to_dict()
    costs = {f"costs.{part}": cost for part, cost in plain.pop("costs").items()}
    kept = {name: value for name, value in plain.items() if name not in _IGNORED}
    return {name: "a function" if callable(one) else one for name, one in kept.items()} | costs


def describe_settings(settings: Settings) -> dict[str, Any]:
    """Return the settings of the problem that are not at their defaults, for a manifest."""
    usual = problem_of(Settings()) | _USUAL
    return {name: value for name, value in problem_of(settings).items() if value != usual[name]}


def suits(manifest: Mapping[str, Any], env: Any) -> bool:
    """Say whether every setting of `env` is nearly one that a policy was trained with."""
    trained, varied = _trained_settings(manifest), manifest.get("vary", {})
    return all(
        _is_among(here, varied.get(name))
        or any(_is_close(name, one, here) for one in varied.get(name, [trained[name]]))
        for name, here in problem_of(env.settings).items()
        if name not in _DAYS
    )


def training_note(manifest: Mapping[str, Any], env: Any) -> str:
    """Say what a policy was trained on, unless that is this city under these settings.

    An example is "It was trained on toy with book_ahead=0 (here 0.3)."
    """
    trained, varied = _trained_settings(manifest), manifest.get("vary", {})
    shown = {name: _shown(value) for name, value in trained.items()}
    shown |= {name: ",".join(map(_shown, values)) for name, values in varied.items()}
    changes = [
        f"{name}={shown[name]} (here {_shown(value)})"
        for name, value in problem_of(env.settings).items()
        if name in shown and shown[name] != _shown(value) and not _is_among(value, varied.get(name))
    ]
    name, same_city = manifest.get("scenario", "a city"), is_same_city(manifest, env.scenario)
    if same_city and not changes:
        return ""
    city = name if same_city or name != env.scenario.name else f"another city called {name}"
    return printable(f"It was trained on {city}{' with ' * bool(changes)}{', '.join(changes)}.")


def is_same_city(manifest: Mapping[str, Any], scenario: Scenario) -> bool:
    """Compare all that the manifest says of its city, or else its name."""
    if "city" not in manifest:
        return bool(manifest.get("scenario", scenario.name) == scenario.name)
    return bool(manifest["city"].items() <= describe_city(scenario).items())


def _trained_settings(manifest: Mapping[str, Any]) -> dict[str, Any]:
    usual = problem_of(Settings()) | _USUAL if manifest.get("settings_complete", True) else {}
    return usual | dict(manifest.get("settings", {}))


def _is_close(name: str, trained: Any, here: Any) -> bool:
    """Compare two values of a setting. A condition's are seconds if whole, and else chances."""
    if trained is None or here is None:
        return trained is here
    if name.startswith("costs.") or name in ("fleet", "demand_scale"):
        low, high = sorted((np.sum(trained), np.sum(here)))
        return bool(high <= _CLOSE_FACTOR * low + _CLOSE_CHANCE)
    if name == "book_ahead":
        return bool(abs(trained - here) <= _CLOSE_BOOKINGS)
    kinds = {np.asarray(value).dtype.kind for value in (trained, here)}
    if kinds not in ({"i"}, {"f"}) or np.shape(trained) != np.shape(here):
        return bool(trained == here)
    return bool(np.allclose(trained, here, 0, _CLOSE_SECONDS if "i" in kinds else _CLOSE_CHANCE))


def _is_among(value: object, values: list[float] | None) -> bool:
    """Say whether a setting lies within the range of the values that it took in training."""
    return bool(values and isinstance(value, int | float) and min(values) <= value <= max(values))


def _shown(value: object) -> str:
    if isinstance(value, list) and len(value) > _LONGEST_LIST:
        checksum = zlib.crc32(str(value).encode()) % 2**16
        return f"{len(value)} numbers of mean {np.mean(value):.0f} #{checksum:04x}"
    return str(value).removesuffix(".0")
