"""The map: a cell for each region, shaded by its idle drivers, on axes that count in pixels."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from bookahead_gym.rendering._placement import Cells
from bookahead_gym.rendering._region_names import region_name
from bookahead_gym.rendering._text import queues
from bookahead_gym.simulator._view import View
from bookahead_gym.support.plotting import GREEN, PURPLE, VERMILION
from bookahead_gym.support.types import Floats


class _Mark(NamedTuple):
    """How a count of rides is drawn. Places and widths are shares of the cells' spacing."""

    label: str
    marker: str
    colour: str
    offset: tuple[float, float] = (0, 0)
    widths: tuple[float, float] = (0.14, 0.8)  # the least and the most
    full: int = 100  # the rides at which it stops growing


# The fewest idle drivers that get each shade. All scales are fixed, so that frames compare.
SHADES = {0: "#FBE3C9", 1: "#DCECF7", 3: "#A9D0EB", 10: "#63A8D6", 30: "#2B7BBA"}
MARKS = {
    "blocked": _Mark("blocked so far", "o", VERMILION),
    "missed": _Mark("missed so far", "o", "black"),
    "waiting": _Mark("requests waiting", "s", "#F0E442", (0.27, 0.25), (0.25, 0.5), 10),
    "overdue": _Mark("reservations overdue", "^", PURPLE, (-0.27, 0.25), (0.33, 0.6), 10),
}
MOVE = "#444444"
MOST_CAPTIONS = 5  # regions; the cells of a larger city have no room for their names and numbers

_MOST_ARROWS = 12
_LARGEST_MARK = 40  # pixels of spacing, beyond which marks do not grow with the cells


def map_legend(view: View) -> list[Artist]:
    """Return the entries that explain the map."""
    words = ["no idle driver", "1 or 2", "3 to 9", "10 to 29", "30 or more"]
    marks = [MARKS[name] for name in ("blocked", "missed", *queues(view))]
    return [
        *(Patch(color=c, label=label) for c, label in zip(SHADES.values(), words, strict=True)),
        Line2D([], [], label="largest moves", ls="", marker=r"$\rightarrow$", ms=12, color=MOVE),
        *(Line2D([], [], label=m.label, ls="", marker=m.marker, color=m.colour) for m in marks),
    ]


def draw_map(axes: Axes, view: View, cells: Cells, letters: Mapping[int, str]) -> None:
    """Draw the cells, the largest moves and the counts of rides, and these regions' letters."""
    centres, corners, spacing = cells
    shades = np.array(list(SHADES.values()))[np.digitize(view.idle, list(SHADES)) - 1]
    axes.add_collection(PolyCollection(corners, fc=shades, ec="white", lw=0.8))
    if view.request is not None:
        axes.fill(*corners[view.request.origin].T, fill=False, ec=GREEN, lw=2.5)
    captioned = len(centres) <= MOST_CAPTIONS
    _draw_moves(axes, view, centres, captioned)
    _draw_counts(axes, view, centres, min(spacing, _LARGEST_MARK))
    for region in range(len(centres)) if captioned else ():
        idle = view.idle[region] + view.moving[region]
        numbers = f"{view.active[region]:,} active, {idle:,} idle\n"
        numbers += f"{view.blocked[region]:,} blocked, {view.missed[region]:,} missed"
        _label(axes, centres[region] + (0, 17), region_name(view.graph, region, 16))
        _label(axes, centres[region] - (0, 23), numbers, weight="normal", size=7)
    for region, letter in letters.items():
        axes.fill(*corners[region].T, fill=False, ec="black", lw=1)
        _label(axes, centres[region] - 0.33 * spacing, letter)


def _draw_moves(axes: Axes, view: View, centres: Floats, captioned: bool) -> None:
    """Draw an arrow for each of the largest moves, which among captions is short and numbered."""
    margin = 0.41 if captioned else 0.2  # the share of the way that is left free at each end
    for edge in np.argsort(-view.moves, kind="stable")[:_MOST_ARROWS]:
        if drivers := view.moves[edge]:
            tail, head = centres[view.edges[edge]]
            tail, head = tail + margin * (head - tail), head - margin * (head - tail)
            width = 1.2 + 0.6 * min(np.log10(drivers), 2)
            arrow = {"arrowstyle": "-|>", "color": MOVE, "lw": width, "shrinkA": 0, "shrinkB": 0}
            axes.annotate("", head, tail, arrowprops=arrow, zorder=6 if captioned else 3)
            if captioned:  # beside the arrow, on the border, where no caption is
                left = (head - tail)[::-1] * (-1, 1) / np.linalg.norm(head - tail)
                _label(axes, (tail + head) / 2 + 16 * left, f"{drivers:,}", zorder=7)


def _draw_counts(axes: Axes, view: View, centres: Floats, spacing: float) -> None:
    """Draw a disc for the rides not served, with the missed as its core, and the queues."""
    unserved = view.blocked + view.missed
    for name, count in {"blocked": unserved, "missed": view.missed, **queues(view)}.items():
        _, marker, colour, offset, (least, most), full = MARKS[name]
        share = count / np.maximum(full, unserved if name == "missed" else 0)
        points = 0.72 * spacing * np.clip(most * np.sqrt(share), least, most)[count > 0]
        x, y = (centres + spacing * np.array(offset))[count > 0].T
        axes.scatter(x, y, points**2, colour, marker=marker, ec="black", lw=0.3, zorder=4)


def _label(axes: Axes, place: Floats, words: str, **look: Any) -> None:
    """Write a few words, by default in bold, on a pale patch."""
    patch: Any = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 1}
    look = {"size": 8, "weight": "bold", "ha": "center", "va": "center", "zorder": 5, **look}
    axes.text(place[0], place[1], words, parse_math=False, bbox=patch, **look)
