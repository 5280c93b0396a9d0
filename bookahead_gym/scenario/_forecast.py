"""What the platform believes about the rides to come."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bookahead_gym.scenario._counts import Counts, weekday_of
from bookahead_gym.scenario._demand import DemandModel, model_of_routes
from bookahead_gym.scenario._durations import slice_means
from bookahead_gym.scenario._fitting import fit_durations, fit_rates, refit, ride_counts, smoothed
from bookahead_gym.scenario._limits import check_table
from bookahead_gym.scenario._trips import Trips, window_edges
from bookahead_gym.support.types import Floats, Ints

SIGNIFICANT = 3.0  # standard deviations of Poisson noise

_SLICES = 64
_FEWEST_DAYS = 2  # training days of a weekday, for it to have a forecast of its own


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """The rides that the platform expects, reserved or not, by window.

    It is fixed before the episode, and read-only. A route is a pair of origin and destination.

    Attributes:
        edges: (windows + 1,) the seconds at which the windows begin and end.
        rates: (windows, regions) rides a second, by origin.
        durations: (windows, regions, slices) equally likely durations in seconds, by origin.
        route_origin: (routes,) the region in which each route starts, ascending.
        route_destination: (routes,) the region in which it ends.
        route_rates: (windows, routes) rides a second, by route.
        route_durations: (routes, slices) equally likely durations in seconds, by route.
    """

    edges: Ints
    rates: Floats
    durations: Floats
    route_origin: Ints
    route_destination: Ints
    route_rates: Floats
    route_durations: Floats

    def __post_init__(self) -> None:
        for array in vars(self).values():
            array.flags.writeable = False

    def times(self, factors: Floats) -> "Forecast":
        """Return this forecast with its rates multiplied by `factors`, (windows, regions)."""
        route_rates = self.route_rates * factors[:, self.route_origin]
        return replace(self, rates=self.rates * factors, route_rates=route_rates)


class Stream(NamedTuple):
    """A part of the forecast, of whose rides the same share is booked everywhere and all day.

    A city's streams add up to its forecast. With one share there is one stream. Uneven bookings
    make two with the same routes: the requests, and then the reservations.
    """

    forecast: Forecast
    book_ahead: float


def model_of_forecast(forecast: Forecast, window: int, scale: float) -> DemandModel:
    """Return the model from which `forecast_from_model` would give these rates."""
    routes = forecast.route_origin, forecast.route_destination
    regions = forecast.rates.shape[1]
    model = model_of_routes(
        window, regions, *routes, forecast.route_rates, forecast.route_durations
    )
    return replace(model, rates=model.rates / (scale or 1))


def forecast_from_model(model: DemandModel, horizon: int, window: int, scale: float) -> Forecast:
    """Return the forecast of a platform that knows `model`, with its rates times `scale`."""
    edges = window_edges(horizon, window)
    regions = model.rates.shape[1]
    route_rates = _route_rates(model, edges)
    rates = np.array([np.bincount(model.origin, row, regions) for row in route_rates], np.float64)
    durations = np.ones((len(rates), regions, _SLICES))
    bounds = np.searchsorted(model.origin, np.arange(regions + 1))
    repeated = np.append(False, (route_rates[1:] == route_rates[:-1]).all(axis=1))
    for region, (first, last) in enumerate(pairwise(bounds)):
        values = model.durations[first:last].ravel()
        order = np.argsort(values)
        ordered, route = values[order], first + order // model.durations.shape[1]
        for row in np.flatnonzero(rates[:, region]):
            if repeated[row]:  # windows within one period of the demand are alike
                durations[row, region] = durations[row - 1, region]
            else:
                durations[row, region] = slice_means(ordered, _SLICES, route_rates[row, route])
    routes = (model.origin, model.destination)
    return Forecast(edges, rates * scale, durations, *routes, route_rates * scale, model.durations)


def forecast_from_days(
    days: Sequence[Trips | Counts], model: DemandModel, horizon: int, window: int, scale: float
) -> Forecast:
    """Return a forecast of the mean of `days` in each window and region, times `scale`.

    Several days are smoothed. Of `model` it takes only the regions and the period, since that may
    have been fitted to other days too.
    """
    model = refit(model, days, horizon)
    trips = [day for day in days if isinstance(day, Trips)]
    if not trips:
        return forecast_from_model(model, horizon, window, scale)
    edges = window_edges(horizon, window)
    regions, smooth = model.rates.shape[1], len(days) > 1
    rates = fit_rates(trips, regions, horizon, window, smooth=smooth) * scale
    durations = fit_durations(trips, regions, horizon, window, _SLICES, smooth=smooth)
    route_rates = _route_rates(model, edges)
    for row, wanted in zip(route_rates, rates, strict=True):
        have = np.bincount(model.origin, row, regions)
        row *= np.divide(wanted, have, out=np.zeros(regions), where=have > 0)[model.origin]
    routes = (model.origin, model.destination)
    return Forecast(edges, rates, durations, *routes, route_rates, model.durations)


def by_weekday(days: Sequence[Trips | Counts]) -> dict[int, list[Trips | Counts]]:
    """Return the days of each weekday that has enough of them for a forecast of its own."""
    groups = {one: [day for day in days if weekday_of(day.name) == one] for one in range(7)}
    return {weekday: group for weekday, group in groups.items() if len(group) >= _FEWEST_DAYS}


def better_forecaster(days: Sequence[Trips | Counts], model: DemandModel) -> str:
    """Return "weekday" or "pooled", whichever predicts each of these days better from the others.

    That is leave-one-out cross-validation of the rides that start in each of the model's periods
    and regions, and of those that head there. Squared errors are divided by a Poisson variance.
    """
    weekday_error = pooled_error = 0.0
    groups, periods = by_weekday(days).values(), np.ones(len(model.rates))
    for end in ("origin", "destination") if groups else ():
        counts = {day.name: ride_counts(day, end, model) for day in days}
        total = np.sum(list(counts.values()), axis=0)
        variance = total / len(days) + 1
        for group in groups:
            alike = np.sum([counts[day.name] for day in group], axis=0)
            for held_out in (counts[day.name] for day in group):
                pooled = smoothed(total - held_out, periods) / (len(days) - 1)
                own = smoothed(alike - held_out, periods) / (len(group) - 1)
                pooled_error += ((held_out - pooled) ** 2 / variance).sum()
                weekday_error += ((held_out - own) ** 2 / variance).sum()
    return "weekday" if weekday_error < pooled_error else "pooled"


def days_differ(days: Sequence[Trips | Counts], model: DemandModel) -> bool:
    """Say whether the regions' rides differ from day to day by more than Poisson noise.

    That is a chi-squared test of dispersion. A single day cannot show that they do not.
    """
    if len(days) < 2:
        return True
    totals = np.array([ride_counts(day, "origin", model).sum(axis=0) for day in days])
    means = totals.mean(axis=0)
    freedom = (len(days) - 1) * np.count_nonzero(means)
    dispersion = ((totals - means) ** 2 / np.maximum(means, 1e-9)).sum()
    return bool(dispersion > freedom + SIGNIFICANT * np.sqrt(2 * freedom))


def _route_rates(model: DemandModel, edges: Ints) -> Floats:
    """Return the model's rides a second between these edges, (windows, routes)."""
    check_table("windows x routes", (len(edges) - 1) * len(model.origin), "use a longer window")
    return np.stack([model.route_rates(start, end) for start, end in pairwise(edges)])
