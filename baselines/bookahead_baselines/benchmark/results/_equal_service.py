"""The idle drivers that an agent needs to leave a given share of the rides unserved.

An agent's frontier has a point for each value of its knob. The points are put in order of their
idle drivers and joined by straight lines, and the answer is where that curve has the given share.
The agent could really reach such a place, by taking turns between the two values next to it.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bookahead_baselines.benchmark.results._document import is_lone_run, training_runs
from bookahead_baselines.benchmark.results._intervals import (
    Episodes,
    by_unit,
    from_bootstrap,
    resampled,
    summarize,
    unit_sums,
)
from bookahead_baselines.benchmark.results._promise import READ_OFF
from bookahead_gym.support import checks
from bookahead_gym.support.types import Floats

_AXES = _IDLE, _UNSERVED = "idle_per_region", "unserved_rate"  # the metrics of a frontier
_USUAL_EPISODES = 30  # of a point that has only its means


def idle_needed(entry: Mapping[str, Any], unserved: float) -> dict[str, Any]:
    """Return the idle drivers per region at which an agent leaves this share of rides unserved.

    Args:
        entry: an agent's part of the results, such as `results["agents"]["guarded"]`, from a run
            with `frontier=True`.
        unserved: the share of rides, such as 0.01.

    Returns:
        The `mean` and its `ci95`. If either cannot be estimated it is None, and `note` says why.
    """
    if not has_frontier(entry):
        raise ValueError("this agent has no frontier: it needs a knob, and frontier=True")
    level = {_IDLE: 1.0, _UNSERVED: checks.number("unserved", unserved, 0, 1)}
    return relative_idle(entry, [episode | level for episode in entry["episodes"]])


def frontier_point(parameter: str, value: float, entry: Mapping[str, Any]) -> dict[str, Any]:
    """Return the point of a knob's value. It keeps only what a bootstrap resamples.

    That is a few metrics of each episode, and the `counts` by region of each episode or day.
    """
    played, kept = entry["episodes"], ("day", *_AXES, *READ_OFF)
    episodes = [{key: one[key] for key in kept if key in one} for one in played]
    point = {"parameter": parameter, "value": value, **summarize([played]), "episodes": episodes}
    counts = {
        key: unit_sums(played, np.array(rows)).tolist() for key, rows in entry["counts"].items()
    }
    return point | {"regions": entry["regions"], "counts": counts}


def has_frontier(entry: Mapping[str, Any]) -> bool:
    """Say whether an agent has a frontier, or a method has one for each of its training runs."""
    return all("frontier" in run for run in training_runs(entry))


def relative_idle(entry: Mapping[str, Any], reference: Episodes) -> dict[str, Any]:
    """Return a frontier's idle drivers over a reference's, at its share of rides not served.

    The result is as for `idle_needed`. The interval comes from a bootstrap that draws the same
    episodes, or days, for every point and for the reference, whose share is uncertain too.

    Args:
        entry: an agent with a frontier, or a method, whose figure is the mean of its runs'.
        reference: its episodes, of which the points played the first ones.
    """
    ratios = []
    for run in training_runs(entry):
        table = _table(run["frontier"], reference)
        (idle, level), *means = table.mean(axis=1)
        if not idle:
            return {"mean": None, "ci95": None, "note": "the reference has no idle drivers"}
        ratios.append(_ratios(resampled(units := table.shape[1]) @ table))
        if np.isnan(ratios[-1][0]):
            shares, knob = [unserved for _, unserved in means], run["frontier"][0]["parameter"]
            reason = (
                f"over its values of {knob} it leaves {min(shares):.2%} to {max(shares):.2%} of "
                f"the rides unserved, which does not reach {level:.2%}"
            )
            return {"mean": None, "ci95": None, "note": reason}
    result = from_bootstrap(np.array(ratios), 1 if is_lone_run(entry) else units)
    if units < 2:
        return result | {"note": "an interval needs the results of two episodes or more"}
    if result["ci95"] is None and not is_lone_run(entry):
        return result | {"note": f"{level:.2%} is too near its frontier's end for an interval"}
    return result


def _table(points: Sequence[Mapping[str, Any]], reference: Episodes) -> Floats:
    """Return (series, units, axes), with the reference first and then the points in order."""
    points = sorted(points, key=lambda point: point["mean"][_IDLE])
    if all("episodes" in point for point in points):
        series = [reference[: len(points[0]["episodes"])], *(one["episodes"] for one in points)]
    else:
        summaries = [summarize([reference[:_USUAL_EPISODES]]), *points]
        series = [[summary["mean"]] for summary in summaries]
    return np.array([by_unit(episodes, _AXES) for episodes in series])


def _ratios(means: Floats) -> Floats:
    """Return each draw's ratio of idle drivers, which is NaN if the frontier misses the level.

    `means` is (series, draws, axes), with the reference first and then the points in order. Where
    noise makes the curve cross the level more than once, the fewest drivers count.
    """
    (reference_idle, level), (idle, unserved) = means[0].T, np.moveaxis(means[1:], -1, 0)
    excess = unserved - level
    with np.errstate(divide="ignore", invalid="ignore"):
        along = excess[:-1] / (excess[:-1] - excess[1:])  # how far along each line the level is
        between = idle[:-1] + along * np.diff(idle, axis=0)
        crossings = [
            *np.where(excess[:-1] * excess[1:] < 0, between, np.nan),
            *np.where(excess == 0, idle, np.nan),
        ]
        return np.asarray(np.fmin.reduce(crossings) / reference_idle)
