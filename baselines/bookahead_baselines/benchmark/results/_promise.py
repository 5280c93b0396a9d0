"""The fewest idle drivers with which an agent keeps the promise to every region.

As for equal service, a frontier's points are put in order of their idle drivers and joined by
straight lines, which stand for taking turns between two values of the knob. Every region's rate is
linear along such a line. The answer is the first place at which all of them are within delta.

An agent with no frontier is a frontier of one point. A method's figure is the mean of its training
runs' figures, so it has none unless every run keeps the promise.
"""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from bookahead_baselines._promise import regional_rates
from bookahead_baselines.benchmark.results._document import (
    Entry,
    Results,
    is_lone_run,
    training_runs,
)
from bookahead_baselines.benchmark.results._intervals import (
    MOST_UNITS,
    by_unit,
    from_bootstrap,
    resampled,
)
from bookahead_gym.support.types import Floats

# The metrics that are read at that place. The others show what it takes to keep so few idle.
READ_OFF = ("idle_drivers", "moves", "added", "removed")


def worst_rates(entry: Results) -> Floats:
    """Return each region's rate over all episodes. Of a method's runs, the highest counts."""
    return np.asarray(np.max([regional_rates(run["regions"]) for run in training_runs(entry)], 0))


def promise_statistics(entry: Results, rival: Results | None, delta: float) -> Entry:
    """Return the parts of an entry that say how it did by the promise, and against a rival."""
    rates, (readings, units) = worst_rates(entry), _readings(entry, delta)
    found: Entry = {
        "worst_region_rate": float(rates.max()),
        "regions_over_delta": int((rates > delta).sum()),
        "idle_at_promise": _estimate(readings[..., 0], units, entry),
    }
    if found["idle_at_promise"] is None:
        return found
    if not any("frontier" in run for run in training_runs(entry)):
        found["idle_at_promise"]["ci95"] = entry["ci95"]["idle_drivers"]
    _, moves, added, removed = readings[:, 0].mean(axis=0).tolist()
    found["churn_at_promise"] = {"moves": moves, "fleet_changes": added + removed}
    if rival is not None and "regions" in rival:
        theirs, their_units = _readings(rival, delta)
        idle = theirs[..., 0].mean(axis=0)
        ratios = readings[..., 0] / np.where(idle > 0, idle, np.nan)
        found["relative_idle_at_promise"] = _estimate(ratios, min(units, their_units), entry)
    return found


def _estimate(readings: Floats, units: int, entry: Results) -> dict[str, Any] | None:
    if np.isnan(readings[:, 0]).any():
        return None
    return from_bootstrap(readings, 1 if is_lone_run(entry) else units)


def _readings(entry: Results, delta: float) -> tuple[Floats, int]:
    """Return (training runs, 1 + draws, `READ_OFF`), and the number of units that were resampled.

    The first of the draws is the sample itself. One that never keeps the promise reads NaN.
    """
    readings = []
    for run in training_runs(entry):
        points = [p for p in run.get("frontier", ()) if p.keys() >= {"episodes", "counts"}] or [run]
        tables = [by_unit(point["episodes"][:MOST_UNITS], READ_OFF) for point in points]
        weights = resampled(units := len(tables[0]))
        places = [weights @ table for table in tables]
        if points[0] is run:  # which may have played more episodes than can be resampled
            places[0] += by_unit(run["episodes"], READ_OFF).mean(axis=0) - places[0][0]
        order = np.argsort([place[0, 0] for place in places], kind="stable")
        # The first line is the leanest point alone.
        curve = ((places[at], _excess(points[at], weights, delta)) for at in (order[0], *order))
        reading = np.full_like(places[0], np.nan)
        for (start, before), (end, after) in itertools.pairwise(curve):
            along = _first_kept(before, after)[:, None]
            reading = np.where(np.isnan(reading), start + along * (end - start), reading)
        readings.append(reading)
    return np.array(readings), units


def _excess(point: Mapping[str, Any], weights: Floats, delta: float) -> Floats:
    """Return each region's rate less delta, by draw. A lone point's is the same in every draw."""
    rates = regional_rates(point["regions"])[None]
    if counts := point.get("counts"):
        drawn = {name: len(rows) * weights[1:] @ np.array(rows) for name, rows in counts.items()}
        rates = np.vstack([rates, regional_rates(drawn)])
    return np.asarray(rates - delta)


def _first_kept(before: Floats, after: Floats) -> Floats:
    """Return how far along a line no region's excess is above 0, or NaN if it is nowhere."""
    with np.errstate(divide="ignore", invalid="ignore"):
        crossing = before / (before - after)
    first = np.where(before > 0, np.where(after > 0, np.inf, crossing), 0).max(axis=1)
    last = np.where((before <= 0) & (after > 0), crossing, 1).min(axis=1)
    return np.where(first <= last, first, np.nan)
