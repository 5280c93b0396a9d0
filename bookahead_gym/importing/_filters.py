"""Which hours, dates, weekdays, operators and other rows the user asked for."""

import datetime
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bookahead_gym.importing._cities import OPERATORS
from bookahead_gym.importing._tables.cells import label
from bookahead_gym.importing._tables.conditions import Condition
from bookahead_gym.importing._times.durations import DAY
from bookahead_gym.importing._times.timestamps import EPOCH
from bookahead_gym.support.text import clock_time
from bookahead_gym.support.types import Array, Bools

# The days that stand for a missing end in a range of dates.
OPEN_ENDS = {(date - EPOCH).days for date in (datetime.date.min, datetime.date.max)}

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_WEEK_PARTS = {"weekdays": "mon-fri", "weekend": "sat-sun", "weekends": "sat-sun"}
_TIME = r"\s*([0-9]{1,2})(?::([0-5][0-9]))?\s*"


class Filters:
    """The choice of rows in the `arguments` of `import_trips`.

    Attributes:
        opening: the seconds after midnight at which a day's hours open. It is dated by then.
        horizon: the seconds from the opening to the end of its hours.
        dates: each range's first and last day, counted from 1970.
        weekdays: from 0 for Monday.
        operators: case-folded, with the licences and bases of those that TLC knows.
    """

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        hours, operator, where = arguments["hours"], arguments["operator"], arguments["where"]
        self.opening, self.horizon = (0, DAY) if hours is None else _hours(hours)
        self.dates = [_date_range(text) for text in items(arguments["dates"])]
        self.weekdays = [day for text in items(arguments["weekdays"]) for day in _weekdays(text)]
        names = {(label(name) or "").casefold() for name in (*_as_list(operator), *items(operator))}
        self.operators = names.union(*(OPERATORS.get(n, "").casefold().split() for n in names))
        self.where = [Condition("--where", str(text)) for text in _as_list(where)]

    def on_dates(self, day: Array) -> Bools:
        """Return whether each day, counted from 1970, is among the chosen dates."""
        chosen = np.full(len(day), not self.dates)
        for first, last in self.dates:
            chosen |= (day >= first) & (day <= last)
        return chosen

    def on_weekdays(self, day: Array) -> Bools:
        """Return whether each day, counted from 1970, is among the chosen weekdays."""
        if not self.weekdays:
            return np.ones(len(day), bool)
        return np.isin((day + EPOCH.weekday()) % 7, self.weekdays)


def time_of_day(seconds: int) -> str:
    """Return the time of day, as HH:MM, at so many seconds after some midnight."""
    return clock_time("00:00", seconds)


def date_of(day: int) -> datetime.date:
    """Return the date of a day that is counted from 1970."""
    return EPOCH + datetime.timedelta(int(day))


def day_number(flag: str, date: object) -> int:
    """Return the days from 1970 to a date or a YYYY-MM-DD. `flag` is named in the error."""
    try:
        return (datetime.date.fromisoformat(str(date).strip()) - EPOCH).days
    except ValueError:
        raise ValueError(f"{flag} takes dates such as 2023-03-01, not {date!r}") from None


def _as_list(value: Any) -> list[object]:
    """Return a collection's items, a single value as the only item, or no item for None."""
    several = isinstance(value, Iterable) and not isinstance(value, str)
    return list(value) if several else [value] * (value is not None)


def items(value: object) -> list[str]:
    """Flatten one value or several, each of which may be a list with commas, into strings."""
    return [part.strip() for item in _as_list(value) for part in str(item).split(",")]


def _hours(hours: str) -> tuple[int, int]:
    """Return the opening time and the length of a range such as 22:00-02:00, in seconds."""
    found = re.fullmatch(f"{_TIME}[-\u2013]{_TIME}", str(hours))
    if found:
        first, last = (int(found[i]) * 3600 + int(found[i + 1] or 0) * 60 for i in (1, 3))
        if first < DAY and last <= DAY:
            return first, (last - first) % DAY or DAY
    raise ValueError(f"--hours must be like 16:00-19:00 or 22:00-02:00, not {hours!r}")


def _date_range(text: str) -> tuple[int, int]:
    """Return the first and last day of a date, or of a range that may leave an end open."""
    first, dots, last = text.partition("..")
    if not dots:
        return (day_number("--dates", text),) * 2
    low = day_number("--dates", first or datetime.date.min)
    high = day_number("--dates", last or datetime.date.max)
    if low > high:
        raise ValueError(f"--dates {text} ends before it starts")
    return low, high


def _weekdays(text: str) -> list[int]:
    """Return the numbers of a weekday, or of a range such as "mon-fri". Monday is 0."""
    ends = [end.strip() for end in _WEEK_PARTS.get(text.lower(), text.lower()).split("-", 1)]
    found = [n for end in ends for n in range(7) if end[1:] and _WEEKDAYS[n].startswith(end)]
    if len(found) != len(ends):
        raise ValueError(f"--weekdays must be like mon-fri or sat,sun, not {text!r}")
    return [(found[0] + step) % 7 for step in range((found[-1] - found[0]) % 7 + 1)]
