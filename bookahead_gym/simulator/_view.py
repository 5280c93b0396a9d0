"""A snapshot of what the platform knows."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from bookahead_gym._fields import extend_help, heading
from bookahead_gym._ids import Kind
from bookahead_gym.scenario import Forecast, Settings, Stream
from bookahead_gym.simulator._today import Today
from bookahead_gym.simulator.building.setup import unknown_share
from bookahead_gym.support.types import Bools, Floats, Ints


class Rides(NamedTuple):
    """Known rides, in order of start. Times are seconds from the episode's start."""

    start: Ints
    end: Ints  # as the platform sees it; a ride past its estimate is expected to end in a second
    origin: Ints
    destination: Ints
    reserved: Bools


class Request(NamedTuple):
    """A request, or an offered reservation, that awaits a decision."""

    start: int
    end: int
    origin: int
    destination: int


class Transfers(NamedTuple):
    """Drivers on their way to another region."""

    arrival: Ints
    destination: Ints
    drivers: Ints


class Suggestion(NamedTuple):
    """The suggested plan: the moves by directed edge, and the change to the fleet by region."""

    moves: Ints
    fleet: Ints


def _shown(unit: str, meaning: str, **default: Any) -> Any:
    return field(metadata={"unit": unit, "meaning": meaning}, **default)


