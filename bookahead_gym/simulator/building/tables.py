"""The tables that a batch's cities share, worked out once from the setup."""

from collections.abc import Sequence

import numpy as np

from bookahead_gym.planning._load import offered_load
from bookahead_gym.planning._tabulated import GRID, grid_times, tabulate
from bookahead_gym.scenario import Bookings, Counts, DemandModel, Trips
from bookahead_gym.scenario._counts import weekday_of
from bookahead_gym.scenario._forecast import model_of_forecast
from bookahead_gym.scenario._trips import check_fit, window_edges, window_of
from bookahead_gym.simulator.bookkeeping.accounts import unit_costs
from bookahead_gym.simulator.bookkeeping.today import drift_of
from bookahead_gym.simulator.building.layout import DTYPES, MEMORY, RULES
from bookahead_gym.simulator.building.setup import Setup
from bookahead_gym.simulator.state.records import AT_WINDOW, DRAW
from bookahead_gym.support.jit import entry
from bookahead_gym.support.types import Array, Floats, Ints, Records


def simulator_tables(setup: Setup) -> dict[str, Array]:
    """Return the tables that the event loop reads, but for those of the recorded days."""
    rules = {name: value(setup) for name, value in RULES.items()}
    weekdays = [weekday_of(day.name) for day in setup.days] or [setup.weekday]
    return {
        "rules": one_record("rules", **rules),
        "unit_costs": unit_costs(setup.settings.costs),
        "drift": drift_of(setup),
        "weekdays": np.array([-1 if one is None else one for one in weekdays], np.int64),
        **{n: np.array(table.fill(setup), DTYPES[n]) for n, table in MEMORY.items() if table.fill},
        **_demand_tables(setup, setup.demand, setup.settings.demand == "sample"),
        **_bound_tables(setup),
    }


def one_record(name: str, /, **values: object) -> Array:
    """Return the table of this name that is a single record, given the value of every field."""
    return np.array(tuple(values[field] for field in DTYPES[name].names or ()), DTYPES[name])


def recorded_tables(setup: Setup, days: Sequence[Trips | Counts]) -> dict[str, Array]:
    """Return the tables of the days to replay."""
    if counted := [day for day in days if isinstance(day, Counts)]:
        return _trip_tables(setup, []) | _count_tables(setup, counted)
    trips = [day for day in days if isinstance(day, Trips)]
    return _trip_tables(setup, trips) | {
        "counted": np.zeros(0, DTYPES["counted"]),
        "counted_shares": np.zeros((0, 0)),
    }


def _count_tables(setup: Setup, days: Sequence[Counts]) -> dict[str, Array]:
    """Return the days' counts, and their own routes, which a forecast may lack some of."""
    bounds = np.cumsum([0, *(len(day.rides) for day in days)], dtype=np.int64)
    counted = np.zeros(bounds[-1], DTYPES["counted"])
    for column in ("period_index", "route", "rides"):
        counted[column] = np.concatenate([getattr(day, column) for day in days])
    ends, durations = (days[0].route_origin, days[0].route_destination), days[0].route_durations
    shares, by_kind = np.zeros((0, 0)), [durations]
    if bookings := setup.bookings:
        shares = bookings.shares_of(window_edges(setup.horizon, days[0].period), *ends).copy("C")
        by_kind = [*bookings.durations_of(*ends, durations)]
    tables = {"counted": counted, "counted_shares": shares, "day_bounds": bounds}
    return tables | _route_tables(*ends, by_kind)


def _trip_tables(setup: Setup, days: Sequence[Trips]) -> dict[str, Array]:
    for day in days:
        check_fit(day, setup.regions, setup.horizon)
    bounds = np.cumsum([0, *map(len, days)], dtype=np.int64)
    recorded = np.zeros(bounds[-1], DTYPES["recorded"])
    redraw = setup.replay and setup.settings.book_ahead is not None
    for day, first in zip(days, bounds, strict=False):
        rows = recorded[first : first + len(day)]
        for column in ("start", "end", "origin", "destination"):
            rows[column] = getattr(day, column)
        rows["reserved"] = DRAW if redraw or day.reserved is None else day.reserved
        if setup.bookings and day.reserved is None:
            rows["reserved"] = _chances_of_booking(setup, setup.bookings, day)
        rows["known_at"] = AT_WINDOW if day.booked_at is None else day.booked_at.clip(0, day.start)
    return {"recorded": recorded, "day_bounds": bounds}


