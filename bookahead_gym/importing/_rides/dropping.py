"""The columns of a ride, the reasons for dropping a row, and the count of those dropped."""

from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np
import polars as pl

from bookahead_gym.importing._sources.source import Source
from bookahead_gym.importing._tables.cells import as_text
from bookahead_gym.importing._tables.table import CUT_OFF
from bookahead_gym.importing._times.durations import DURATION_CURE
from bookahead_gym.support.types import Array, Bools

_RIDE = {
    "local_start": np.int64,  # seconds from 1970 on the city's clock
    "day": np.int32,  # from 1970 to the date on which its hours open
    "duration": np.int32,  # seconds
    "origin": np.int16,
    "destination": np.int16,
    "count": None,  # the rides that the row stands for, in one byte if that is always 1
    # The rest are there only if the source tells them.
    "base_fare": np.float32,  # if costs are to be fitted to it
    "reserved": np.bool_,
    "lead": np.float64,  # seconds from the order to the pickup
    "shared": np.bool_,
    "likely_reserved": np.bool_,  # picked up before its request time
    "filled": np.bool_,  # its duration comes from --duration
    "negative_fare": np.bool_,  # its fare is below zero, so it may reverse another ride
    "spread": np.int16,  # seconds that were added to a rounded start
}

_COLUMNS = "--column ROLE=NAME chooses other columns."
_DEGREES = "Coordinates must be degrees or in the system of --crs, with the longitude first."
# The reasons for dropping a row that may come of a misreading, each with its cure.
UNREADABLE = {
    "no readable time": "Write times like 2024-05-06 08:05:10. --date-order gives the order of "
    f"day and month, --clock local ignores a zone's name such as CST, and {_COLUMNS}",
    "unreadable duration": "Write durations as numbers, as H:MM:SS, or like 12 min.",
    "unreadable coordinates": _DEGREES,
    "unreadable reserved flag": "--reserved NAME=VALUE says which rides are reservations.",
    "unreadable booking time": "Write it as the starts are, or leave it empty if there is none.",
    "unreadable number for --where": "Write such cells as plain numbers.",
    "no duration for its route": "Add the route to the table in --duration, in each direction.",
}
_NO_END = f"Unserved requests are demand, which --duration route keeps: {DURATION_CURE}."
_LENGTHS = f"--duration-unit, --time-unit or --date-order may be needed, or {_COLUMNS}"
FAULTS = UNREADABLE | {
    **dict.fromkeys(("no end time", "no duration"), _NO_END),
    **dict.fromkeys(("no length", "ends before it starts", "too long"), _LENGTHS),
    **dict.fromkeys(("unknown zone", "no coordinates"), f"A place is empty or void; {_COLUMNS}"),
    "cut off": "The file may be damaged, or have unquoted line breaks in its cells.",
    "stray coordinates": f"They lie far from the other rows. {_DEGREES}",
    "stray date": "They lie far from the file's other dates; --dates keeps them if they are real.",
    "time skipped by a clock change": "--timezone or --clock may be wrong.",
    "booked after it starts": f"The booking times may be on another clock; {_COLUMNS}",
}


class SourceRides:
    """What came of one source. `read` has the index of each column to read, by its batch name."""

    def __init__(self, source: Source, read: dict[str, int]) -> None:
        self.source, self.read, self.rows_read = source, read, 0
        self.rides = pl.DataFrame()  # with the columns that `_RIDE` declares
        self.dropped = Counter[str]()  # rows, by reason
        self.rides_dropped = Counter[str]()  # likewise, but a row weighs as much as its count
        self.examples: dict[str, str] = {}  # a dropped row for each reason
        self.rows_by_date = Counter[int]()  # before the filters of time
        self.values = defaultdict[str, Counter[str | None]](Counter)  # rides by watched column
        self.hours: set[float] = set()  # in the column of hours, if that gives the starts
        # The rest is for tables of counts.
        self.rows_by_time = Counter[int]()  # of day, before the filters
        self.odd_rows: dict[int, str] = {}  # some with the least round times of day
        self.zeros = pl.DataFrame(schema={"local_start": int, "count": int})  # periods that list 0

    def drop(self, rows: pl.Expr, reason: str) -> None:
        """Drop the rides for which `rows` is true."""
        if not (gone := self.rides.filter(rows)).is_empty():
            self.dropped[reason] += len(gone)
            self.rides_dropped[reason] += int(gone["count"].sum())
            self.rides = self.rides.filter(~rows)

    def explain(self, reasons: Iterable[str]) -> str:
        """Say how many rows were dropped for these reasons, and give the cure for the worst."""
        reasons = sorted(reasons, key=lambda reason: -self.rides_dropped[reason])
        examples = {reason: f", such as {row}" for reason, row in self.examples.items()}
        told = "; ".join(f"{self.dropped[why]:,} {why}{examples.get(why, '')}" for why in reasons)
        return f"of {self.rows_read:,} rows, dropped: {told}. {FAULTS.get(reasons[0], '')}".strip()


class Batch:
    """Some rows of a source, and the arrays worked out from them, which shrink together.

    `values` holds the columns of `_RIDE` as they become known, and the start's `written` time and
    `offset`. Dropped rows are counted in `result`.
    """

    def __init__(self, rows: pl.DataFrame, result: SourceRides) -> None:
        self.rows, self.result = rows, result
        self.values: dict[str, Array] = {}

    def drop(self, reasons: dict[str, Bools]) -> None:
        """Drop each row for the first reason that applies to it."""
        keep, result = np.ones(len(self.rows), bool), self.result
        for reason, applies in reasons.items():
            hit = keep & applies
            if rows := int(np.count_nonzero(hit)):
                counts = self.values.get("count")
                result.dropped[reason] += rows
                result.rides_dropped[reason] += rows if counts is None else int(counts[hit].sum())
                if reason not in result.examples:
                    result.examples[reason] = self.quote(int(hit.argmax()))
                keep &= ~hit
        if not keep.all():
            self.rows = self.rows.filter(keep)
            kept = np.flatnonzero(keep)
            self.values = {name: array[kept] for name, array in self.values.items()}

    def quote(self, row: int) -> str:
        """Return the cells of a row under the names of their columns, for a message."""
        names, read = self.result.source.table.columns, self.result.read
        columns = self.rows.slice(row, 1).drop(CUT_OFF, "fare", "shared", strict=False)
        cells = {names[read[c.name]]: as_text(c).fill_null("")[0] for c in columns}
        return ", ".join(f"{name:.40}={cell[:40]!r}" for name, cell in cells.items())

    def rides(self) -> pl.DataFrame:
        """Return the rows that are left, as rides."""
        names = (name for name in _RIDE if name in self.values)
        return pl.DataFrame({name: np.array(self.values[name], _RIDE[name]) for name in names})


def tally(numbers: Array) -> dict[int, int]:
    """Return how often each of some small whole numbers occurs."""
    counts = np.bincount(numbers)
    return dict(zip(np.flatnonzero(counts).tolist(), counts[counts > 0].tolist(), strict=True))
