"""From rows to rides: each row is kept, or dropped for the first reason that applies."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from bookahead_gym._types import Array, Bools, Floats
from bookahead_gym.importing._clock import local_time, ride_times, true_times
from bookahead_gym.importing._delimited import CUT_OFF
from bookahead_gym.importing._filters import Filters
from bookahead_gym.importing._layouts import ZONES
from bookahead_gym.importing._regions import OUTSIDE, UNKNOWN, Regions
from bookahead_gym.importing._source import Source
from bookahead_gym.importing._times import DAY, Stamps
from bookahead_gym.importing._values import encode, flags
from bookahead_gym.scenario._limits import MAX_DURATION, MAX_RECORDED_RIDES

STRAY = "stray date"
# The reasons that come of the user's choices, and are no fault of the row.
FILTERED = {
    "outside the dates",
    "outside the weekdays",
    "outside the hours",
    "outside the regions",
    "another operator",
}

_LAST_SECOND = 230 * 365 * DAY  # near the year 2200


@dataclass
class Sifted:
    """What one source gave.

    `rides` are frames of `local` (the start, in seconds from 1970 on the city's clock), `duration`,
    `origin` and `destination`, and perhaps `reserved` and `lead` (seconds from booking to start).
    """

    name: str
    rows_read: int = 0
    rides: list[pl.DataFrame] = field(default_factory=list)
    dropped: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)  # a dropped row for each reason
    rows_by_date: Counter[int] = field(default_factory=Counter)  # before any filter
    in_utc: bool = False  # whether any start was given in UTC

    @property
    def rows_kept(self) -> int:
        """Rides so far."""
        return sum(map(len, self.rides))


class _Sieve:
    """A batch of rows as read, and arrays worked out from them, which shrink together."""

    def __init__(self, rows: pl.DataFrame, result: Sifted) -> None:
        self.rows = rows
        self.values: dict[str, Array] = {}
        self.result = result

    def drop(self, reasons: dict[str, Bools]) -> None:
        keep = np.ones(len(self.rows), bool)
        for reason, applies in reasons.items():
            hit = keep & applies
            if count := int(np.count_nonzero(hit)):
                self.result.dropped[reason] += count
                if reason not in self.result.examples:
                    self.result.examples[reason] = _shown(self.rows.slice(int(hit.argmax()), 1))
                keep &= ~hit
        if not keep.all():
            self.rows = self.rows.filter(keep)
            kept = np.flatnonzero(keep)
            self.values = {name: array[kept] for name, array in self.values.items()}

    @property
    def start(self) -> Stamps:
        return Stamps(self.values["written"], self.values["offset"])


@dataclass(frozen=True)
class Sifter:
    """Applies the user's choices to sources."""

    filters: Filters
    regions: Regions
    timezone: str | None
    random: np.random.Generator

    def columns(self, source: Source) -> dict[str, int]:
        """The columns to read. A source that does not fit the choices is refused."""
        name, layout = source.table.name, source.layout
        roles = ["request", "start", source.ending, *self.regions.roles(name, layout)]
        roles += ["reserved", "booked_at"]
        if self.filters.operators is not None:
            if not layout.has("operator"):
                raise ValueError(f"{name} names no operator; give --column operator=NAME")
            roles.append("operator")
        if not source.times.dated and (self.filters.dates or self.filters.weekdays):
            raise ValueError(f"{name} gives plain seconds, so it has no --dates or --weekdays")
        return {role: layout.columns[role] for role in roles if layout.has(role)}

    def sift(self, source: Source, kept_before: int) -> Sifted:
        """Read the whole source."""
        result = Sifted(source.name)
        for rows in source.table.batches(self.columns(source)):
            result.rows_read += len(rows)
            sieve = _Sieve(rows, result)
            if CUT_OFF in rows:
                sieve.drop({"cut off": rows[CUT_OFF].to_numpy()})
            self._read_starts(sieve, source)
            self._filter(sieve)
            self._place(sieve, source)
            self._measure(sieve, source)
            self._read_bookings(sieve, source)
            result.rides.append(_rides(sieve.values))
            if kept_before + result.rows_kept > MAX_RECORDED_RIDES:
                raise ValueError(
                    f"a scenario holds at most {MAX_RECORDED_RIDES:,} rides; keep fewer with "
                    "--hours, --dates or --regions"
                )
        return result

    def _zone(self, source: Source) -> str | None:
        return self.timezone if source.times.dated else None

    def _read_starts(self, sieve: _Sieve, source: Source) -> None:
        start = source.times(sieve.rows["request" if "request" in sieve.rows else "start"])
        if "request" in sieve.rows and (absent := np.isnan(start.written)).any():
            start = Stamps(*np.where(absent, source.times(sieve.rows["start"]), start))
        sieve.result.in_utc |= bool((start.offset == 0).any())
        local = local_time(start, self._zone(source))
        if source.rounding:
            local = local + np.floor(self.random.random(len(local)) * source.rounding)
        sieve.values |= {"written": start.written, "offset": start.offset, "local": local}
        sieve.drop(
            {"no readable time": np.isnan(local), STRAY: (local < 0) | (local > _LAST_SECOND)}
        )
        sieve.values["local"] = sieve.values["local"].astype(np.int64)

    def _filter(self, sieve: _Sieve) -> None:
        filters, local = self.filters, sieve.values["local"]
        day = (local - filters.opening) // DAY
        census = np.bincount(local // DAY)
        dates = np.flatnonzero(census)
        sieve.result.rows_by_date.update(
            dict(zip(dates.tolist(), census[dates].tolist(), strict=True))
        )
        sieve.drop(
            {
                "outside the dates": ~filters.on_dates(day),
                "outside the weekdays": ~filters.on_weekdays(day),
                "outside the hours": local - day * DAY >= filters.opening + filters.horizon,
            }
        )
        if (wanted := filters.operators) is not None:
            ours = encode(sieve.rows["operator"], lambda name: int(str(name).casefold() in wanted))
            sieve.drop({"another operator": ours == 0})

    def _place(self, sieve: _Sieve, source: Source) -> None:
        origin, destination = (
            self.regions.locate(sieve.rows, end, city_zones=source.layout.city_zones)
            for end in ZONES
        )
        sieve.values |= {"origin": origin, "destination": destination}
        unknown = "unknown zone" if "origin" in sieve.rows else "no coordinates"
        sieve.drop(
            {
                unknown: (origin == UNKNOWN) | (destination == UNKNOWN),
                "outside the regions": (origin == OUTSIDE) | (destination == OUTSIDE),
            }
        )

    def _measure(self, sieve: _Sieve, source: Source) -> None:
        if source.ending == "end":
            stamps = source.times(sieve.rows["end"])
            start, end = ride_times(sieve.start, stamps, self._zone(source))
            absent, duration = np.isnan(stamps.written), end - start
        else:
            start = true_times(sieve.start, self._zone(source))[0]
            duration = np.rint(source.durations(sieve.rows["duration"]))
            absent = np.isnan(duration)
        sieve.values |= {"true_start": start, "duration": duration}
        sieve.drop(
            {
                "no readable time" if source.ending == "end" else "no duration": absent,
                "time skipped by a clock change": np.isnan(duration),
                "no length": duration == 0,
                "ends before it starts": duration < 0,
                "too long": duration > MAX_DURATION,
            }
        )

    def _read_bookings(self, sieve: _Sieve, source: Source) -> None:
        rows, values = sieve.rows, sieve.values
        lead: Floats = np.full(len(rows), np.nan)
        if "booked_at" in rows:
            booked = true_times(source.times(rows["booked_at"]), self._zone(source))[0]
            values["lead"] = lead = np.minimum(values["true_start"] - booked, _LAST_SECOND)
        if "reserved" in rows or "booked_at" in rows:
            reserved = flags(rows["reserved"]) if "reserved" in rows else np.isfinite(lead) * 1
            values["reserved"] = reserved == 1
            sieve.drop(
                {
                    "unreadable reserved flag": reserved < 0,
                    "booked after it starts": (reserved == 1) & (lead < -source.rounding),
                }
            )


def _rides(values: dict[str, Array]) -> pl.DataFrame:
    types = {
        "local": np.int64,
        "duration": np.int32,
        "origin": np.int16,
        "destination": np.int16,
        "reserved": np.bool_,
        "lead": np.float64,
    }
    return pl.DataFrame(
        {name: values[name].astype(t) for name, t in types.items() if name in values}
    )


def _shown(row: pl.DataFrame) -> str:
    """A row as the file has it."""

    def text(column: pl.Series) -> str:
        if isinstance(column.dtype, pl.Datetime):  # Python has no year past 9999
            count, unit = column.to_physical()[0], column.dtype.time_unit
            return "" if count is None else str(np.datetime64(count, unit))
        cell = (column.to_physical() if column.dtype.is_temporal() else column)[0]
        return "" if cell is None else str(cell)

    columns = row.drop(CUT_OFF, strict=False)
    return ", ".join(f"{column.name}={text(column)[:40]!r}" for column in columns)
