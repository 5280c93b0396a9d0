"""The tables that a batch's cities share, worked out once from the setup."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bookahead_gym._jit import entry
from bookahead_gym._types import Array, Floats, Ints, Records
from bookahead_gym.planning._load import offered_load
from bookahead_gym.planning._tabulated import GRID, grid_times, tabulate
from bookahead_gym.scenario import Trips
from bookahead_gym.scenario._trips import window_edges
from bookahead_gym.simulator._setup import Setup
from bookahead_gym.simulator._state import (
    ALIAS,
    AT_WINDOW,
    DRAW,
    PLACE,
    RECORDED,
    ROUTE,
    RULES,
    SEGMENT,
)


def simulator_tables(
    setup: Setup, *, stop_at_epochs: bool, stop_at_requests: bool
) -> dict[str, Array]:
    """The fields of `City` that the event loop reads."""
    places = np.zeros(setup.regions, PLACE)
    places["starting_drivers"] = setup.starting_drivers
    home = np.cumsum(setup.home_weights)
    places["home_share"] = home / home[-1]
    return {
        "rules": _rules(setup, stop_at_epochs, stop_at_requests),
        "places": places,
        "travel_times": setup.travel_times.copy(),
        **_demand_tables(setup),
        **recorded_tables(setup, setup.days),
        **_bound_tables(setup),
    }


def one_record(dtype: np.dtype[Any], **values: object) -> Array:
    """A 0-dimensional array with every field given."""
    return np.array(tuple(values[name] for name in dtype.names or ()), dtype)


def recorded_tables(setup: Setup, days: Sequence[Trips]) -> dict[str, Array]:
    """Days to replay."""
    bounds = np.cumsum([0, *map(len, days)], dtype=np.int64)
    recorded = np.zeros(bounds[-1], RECORDED)
    redraw = setup.replay and setup.settings.book_ahead is not None
    for day, first in zip(days, bounds, strict=False):
        rows = recorded[first : first + len(day)]
        for column in ("start", "end", "origin", "destination"):
            rows[column] = getattr(day, column)
        rows["reserved"] = DRAW if redraw or day.reserved is None else day.reserved
        rows["known_at"] = AT_WINDOW if day.booked_at is None else day.booked_at.clip(0, day.start)
    return {"recorded": recorded, "day_bounds": bounds}


def _rules(setup: Setup, stop_at_epochs: bool, stop_at_requests: bool) -> Array:
    settings, costs, lead = setup.settings, setup.settings.costs, setup.settings.booking_lead
    leads = np.ravel(lead) if isinstance(lead, int | tuple) else np.array([-1])
    return one_record(
        RULES,
        horizon=setup.horizon,
        window=settings.window,
        epoch=settings.epoch,
        bins_per_window=setup.bins_per_window,
        shortest_lead=leads[0],
        longest_lead=leads[-1],
        stop_at_epochs=stop_at_epochs,
        stop_at_requests=stop_at_requests,
        replay=settings.demand != "sample",
        fixed_fleet=settings.fleet is not None,
        neighbors_serve=settings.on_block == "neighbor",
        timed_bookings=setup.recorded_leads or leads[0] >= 0,
        per_window=1 / settings.window,
        book_ahead=setup.book_ahead,
        demand_scale=settings.demand_scale,
        compliance=settings.compliance,
        turnover=settings.driver_turnover / 3600,
        cancellation=settings.cancellation,
        forecast_sigma=_log_sigma(settings.forecast_error),
        surge_chance=settings.surge_chance,
        surge_factor=settings.surge_factor,
        duration_sigma=_log_sigma(settings.duration_error),
        price_blocked=costs.blocked,
        price_missed=costs.missed,
        price_idle=costs.idle / 60,
        price_move=costs.move,
        price_fleet=costs.fleet,
    )


def _log_sigma(spread: float) -> float:
    """The sigma of a lognormal whose standard deviation is `spread` times its mean."""
    return math.sqrt(math.log1p(spread**2))


def _demand_tables(setup: Setup) -> dict[str, Array]:
    model, settings = setup.scenario.demand, setup.settings
    edges = np.union1d(window_edges(setup.horizon, model.period), setup.forecast.edges)
    segments = np.zeros(len(edges) - 1, SEGMENT)
    segments["start"], segments["end"] = edges[:-1], edges[1:]
    segments["period"] = edges[:-1] // model.period
    segments["window"] = edges[:-1] // settings.window
    segments["rate"] = model.rates.sum(axis=1)[segments["period"]] * settings.demand_scale
    periods = len(model.rates) if settings.demand == "sample" else 0
    aliases = np.zeros((periods, len(model.origin)), ALIAS)
    for period, row in enumerate(aliases):
        rates = model.route_rates(period * model.period, (period + 1) * model.period)
        if rates.any():
            _fill_aliases(rates / rates.mean(), row, np.empty(len(row), np.int64))
    routes = np.zeros(len(model.origin), ROUTE)
    routes["origin"], routes["destination"] = model.origin, model.destination
    return {
        "segments": segments[segments["rate"] > 0],
        "aliases": aliases,
        "routes": routes,
        "durations": np.rint(model.durations).astype(np.int32, order="C"),
    }


@entry
def _fill_aliases(weights: Floats, table: Records, pending: Ints) -> None:
    """Vose's method, for weights of mean 1. Light routes stack up from the left of `pending`."""
    light, heavy = 0, len(weights)
    for route in range(len(weights)):
        table[route].keep, table[route].other = 0, route
        if weights[route] < 1:
            pending[light], light = route, light + 1
        else:
            pending[heavy - 1], heavy = route, heavy - 1
    while light and heavy < len(weights):
        light -= 1
        route, other = pending[light], pending[heavy]
        table[route].keep, table[route].other = int(max(weights[route], 0.0) * 2.0**32), other
        weights[other] -= 1 - weights[route]
        if weights[other] < 1:
            pending[light], light, heavy = other, light + 1, heavy + 1


def _bound_tables(setup: Setup) -> dict[str, Array]:
    forecast = setup.forecast
    loads = np.zeros((*forecast.rates.shape, GRID))
    for window, length in enumerate(np.diff(forecast.edges).astype(float).tolist()):
        times = grid_times(length)
        for region, rate in enumerate(setup.unknown_rates(window)):
            if rate.any():
                durations = forecast.durations[window, region]
                loads[window, region] = offered_load(times, rate, durations, length)
    bands, tails = tabulate(loads, setup.settings.delta)
    return {"bands": bands, "tails": tails}
