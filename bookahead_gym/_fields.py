"""Declaring a metric, and turning declarations into the sections of a class's `help()`."""

import inspect
import textwrap
from collections.abc import Callable, Iterable
from typing import Any, Literal, NamedTuple

_HELP_WIDTH = 92


class Metric(NamedTuple):
    """A number that sums up an episode.

    `hindsight` says what is reported for a plan that is worked out apart from the simulator, as
    the hindsight bound is:

    - "planned": what follows from the plan's own totals. A count that it does not give is left out.
    - "as_played": no policy can change the metric, so it is copied from a run of the simulator.
    - "zero": no such plan has any.
    - "unknown": the metric is left out.
    """

    name: str
    unit: str
    meaning: str  # one or more whole sentences
    hindsight: Literal["planned", "as_played", "zero", "unknown"]
    formula: Callable[[Any], Any] | None = None  # of the totals; by default, the total of this name


def share(part: Any, whole: Any) -> Any:
    """Return the ratio of two numbers or arrays, which is 0 where both are 0."""
    return part / (whole + (whole == 0))


def extend_help(owner: type, title: str, entries: Iterable[tuple[str, str]]) -> None:
    """Add a section to a class's docstring, from pairs of a heading and a text."""
    lines = [
        textwrap.fill(f"- {head}: {text}", _HELP_WIDTH, subsequent_indent="  ")
        for head, text in entries
    ]
    owner.__doc__ = "\n".join([inspect.cleandoc(owner.__doc__ or ""), "", f"## {title}", *lines])


def heading(name: str, *details: str) -> str:
    """Return a name followed by those of its details that are not empty, in brackets."""
    shown = "; ".join(filter(None, details))
    return f"`{name}` ({shown})" if shown else f"`{name}`"
