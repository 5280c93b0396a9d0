"""The paper's chart of a planning window: a region's committed rides, under its target."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from bookahead_gym.simulator._view import Rides, View
from bookahead_gym.support.plotting import GREEN, ORANGE, clock_ticks
from bookahead_gym.support.types import Ints

LAYERS = {"carried over": "#B0B0B0", "booked": ORANGE, "admitted": GREEN}

_POINTS = 121  # times at which the rides are counted
_HEADROOM = 1.18


def window_layers(view: View, region: int, times: Ints) -> Ints:
    """Count the region's rides that hold a driver at these times, (`LAYERS`, times)."""
    groups = (view.finished, view.under_way, view.reservations)
    rides = Rides._make(np.concatenate(column) for column in zip(*groups, strict=True))
    carried = (rides.start <= view.window_start) & (view.window_start > 0)
    layers = []
    for kind in (carried, ~carried & rides.reserved, ~carried & ~rides.reserved):
        ours = kind & (rides.origin == region)
        begun = np.searchsorted(np.sort(rides.start[ours]), times, "right")
        ended = np.searchsorted(np.sort(rides.end[ours]), times, "right")
        layers.append(begun - ended)
    return np.array(layers)


def chart_legend(view: View) -> list[Artist]:
    """Return the entries that explain the charts."""
    cap = Line2D([], [], color="black", linewidth=1, linestyle="--", label="cap")
    return [
        *(Patch(color=colour, label=name) for name, colour in reversed(LAYERS.items())),
        Line2D([], [], color="black", linewidth=1.3, label="paper's target"),
        Line2D([], [], color="black", ls="", marker="o", ms=5, mfc="white", label="drivers now"),
        *([cap] if _has_caps(view) else []),
    ]


def draw_chart(axes: Axes, view: View, region: int, title: str) -> None:
    """Draw a region's current window. The rides after now are known, and drawn paler."""
    start, end = view.window_start, view.window_end
    times = np.linspace(start, end, _POINTS).astype(np.int64)
    layers = window_layers(view, region, times)
    target, cap = view.targets[region], view.caps[region]
    supply = view.active[region] + view.idle[region] + view.moving[region]
    top = _HEADROOM * max(target, supply, layers.sum(axis=0).max(), 1)
    axes.stackplot(times, layers, colors=list(LAYERS.values()), step="post", linewidth=0)
    axes.fill_between([view.time, end], 0, top, color="white", alpha=0.45, linewidth=0)
    axes.plot([start, end], [target, target], color="black", linewidth=1.3)
    # At a window's start the cap is still the last window's.
    if _has_caps(view) and view.time > start and cap != target:
        axes.plot([start, end], [cap, cap], color="black", linewidth=1, linestyle="--")
    axes.plot([view.time] * 2, [0, supply], color="black", linewidth=0.7, clip_on=False)
    axes.plot(view.time, supply, "o", ms=5, mfc="white", mec="black", clip_on=False, zorder=4)
    axes.set(xlim=(start, end), ylim=(0, top))
    axes.set_xticks(*clock_ticks(view.clock, start, end, most=3))
    axes.set_title(title, size=8.5, loc="left", y=1, pad=3, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8, length=2, pad=2)
    axes.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    axes.set_ylabel("rides", size=8, labelpad=2)


def _has_caps(view: View) -> bool:
    """Say whether requests are admitted under caps that the agent sets."""
    return view.settings.admission == "caps" and not view.kind.at_requests
