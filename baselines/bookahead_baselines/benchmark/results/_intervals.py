"""Means with 95% intervals, over episodes or days and over training runs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

from bookahead_gym.support.types import Array, Floats

DRAWS = 2000  # of a bootstrap
MOST_UNITS = 10_000  # of a bootstrap, which holds a weight for each in every draw
_LEAST_DEFINED = 0.95  # of a bootstrap's draws, for there to be an interval

Episodes = Sequence[Mapping[str, Any]]
# A variance of the estimates from one source, and its degrees of freedom.
VarianceComponent = tuple[Floats, int | Floats]


def summarize(runs: Sequence[Episodes], other: Sequence[Episodes] = ()) -> dict[str, Any]:
    """Return each metric's mean and 95% interval, or those of its difference from `other`.

    The independent units are episodes, or days if several were replayed. Training runs and units
    are crossed random effects. With R runs and U units, the variance of the mean is

        var(runs' means) / R + var(units' means) / U - residual variance / (R x U),

    because each of the first two terms includes the third.

    Args:
        runs: the metrics of each episode, for each training run of an agent.
        other: the same for another agent on the same episodes, if a difference is wanted.
    """
    groups = [group for group in (runs, other) if group]
    first = [run[0] for group in groups for run in group]
    names = [name for name in first[0] if name != "day" and all(name in one for one in first)]
    tables = [np.array([by_unit(run, names) for run in group]) for group in groups]
    values = tables[0].mean(axis=0) - (tables[1].mean(axis=0) if other else 0)
    units = len(values)
    if units < 2:
        return t_intervals(names, values.mean(axis=0), None)
    parts = [_by_run(table) for table in tables if len(table) > 1 and runs is not other]
    shared = values.var(axis=0, ddof=1) / units - sum(residual for _, residual in parts)
    components = [(np.maximum(shared, 0), units - 1), *(noise for noise, _ in parts)]
    return t_intervals(names, values.mean(axis=0), components)


def t_intervals(
    names: Sequence[str], means: Floats, components: list[VarianceComponent] | None
) -> dict[str, Any]:
    """Return means with Student's t intervals, which are None if no variance is known.

    Each component of the variance weighs in with its own quantile, as Cochran proposed. Pooled
    degrees of freedom would cover too seldom when three runs happen to agree.
    """
    intervals: list[Any] = [None] * len(names)
    if components is not None:
        variance = sum(part for part, _ in components)
        weighted = sum(part * stdtrit(freedom, 0.975) for part, freedom in components)
        half = weighted / np.sqrt(np.maximum(variance, 1e-300))
        intervals = np.column_stack([means - half, means + half]).tolist()
    return {
        "mean": dict(zip(names, means.tolist(), strict=True)),
        "ci95": dict(zip(names, intervals, strict=True)),
    }


def bootstrap_weights(rng: np.random.Generator, count: int) -> Floats:
    """Return the weights, (DRAWS, count), with which each draw of a bootstrap takes the units.

    A draw takes one fewer than there are, which makes the variance of a mean unbiased.
    """
    return np.asarray(rng.multinomial(count - 1, [1 / count] * count, DRAWS) / (count - 1))


def resampled(units: int) -> Floats:
    """Return the weights (1 + DRAWS, units): the sample's own, and then a bootstrap's.

    The draws are the same at every call, so that figures on the same episodes are paired.
    """
    own = np.full((1 + DRAWS, units), 1 / units)
    if units > 1:
        own[1:] = bootstrap_weights(np.random.default_rng(0), units)
    return own


def from_bootstrap(figures: Floats, units: int) -> dict[str, Any]:
    """Return the `mean` and `ci95` of a figure that is given as (training runs, 1 + DRAWS).

    There is no interval from one unit, or if the figure is NaN in many of the draws.
    """
    by_run, draws = figures[:, 0], figures[:, 1:].mean(axis=0)
    components: list[VarianceComponent] | None = None
    if units > 1 and np.isfinite(draws).mean() >= _LEAST_DEFINED:
        components = [(draws[np.isfinite(draws)].var(keepdims=True), units - 1)]
        if (runs := len(by_run)) > 1:
            components.append((by_run.var(ddof=1, keepdims=True) / runs, runs - 1))
    summary = t_intervals([""], by_run.mean(keepdims=True), components)
    return {key: part[""] for key, part in summary.items()}


def by_unit(episodes: Episodes, names: Sequence[str]) -> Floats:
    """Return (units, metrics), where a unit is a day if several were replayed, or an episode."""
    values = np.array([[episode[name] for name in names] for episode in episodes], np.float64)
    return np.asarray(unit_sums(episodes, values) / unit_sums(episodes, np.ones((len(values), 1))))


def unit_sums(episodes: Episodes, rows: Array) -> Array:
    """Add up rows, of which each episode has one, into a row for each unit."""
    days, day = np.unique([episode.get("day", "") for episode in episodes], return_inverse=True)
    if len(days) == 1:
        return rows
    totals = np.zeros((len(days), rows.shape[1]), rows.dtype)
    np.add.at(totals, day, rows)
    return totals


def _by_run(table: Floats) -> tuple[VarianceComponent, Floats]:
    """Return the variance from training runs, and the part of it that the units' has too."""
    runs, units, _ = table.shape
    centred = table - table.mean(axis=0)
    by_run = centred.mean(axis=1, keepdims=True)
    residual = ((centred - by_run) ** 2).sum(axis=(0, 1)) / ((runs - 1) * (units - 1))
    return (by_run[:, 0].var(axis=0, ddof=1) / runs, runs - 1), residual / (runs * units)
