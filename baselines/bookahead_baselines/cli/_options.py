"""Options that several commands take."""

import json
from collections.abc import Iterable
from typing import Annotated, Any

import typer

from bookahead_gym.support.specs import nest, parse_value


def option(metavar: str, text: str, *names: str) -> Any:
    """Return an option that takes a value, with the name of that value and its help."""
    return typer.Option(*names, metavar=metavar, help=text)


_SET = "A setting of the environment, such as book_ahead=0.6 or costs.missed=50. Repeatable."
ScenarioOption = Annotated[str, option("S", "A scenario's name or folder.", "--scenario")]
SetOption = Annotated[list[str] | None, option("KEY=VALUE", _SET, "--set")]
TaskOption = Annotated[list[str] | None, option("NAME", "Only this task. Repeatable.", "--task")]
RayOption = Annotated[str | None, option("ADDRESS", "Run on this Ray cluster instead.", "--ray")]
JobsOption = Annotated[int | None, option("N", "Processes. By default, one a core.", "--jobs")]


def count_jobs(given: int | None) -> int:
    """Return the value of `--jobs`, or else the number of cores."""
    from loky import cpu_count  # unlike the standard one, it heeds a container's quota

    return int(cpu_count()) if given is None else given


def parse_settings(pairs: Iterable[str] | None, flag: str = "--set") -> dict[str, Any]:
    """Return the values of `--set`, or of a flag of the same form, as keyword arguments."""
    return nest({key: parse_value(value) for key, value in split_pairs(pairs, flag)})


def parse_sweep(pairs: Iterable[str] | None, flag: str = "--sweep") -> dict[str, list[Any]]:
    """Return the values of each key of a flag like `--sweep`. A repeated key has them all, once."""
    sweep: dict[str, list[Any]] = {}
    for key, text in split_pairs(pairs, flag):
        try:
            values = json.loads(f"[{text}]")
        except ValueError:
            values = [parse_value(part) for part in text.split(",")]
        known = sweep.setdefault(key, [])
        known.extend(value for value in values if value not in known)
    return sweep


def parse_methods(pairs: Iterable[str] | None) -> dict[str, list[str]]:
    """Return the patterns of `--method` by name. A name that is repeated has all of them."""
    methods: dict[str, list[str]] = {}
    for name, pattern in split_pairs(pairs, "--method", "NAME=PATTERN"):
        methods.setdefault(name, []).append(pattern)
    return methods


def split_pairs(
    pairs: Iterable[str] | None, flag: str, form: str = "KEY=VALUE"
) -> Iterable[tuple[str, str]]:
    """Yield the key and the value of each use of `flag`. An error message shows its `form`."""
    for pair in pairs or ():
        key, equals, value = pair.partition("=")
        if not equals or not key.strip():
            raise ValueError(f"{flag} takes {form}, not {pair!r}")
        yield key.strip(), value
