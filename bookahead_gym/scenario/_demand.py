"""The Poisson model that demand is sampled from."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bookahead_gym.scenario._durations import durations_by_route
from bookahead_gym.scenario._limits import (
    MAX_DURATION,
    MAX_HORIZON,
    MAX_REGIONS,
    MAX_RIDES,
    check_table,
)
from bookahead_gym.scenario._trips import window_edges
from bookahead_gym.support import checks
from bookahead_gym.support.types import Floats, Ints

_FEWER = "use fewer periods or routes"


@dataclass(frozen=True, init=False, eq=False)
class DemandModel:
    """Poisson arrivals of rides, reserved or not, with their destinations and durations.

    A route is a pair of origin and destination that rides take. The model is read-only. It keeps
    its routes in order of origin, scales each origin's shares to sum to 1, and sorts the durations.

    Args:
        period: the seconds for which each row of `rates` and `shares` holds.
        rates: (periods, regions) rides a second, by origin.
        origin: (routes,) the region in which each route starts.
        destination: (routes,) the region in which it ends.
        shares: (periods, routes) each route's share of its origin's rides. A single row holds for
            all periods.
        durations: (routes, slices) equally likely durations of each route's rides, in seconds.
    """

    period: int
    rates: Floats
    origin: Ints
    destination: Ints
    shares: Floats
    durations: Floats

    def __init__(
        self,
        *,
        period: int,
        rates: ArrayLike,
        origin: ArrayLike,
        destination: ArrayLike,
        shares: ArrayLike,
        durations: ArrayLike,
    ) -> None:
        period = checks.whole("period", period, 1, MAX_HORIZON)
        rates = checks.numbers("rates", rates, 2, 0, MAX_RIDES)
        periods, regions = rates.shape
        if not (periods and 1 <= regions <= MAX_REGIONS):
            raise ValueError(f"rates must be (periods, 1 to {MAX_REGIONS:,} regions)")
        origin = checks.wholes("origin", origin, 0, regions - 1)
        destination = checks.wholes("destination", destination, 0, regions - 1)
        routes = len(origin)
        if not routes or len(destination) != routes:
            raise ValueError("origin and destination must list the same routes, at least one")
        check_table("periods x routes", periods * routes, _FEWER)
        shares = checks.numbers("shares", shares, 2)
        durations = checks.numbers("durations", durations, 2, 1, MAX_DURATION)
        check_table("routes x durations", durations.size, "give fewer durations for each route")
        if shares.shape not in ((1, routes), (periods, routes)):
            raise ValueError(f"shares must have shape ({periods} or 1, {routes})")
        if len(durations) != routes or not durations.size:
            raise ValueError(f"durations must have a row for each of the {routes} routes")
        order = np.argsort(origin, kind="stable")
        arrays = {
            "rates": rates,
            "origin": origin[order],
            "destination": destination[order],
            "shares": _normalized(shares, origin, rates)[:, order],
            "durations": np.sort(durations[order], axis=1),
        }
        object.__setattr__(self, "period", period)
        for name, array in arrays.items():
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    def __repr__(self) -> str:
        return f"DemandModel({self.rates.shape[1]} regions, {len(self.origin)} routes)"

    def route_rates(self, start: float, end: float) -> Floats:
        """Return the mean rides a second on each route, from second `start` to second `end`."""
        total = np.zeros(len(self.origin))
        last = min(int(np.ceil(end / self.period)), len(self.rates))
        for row in range(int(start // self.period), last):
            overlap = min(end, (row + 1) * self.period) - max(start, row * self.period)
            shares = self.shares[row % len(self.shares)]
            total += overlap / (end - start) * self.rates[row, self.origin] * shares
        return total

    def expected_rides(self, horizon: int) -> float:
        """Return the mean number of rides in an episode of `horizon` seconds."""
        return float(np.diff(window_edges(horizon, self.period)) @ self.rates.sum(axis=1))


def model_from_rates(
    regions: int, rates: ArrayLike, durations: Any, horizon: int, destinations: ArrayLike | None
) -> DemandModel:
    """Build the model of `Scenario.from_rates`, which explains the arguments."""
    rates = np.full(regions, rates) if np.ndim(rates) == 0 else rates
    rates = checks.numbers("rates", np.atleast_2d(rates), 2)
    if rates.shape[1] != regions or not len(rates) or horizon % len(rates):
        raise ValueError(f"rates must be (periods that divide the horizon, {regions} regions)")
    shares = np.eye(regions) if destinations is None else np.asarray(destinations)
    shares = checks.numbers("destinations", shares[None] if shares.ndim == 2 else shares, 3)
    if shares.shape[1:] != (regions, regions):
        raise ValueError(f"destinations must be {regions} x {regions}, not {shares.shape[1:]}")
    origin, destination = np.nonzero(shares.any(axis=0))
    check_table("periods x routes", len(rates) * len(origin), _FEWER)
    return DemandModel(
        period=horizon // len(rates),
        rates=rates,
        origin=origin,
        destination=destination,
        shares=shares[:, origin, destination],
        durations=durations_by_route(durations, regions, origin, destination),
    )


def model_of_routes(
    period: int, regions: int, origin: Ints, destination: Ints, rates: Floats, durations: Floats
) -> DemandModel:
    """Return the model that has these rides a second, (periods, routes)."""
    by_origin = np.array([np.bincount(origin, row, regions) for row in rates])
    routes = {"origin": origin, "destination": destination, "durations": durations}
    return DemandModel(period=period, rates=by_origin, shares=rates, **routes)


def _normalized(shares: Floats, origin: Ints, rates: Floats) -> Floats:
    """Scale the shares so that each origin's sum to 1 in every period."""
    totals = np.stack([np.bincount(origin, row, rates.shape[1]) for row in shares])
    stranded = np.argwhere((rates > 0) & (totals == 0))
    if len(stranded):
        raise ValueError(f"shares give the rides of region {stranded[0, 1]} no destination")
    # Shares that already sum to 1 are left alone, so that saving and loading changes no bit.
    totals[(totals == 0) | (np.abs(totals - 1) < 1e-9)] = 1
    return np.asarray(shares / totals[:, origin])