def _chances_of_booking(setup: Setup, bookings: Bookings, day: Trips) -> Floats:
    """Return each trip's chance of being a reservation."""
    pairs, route = np.unique(day.origin * setup.regions + day.destination, return_inverse=True)
    edges = window_edges(setup.horizon, bookings.period)
    shares = bookings.shares_of(edges, *np.divmod(pairs, setup.regions))
    return shares[window_of(day.start, bookings.period), route]


def forecast_tables(setup: Setup) -> dict[str, Array]:
    """Return the tables for sampling the demand that the platform believes in."""
    if not setup.replay or setup.belief is not None:
        return _demand_tables(setup, setup.belief or setup.demand, True)
    model = model_of_forecast(setup.forecast, setup.settings.window, setup.settings.demand_scale)
    return _demand_tables(setup, model, True)


def _demand_tables(setup: Setup, model: DemandModel, sampled: bool) -> dict[str, Array]:
    """Return the tables from which rides are sampled. A replay needs no alias tables."""
    settings = setup.settings
    edges = np.union1d(window_edges(setup.horizon, model.period), setup.forecast.edges)
    segments = np.zeros(len(edges) - 1, DTYPES["segments"])
    segments["start"], segments["end"] = edges[:-1], edges[1:]
    segments["period"] = edges[:-1] // model.period
    segments["window"] = edges[:-1] // settings.window
    segments["rate"] = model.rates.sum(axis=1)[segments["period"]] * settings.demand_scale
    periods = len(model.rates) if sampled else 0
    kinds = setup.bookings.split(model, setup.horizon) if setup.bookings and sampled else [model]
    aliases = np.zeros((periods, len(kinds) * len(model.origin)), DTYPES["aliases"])
    for period, row in enumerate(aliases):
        times = period * model.period, (period + 1) * model.period
        rates = np.concatenate([kind.route_rates(*times) for kind in kinds])
        if rates.any():
            _fill_aliases(rates / rates.mean(), row, np.empty(len(row), np.int64))
    routes = _route_tables(model.origin, model.destination, [kind.durations for kind in kinds])
    return {"segments": segments[segments["rate"] > 0], "aliases": aliases, **routes}


def _route_tables(origin: Ints, destination: Ints, durations: list[Floats]) -> dict[str, Array]:
    """Return the routes, listed once for each kind of ride that has `durations` of its own."""
    routes = np.zeros((len(durations), len(origin)), DTYPES["routes"])
    routes["origin"], routes["destination"] = origin, destination
    seconds = np.rint(np.vstack(durations)).astype(np.int32, order="C")
    return {"routes": routes.ravel(), "durations": seconds}


@entry
def _fill_aliases(weights: Floats, table: Records, pending: Ints) -> None:
    """Fill an alias table by Vose's method, for weights of mean 1.

    `pending` holds two stacks: the light routes from its left, and the heavy ones from its right.
    """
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
    """Return the Poisson tails with which the loop evaluates the paper's bound on blocking."""
    lengths, by_window = np.diff(setup.forecast.edges).astype(float), setup.unknown_durations
    # Successive windows share their tails if they are alike, as within one period of the demand.
    rates = [stream.forecast.rates for stream in setup.streams]
    inputs = np.column_stack([lengths, *rates, by_window.reshape(len(lengths), -1)])
    is_new = np.append(True, (inputs[1:] != inputs[:-1]).any(axis=1))
    loads = np.zeros((is_new.sum(), setup.regions, GRID))
    for row, window in enumerate(np.flatnonzero(is_new).tolist()):
        length = float(lengths[window])
        times = grid_times(length)
        for region, rate in enumerate(setup.unknown_rates(window)):
            if rate.any():
                durations = by_window[window, region]
                loads[row, region] = offered_load(times, rate, durations, length)
    bands, tails = tabulate(loads, setup.settings.delta)
    return {"bands": bands[is_new.cumsum() - 1], "tails": tails}
