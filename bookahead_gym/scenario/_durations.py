"""Distributions of durations, stored as a few equally likely values.

A distribution is cut at its quantiles into slices of equal probability, and each slice is replaced
by its mean. For example, the sample 1, 2, 3, 10 in two slices is 1.5 and 6.5. Unlike the quantiles
themselves, these values keep the mean exactly, however long the tail.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bookahead_gym.scenario._limits import MAX_TABLE, check_table
from bookahead_gym.support import checks
from bookahead_gym.support.types import Floats, Ints

_SLICES = 128  # of a distribution that all routes share
_POINTS_PER_SLICE = 64  # where a distribution is given by its quantile function


def slice_means(values: Floats, count: int, weights: Floats | None = None) -> Floats:
    """Return the means of `count` equally likely slices of ascending, weighted `values`."""
    weights = np.ones(len(values)) if weights is None else weights
    mass = np.concatenate([[0.0], np.cumsum(weights)])
    moment = np.concatenate([[0.0], np.cumsum(weights * values)])
    cuts = np.interp(np.linspace(0, mass[-1], count + 1), mass, moment)
    return np.asarray(np.clip(np.diff(cuts) * count / mass[-1], values.min(), values.max()))


def mixed(parts: Sequence[Floats], weights: Sequence[ArrayLike], count: int) -> Floats:
    """Return the slice means of each row's mixture of distributions, (rows, count).

    Each part has equally likely values in each row, and a weight for all rows or for each. Where
    every weight is 0, the parts count alike.
    """
    values = np.hstack(parts)
    masses = np.hstack(
        [
            np.broadcast_to((np.reshape(weight, (-1, 1)) + 1e-12) / part.shape[1], part.shape)
            for part, weight in zip(parts, weights, strict=True)
        ]
    )
    order = np.argsort(values, axis=1)
    values, masses = (np.take_along_axis(one, order, axis=1) for one in (values, masses))
    # With a mass of 1 in each row, the slices of all the rows are those of one long sample.
    masses /= masses.sum(axis=1, keepdims=True)
    return slice_means(values.ravel(), len(values) * count, masses.ravel()).reshape(-1, count)


def durations_by_route(durations: Any, regions: int, origin: Ints, destination: Ints) -> Floats:
    """Return equally likely durations, (routes, slices), from those that a user gave.

    `durations` is a number, a sample or a frozen `scipy.stats` distribution for all routes, or an
    array (origin, destination, sample).
    """
    if np.ndim(durations) == 3:
        if np.shape(durations)[:2] != (regions, regions):
            raise ValueError(f"durations by route must be ({regions}, {regions}, sample)")
        check_table("routes x durations", len(origin) * np.shape(durations)[2], "use fewer of them")
        return np.asarray(np.asarray(durations)[origin, destination])
    slices = min(_SLICES, MAX_TABLE // max(len(origin), 1))
    check_table("routes x durations", len(origin) * slices, "use fewer routes")
    if hasattr(durations, "ppf"):
        points = slices * _POINTS_PER_SLICE
        durations = np.maximum(durations.ppf((np.arange(points) + 0.5) / points), 0)
    sample = checks.numbers("durations", np.atleast_1d(durations), 1)
    if not len(sample):
        raise ValueError("durations is empty")
    return np.tile(np.maximum(slice_means(np.sort(sample), slices), 1.0), (len(origin), 1))


def grouped_slice_means(group: Ints, values: Floats, prior: Floats, prior_weight: Floats) -> Floats:
    """Return the slice means of each group's values, shrunk toward a prior, (groups, slices).

    Args:
        group: the group of each value.
        values: durations in whole seconds.
        prior: (groups, slices) slice means. A group that has no value takes its row as it is.
        prior_weight: for each group, the number of values that its prior counts as.
    """
    groups, count = prior.shape
    # Sorting one integer key is several times as fast as `lexsort`.
    base = int(values.max(initial=0)) + 1
    keys = np.sort(group * base + values.astype(np.int64))
    ordered = (keys % base).astype(np.float64)
    bounds = np.searchsorted(keys, np.arange(groups + 1) * base)
    result = prior.copy()
    for index in np.flatnonzero(np.diff(bounds)):
        own = ordered[bounds[index] : bounds[index + 1]]
        if prior_weight[index] > 0:
            pooled = np.concatenate([own, prior[index]])
            weights = np.ones(len(pooled))
            weights[len(own) :] = prior_weight[index] / count
            rank = np.argsort(pooled, kind="stable")
            result[index] = slice_means(pooled[rank], count, weights[rank])
        else:
            result[index] = slice_means(own, count)
    return result
