"""Options that several commands take."""

import json
from collections.abc import Iterable
from typing import Annotated, Any

import typer

from bookahead_gym.support.specs import nest, parse_value

ScenarioOption = Annotated[
    str, typer.Option("--scenario", metavar="S", help="A scenario's name or folder.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="A setting of the environment, such as book_ahead=0.6 or costs.missed=50. Repeatable.",
    ),
]
TaskOption = Annotated[
    list[str] | None,
    typer.Option("--task", metavar="NAME", help="Only this task of the suite. Repeatable."),
]
RayOption = Annotated[
    str | None, typer.Option("--ray", metavar="ADDRESS", help="Run on this Ray cluster instead.")
]
JobsOption = Annotated[
    int | None,
    typer.Option("--jobs", metavar="N", help="Worker processes. By default, one a core."),
]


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
