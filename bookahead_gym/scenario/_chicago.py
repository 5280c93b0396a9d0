"""The built-in days of ride-hailing in Chicago, rebuilt from sums of the City's counts.

The package does not hold the counts themselves. `scripts/fit_scenarios.py` keeps each day's pickups
and drop-offs by area and hour, and each route's share of an hour's rides over all training days.
A day's counts by route are estimated from those.

Each figure here is part of a built-in scenario, and so is fixed.
"""

from functools import cache
from pathlib import Path
from statistics import NormalDist
from typing import Any

import networkx as nx
import numpy as np

from bookahead_gym.scenario._bookings import Bookings
from bookahead_gym.scenario._counts import counted_days
from bookahead_gym.scenario._fitting import fit_counts
from bookahead_gym.scenario._storage import read_scenario
from bookahead_gym.support import checks
from bookahead_gym.support.types import Array, Floats

BUILTIN = Path(__file__).with_name("builtin")
FIRST_HOURS = {"chicago-days": 15, "chicago-mornings": 4}  # of the six that each file of sums has
FIRST_TEST_DAY = "2024-10-01"

_HOUR = 3600
# The counts have no durations. These are near those of the taxis of `chicago` at the same hours.
_SECONDS_WITHIN_AREA, _SECONDS_PER_KM, _LOG_SPREAD, _SLICES = 540, 75, 0.45, 16
_FITTING_ROUNDS = 50
_GOLDEN_RATIO = (5**0.5 - 1) / 2

# The percentage of New York's ride-hailing trips that were booked, in each hour from 04:00, and the
# odds that a trip to an airport was booked over those of another trip. `docs/scenarios.md` gives
# the sources of these and of the leads.
_BOOKED_PERCENT = np.array([8.07, 7.44, 4.76, 3.66, 2.95, 2.81])
_AIRPORT_ODDS = (35 / 65) / (4.4 / 95.6)
_AIRPORTS = ("56", "76")
# The hours from booking to ride, by percentile. The first and the last are assumed.
_LEAD_HOURS = {0: 0.5, 10: 1.35, 25: 2.8, 50: 8.8, 75: 17.9, 90: 60, 100: 168}
_BISECTIONS = 60

_CREDIT = (
    "Ride-hailing trips of April to October 2024, estimated from sums of hourly counts (City of "
    "Chicago, as counted by Xinyu Chen). Durations and bookings are assumed. The data has been "
    "changed from its source, and the City vouches for none of it; see its terms at "
    "https://www.chicago.gov/city/en/narr/foia/data_disclaimer.html"
)
_DEFAULTS = {
    "demand": "replay",
    "forecaster": "weekday",
    "observe_today": True,
    "costs": {"blocked": 3, "per_minute": 1},
}


def chicago_days() -> dict[str, Any]:
    """Return the fields of `chicago-days`, which has the paper's conditions."""
    about = f"Real afternoons and evenings in Chicago's community areas. {_CREDIT}"
    return _city("chicago-days") | {
        "name": "chicago-days",
        "description": about,
        "defaults": _DEFAULTS,
    }


def chicago_days_fleet() -> dict[str, Any]:
    """Return the fields of `chicago-days-fleet`, whose fleet is fixed and moves slowly."""
    about = "The days of chicago-days, with a fixed fleet, slow moves and cancellations. "
    conditions = {
        "fleet": 4200,
        "travel_time": _city("chicago-days")["defaults"]["travel_time"],
        "booking_lead": [1800, 7200],
        "cancellation": 0.1,
    }
    named = {"name": "chicago-days-fleet", "description": about + _CREDIT}
    return _city("chicago-days") | named | {"defaults": _DEFAULTS | conditions}


def chicago_mornings(bookings: float = 1) -> dict[str, Any]:
    """Return the fields of `chicago-mornings`, with so many times the real share of bookings."""
    factor = checks.number("bookings", bookings, 0, int(100 / _BOOKED_PERCENT.max()))
    about = "Real mornings in Chicago, with bookings that are few, early and made hours ahead. "
    fields = _city("chicago-mornings")
    return fields | {
        "name": "chicago-mornings",
        "description": about + _CREDIT,
        "defaults": _DEFAULTS,
        "bookings": _morning_bookings(fields, factor * _BOOKED_PERCENT / 100),
    }


