"""Tracking the files that an agent depends on, so that a checkpoint is never reused wrongly.

A file's stamp is its size and its times. While a user's agent runs, an audit hook stamps each file
that Python opens, and afterwards each imported module is stamped too. A checkpoint holds these
stamps, and is valid while they are `unchanged`. Modules are also stamped as they are imported,
because one that is edited later goes on running its old code.

That last watch begins when this module is imported, and not at the first run. In a notebook an
agent is often imported and then edited before any run, and where Python writes no bytecode nothing
else would show it. The watch finds no module itself, so every import works as it did.
"""

import contextlib
import os
import stat
import sys
from collections.abc import Iterator, Mapping
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from bookahead_baselines._crashes import PACKAGES, is_installed

Stamps = dict[str, list[int] | None]  # by path: its size and times, or None if it is not there

_NOT_FILES = ("/proc/", "/sys/", "/dev/")

# Both last as long as the process, since an agent may keep what it read for a later chunk.
_stamps: Stamps = {}
_depth = 0
_at_import: Stamps = {}  # each module's file, as it was when the module was imported


@contextlib.contextmanager
def tracking(wanted: bool = True) -> Iterator[Stamps]:
    """Give a mapping that, once the block has ended, stamps each file as it was when read."""
    global _depth
    found: Stamps = {}
    if not wanted:
        yield found
        return
    _listen()
    _depth += 1
    try:
        yield found
    finally:
        _depth -= 1
    for file in _module_files():
        if file not in _stamps:
            _note(file)
    found.update(_stamps)


def edited_modules(foreign: bool) -> list[str]:
    """Return the files that have changed since this process imported them.

    Args:
        foreign: look at all modules, and not only at this project's.
    """
    ours = ("bookahead_gym", "bookahead_baselines")
    stamps = {file: _stamp(file) for file in _module_files("" if foreign else ours)}
    return [file for file, now in stamps.items() if now and _at_import.setdefault(file, now) != now]


def unchanged(stamps: Mapping[str, list[int] | None]) -> bool:
    """Say whether every file still has its stamp."""
    return all(_stamp(path) == stamp for path, stamp in stamps.items())


def _module_files(prefix: str | tuple[str, ...] = "") -> dict[str, str | None]:
    """Return the file of each imported module with such a name, and that of its cached bytecode.

    Of an installed package only the top module counts, since installing a version rewrites it too.
    """
    modules = [(name, getattr(one, "__dict__", {})) for name, one in list(sys.modules.items())]
    return {
        file: module.get("__cached__")
        for name, module in modules
        if name.startswith(prefix)
        and isinstance(file := module.get("__file__"), str)
        and not ("." in name and is_installed(file))
    }


class _ImportStamper:
    """An entry of `sys.meta_path` that finds no module, but stamps each one that is sought."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> None:
        if (spec := PathFinder.find_spec(name, path)) and spec.origin:
            _at_import[spec.origin] = _stamp(spec.origin)


def _watch_imports() -> None:
    """Stamp the modules that are imported from now on, and those that were imported before.

    Importing a module brings its bytecode up to date, so an earlier module whose file is newer than
    its bytecode has been edited since.
    """
    sys.meta_path.insert(0, _ImportStamper())
    for file, bytecode in _module_files().items():
        _at_import[file] = _stamp(file)
        with contextlib.suppress(OSError):
            if bytecode and not sys.dont_write_bytecode and not is_installed(file):
                newer = Path(file).stat().st_mtime_ns > Path(bytecode).stat().st_mtime_ns
                _at_import[file] = None if newer else _at_import[file]


@cache
def _listen() -> None:
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if _depth and event == "open" and isinstance(arguments[0], str | bytes | os.PathLike):
        path = os.fsdecode(arguments[0])
        writes = arguments[2] & (os.O_WRONLY | os.O_CREAT)
        if not writes and "__pycache__" not in path and not is_installed(path):
            _note(path)


def _note(file: str) -> None:
    """Stamp a file, unless it is a device or a part of this project."""
    path = Path(file).absolute()
    if not str(path).startswith(_NOT_FILES) and not any(map(path.is_relative_to, PACKAGES)):
        _stamps[str(path)] = _stamp(str(path))


def _stamp(path: str) -> list[int] | None:
    try:
        status = Path(path).stat()
    except (OSError, ValueError):
        return None
    regular = stat.S_ISREG(status.st_mode)
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns] if regular else []


_watch_imports()
