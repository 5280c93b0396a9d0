"""Durations: their units, and the ways in which files write them."""

import re

import numpy as np
import polars as pl

from bookahead_gym.importing._tables import cells
from bookahead_gym.support.types import Floats

DAY = 86_400
UNITS = {"milliseconds": 1e-3, "seconds": 1.0, "minutes": 60.0, "hours": 3600.0, "days": 1.0 * DAY}

DURATION_CURE = (
    "--duration takes a length (10min), a table of origin, destination and duration, a speed for "
    "coordinates (20km/h), or 'route' for the median of the other rides on the route"
)

_SPELLINGS = {
    "milliseconds": "ms|msecs?|millis|millisecs?|milliseconds?",
    "seconds": "s|secs?|seconds?",
    "minutes": "m|mins?|minutes?|minuten|minutos",
    "hours": "h|hrs?|hours?",
    "days": "d|days?",
}
_CLOCK = r"^(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?$"
# Such as "12 min", "1h 5m", "PT12M30S" and pandas's "0 days 00:12:00".
_SPELLED = (
    r"(?i)^P?"
    + "".join(
        rf"(?:T?(?<{unit}>\d+(?:[.,]\d+)?)\s*(?:{_SPELLINGS[unit]})[.,]?\s*)?"
        for unit in reversed(UNITS)
    )
    + r"(?<clock>\d+:\d\d:[\d.]+)?$"
)


def named_unit(name: str) -> str | None:
    """Return the unit that a column's name gives, as in "DurationMins" or "Trip time (ms)"."""
    # A leading "min" is a minimum, and a letter is a unit only at the end.
    text = re.sub(r"^min |^\w$|\b\w ", "", " ".join(cells.words(name)))
    for unit, spelling in {**_SPELLINGS, "days": "days"}.items():  # not as in "time of day"
        if re.search(rf"(\b|(duration|time|length|trip|ride)(in)?(?=\w\w))({spelling})\b", text):
            return unit
    return None


def clock_seconds(column: pl.Series, two_fields: str | None) -> Floats:
    """Read H:MM:SS as seconds. In a cell such as 12:30, `two_fields` is the unit of the 12."""
    if column.dtype == pl.Duration:
        return cells.as_floats(column.dt.total_milliseconds()) / 1000
    text = cells.as_text(column).str.replace_all(r"[\s']", "")
    first, second, third = map(cells.as_floats, text.str.extract_groups(_CLOCK).struct.unnest())
    short = (first + second / 60) * UNITS.get(two_fields or "", np.nan)
    return np.where(np.isnan(third), np.rint(short), first * 3600 + second * 60 + third)


def _spelled_seconds(text: pl.Series) -> Floats:
    """Read durations that state their own units, such as "1h 5m", as seconds."""
    parts = text.str.strip_chars().str.extract_groups(_SPELLED).struct.unnest()
    terms = [cells.as_floats(parts[unit]) * seconds for unit, seconds in UNITS.items()]
    terms.append(clock_seconds(parts["clock"], None))
    return np.where(np.isnan(terms).all(axis=0), np.nan, np.nansum(terms, axis=0))


def read_durations(column: pl.Series, unit: str | None, numbers: cells.NumberReader) -> Floats:
    """Read durations as seconds. Bare numbers are in `unit`, and an unreadable cell gives NaN."""
    if column.dtype in (pl.Duration, pl.Time):
        return clock_seconds(column, None)
    seconds = numbers(column) * UNITS[unit or "seconds"]
    if not column.dtype.is_numeric() and (rest := np.isnan(seconds)).any():
        text = cells.as_text(column).filter(rest)
        by_clock = clock_seconds(text, "minutes" if unit == "seconds" else unit)
        seconds[rest] = np.where(np.isnan(by_clock), _spelled_seconds(text), by_clock)
    return seconds