def _morning_bookings(fields: dict[str, Any], hourly: Floats) -> Bookings:
    """Return bookings that lean toward the airports, and make up these shares of each hour."""
    demand, day = fields["demand"], fields["days"][0]
    airports = [node for node, name in fields["graph"].nodes(data="name") if name in _AIRPORTS]
    rates = demand.rates[:, demand.origin] * demand.shares
    to_airport = rates @ np.isin(demand.destination, airports) / rates.sum(axis=1)

    def leaning(usual: Floats) -> Floats:
        return usual * _AIRPORT_ODDS / (1 + usual * (_AIRPORT_ODDS - 1))

    usual = np.zeros(len(hourly))  # the share of the rides that go elsewhere
    for step in 0.5 ** np.arange(1, _BISECTIONS):
        mean = to_airport * leaning(usual + step) + (1 - to_airport) * (usual + step)
        usual += step * (mean <= hourly)
    shares = np.where(np.isin(day.route_destination, airports)[:, None], leaning(usual), usual).T
    percentiles = (np.arange(1000) + 0.5) / 10
    hours = np.exp(np.interp(percentiles, [*_LEAD_HOURS], np.log([*_LEAD_HOURS.values()])))
    routes = {"origin": day.route_origin, "destination": day.route_destination}
    return Bookings(period=_HOUR, shares=shares.clip(0, 1), leads=np.rint(hours * _HOUR), **routes)


@cache
def _city(name: str) -> dict[str, Any]:
    """Return the fields of the scenario `chicago`, with ride-hailing days for its taxis."""
    fields: dict[str, Any] = read_scenario(BUILTIN / "chicago", dict)
    with np.load(BUILTIN / f"{name}.npz", allow_pickle=False) as sums:
        dates = sums["dates"].tolist()
        tables = estimate_counts(sums["pickups"], sums["dropoffs"], sums["route_shares"])
    regions, counts = len(fields["graph"]), dict(zip(dates, tables, strict=True))
    days, horizon = counted_days(counts, assumed_durations(fields["graph"]), regions, _HOUR)
    return fields | {
        "demand": fit_counts([day for day in days if day.name < FIRST_TEST_DAY], regions, horizon),
        "horizon": horizon,
        "days": days,
        "test_days": [date for date in dates if date >= FIRST_TEST_DAY],
        "clock": f"{FIRST_HOURS[name]:02d}:00",
    }


def assumed_durations(graph: nx.Graph) -> Floats:
    """Return lognormal durations, (origin, destination, slices), that grow with the distance."""
    places = np.array([place for _, place in graph.nodes(data="pos")])
    means = _SECONDS_WITHIN_AREA + _SECONDS_PER_KM * np.linalg.norm(
        places - places[:, None], axis=2
    )
    normal = [NormalDist().inv_cdf((index + 0.5) / _SLICES) for index in range(_SLICES)]
    factors = np.exp(_LOG_SPREAD * np.array(normal))
    return np.asarray(np.rint(means[..., None] * factors / factors.mean()))


def estimate_counts(pickups: Array, dropoffs: Array, route_shares: Array) -> Array:
    """Return whole counts, (days, hours, origin, destination), that have these sums.

    Iterative proportional fitting scales the rows and the columns of an hour's `route_shares` in
    turn, until they sum to a day's `pickups` and `dropoffs`, which are (days, hours, regions).

    The rows are then rounded one at a time, the busiest last. Each keeps its pickups exactly, and
    leans toward the destinations that earlier rows left short, so that the drop-offs come close.
    """
    days, hours, regions = pickups.shape
    counts = np.zeros((days, hours, regions, regions), np.int32)
    for hour, shares in enumerate(route_shares.astype(np.float64)):
        starts, ends = pickups[:, hour] * 1.0, dropoffs[:, hour] * 1.0
        by_destination = np.ones((days, regions))
        for _ in range(_FITTING_ROUNDS):
            by_origin = _ratio(starts, by_destination @ shares.T)
            by_destination = _ratio(ends, by_origin @ shares)
        order = np.argsort(shares.sum(axis=1), kind="stable")
        rows = by_origin.T[order, :, None] * shares[order, None]  # (origin, days, destination)
        rows_to_come = np.cumsum(rows[::-1], axis=0)[::-1]
        for origin, row, to_come in zip(order, rows, rows_to_come, strict=True):
            # The first term is for a row whose destinations have all had their drop-offs.
            weights = 1e-9 * shares[origin] + _ratio(row, to_come) * np.maximum(ends, 0)
            offsets = (np.arange(days) + days * (hour * regions + origin)) * _GOLDEN_RATIO % 1
            counts[:, hour, origin] = _rounded(weights, starts[:, origin], offsets)
            ends -= counts[:, hour, origin]
    return counts


def _rounded(weights: Floats, totals: Floats, offsets: Floats) -> Floats:
    """Divide each total into whole parts by its row of weights (systematic sampling).

    The running sums are rounded down after a shift by an offset in [0, 1). If the offsets are
    spread evenly, each part is right on average.
    """
    running = np.cumsum(weights, axis=1)
    running = _ratio(running, running[:, -1:]) * totals[:, None]
    return np.diff(np.floor(running + offsets[:, None]), axis=1, prepend=0)


def _ratio(part: Floats, whole: Floats) -> Floats:
    return np.asarray(part / np.where(whole > 0, whole, np.inf))
