"""The trips of one episode, and the windows that an episode's time is cut into."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bookahead_gym.scenario._limits import MAX_DURATION, MAX_HORIZON, MAX_REGIONS, MAX_RIDES
from bookahead_gym.support import checks
from bookahead_gym.support.types import Bools, Ints

_RANGES = {
    "start": (0, MAX_HORIZON),
    "end": (0, MAX_HORIZON + MAX_DURATION),
    "origin": (0, MAX_REGIONS - 1),
    "destination": (0, MAX_REGIONS - 1),
    "reserved": (0, 1),
    "booked_at": (-(2**40), 2**53),
}


@dataclass(frozen=True, init=False, eq=False)
class Trips:
    """The trips of one episode, sorted by start with ties in the order given. They are read-only.

    Times are whole seconds from the episode's start, and regions are positions in the node order of
    the scenario's graph.

    Args:
        start: when each ride starts.
        end: when it frees its driver, at least a second later.
        origin: the region in which it starts.
        destination: the region in which it ends.
        reserved: whether it was booked ahead. If this is `None`, each episode draws the
            reservations, by the scenario's bookings or with the chance `book_ahead`.
        booked_at: when each reservation became known. It is ignored for requests.
        name: the name of a recorded day, such as its date.
    """

    start: Ints
    end: Ints
    origin: Ints
    destination: Ints
    reserved: Bools | None
    booked_at: Ints | None
    name: str

    def __init__(
        self,
        start: ArrayLike,
        end: ArrayLike,
        origin: ArrayLike,
        destination: ArrayLike,
        *,
        reserved: ArrayLike | None = None,
        booked_at: ArrayLike | None = None,
        name: str = "day",
    ) -> None:
        if np.size(start) > MAX_RIDES:
            raise ValueError(f"an episode holds at most {MAX_RIDES:,} rides")
        if not isinstance(name, str):
            raise ValueError(f"a day's name must be text, not {name!r}")
        given = {"start": start, "end": end, "origin": origin, "destination": destination}
        columns = {key: checks.wholes(key, given[key], *_RANGES[key]) for key in given}
        if reserved is not None:
            columns["reserved"] = checks.wholes("reserved", np.asarray(reserved) * 1, 0, 1)
        if booked_at is not None:
            columns["booked_at"] = checks.wholes("booked_at", booked_at, *_RANGES["booked_at"])
        _check_rows(columns)
        order = np.argsort(columns["start"], kind="stable")
        for key in _RANGES:
            if (column := columns.get(key)) is not None:
                column = column[order].astype(bool if key == "reserved" else np.int64)
                column.flags.writeable = False
            object.__setattr__(self, key, column)
        object.__setattr__(self, "name", name)

    def __len__(self) -> int:
        return len(self.start)

    def __repr__(self) -> str:
        return f"Trips({self.name!r}, {len(self):,} rides)"


def _check_rows(columns: dict[str, Ints]) -> None:
    """Refuse columns of different lengths, and rides whose times contradict each other."""
    start = columns["start"]
    for name, column in columns.items():
        if len(column) != len(start):
            raise ValueError(f"{name} has {len(column)} entries, but start has {len(start)}")
    _check_range("end - start", columns["end"] - start, 1, MAX_DURATION)
    if "booked_at" in columns and "reserved" not in columns:
        raise ValueError("booked_at needs reserved, which says which trips were booked")
    if "booked_at" in columns and ((columns["booked_at"] > start) & columns["reserved"]).any():
        raise ValueError("booked_at must not be after the reservation's start")


def _check_range(name: str, column: Ints, low: int, high: int) -> None:
    if len(column) and not low <= column.min() <= column.max() <= high:
        checks.wholes(name, column * 1, low, high)  # This raises, and names the value.


def check_fit(trips: Trips, regions: int, horizon: int) -> None:
    """Refuse trips that lie outside a city, or that were edited into what `Trips` would refuse.

    The arrays of a copy are writable, and compiled code checks no index.
    """
    columns, edited = {}, f"the trips {trips.name!r} were edited"
    try:
        for name, (low, high) in _RANGES.items():
            column, dtype = getattr(trips, name), np.bool_ if name == "reserved" else np.int64
            if column is None and name in ("reserved", "booked_at"):
                continue
            if type(column) is not np.ndarray or (column.ndim, column.dtype) != (1, dtype):
                raise ValueError(f"{name} must be a flat array of {dtype.__name__}")
            _check_range(name, column, low, high)
            columns[name] = column
        _check_rows(columns)
        if (trips.start[1:] < trips.start[:-1]).any():
            raise ValueError("start must be ascending")
    except ValueError as error:
        raise ValueError(f"{edited}: {error}; build new Trips from the columns instead") from None
    limits = {"start": horizon, "origin": regions - 1, "destination": regions - 1}
    for name, largest in limits.items():
        worst = columns[name].max(initial=0)
        if worst > largest:
            limit = "the horizon" if name == "start" else "the last of the regions"
            fault = f"{name} of {trips.name!r} must be at most {largest}, not {worst}"
            raise ValueError(f"{fault}; {largest} is {limit}")


def window_of(time: Ints, window: int) -> Ints:
    """Return the window of each time: k for (k * window, (k + 1) * window], and 0 for time 0."""
    return np.maximum(time - 1, 0) // window


def window_edges(horizon: int, window: int) -> Ints:
    """Return the times at which windows begin and end. The horizon cuts the last one short."""
    return np.append(np.arange(0, horizon, window), horizon)
