"""Columns of times: timestamps, Unix times, plain numbers, and times beside their dates."""

from collections.abc import Callable

import numpy as np
import polars as pl

from bookahead_gym.importing._tables.cells import NumberReader, as_floats, filled
from bookahead_gym.importing._times.durations import DAY, UNITS, clock_seconds
from bookahead_gym.importing._times.timestamps import Timestamps, kind_of, parse_times
from bookahead_gym.support.types import Floats

TIMES = ("request", "start", "end", "booked_at")
DATES = ("date", "end_date", "request_date", "year", "month", "day")
PACKED = {"hhmm": 100, "hhmmss": 1}  # times of day without colons, and what makes them HHMMSS
LATEST_TIME_OF_DAY = 30 * 3600  # timetables count the small hours with the day before

_EARLIEST_UNIX = 1e8  # in 1973; smaller numbers are plain seconds
_UNIX_UNITS = np.array([1.0, 1e-3, 1e-6, 1e-9])
_SPREADSHEET_EPOCH, _SPREADSHEET_END = 25_569, 80_000  # the day numbers of 1970 and of 2119
_LEAP_YEAR = 1972  # stands in where months and days have no year


class TimeReader:
    """Reads the time columns of one table as `Timestamps`. Columns are named for their roles.

    Args:
        sample: the table's first rows, which show what its columns hold.
        unit: the unit of numbers, if the user or the column's name gives it.
        order: the order of day and month.
        clock: the user's `--clock`.
        numbers: makes a reader for a column of numbers.

    Attributes:
        kinds: what each time column holds, as `kind_of` tells it.
        origin: what numbers count from: "unix", "spreadsheet", or "midnight" of the first day.
        dated: whether the times lie on calendar dates, rather than on days counted from 0.
    """

    def __init__(
        self,
        sample: pl.DataFrame,
        unit: str | None,
        order: str,
        clock: str | None,
        numbers: Callable[[], NumberReader],
    ) -> None:
        self.unit, self.order, self._clock = unit, order, clock
        roles = [role for role in (*TIMES, *DATES) if role in sample]
        # A column that is empty so far is taken to be like the starts.
        self.kinds = {r: kind_of(sample[r if filled(sample[r]).any() else "start"]) for r in roles}
        self._numbers = {role: numbers() for role in roles}
        self.origin = self._find_origin(sample)
        days = as_floats(sample["date"]) if self.kinds.get("date") == "other" else np.empty(0)
        numbered = days[days < _SPREADSHEET_EPOCH]  # from 0 or from 1
        self._first_day = int(numbered.min() > 0) if len(numbered) else _SPREADSHEET_EPOCH
        by_column = "year" in sample or ("date" in sample and not len(numbered))
        self.dated = by_column or self.origin != "midnight"

    def __call__(self, rows: pl.DataFrame, role: str) -> Timestamps:
        written, offset = self._read(rows[role])
        if self.kinds[role] == "clock" or (self.kinds[role], self.origin) == ("other", "midnight"):
            written = self._with_dates(rows, role, written)
        if self._clock is not None:
            offset = offset * np.nan if self._clock == "local" else np.nan_to_num(offset)
        return Timestamps(written, offset)

    def _read(self, column: pl.Series) -> Timestamps:
        """Read one column as it stands, without the dates that other columns may hold."""
        kind, no_offset = self.kinds[column.name], np.broadcast_to(np.nan, len(column))
        if kind == "stamp" and isinstance(column.dtype, pl.Datetime):
            return _from_datetimes(column, column.dtype)
        if column.dtype == pl.Duration:
            return Timestamps(np.rint(clock_seconds(column, None)), no_offset)
        if kind != "other":
            kind = "date" if column.name in DATES else kind
            return parse_times(column, kind, self.order, any_zone=self._clock == "local")
        numbers = self._numbers[column.name](column)
        if self.unit in PACKED:
            digits = numbers * PACKED[self.unit]
            hours, minutes, seconds = digits // 10_000, digits // 100 % 100, digits % 100
            seconds = np.where(np.maximum(minutes, seconds) < 60, seconds, np.nan)
            return Timestamps(hours * 3600 + minutes * 60 + seconds, no_offset)
        if self.origin == "unix":
            seconds = np.rint(numbers * UNITS[self.unit] if self.unit else _unix_seconds(numbers))
            return Timestamps(seconds, seconds * 0)
        numbers = numbers - (_SPREADSHEET_EPOCH if self.origin == "spreadsheet" else 0)
        return Timestamps(np.rint(numbers * UNITS[self.unit or "seconds"]), no_offset)

    def _with_dates(self, rows: pl.DataFrame, role: str, seconds: Floats) -> Floats:
        """Add to times of day their dates, from other columns or else from the ride's start."""
        has_dates = "date" in rows or "day" in rows
        if role == "start":
            seconds = seconds + (60 * as_floats(rows["minute"]) if "minute" in rows else 0)
            seconds -= 3600 if "hour_ending" in rows else 0
            if not has_dates:
                return seconds
            seconds[seconds >= LATEST_TIME_OF_DAY] = np.nan
            return seconds + self._midnights(rows, "date")
        if (own_dates := "end_date" if role == "end" else "request_date") in rows:
            return seconds + self._midnights(rows, own_dates)
        if not (has_dates or self.kinds[role] == "clock" or self.unit in PACKED):
            return seconds
        start = self(rows, "start").written
        seconds = seconds + (self._midnights(rows, "date") if has_dates else start // DAY * DAY)
        # A time that borrows the start's date may lie across midnight from it.
        if role == "end":
            return seconds + DAY * (seconds < start - DAY / 2)
        return seconds - DAY * (seconds > start + (DAY / 2 if role == "request" else 0))

    def _midnights(self, rows: pl.DataFrame, role: str) -> Floats:
        """Read dates, or day numbers, as the second at which each day begins."""
        if role not in rows:
            year = "year" if self.dated else pl.lit(_LEAP_YEAR)
            dates = rows.select(pl.format("{}-{}-{}", year, "month", "day")).to_series()
            midnights = parse_times(
                dates.str.replace_all(r"\.0\b", ""), "date", "year-first"
            ).written
            return midnights - (0 if self.dated else (_LEAP_YEAR - 1970) * 365 * DAY)
        if self.kinds[role] != "other":
            return self._read(rows[role]).written // DAY * DAY
        days = as_floats(rows[role])
        days = np.where(days < _EARLIEST_UNIX, days - self._first_day, _unix_seconds(days) / DAY)
        return days // 1 * DAY

    def _find_origin(self, sample: pl.DataFrame) -> str:
        if self.kinds["start"] != "other" or self.unit in PACKED:
            return "unix" if self.kinds["start"] in ("stamp", "date") else "midnight"
        starts = self._numbers["start"](sample["start"])
        typical = np.nanmedian(starts) if np.isfinite(starts).any() else np.inf
        if typical * UNITS[self.unit or "seconds"] >= _EARLIEST_UNIX and typical > _SPREADSHEET_END:
            return "unix"
        is_day_number = _SPREADSHEET_EPOCH < typical < _SPREADSHEET_END
        # Seconds near noon look like a spreadsheet's dates, but those have many decimal places
        # that make whole seconds, or ends that are a small fraction later.
        days = (abs(starts * DAY - np.rint(starts * DAY)) < 0.05) & (starts != starts.round(3))
        if self.kinds.get("end") == "other":
            days = self._numbers["end"](sample["end"]) - starts < 0.25
        if self.unit is None and (
            0 < typical <= np.nanmax(starts) < 1 or (is_day_number and days.mean() > 0.5)
        ):
            self.unit = "days"
        return "spreadsheet" if is_day_number and self.unit == "days" else "midnight"


def _unix_seconds(numbers: Floats) -> Floats:
    """Return Unix times in seconds. Their size shows their unit, from seconds to nanoseconds."""
    return np.asarray(numbers * _UNIX_UNITS[np.searchsorted([1e11, 1e14, 1e17], numbers, "right")])


def _from_datetimes(column: pl.Series, dtype: pl.Datetime) -> Timestamps:
    """Read a column of polars datetimes, with their offsets if they have a time zone."""
    seconds = column.to_numpy().view(np.int64) / {"ms": 1e3, "us": 1e6, "ns": 1e9}[dtype.time_unit]
    np.rint(seconds, out=seconds)
    if column.has_nulls():
        seconds[column.is_null().to_numpy()] = np.nan
    if dtype.time_zone is None:
        return Timestamps(seconds, np.broadcast_to(np.nan, len(column)))
    offset = as_floats((column.dt.base_utc_offset() + column.dt.dst_offset()).dt.total_seconds())
    return Timestamps(seconds + offset, offset)
