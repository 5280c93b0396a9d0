"""Estimating demand from recorded days.

With few days, a region's count in one period is noisy, and many routes have hardly a ride.
Smoothing shrinks each such estimate toward a pooled one, as a Bayesian posterior mean does.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bookahead_gym.scenario._bookings import Bookings, lead_sample
from bookahead_gym.scenario._counts import Counts
from bookahead_gym.scenario._demand import DemandModel
from bookahead_gym.scenario._durations import grouped_slice_means, slice_means
from bookahead_gym.scenario._limits import LONGEST_LEAD, MAX_DURATION, check_table
from bookahead_gym.scenario._trips import Trips, window_edges, window_of
from bookahead_gym.support.types import Array, Floats, Ints

# A smoothed estimate counts the pooled one as this many rides.
_RATE_PRIOR = 5.0
_SHARE_PRIOR = 20.0
_DURATION_PRIOR = 5.0
_BOOKING_PRIOR = 50.0
_RAREST = 1e-9  # share of either kind of ride, which keeps its log odds finite

_MANY_ROUTES = 500  # beyond which each route keeps fewer slices of its durations
_LONGEST_FITTED = 4 * 3600  # seconds that a ride counts for in a fit, unless the horizon is longer


def fit_demand(
    days: Sequence[Trips], regions: int, horizon: int, period: int, *, smooth: bool
) -> DemandModel:
    """Fit rates by period and origin, shares of destinations, and durations by route.

    With `smooth`, sparse cells are shrunk toward pooled estimates, and the shares change by period.
    """
    origin, destination = _column(days, "origin"), _column(days, "destination")
    if not len(origin):
        raise ValueError("the training days hold no trip to fit demand on")
    pair = origin * regions + destination
    is_route = np.bincount(pair) > 0
    pairs, route = np.flatnonzero(is_route), (np.cumsum(is_route) - 1)[pair]
    del destination, pair
    slices = 32 if len(pairs) > _MANY_ROUTES else 128
    periods = -(-horizon // period)
    check_table("periods x routes", max(periods, slices) * len(pairs), "use a longer period")
    route_origin = pairs // regions
    shares = (np.bincount(route) / np.bincount(origin)[route_origin])[None]
    rates = fit_rates(days, regions, horizon, period, smooth=smooth)
    if smooth:
        cell = window_of(_column(days, "start"), period) * len(pairs) + route
        counts = np.bincount(cell, minlength=len(rates) * len(pairs)).reshape(len(rates), -1)
        shares = counts + _SHARE_PRIOR * shares
    durations = _capped_durations(days, horizon)
    weight = np.maximum(_DURATION_PRIOR - np.bincount(route), 0) * smooth
    # Routes with few rides tend to be the long ones. So their prior comes from the origin's other
    # such routes, and not from all of its rides.
    thin = (weight > 0)[route]
    prior = _region_durations(origin[thin], durations[thin], regions, slices)[route_origin]
    return DemandModel(
        period=period,
        rates=rates,
        origin=route_origin,
        destination=pairs % regions,
        shares=shares,
        durations=grouped_slice_means(route, durations, prior, weight),
    )


def fit_counts(days: Sequence[Counts], regions: int, horizon: int) -> DemandModel:
    """Fit rates and shares of destinations by period, smoothed if there are several days.

    The model has only the routes that these days use, so it tells nothing of other days.
    """
    if not any(map(len, days)):
        raise ValueError("the training days hold no ride to fit demand on")
    first, smooth = days[0], len(days) > 1
    periods, routes = horizon // first.period, len(first.route_origin)
    check_table("periods x routes", periods * routes, "use a longer period")
    cell = _column(days, "period_index").astype(np.int64) * routes + _column(days, "route")
    counts = np.bincount(cell, _column(days, "rides"), periods * routes).reshape(periods, routes)
    used = counts.any(axis=0)
    counts, origin = counts[:, used], first.route_origin[used]
    by_origin = np.array([np.bincount(origin, row, regions) for row in counts], np.float64)
    pooled_shares = counts.sum(axis=0) / by_origin.sum(axis=0)[origin]
    if smooth:
        by_origin = smoothed(by_origin, np.ones(periods))
    return DemandModel(
        period=first.period,
        rates=by_origin / len(days) / first.period,
        origin=origin,
        destination=first.route_destination[used],
        shares=counts + _SHARE_PRIOR * smooth * pooled_shares,
        durations=first.route_durations[used],
    )


def fit_bookings(days: Sequence[Trips], regions: int, horizon: int, period: int) -> Bookings | None:
    """Fit the shares, durations and leads of the days' reservations, or None if they have no ride.

    Thin estimates are always shrunk, since a few bookings do not show that no request will come.
    """
    origin, destination = _column(days, "origin"), _column(days, "destination")
    if not len(origin):
        return None
    pairs, route = np.unique(origin * regions + destination, return_inverse=True)
    reserved, start = _column(days, "reserved").astype(bool), _column(days, "start")
    shape, slices = (-(-horizon // period), len(pairs)), 32 if len(pairs) > _MANY_ROUTES else 128
    check_table("periods x routes", max(shape[0], slices) * len(pairs), "use a longer period")
    cell = window_of(start, period) * len(pairs) + route
    rides, booked = (np.bincount(one, None, math.prod(shape)) for one in (cell, cell[reserved]))
    routes = np.divmod(pairs, regions)

    lengths, nothing = _capped_durations(days, horizon), np.zeros((len(pairs), slices))
    usual = grouped_slice_means(route, lengths, nothing, nothing[:, 0])
    durations = []
    for kind in (~reserved, reserved):
        # A route with few rides of a kind leans on its own durations, stretched as that kind's are.
        stretch = (lengths[kind].sum() + 1) / (usual.mean(axis=1)[route[kind]].sum() + 1)
        weight = np.maximum(_DURATION_PRIOR - np.bincount(route[kind], None, len(pairs)), 0)
        durations.append(grouped_slice_means(route[kind], lengths[kind], usual * stretch, weight))
    has_leads = days[0].booked_at is not None and reserved.any()
    leads = (start - _column(days, "booked_at"))[reserved] if has_leads else None
    return Bookings(
        period=period,
        origin=routes[0],
        destination=routes[1],
        shares=_booked_shares(rides, booked, shape[0], *routes).reshape(shape),
        durations=np.clip(durations, 1, MAX_DURATION),
        leads=None if leads is None else lead_sample(leads.clip(0, LONGEST_LEAD)),
    )


def _booked_shares(
    rides: Ints, booked: Ints, periods: int, origin: Ints, destination: Ints
) -> Floats:
    """Return the share that is booked in each cell, given its rides and its reservations.

    The cells are flat, (periods x routes). Starting from the city's share, each grouping in turn
    shifts the log odds of its cells toward the group's own share, as far as its rides show that.
    So a thin cell keeps what its hour, its origin and its destination show together.
    """
    shares = np.full(len(rides), booked.sum() / rides.sum())
    if shares[0] in (0, 1):
        return shares
    cell = np.arange(len(rides))
    period, route = np.divmod(cell, len(origin))
    by_time_and_place = origin[route] * periods + period
    for group in (period, origin[route], destination[route], route, by_time_and_place, cell):
        count, weights = np.bincount(group, rides), rides + _RAREST
        expected = np.bincount(group, weights * shares)[group] / np.bincount(group, weights)[group]
        seen = np.bincount(group, booked)[group] + _BOOKING_PRIOR * expected
        seen /= count[group] + _BOOKING_PRIOR
        odds = _odds(shares) * _odds(seen) / _odds(expected)
        shares = odds / (1 + odds)
    return shares


def _odds(share: Floats) -> Floats:
    return np.asarray((share + _RAREST) / (1 - share + _RAREST))


def refit(model: DemandModel, days: Sequence[Trips | Counts], horizon: int) -> DemandModel:
    """Return a model of the same city and period as `model`, fitted to `days` alone."""
    regions = model.rates.shape[1]
    if not any(map(len, days)):
        return replace(model, rates=0 * model.rates)
    if counted := [day for day in days if isinstance(day, Counts)]:
        return fit_counts(counted, regions, horizon)
    trips = [day for day in days if isinstance(day, Trips)]
    return fit_demand(trips, regions, horizon, model.period, smooth=len(days) > 1)


def fit_rates(
    days: Sequence[Trips], regions: int, horizon: int, period: int, *, smooth: bool
) -> Floats:
    """Return the rides a second on the mean day, (periods, regions)."""
    lengths = np.diff(window_edges(horizon, period))
    cell = _cells(days, regions, period)
    counts = np.bincount(cell, minlength=len(lengths) * regions).reshape(-1, regions) * 1.0
    if smooth and len(cell):
        counts = smoothed(counts, lengths / period)
    return np.asarray(counts / len(days) / lengths[:, None])


def ride_counts(day: Trips | Counts, end: str, model: DemandModel) -> Array:
    """Return a day's rides by the model's period and by their "origin" or their "destination"."""
    if isinstance(day, Trips):
        start, region, rides = day.start, getattr(day, end), None
    else:
        start = (day.period_index.astype(np.int64) + 1) * day.period
        region, rides = getattr(day, f"route_{end}")[day.route], day.rides
    cell = window_of(start, model.period) * model.rates.shape[1] + region
    return np.bincount(cell, rides, model.rates.size).reshape(model.rates.shape)


def smoothed(counts: Array, lengths: Floats) -> Floats:
    """Shrink counts, (periods, regions), toward each region's total times the city's profile.

    That is the posterior mean under a gamma prior. `lengths` is 1 for each whole period.
    """
    profile = counts.sum(axis=1) + 0.5 * lengths
    pooled = np.outer(profile / profile.sum(), counts.sum(axis=0))
    return np.asarray(pooled * (counts + _RATE_PRIOR) / (pooled + _RATE_PRIOR))


def fit_durations(
    days: Sequence[Trips], regions: int, horizon: int, window: int, slices: int, *, smooth: bool
) -> Floats:
    """Return slice means of the durations by window and origin, (windows, regions, slices)."""
    windows = len(window_edges(horizon, window)) - 1
    durations = _capped_durations(days, horizon)
    by_region = _region_durations(_column(days, "origin"), durations, regions, slices)
    prior = np.tile(by_region, (windows, 1))
    weight = np.full(len(prior), _DURATION_PRIOR * smooth)
    means = grouped_slice_means(_cells(days, regions, window), durations, prior, weight)
    return means.reshape(windows, regions, slices)


def _region_durations(origin: Ints, durations: Floats, regions: int, slices: int) -> Floats:
    """Return slice means by origin. A region with no ride gets those of the whole city."""
    city = slice_means(np.sort(durations), slices) if len(durations) else np.ones(slices)
    return grouped_slice_means(origin, durations, np.tile(city, (regions, 1)), np.zeros(regions))


def _cells(days: Sequence[Trips], regions: int, period: int) -> Ints:
    """Return each ride's flat index into a table of (periods, regions)."""
    return window_of(_column(days, "start"), period) * regions + _column(days, "origin")


def _capped_durations(days: Sequence[Trips], horizon: int) -> Floats:
    """Return the rides' durations, cut off where they outlast any episode.

    Otherwise a few taximeters left running all day would stretch every ride in the last slice.
    """
    durations = np.concatenate([day.end - day.start for day in days], dtype=np.float64)
    return np.minimum(durations, max(horizon + 1, _LONGEST_FITTED), out=durations)


def _column(days: Sequence[Trips | Counts], name: str) -> Ints:
    """Return one column of all the days, joined end to end."""
    return np.concatenate([getattr(day, name) for day in days])
