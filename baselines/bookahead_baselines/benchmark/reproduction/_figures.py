"""The paper's figures. A window or an epoch goes by its start, and regions are counted from 1."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bookahead_baselines.benchmark.reproduction._draws import Draws, mean_ratio, ratio
from bookahead_baselines.benchmark.reproduction._experiments import DELTA, DELTAS, SHARES, Results
from bookahead_baselines.benchmark.reproduction._plot import Plot
from bookahead_gym.support.plotting import BLUE, ORANGE
from bookahead_gym.support.text import printable

_REGIONS_SHOWN = 4
_TIME = ("time", "time of day")
_DASHED: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1}


def _arrival_rates(results: Results) -> Plot:
    plot = Plot(
        results, "Arrival rates by region", {"rides_per_minute": "rides a minute"}, legend=""
    )
    rates = results.following[0].rides.mean(axis=0).T / (np.diff(results.edges) / 60)
    for region, own in enumerate(rates):
        plot.add_rows(_region(results, region), results.edges[:-1], rides_per_minute=own)
    for style, (region, name) in enumerate(_shown(results).items()):
        plot.add_lines(style, name, results.edges[:-1], rides_per_minute=rates[region])
    return plot


def _active_rides(results: Results) -> Plot:
    title, shown = "Predicted and observed active rides, if all are admitted", _shown(results)
    plot = Plot(results, title, dict.fromkeys(shown, "active rides"), _TIME, "")
    plot.basis = "the first draw"
    times, *by_region = results.prediction
    for region, (observed, mean, sd) in enumerate(zip(*by_region, strict=True)):
        columns = {"observed": observed.ravel(), "predicted": mean.ravel(), "sd": sd.ravel()}
        plot.add_rows(_region(results, region), times.ravel(), **columns)
        if axes := plot.axes.get(region):
            axes.set_title(shown[region], parse_math=False, fontsize=10)
            axes.plot(times.ravel(), observed.ravel(), "k", linewidth=0.9, label="observed")
            axes.plot(times.T, mean.T, color=BLUE, label="predicted at the window's start")
            band: Any = {"color": BLUE, "alpha": 0.25, "lw": 0, "label": "one standard deviation"}
            for window in zip(times, mean - sd, mean + sd, strict=True):
                axes.fill_between(*window, **band)
    return plot


def _bound(results: Results) -> Plot:
    title = f"Blocking against its bound in {_shown(results)[results.busiest[0]]} on its own"
    panels = {"blocked_percent": "requests blocked, %", "blocking_over_delta": "blocking / delta"}
    plot = Plot(results, title, panels, ("delta", "delta (share of requests that may be blocked)"))
    for share in SHARES:
        rates = np.array([results.blocking_alone(delta, share) for delta in DELTAS])
        _add_share(
            plot, share, DELTAS, blocked_percent=100 * rates, blocking_over_delta=rates / DELTAS
        )
    plain, relative = plot.axes.values()
    plain.plot(DELTAS, np.multiply(DELTAS, 100), label="the bound, delta", **_DASHED)
    relative.axhline(1, **_DASHED)
    return plot


def _targets(results: Results) -> Plot:
    panels = {"mean_target": "mean target, drivers per region"}
    plot = Plot(results, "Targets", panels, ("book_ahead", "book-ahead share"), "delta")
    for style, delta in enumerate(DELTAS):
        targets = [results.city[delta, share].mean("mean_target") for share in SHARES]
        plot.add_rows({"delta": delta}, SHARES, mean_target=targets)
        plot.add_lines(style, f"{delta:g}", SHARES, mean_target=targets)
    plot.axes["mean_target"].set_xticks(SHARES)
    return plot


def _idle_drivers(results: Results) -> Plot:
    panels = {"idle_per_region": "idle drivers per region", "utilization_percent": "utilization, %"}
    plot = Plot(results, "Idle drivers and utilization", panels)
    for share, draws in results.following.items():
        idle, active = draws.idle.mean(axis=0), draws.active.mean(axis=0)
        columns = idle / len(results.scenario.graph), 100 * ratio(active, active + idle)
        _add_share(plot, share, results.edges[:-1], **dict(zip(panels, columns, strict=True)))
    return plot


def _blocked(results: Results, runs: Mapping[float, Draws], title: str) -> Plot:
    panels = {"blocked_per_region": "blocked requests per region"}
    panels["blocked_percent"] = "blocked, mean of regions, %"
    plot = Plot(results, title, panels)
    for share, draws in runs.items():
        columns = draws.blocked.mean(axis=(0, 2)), 100 * draws.blocked_share()
        _add_share(plot, share, results.edges[:-1], **dict(zip(panels, columns, strict=True)))
    plot.axes["blocked_percent"].axhline(100 * DELTA, label="delta", **_DASHED)
    return plot


def _missed(results: Results) -> Plot:
    names = ("missed_percent", "missed_percent_ignoring_moves")
    plot = Plot(results, "Missed reservations", dict.fromkeys(names, "reservations missed, %"))
    following, ignoring = plot.axes.values()
    following.set_title("drivers follow moves", fontsize=10)
    ignoring.set_title("drivers ignore moves", fontsize=10)
    ignoring.sharey(following)
    for share in SHARES[1:]:
        columns = {}
        for suffix, runs in (("", results.following), ("_ignoring_moves", results.ignoring)):
            count = columns[f"missed{suffix}"] = runs[share].missed.mean(axis=0).sum(axis=1)
            booked = runs[share].reservations.mean(axis=0).sum(axis=1)
            columns[f"missed_percent{suffix}"] = 100 * ratio(count, booked)
        _add_share(plot, share, results.edges[:-1], **columns)
    return plot


def _moves(results: Results) -> Plot:
    title = f"Flow at each rebalancing, at a book-ahead share of {SHARES[1]}"
    plot = Plot(results, title, {"flow": "drivers", "part": "moves in all flow, %"}, _TIME, "")
    (flow, part), epoch = plot.axes.values(), results.scenario.settings().epoch
    for share, draws in results.following.items():
        moved, resized = draws.moved.mean(axis=0), draws.resized.mean(axis=0)
        percent = 100 * mean_ratio(draws.moved, draws.moved + draws.resized, axis=0)
        times = np.arange(len(moved)) * epoch
        columns = {"moved": moved, "added_or_removed": resized, "moves_percent": percent}
        plot.add_rows({"book_ahead": share}, times, **columns)
        if share == SHARES[1]:
            bars: dict[str, Any] = {"width": 0.8 * epoch, "align": "edge"}
            flow.bar(times, moved, color=BLUE, label="moved", **bars)
            flow.bar(times, resized, bottom=moved, color=ORANGE, label="added or removed", **bars)
            part.bar(times, percent, color=BLUE, **bars)
            mean, total = percent[moved + resized > 0].mean(), moved.sum() / (moved + resized).sum()
            part.axhline(mean, color="black", linestyle="--", label="mean over rebalancings")
            part.axhline(100 * total, color="black", linestyle=":", label="share of the total")
    return plot


FIGURES: dict[str, Callable[[Results], Plot]] = {
    "arrival-rates": _arrival_rates,
    "active-rides": _active_rides,
    "bound": _bound,
    "targets": _targets,
    "idle-drivers": _idle_drivers,
    "blocked": lambda results: _blocked(results, results.following, "Blocked requests"),
    "blocked-ignoring-moves": lambda results: _blocked(
        results, results.ignoring, "Blocked requests when drivers ignore moves"
    ),
    "moves": _moves,
    "missed": _missed,
}


def write_figures(results: Results, folder: Path) -> None:
    """Write a PNG and a CSV for each of the `FIGURES`, over any that are there."""
    for name, draw in FIGURES.items():
        draw(results).save(folder / name, from_zero=draw not in (_targets, _idle_drivers))


def _add_share(plot: Plot, share: float, x: Any, **columns: Any) -> None:
    plot.add_rows({"book_ahead": share}, x, **columns)
    plot.add_lines(SHARES.index(share), f"{share:g}", x, **columns)


def _region(results: Results, region: int) -> dict[str, Any]:
    return {"region": region + 1, "name": results.scenario.regions[region]}


def _shown(results: Results) -> dict[int, str]:
    """Return the busiest regions' names, each with its number unless the name is a number."""
    shown = {}
    for region in sorted(results.busiest[:_REGIONS_SHOWN].tolist()):
        name = f"{printable(results.scenario.regions[region]):.28}"
        shown[region] = f"region {name}" if name.isdigit() else f"{name} ({region + 1})"
    return shown
