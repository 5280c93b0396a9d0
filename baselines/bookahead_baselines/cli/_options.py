"""Options that several commands take."""

import json
from collections.abc import Iterable
from typing import Annotated, Any

import typer

from bookahead_gym._specs import nest, parse_value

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


def parse_settings(pairs: Iterable[str] | None, flag: str = "--set") -> dict[str, Any]:
    """The values of `--set`, as keyword arguments."""
    return nest({key: parse_value(value) for key, value in _split(pairs, flag)})


def parse_sweep(pairs: Iterable[str] | None) -> dict[str, list[Any]]:
    """The values of `--sweep`, each a list."""
    sweep = {}
    for key, text in _split(pairs, "--sweep"):
        try:
            sweep[key] = json.loads(f"[{text}]")
        except ValueError:
            sweep[key] = [parse_value(part) for part in text.split(",")]
    return sweep


def _split(pairs: Iterable[str] | None, flag: str) -> Iterable[tuple[str, str]]:
    for pair in pairs or ():
        key, equals, value = pair.partition("=")
        if not equals or not key.strip():
            raise ValueError(f"{flag} takes KEY=VALUE, not {pair!r}")
        yield key.strip(), value
