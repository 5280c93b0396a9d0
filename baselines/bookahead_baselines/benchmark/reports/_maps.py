"""The picture of one agent: its regions against delta, and when and where it beats a reference."""

from functools import lru_cache
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import CenteredNorm, TwoSlopeNorm
from matplotlib.figure import Figure

from bookahead_baselines.benchmark.reports._explanation import Comparison
from bookahead_baselines.benchmark.results._promise import worst_rates
from bookahead_gym.rendering import place_cells
from bookahead_gym.support.plotting import BLUE, GREY, VERMILION, clock_ticks
from bookahead_gym.support.text import printable
from bookahead_gym.support.types import Floats

_MAP_SIZE = (300, 340)
_MOST_NAMED = 5  # regions, in a city whose cells have room for their names
_REDDEST = 3  # times delta, unless some region's rate is higher still
_DIFFERENCES = {"cost": "cost, $ an episode", "idle_drivers": "idle drivers"}


def agent_figure(comparison: Comparison, label: str) -> Figure:
    """Draw an agent's regions, and unless it is the reference, its differences from that."""
    run, reference, _ = comparison
    alone = label == reference
    figure = Figure(figsize=(10, 4 if alone else 7.6), layout="constrained")
    layout = [["rates", "map"]]
    if not alone:
        layout = [["rates"] * 3 + ["time"] * 3, np.repeat(["map", *_DIFFERENCES], 2).tolist()]
    axes: Any = figure.subplot_mosaic(layout)  # type: ignore[arg-type]
    title = label if alone else f"{label}, against {reference}"
    figure.suptitle(printable(title), parse_math=False, fontsize=12)
    _draw_rates(axes["rates"], comparison, label)
    delta, entry = 100 * run["settings"]["delta"], run["agents"][label]
    scale: Any = TwoSlopeNorm(delta, 0, max(_REDDEST * delta, 100 * entry["worst_region_rate"]))
    _draw_map(axes["map"], run["map"], 100 * worst_rates(entry), scale, "unserved, % of requests")
    axes["map"].set_title("Red is over delta", fontsize=10)
    if not alone:
        _draw_time(axes["time"], comparison, label)
        for key, unit in _DIFFERENCES.items():
            more = np.subtract(entry["regions"][key], run["agents"][reference]["regions"][key])
            scale = CenteredNorm(halfrange=np.abs(more).max() or 1)
            _draw_map(axes[key], run["map"], more, scale, f"difference in {unit}")
            axes[key].set_title("Red is more than the reference", fontsize=10)
    return figure


def _draw_rates(axes: Any, comparison: Comparison, label: str) -> None:
    """Draw a dot for each region, by its requests and its rate, and name the worst."""
    run, reference, _ = comparison
    requests = np.maximum(run["agents"][label]["regions"]["requests"], 1)
    size, delta = np.clip(2000 / len(requests), 4, 40), 100 * run["settings"]["delta"]
    if label != reference:
        theirs = 100 * worst_rates(run["agents"][reference])
        axes.scatter(requests, theirs, size, "none", ec=GREY, lw=0.6, label="the reference")
    shares = worst_rates(run["agents"][label])
    rates, over = 100 * shares, shares > run["settings"]["delta"]
    for chosen, colour, side in ((~over, BLUE, "within"), (over, VERMILION, "over")):
        words = f"{chosen.sum()} {side} delta"
        axes.scatter(requests[chosen], rates[chosen], size, colour, label=words, clip_on=False)
    axes.axhline(delta, color="black", ls="--", lw=1)
    axes.set_yscale("symlog", linthresh=delta)
    top = 1.3 * max(axes.dataLim.ymax, delta)
    ticks = [tick for tick in delta * np.array([0, 0.5, 1, 3, 10, 30, 100]) if tick < top]
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set(xlabel="a region's requests, in all episodes", ylabel="unserved, % of requests")
    axes.locator_params(axis="x", nbins=5)
    axes.set(xscale="log" if requests.max() > 10 * requests.min() else "linear", ylim=(0, top))
    axes.xaxis.set_major_formatter("{x:,.0f}")
    worst = f"The worst region is {run['map']['names'][rates.argmax()]}, at {rates.max():.2f}%"
    axes.set_title(printable(worst), fontsize=10, parse_math=False)
    axes.legend(fontsize=8, ncols=3, frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.17))


def _draw_time(axes: Any, comparison: Comparison, label: str) -> None:
    found = comparison.difference(label, "so_far")
    times = [0, *map(int, found["mean"])]
    axes.plot(times, [0, *found["mean"].values()], color=BLUE)
    if all(intervals := found["ci95"].values()):
        axes.fill_between(times, *np.transpose([[0, 0], *intervals]), color=BLUE, alpha=0.2, lw=0)
    axes.axhline(0, color="black", lw=1)
    axes.set_xticks(*clock_ticks(comparison.run["map"]["clock"], 0, times[-1]))
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.set(xlabel="time of day", ylabel="difference in cost so far, $")
    axes.set_title("It loses where the line rises (95% interval)", fontsize=10)


def _draw_map(axes: Any, city: Any, values: Floats, scale: Any, unit: str) -> None:
    centres, corners, _ = _cells(tuple(map(tuple, city["positions"])))
    cells = PolyCollection(corners, array=values, cmap="RdBu_r", norm=scale, ec=GREY, lw=0.3)
    axes.add_collection(cells)
    axes.autoscale()
    axes.set_aspect("equal")
    axes.set_axis_off()
    axes.figure.colorbar(cells, location="bottom", shrink=0.8, label=unit)
    for centre, name in zip(centres, city["names"] * (len(values) <= _MOST_NAMED), strict=False):
        patch = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 1}
        axes.text(*centre, printable(name[:20]), size=7, ha="center", parse_math=False, bbox=patch)


@lru_cache(4)
def _cells(positions: tuple[tuple[float, ...], ...]) -> Any:
    graph = nx.Graph()
    graph.add_nodes_from((region, {"pos": place}) for region, place in enumerate(positions))
    return place_cells(graph, _MAP_SIZE)
