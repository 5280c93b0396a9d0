"""Estimates of demand from recorded days."""

from collections.abc import Sequence

import numpy as np

from bookahead_gym._types import Floats, Ints
from bookahead_gym.scenario._demand import DemandModel
from bookahead_gym.scenario._quantiles import grouped_slice_means, slice_means
from bookahead_gym.scenario._trips import Trips, window_edges, window_of

# A smoothed estimate counts the pooled one as this many rides.
_RATE_PRIOR = 5.0
_SHARE_PRIOR = 20.0
_DURATION_PRIOR = 5.0

_MANY_ROUTES = 500


def fit_demand(
    days: Sequence[Trips], regions: int, horizon: int, period: int, *, smooth: bool
) -> DemandModel:
    """Rates by period, destination shares and durations by route.

    Smoothing pulls thin cells toward pooled estimates, and lets shares change by period.
    """
    origin, destination = _joined(days, "origin"), _joined(days, "destination")
    if not len(origin):
        raise ValueError("the training days hold no trip to fit demand on")
    pairs, route = np.unique(origin * regions + destination, return_inverse=True)
    route_origin = pairs // regions
    shares = (np.bincount(route) / np.bincount(origin)[route_origin])[None]
    rates = fit_rates(days, regions, horizon, period, smooth=smooth)
    if smooth:
        cell = window_of(_joined(days, "start"), period) * len(pairs) + route
        counts = np.bincount(cell, minlength=len(rates) * len(pairs)).reshape(len(rates), -1)
        shares = counts + _SHARE_PRIOR * shares
    slices = 32 if len(pairs) > _MANY_ROUTES else 128
    prior = _region_durations(days, regions, slices)[route_origin]
    # A prior of all the origin's rides would stretch short routes, so it only fills thin ones.
    weight = np.maximum(_DURATION_PRIOR - np.bincount(route), 0) * smooth
    return DemandModel(
        period=period,
        rates=rates,
        origin=route_origin,
        destination=pairs % regions,
        shares=shares,
        durations=grouped_slice_means(route, _durations(days), prior, weight),
    )


def fit_rates(
    days: Sequence[Trips], regions: int, horizon: int, period: int, *, smooth: bool
) -> Floats:
    """Rides a second, (periods, regions)."""
    lengths = np.diff(window_edges(horizon, period))
    cell = _cells(days, regions, period)
    counts = np.bincount(cell, minlength=len(lengths) * regions).reshape(-1, regions) * 1.0
    if smooth and len(cell):
        # The posterior mean under a gamma prior centred on region total x city-wide profile.
        profile = counts.sum(axis=1) + 0.5 * lengths / period
        pooled = np.outer(profile / profile.sum(), counts.sum(axis=0))
        counts = pooled * (counts + _RATE_PRIOR) / (pooled + _RATE_PRIOR)
    return np.asarray(counts / len(days) / lengths[:, None])


def fit_durations(
    days: Sequence[Trips], regions: int, horizon: int, window: int, slices: int, *, smooth: bool
) -> Floats:
    """Slice means of the durations by window and origin, (windows, regions, slices)."""
    windows = len(window_edges(horizon, window)) - 1
    prior = np.tile(_region_durations(days, regions, slices), (windows, 1))
    weight = np.full(len(prior), _DURATION_PRIOR * smooth)
    means = grouped_slice_means(_cells(days, regions, window), _durations(days), prior, weight)
    return means.reshape(windows, regions, slices)


def _region_durations(days: Sequence[Trips], regions: int, slices: int) -> Floats:
    durations = _durations(days)
    city = slice_means(np.sort(durations), slices) if len(durations) else np.ones(slices)
    prior = np.tile(city, (regions, 1))
    return grouped_slice_means(_joined(days, "origin"), durations, prior, np.zeros(regions))


def _cells(days: Sequence[Trips], regions: int, period: int) -> Ints:
    return window_of(_joined(days, "start"), period) * regions + _joined(days, "origin")


def _durations(days: Sequence[Trips]) -> Floats:
    return (_joined(days, "end") - _joined(days, "start")).astype(np.float64)


def _joined(days: Sequence[Trips], column: str) -> Ints:
    return np.concatenate([getattr(day, column) for day in days])
