"""The picture of unserved rides against idle drivers."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

from matplotlib.figure import Figure

from bookahead_baselines.benchmark.reports._notes import marks
from bookahead_baselines.benchmark.results._promise import worst_rates
from bookahead_gym.support.plotting import COLOURS, MARKERS
from bookahead_gym.support.text import printable

_LINEAR_BELOW = 0.1  # percent
_LONGEST_IN_TWO_COLUMNS = 24  # letters of a name, in the legend


def frontier_figure(agents: Mapping[str, Any], title: str, delta: float | None = None) -> Figure:
    """Draw a large mark for each agent, cheapest first, and a line where its knob was varied.

    Given a promise's `delta`, it draws the worst region's rate against the city's idle drivers.
    """
    position = _position if delta is None else _by_the_promise
    columns = 1 + all(len(name) <= _LONGEST_IN_TWO_COLUMNS for name in agents)
    figure = Figure(figsize=(7.5, 4.4 + 0.2 * len(agents) / columns), layout="constrained")
    figure.suptitle(title, parse_math=False, fontsize=11)
    axes, looks = figure.subplots(), zip(cycle(COLOURS), cycle(MARKERS))
    for name, entry in sorted(agents.items(), key=lambda item: item[1]["mean"]["cost"]):
        colour, marker, size = ("black", "*", 13) if "bound" in entry else (*next(looks), 8)
        # Matplotlib would hide a name that starts with an underscore.
        label = f" {printable(name)}{marks([entry])}: ${entry['mean']['cost']:,.0f}"
        if points := entry.get("frontier"):
            x, y = zip(*map(position, points), strict=True)
            axes.plot(x, y, color=colour, marker=marker, markersize=2.5, linewidth=1)
            label += f" (line: {points[0]['parameter']})"
        look: dict[str, Any] = {"color": colour, "marker": marker, "ms": size, "mec": "white"}
        axes.plot(*position(entry), ls="", label=label, clip_on=False, zorder=3, **look)
    axes.set_yscale("symlog", linthresh=_LINEAR_BELOW, linscale=0.4)
    top = 1.2 * axes.get_ylim()[1]
    ticks = [tick for tick in (0, 0.1, 0.3, 1, 3, 10, 30, 100) if tick <= top]
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set(ylim=(0, top), ylabel=f"rides not served, % (log scale above {_LINEAR_BELOW})")
    axes.set_xlabel("idle drivers per region, time average")
    if delta is not None:
        axes.axhline(100 * delta, color="black", ls="--", lw=1)
        axes.set(xlabel="idle drivers, time average", ylabel="unserved in the worst region, %")
    axes.set_title("Lower left is better", fontsize=10)
    axes.grid(alpha=0.25, which="both")
    if agents:
        legend = figure.legend(loc="outside lower center", ncols=columns, frameon=False, fontsize=9)
        for text in legend.get_texts():
            text.set_parse_math(False)
    return figure


def _position(summary: Mapping[str, Any]) -> tuple[float, float]:
    """Return the idle drivers per region, and the percentage of rides not served."""
    return summary["mean"]["idle_per_region"], 100 * summary["mean"]["unserved_rate"]


def _by_the_promise(summary: Mapping[str, Any]) -> tuple[float, float]:
    return summary["mean"]["idle_drivers"], 100 * worst_rates(summary).max()
