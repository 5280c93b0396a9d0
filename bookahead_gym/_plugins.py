"""Agents and scenarios that other installed packages add through entry points."""

import warnings
from importlib.metadata import EntryPoint, entry_points
from typing import Any


def load_plugin(group: str, name: str) -> Any | None:
    """The object registered under `name`, or None. Only that plugin is imported."""
    for entry in entry_points(group=group, name=name):
        return _load(entry)
    return None


def plugin_names(group: str) -> list[str]:
    """The plugins that work. A broken one is named in a warning and skipped."""
    names = []
    for entry in entry_points(group=group):
        try:
            _load(entry)
        except ValueError as error:
            warnings.warn(f"{error}; skipped", stacklevel=2)
        else:
            names.append(entry.name)
    return sorted(set(names))


def _load(entry: EntryPoint) -> Any:
    try:
        return entry.load()
    except (Exception, SystemExit) as error:
        raise ValueError(
            f"the plugin {entry.name!r} ({entry.value}) is broken: {type(error).__name__}: {error}"
        ) from error
