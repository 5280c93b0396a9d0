"""A snapshot of what the platform knows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from bookahead_gym._types import Array, Bools, Floats, Ints, Records
from bookahead_gym.envs._stepper import Stepper
from bookahead_gym.scenario import Forecast, Settings
from bookahead_gym.simulator import _state
from bookahead_gym.simulator._events import ARRIVAL, pending
from bookahead_gym.simulator._setup import unknown_share
from bookahead_gym.simulator._state import City

A = TypeVar("A", bound=Array)


class Rides(NamedTuple):
    """Known rides, in order of start. Times are seconds from the episode's start."""

    start: Ints
    end: Ints  # as the platform sees it; a ride past its estimate is expected to end in a second
    origin: Ints
    destination: Ints
    reserved: Bools


class Request(NamedTuple):
    """The request that awaits a decision."""

    start: int
    end: int
    origin: int
    destination: int


class Transfers(NamedTuple):
    """Drivers on their way to another region."""

    arrival: Ints
    destination: Ints
    drivers: Ints


@dataclass(frozen=True, eq=False, repr=False)
class View:
    """What the platform knows at one moment, exactly. Read-only; later steps do not change it."""

    # The same throughout.
    env_id: str
    settings: Settings
    graph: nx.Graph
    edges: Ints  # (directed edges, 2) origin and destination, in the order of a `flows` action
    travel_times: Ints  # (directed edges,) seconds
    forecast: Forecast
    book_ahead: float  # the share of rides that are expected to be reservations
    leads: Floats | None  # equally likely booking leads; None if known from the window's start
    horizon: int
    clock: str  # the time of day at time 0
    observation_fields: Mapping[str, Ints]  # each field's positions in the flat observation

    # The clock, in seconds from the episode's start.
    time: int
    next_epoch: int
    window_index: int
    window_start: int
    window_end: int
    resizable: bool  # drivers can be added and removed in this step

    # By region.
    active: Ints
    idle: Ints
    moving: Ints  # on their way here
    targets: Ints  # the paper's at `settings.delta`, set at the window's start
    caps: Ints
    spans: Floats  # drivers for an offset of 1
    rates: Floats  # (regions, equal pieces of the window) rides a second, unknown at its start
    durations: Floats  # (regions, slices) of the rides expected in this window
    blocked: Ints  # so far
    missed: Ints  # so far

    request: Request | None
    under_way: Rides
    reservations: Rides  # known, and still to start
    finished: Rides  # that ended in this window
    opening: Rides  # committed at the window's start, as they were seen then
    transfers: Transfers
    moves: Ints  # (directed edges,) drivers who left at the last epoch

    @property
    def window(self) -> int:
        """The length of the current window."""
        return self.window_end - self.window_start

    def committed(self, region: int, *, at_window_start: bool = False) -> Ints:
        """A region's committed rides as `planning` takes them: (n, 2), from the window's start."""
        groups = [self.opening] if at_window_start else [self.under_way, self.reservations]
        spans = [np.column_stack(rides[:2])[rides.origin == region] for rides in groups]
        return np.asarray(np.concatenate(spans) - self.window_start)

    def unknown_share(self, times: ArrayLike) -> Floats:
        """The share of the forecast rides starting at these later times that is not yet known."""
        at = np.asarray(times, np.float64)
        later, cancellation = at > self.window_end, self.settings.cancellation
        return unknown_share(at - self.time, later, self.book_ahead, cancellation, self.leads)


def take_view(stepper: Stepper, index: int) -> View:
    """The view of one city of a batch."""
    setup, city = stepper.setup, stepper.batch.cities[index]
    run = dict(zip(city.run.dtype.names, city.run.item(), strict=True))
    now, window = run["now"], run["window_index"]
    request = None
    if run["phase"] == _state.AT_REQUEST:
        ride = city.rides[run["next_ride"]]
        request = Request(*(int(ride[n]) for n in ("start", "estimate", "origin", "destination")))
    at_window_start = run["phase"] == _state.AT_EPOCH and now == run["window_start"]

    def by_region(name: str) -> Ints:
        return _frozen(np.array(city.regions[name], np.int64))

    return View(
        env_id=stepper.task.value,
        settings=setup.settings,
        graph=setup.scenario.graph,
        edges=_frozen(setup.edges),
        travel_times=_frozen(setup.travel_times),
        forecast=setup.forecast,
        book_ahead=setup.book_ahead,
        leads=None if setup.leads is None else _frozen(setup.leads),
        horizon=setup.horizon,
        clock=setup.scenario.clock,
        observation_fields=dict(stepper.fields),
        time=now,
        next_epoch=run["next_epoch"],
        window_index=window,
        window_start=run["window_start"],
        window_end=run["window_end"],
        resizable=at_window_start and setup.settings.fleet is None,
        active=by_region("active"),
        idle=by_region("idle"),
        moving=by_region("moving"),
        targets=by_region("target"),
        caps=by_region("cap"),
        spans=_frozen(setup.spans[window]),
        rates=_frozen(setup.unknown_rates(window)),
        durations=_frozen(setup.forecast.durations[window]),
        blocked=by_region("blocked"),
        missed=by_region("missed"),
        request=request,
        transfers=Transfers(*map(_frozen, pending(city, ARRIVAL))),
        moves=_frozen(np.array(city.edges["moves"])),
        **_known_rides(city, run),
    )


def _known_rides(city: City, run: dict[str, int]) -> dict[str, Rides]:
    timed, opened = city.rules["timed_bookings"], run["window_start"]
    last = run["ride_count"]
    if not timed and run["next_reservation"]:
        last = max(int(city.reservations[run["next_reservation"] - 1]) + 1, run["next_ride"])
    indices = np.concatenate(
        [city.carried[: run["carried_count"]], np.arange(run["carried_until"], last)]
    )
    rides = city.rides.take(indices)
    fate = rides["fate"]
    opening = rides["reserved"] & (rides["start"] <= run["window_end"])
    if timed:
        opening &= city.details["known_at"][indices] <= opened
    if city.rules["cancellation"] and opened:
        opening &= city.details["cancel_at"][indices] > opened
    opening[: run["carried_count"]] = True
    under_way = (fate == _state.UNDER_WAY) | (fate == _state.UNDER_WAY_LATE)
    finished = (fate == _state.DONE) | (fate == _state.DONE_LATE)
    return {
        "under_way": _rides(rides, under_way, "estimate", run["now"] + 1),
        "reservations": _rides(rides, fate == _state.BOOKED, "estimate", 0),
        "finished": _rides(rides, finished, "end", 0),
        "opening": _rides(rides, opening, "estimate", opened + 1),
    }


def _rides(rides: Records, chosen: Bools, end: str, earliest_end: int) -> Rides:
    rides = rides.compress(chosen)
    return Rides(
        _frozen(rides["start"].astype(np.int64)),
        _frozen(np.maximum(rides[end], earliest_end, dtype=np.int64)),
        _frozen(rides["origin"].astype(np.int64)),
        _frozen(rides["destination"].astype(np.int64)),
        _frozen(rides["reserved"].copy()),
    )


def _frozen(array: A) -> A:
    array.flags.writeable = False
    return array
