"""The picture of unserved rides against idle drivers."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import FuncFormatter

from bookahead_baselines.benchmark.results._document import copied_env
from bookahead_gym.support.plotting import COLOURS, MARKERS
from bookahead_gym.support.text import printable

# The cheapest agents come first, and get the colours that are easiest to tell apart.
_COLOURS = (*COLOURS, "#332288", "#8C510A", "#999933", "#882255", "#E31A8C", "#66C21F", "#A97BFF")
_LINEAR_BELOW = 0.1  # percent
_HEADROOM = 1.2
_FAR_RIGHT = 2.2  # times the median of idle drivers, beyond which that axis is logarithmic
_CLOSE_UP = 6  # policies, if there are more than so many
_LETTERS_AN_INCH, _REST = 15, 32  # in the legend, and the room that an entry takes beside its name
_IDLE, _UNSERVED = "idle drivers per region, time average", "rides not served, %"


class _Series(NamedTuple):
    """An agent's entry in the results, and how it is drawn."""

    name: str
    entry: Mapping[str, Any]
    colour: str
    marker: str


def frontier_figure(agents: Mapping[str, Any], title: str) -> Figure:
    """Draw a large mark for each agent, and a line where its parameter was varied.

    Good policies lie close together, so among many the cheapest are drawn again in a close-up.
    """
    ranked = sorted(agents.items(), key=lambda item: item[1]["mean"]["cost"])
    looks = zip(cycle(_COLOURS), cycle(MARKERS))
    bounds = [_Series(name, entry, "black", "*") for name, entry in ranked if "bound" in entry]
    policies = [
        _Series(name, entry, *next(looks)) for name, entry in ranked if "bound" not in entry
    ]
    crowded = len(policies) > _CLOSE_UP
    width = 10 if crowded else 7.5  # inches
    columns = max(int(width * _LETTERS_AN_INCH / (max(map(len, agents), default=0) + _REST)), 1)
    figure = Figure(figsize=(width, 4.4 + 0.2 * len(agents) / columns), layout="constrained")
    figure.suptitle(title, parse_math=False, fontsize=11)
    axes, *others = figure.subplots(1, 1 + crowded, squeeze=False)[0]
    handles = [_draw(axes, series) for series in bounds + policies]
    _scale(axes, [_position(entry)[0] for _, entry in ranked])
    if crowded:
        _draw_close_up(others[0], axes, policies[:_CLOSE_UP])
    if handles:
        legend = figure.legend(
            handles=handles, loc="outside lower center", ncols=columns, frameon=False, fontsize=9
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    return figure


def _draw(axes: Axes, series: _Series) -> Line2D:
    """Draw an agent, and return its entry in the legend."""
    name, entry, colour, marker = series
    label = f" {printable(name)}: ${entry['mean']['cost']:,.0f}"
    if "bound" in entry:
        label += " (not a policy)"
    if copied_env(entry):
        label += " (copies its env)"
    if points := entry.get("frontier"):
        x, y = zip(*map(_position, points), strict=True)
        axes.plot(x, y, color=colour, marker=marker, markersize=2.5, linewidth=1)
        label += f" (line: {points[0]['parameter']})"
    look: dict[str, Any] = {"color": colour, "marker": marker, "ms": 13 if marker == "*" else 8}
    look |= {"mec": "white", "mew": 0.6, "linestyle": "-" if points else "", "label": label}
    return axes.plot(*_position(entry), clip_on=False, zorder=3, **look)[0]


def _scale(axes: Axes, idle: Sequence[float]) -> None:
    """Label the main axes, and make them logarithmic where the agents lie far apart."""
    plain = FuncFormatter(lambda value, _: f"{value:g}")
    axes.set_xlabel(_IDLE)
    if idle and min(idle) > 0 and max(idle) > _FAR_RIGHT * sorted(idle)[len(idle) // 2]:
        axes.set_xscale("log", subs=[1.5, 2, 3, 4, 6])
        axes.xaxis.set_major_formatter(plain)
        axes.xaxis.set_minor_formatter(plain)
        axes.tick_params(axis="x", which="both", length=3.5, pad=3.5)
        axes.set_xlabel(f"{_IDLE} (log scale)")
    axes.set_yscale("symlog", linthresh=_LINEAR_BELOW, linscale=0.4)
    top = _HEADROOM * axes.get_ylim()[1]
    axes.set_ylim(0, top)
    axes.set_yticks([tick for tick in (0, 0.1, 0.3, 1, 3, 10, 30, 100) if tick <= top])
    axes.yaxis.set_major_formatter(plain)
    axes.set_ylabel(f"{_UNSERVED} (log scale above {_LINEAR_BELOW})")
    axes.set_title("Lower left is better", fontsize=10)
    axes.grid(alpha=0.25, which="both")


def _draw_close_up(axes: Axes, whole: Axes, best: Sequence[_Series]) -> None:
    """Draw these agents on linear axes, and frame them in the whole picture."""
    places = np.array([_position(series.entry) for series in best])
    margin = np.maximum(0.25 * np.ptp(places, axis=0), 0.02 * places.max(axis=0) + 1e-3)
    low, high = (places.min(axis=0) - margin).clip(0), places.max(axis=0) + margin
    for series in best:
        _draw(axes, series)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel=_IDLE, ylabel=_UNSERVED)
    axes.set_title(f"The {len(best)} cheapest policies, on linear axes", fontsize=10)
    whole.add_artist(Rectangle(low, *(high - low), fill=False, linewidth=0.8, zorder=4))


def _position(summary: Mapping[str, Any]) -> tuple[float, float]:
    """Return the idle drivers per region, and the percentage of rides not served."""
    return summary["mean"]["idle_per_region"], 100 * summary["mean"]["unserved_rate"]
