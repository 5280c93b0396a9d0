"""The picture of unserved rides against idle drivers."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from bookahead_gym._plotting import COLOURS, MARKERS
from bookahead_gym._text import printable

_LINEAR_BELOW = 0.1  # percent
_HEADROOM = 1.2
_FAR_RIGHT = 2.2  # times the median of idle drivers, beyond which that axis is logarithmic


def frontier_figure(agents: Mapping[str, Any], title: str) -> Figure:
    """A large mark for each agent, and a line where its parameter was varied."""
    figure = Figure(figsize=(8, 4.6), layout="constrained")
    axes = figure.subplots()
    handles, idle = [], []
    lines = cycle((colour, dashes) for dashes in ("-", "--", ":") for colour in COLOURS)
    for (label, entry), (colour, dashes), marker in zip(agents.items(), lines, cycle(MARKERS)):
        if "bound" in entry:
            colour, marker, label = "black", "*", f"{label} (not a policy)"
        if points := entry.get("frontier"):
            x, y = zip(*map(_position, points), strict=True)
            axes.plot(x, y, color=colour, marker=marker, markersize=3, linewidth=1.2, ls=dashes)
            label = f"{label} (line: {points[0]['parameter']})"
        size = 13 if marker == "*" else 8
        style: dict[str, Any] = {"color": colour, "marker": marker, "ms": size, "mec": "white"}
        handles += axes.plot(
            *_position(entry), linestyle=dashes if points else "", clip_on=False, zorder=3, **style
        )
        handles[-1].set_label(" " + printable(label))
        idle.append(_position(entry)[0])
    plain = FuncFormatter(lambda value, _: f"{value:g}")
    if idle and min(idle) > 0 and max(idle) > _FAR_RIGHT * sorted(idle)[len(idle) // 2]:
        axes.set_xscale("log", subs=[1.5, 2, 3, 4, 6])
        axes.xaxis.set_major_formatter(plain)
        axes.xaxis.set_minor_formatter(plain)
        axes.tick_params(axis="x", which="both", length=3.5, pad=3.5)
    axes.set_yscale("symlog", linthresh=_LINEAR_BELOW, linscale=0.4)
    top = _HEADROOM * axes.get_ylim()[1]
    axes.set_ylim(0, top)
    axes.set_yticks([tick for tick in (0, 0.1, 0.3, 1, 3, 10, 30, 100) if tick <= top])
    axes.yaxis.set_major_formatter(plain)
    axes.set(xlabel="idle drivers per region (time average)", ylabel="rides not served, %")
    axes.set_title(title, parse_math=False, fontsize=11)
    axes.grid(alpha=0.25, which="both")
    if handles:
        legend = figure.legend(
            handles=handles, loc="outside right center", frameon=False, fontsize=9, handlelength=3.2
        )
        for text in legend.get_texts():
            text.set_parse_math(False)
    return figure


def _position(summary: Mapping[str, Any]) -> tuple[float, float]:
    return summary["mean"]["idle_per_region"], 100 * summary["mean"]["unserved_rate"]