@dataclass(frozen=True, eq=False, repr=False)
class View:
    """What the platform knows at one moment, exactly. It is read-only, and steps do not change it.

    Times are seconds from the episode's start.
    """

    # fmt: off
    env_id: str | None = _shown("", "The id that the environment was made with, if any.")
    kind: Kind = _shown("", "The kind of step: `'Rebalance'`, `'Admission'` or `'Dispatch'`.")
    settings: Settings = _shown("", "The settings in force.")
    graph: nx.Graph = _shown("", "The regions, and which are adjacent.")
    edges: Ints = _shown("edges, 2",
        "The origin and destination of each directed edge, in the order that actions use.")
    travel_times: Ints = _shown("seconds by edge", "The time that a move takes.")
    forecast: Forecast = _shown("", "What the platform believes about demand.")
    book_ahead: float = _shown("share", "The share of all rides expected to be reservations.")
    booked_shares: Floats = _shown("share by window and region", "The same, by the rides' start.")
    streams: tuple[Stream, ...] = _shown("",
        "The forecast in parts, each a `forecast` with its own `book_ahead`. Uneven bookings have "
        "the requests and then the reservations, and otherwise there is one part.")
    leads: Floats | None = _shown("seconds",
        "Equally likely booking leads, or `None` if reservations come at their window's start.")
    horizon: int = _shown("seconds", "The length of the episode.")
    clock: str = _shown("", "The time of day at time 0.")
    observation_fields: Mapping[str, Ints] = _shown("",
        "Each field's positions in the flat observation.")

    action_fields: Mapping[str, Ints] = _shown("", "Each field's positions in the action.")
    time: int = _shown("seconds", "The current time.")
    next_epoch: int = _shown("seconds", "The time of the next epoch, or else the horizon.")
    window_index: int = _shown("", "The current window, counted from 0.")
    window_start: int = _shown("seconds", "The time at which the current window opened.")
    window_end: int = _shown("seconds", "The last second of the current window.")
    resizable: bool = _shown("", "Whether drivers can be added and removed in this step.")

    active: Ints = _shown("drivers by region", "The drivers on rides that started here.")
    idle: Ints = _shown("drivers by region", "The drivers who are free to take a ride.")
    moving: Ints = _shown("drivers by region", "The drivers on their way here.")
    targets: Ints = _shown("drivers by region", "The paper's targets for this window.")
    caps: Ints = _shown("rides by region", "The caps on committed rides that eq. 1 uses.")
    spans: Floats = _shown("drivers by region", "Twice the root of the window's forecast rides.")
    rates: Floats = _shown("rides a second",
        "The rides that were unknown at the window's start, by region and equal piece of it.")
    durations: Floats = _shown("seconds",
        "Equally likely lengths of the rides of `rates`, by region.")
    blocked: Ints = _shown("rides by region", "The requests blocked so far.")
    missed: Ints = _shown("rides by region", "The reservations missed so far.")

    request: Request | None = _shown("",
        "The `start`, `end`, `origin` and `destination` of the pending request, or `None`.")
    under_way: Rides = _shown("",
        "The rides under way, as arrays `start`, `end`, `origin`, `destination` and `reserved`.")
    reservations: Rides = _shown("", "The known reservations that are yet to start.")
    finished: Rides = _shown("", "The rides that ended in this window.")
    opening: Rides = _shown("", "The rides committed as the window opened, as they were seen then.")
    transfers: Transfers = _shown("",
        "The drivers on their way, as arrays `arrival`, `destination` and `drivers`.")
    moves: Ints = _shown("drivers by edge", "The drivers who were moved at the last epoch.")

    cover: Ints | None = _shown("drivers by region",
        "Unless only the paper's rules apply: the idle drivers whom no known reservation needs.",
        default=None)
    margin: int | None = _shown("drivers",
        "Likewise: the cover that the pending request meets, or `None`.", default=None)
    suggestion: Suggestion | None = _shown("",
        "Likewise, at an epoch: the `moves` by edge, and the change to the `fleet` by region, that "
        "a `moves` action of zeros makes. The `regions` action with the compact observation makes "
        "no plan before the action, and has `None`.", default=None)
    waiting: Ints | None = _shown("rides by region",
        "Where rides can queue: the requests that wait for a driver.", default=None)
    overdue: Ints | None = _shown("rides by region",
        "Where rides can queue: the reservations that wait for a driver.", default=None)
    queued: Rides | None = _shown("",
        "Where rides can queue: the waiting rides, with their ends before any wait.", default=None)
    offer: Request | None = _shown("",
        "Under `booking_control`: the reservation that awaits an answer, or `None`.", default=None)
    promised: Ints | None = _shown("rides by window and region",
        "Under `booking_control`: the promises that stand, by their start.", default=None)
    declined: Ints | None = _shown("rides by region",
        "Under `booking_control`: the bookings that have been declined so far.", default=None)

    usual_length: float = _shown("seconds",
        "The mean length of a forecast ride. A price of 1 stands for the cost of losing one.",
        default=0.0)
    weekday: int | None = _shown("",
        "The day of the week, from 0 for Monday, or `None` if the episode has no date.",
        default=None)
    today: Today = _shown("",
        "How today is going, as arrays (windows, regions): the rides `seen` so far, those "
        "`expected` by now, and the `factors` by which demand seems to differ from the forecast.",
        default=None)
    # fmt: on

    @property
    def window(self) -> int:
        """The length of the current window."""
        return self.window_end - self.window_start

    def committed(self, region: int, *, at_window_start: bool = False) -> Ints:
        """Return a region's committed rides in the form that `bookahead_gym.planning` takes.

        Args:
            region: the region's number.
            at_window_start: give the rides as they were known when the window opened, and not now.

        Returns:
            An array (rides, 2) of starts and ends, in seconds from the window's start.
        """
        groups = [self.opening] if at_window_start else [self.under_way, self.reservations]
        times = [np.column_stack([one.start, one.end])[one.origin == region] for one in groups]
        return np.asarray(np.concatenate(times) - self.window_start)

    def corrected(self) -> "View":
        """Return this view with `forecast`, `streams` and `rates` multiplied by `today.factors`.

        A planner that is given it plans for the demand that the day so far points to. All else,
        such as `targets` and `suggestion`, still follows the environment's own forecast.
        """
        if ((factors := self.today.factors) == 1).all():
            return self
        streams = tuple(Stream(part.times(factors), share) for part, share in self.streams)
        rates = self.rates * factors[self.window_index, :, None]
        rates.flags.writeable = False
        return replace(self, forecast=self.forecast.times(factors), streams=streams, rates=rates)

    def unknown_share(self, times: ArrayLike, book_ahead: ArrayLike | None = None) -> Floats:
        """Return the share of the forecast rides that the platform does not know of yet.

        Args:
            times: the later times at which those rides start, in seconds from the episode's start.
            book_ahead: the share of them that are reservations, which is the city's by default.
        """
        booked = self.book_ahead if book_ahead is None else np.asarray(book_ahead)
        at = np.asarray(times, np.float64)
        later, cancellation = at > self.window_end, self.settings.cancellation
        return unknown_share(at - self.time, later, booked, cancellation, self.leads)


extend_help(
    View,
    "Fields",
    [(heading(one.name, one.metadata["unit"]), one.metadata["meaning"]) for one in fields(View)],
)
