"""Which rides are booked ahead, how long they last, and how far ahead they are made.

Where that is uneven, a city's demand is the sum of two Poisson streams, of requests and of
reservations. `Bookings.split` gives each as a model of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bookahead_gym.scenario._demand import DemandModel, model_of_routes
from bookahead_gym.scenario._durations import durations_by_route, mixed
from bookahead_gym.scenario._limits import (
    LONGEST_LEAD,
    MAX_DURATION,
    MAX_HORIZON,
    MAX_REGIONS,
    check_table,
)
from bookahead_gym.scenario._trips import window_edges
from bookahead_gym.support import checks
from bookahead_gym.support.types import Floats, Ints

_LEAD_POINTS = 512


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Bookings:
    """A city's reservations, by period and route. It is read-only.

    A route that is not listed has the mean share of those that are, and the city's own durations.

    Args:
        period: the seconds for which each row of `shares` holds.
        origin: (routes,) the region in which each route starts.
        destination: (routes,) the region in which it ends.
        shares: (periods, routes) the chance that a ride is a reservation.
        durations: (2, routes, slices) equally likely durations in seconds, of requests and then of
            reservations. By default both kinds have those of the route.
        leads: equally likely seconds from a booking to its ride. By default, reservations become
            known as their window opens.
    """

    period: int
    origin: Ints
    destination: Ints
    shares: Floats
    durations: Floats | None = None
    leads: Floats | None = None

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "period": checks.whole("the bookings' period", self.period, 1, MAX_HORIZON),
            "origin": checks.wholes("origin", self.origin, 0, MAX_REGIONS - 1),
            "destination": checks.wholes("destination", self.destination, 0, MAX_REGIONS - 1),
            "shares": checks.numbers("the shares that are booked", self.shares, 2, 0, 1),
        }
        routes = len(checked["origin"])
        if not checked["shares"].size or (routes,) * 2 != (
            len(checked["destination"]),
            checked["shares"].shape[1],
        ):
            raise ValueError("origin, destination and shares must list the same routes")
        if self.durations is not None:
            checked["durations"] = checks.numbers("durations", self.durations, 3, 1, MAX_DURATION)
            if checked["durations"].shape[:2] != (2, routes) or not checked["durations"].size:
                raise ValueError(f"the bookings' durations must be (2, {routes}, slices)")
        if self.leads is not None:
            leads = checks.numbers("booking_leads", np.atleast_1d(self.leads), 1, 0, LONGEST_LEAD)
            if not len(leads):
                raise ValueError("booking_leads is empty")
            checked["leads"] = leads
        vars(self).update(checked)

    def __repr__(self) -> str:
        return f"Bookings({len(self.shares)} periods, {len(self.origin)} routes)"

    def check_fit(self, regions: int, horizon: int) -> None:
        """Refuse bookings whose periods or regions are not those of a city."""
        periods = len(window_edges(horizon, self.period)) - 1
        if len(self.shares) != periods:
            raise ValueError(
                f"the bookings need shares for {periods} periods, not {len(self.shares)}"
            )
        checks.wholes("the bookings' regions", [*self.origin, *self.destination], 0, regions - 1)

    def shares_of(self, edges: Ints, origin: Ints, destination: Ints) -> Floats:
        """Return the mean share between these times on these routes, (len(edges) - 1, routes)."""
        own = window_edges(int(edges[-1]), self.period)
        overlap = np.minimum(edges[1:, None], own[1:]) - np.maximum(edges[:-1, None], own[:-1])
        listed = np.column_stack([self.shares, self.shares.mean(axis=1)])
        shares = overlap.clip(0) / np.diff(edges)[:, None] @ listed
        return np.asarray(shares[:, self._positions(origin, destination)].clip(0, 1))

    def durations_of(self, origin: Ints, destination: Ints, usual: Floats) -> Floats:
        """Return each kind's durations on routes with these `usual` ones, (2, routes, slices)."""
        if self.durations is None:
            return np.array([usual, usual])
        positions = self._positions(origin, destination)
        durations = self.durations[:, positions]
        if (unlisted := positions < 0).any():
            durations[:, unlisted] = mixed([usual[unlisted]], [1], durations.shape[2])
        return durations

    def split(self, model: DemandModel, horizon: int) -> list[DemandModel]:
        """Return a model's requests and its reservations, each with all its routes and periods."""
        routes = model.origin, model.destination
        shares = self.shares_of(window_edges(horizon, model.period), *routes)
        rates, regions = model.rates[:, model.origin] * model.shares, model.rates.shape[1]
        kinds = zip((1 - shares, shares), self.durations_of(*routes, model.durations), strict=True)
        return [
            model_of_routes(model.period, regions, *routes, rates * share, durations)
            for share, durations in kinds
        ]

    def _positions(self, origin: Ints, destination: Ints) -> Ints:
        """Return the position of each route among those listed, or -1."""
        own, wanted = (
            self.origin * MAX_REGIONS + self.destination,
            origin * MAX_REGIONS + destination,
        )
        order = np.argsort(own)
        nearest = order[np.searchsorted(own, wanted, sorter=order).clip(0, len(own) - 1)]
        return np.where(own[nearest] == wanted, nearest, -1)


def lead_sample(leads: ArrayLike) -> Floats:
    """Return a fixed number of equally likely leads, in ascending order, from a sample of them."""
    levels = (np.arange(_LEAD_POINTS) + 0.5) / _LEAD_POINTS
    return np.asarray(np.quantile(np.ravel(leads), levels), np.float64)


def given_bookings(
    given: Sequence[Any], regions: int, horizon: int, routes: tuple[Ints, Ints, Floats]
) -> tuple[Bookings | None, Floats]:
    """Return the bookings of `Scenario.from_rates`, and the durations of both kinds together.

    Args:
        given: its arguments `booked`, `booked_durations` and `booking_leads`.
        regions: the city's number of regions.
        horizon: the seconds in an episode.
        routes: the origins, the destinations and the requests' durations of the city's routes.
    """
    (booked, booked_durations, leads), (origin, destination, durations) = given, routes
    if booked is None:
        if booked_durations is not None or leads is not None:
            raise ValueError("booked_durations and booking_leads need booked, the share of rides")
        return None, durations
    table = checks.numbers("booked", booked, None, 0, 1)
    table = table[:, None] if table.ndim == 1 else table
    periods = len(table) if table.ndim == 3 else 1
    fits = table.ndim <= 3 and set(table.shape[-2:]) <= {1, regions}
    if not (fits and periods and horizon % periods == 0):
        raise ValueError(
            f"booked must be a number, or have the shape ({regions},), ({regions}, {regions}) or "
            f"(periods that divide the horizon, {regions}, {regions}), not {np.shape(booked)}; "
            "an axis of regions may also have the length 1"
        )
    check_table("periods x routes", periods * len(origin), "give booked fewer periods")
    shares = np.broadcast_to(table, (periods, regions, regions))[:, origin, destination]
    kinds = None
    if booked_durations is not None:
        own = durations_by_route(booked_durations, regions, origin, destination)
        both = [durations, checks.numbers("booked_durations", own, 2, 1, MAX_DURATION)]
        slices, share = max(one.shape[1] for one in both), shares.mean(axis=0)
        kinds = np.array([mixed([one], [1], slices) for one in both])
        durations = mixed(both, [1 - share, share], slices)
    fields = {"origin": origin, "destination": destination, "shares": shares, "leads": leads}
    return Bookings(period=horizon // periods, durations=kinds, **fields), durations
