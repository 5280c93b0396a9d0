"""Which hours, dates, weekdays, operators and other rows the user asked for."""

import datetime
import operator
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import polars as pl

from bookahead_gym.importing._cities import OPERATORS
from bookahead_gym.importing._sources.statuses import where_flag
from bookahead_gym.importing._tables.cells import NumberReader, filled, folded, label, map_labels
from bookahead_gym.importing._times.durations import DAY
from bookahead_gym.support.types import Array, Bools

EPOCH = datetime.date(1970, 1, 1)  # days are counted from here
# The days that stand for a missing end in a range of dates.
OPEN_ENDS = {(date - EPOCH).days for date in (datetime.date.min, datetime.date.max)}

_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_WEEK_PARTS = {"weekdays": "mon-fri", "weekend": "sat-sun", "weekends": "sat-sun"}
_TIME = r"\s*([0-9]{1,2})(?::([0-5][0-9]))?\s*"

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


@dataclass(frozen=True)
class WhereClause:
    """One `--where`: what a column must hold for its row to be kept."""

    text: str  # as the user wrote it
    column: str
    sign: str
    values: dict[str | float, str]  # the listed values as written, keyed by `_comparable`
    met: set[str | float] = field(default_factory=set)  # the keys that some cell has held

    def test(self, cells: pl.Series, numbers: NumberReader) -> tuple[Bools, Bools]:
        """Return which cells pass, and which should be numbers but cannot be read as such."""
        if self.sign in _COMPARISONS:
            [bound], read = self.values, numbers(cells)
            return _COMPARISONS[self.sign](read, bound), np.isnan(read) & filled(cells)
        listed = map_labels(cells, self._is_listed) == 1
        return listed == (self.sign == "="), np.zeros(len(cells), bool)

    @property
    def never_met(self) -> list[str]:
        """The values that no cell has held, which may be misspelt."""
        if self.sign in _COMPARISONS:
            return []
        return [value for key, value in self.values.items() if key != "" and key not in self.met]

    def _is_listed(self, cell: str | None) -> int:
        """Return 1 if the cell holds one of the values, and note that the value was met."""
        if listed := _comparable(cell) in self.values:
            self.met.add(_comparable(cell))
        return int(listed)


def _parse_clause(text: str) -> WhereClause:
    """Parse one `--where`, such as "status!=cancelled,void" or "fare>0"."""
    found = re.fullmatch(r"(.+?)(!=|<=|>=|==|=|<|>)(.*)", text, re.DOTALL)
    if not found:
        raise ValueError(
            f"--where must be like status=completed, 'status!=cancelled,void' or 'fare>0', "
            f"not {text!r}"
        )
    column, sign, listed = found[1].strip(), found[2].replace("==", "="), found[3]
    cells = (cell.strip(' "') for cell in re.findall(r'(?:^|,)(\s*"[^"]*"|[^,]*)', listed))
    values = {_comparable(label(cell)): cell for cell in cells}
    if sign in _COMPARISONS and [type(key) for key in values] != [float]:
        raise ValueError(f"--where {text!r} needs one number after {sign}")
    return WhereClause(text, column, sign, values)


def _comparable(cell: str | None) -> str | float:
    """Return a cell as a number if it is one, and otherwise as text without letter case.

    An id of many digits stays text, since a float would round it.
    """
    if cell is not None and len(cell) < 16 and re.fullmatch(r"[-+]?(\d+[.,]?\d*|\.\d+)", cell):
        return float(cell.replace(",", "."))
    return folded(cell or "")


@dataclass(frozen=True)
class Filters:
    """The user's choice of rows. A day's date and weekday are those on which its hours open."""

    opening: int  # seconds after midnight
    horizon: int  # seconds from the opening to the end of a day's hours
    dates: tuple[tuple[int, int], ...] | None  # each range's first and last day, from 1970
    weekdays: tuple[int, ...] | None  # Monday is 0
    operators: frozenset[str] | None  # case-folded
    where: tuple[WhereClause, ...]

    @classmethod
    def parse(
        cls,
        hours: str | None,
        dates: str | Iterable[object] | None,
        weekdays: str | Iterable[str] | None,
        operator: str | Iterable[str] | None,
        where: str | Iterable[str] | None,
    ) -> Self:
        """Check and convert the arguments of `import_trips` that have these names."""
        return cls(
            *((0, DAY) if hours is None else _hours(hours)),
            None if dates is None else tuple(map(_date_range, _items(dates))),
            None if weekdays is None else _weekdays(weekdays),
            None if operator is None else _operators(operator),
            tuple(_parse_clause(str(each)) for each in _as_list(where)),
        )

    @property
    def clock(self) -> str:
        """The opening time as HH:MM."""
        return clock_time(self.opening)

    def warnings(self) -> list[str]:
        """Return a warning for each value in a `--where` that no row has held."""
        return [
            f"No row has {value!r} in {each.column!r}, which {where_flag(each.text)} names. Check "
            "its spelling, and put a value that has a comma in double quotes."
            for each in self.where
            for value in each.never_met
        ]

    def on_dates(self, day: Array) -> Bools:
        """Return whether each day, counted from 1970, is among the chosen dates."""
        chosen = np.full(len(day), self.dates is None)
        for first, last in self.dates or ():
            chosen |= (day >= first) & (day <= last)
        return chosen

    def on_weekdays(self, day: Array) -> Bools:
        """Return whether each day, counted from 1970, is among the chosen weekdays."""
        if self.weekdays is None:
            return np.ones(len(day), bool)
        return np.isin((day + EPOCH.weekday()) % 7, self.weekdays)


def clock_time(seconds: int) -> str:
    """Return the time of day, as HH:MM, at so many seconds after some midnight."""
    return f"{seconds // 3600 % 24:02d}:{seconds // 60 % 60:02d}"


def date_of(day: int) -> datetime.date:
    """Return the date of a day that is counted from 1970."""
    return EPOCH + datetime.timedelta(int(day))


def day_number(flag: str, date: object) -> int:
    """Return the days from 1970 to a date or a YYYY-MM-DD. `flag` is named in the error."""
    try:
        return (datetime.date.fromisoformat(str(date).strip()) - EPOCH).days
    except ValueError:
        raise ValueError(f"{flag} takes dates such as 2023-03-01, not {date!r}") from None


def _as_list(value: object) -> list[object]:
    """Return a collection's items, a single value as the only item, or no item for None."""
    return list(value) if isinstance(value, list | tuple | set) else [value] * (value is not None)


def _items(value: object) -> list[str]:
    """Flatten one value or several, each of which may be a list with commas, into strings."""
    items = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    return [part.strip() for item in items for part in str(item).split(",")]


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


def _weekdays(weekdays: str | Iterable[str]) -> tuple[int, ...]:
    """Return the numbers of weekdays such as "mon-fri" or "sat,sun". Monday is 0."""

    def number(name: str) -> int:
        for index, weekday in enumerate(_WEEKDAYS):
            if len(name) > 1 and weekday.startswith(name):
                return index
        raise ValueError(f"--weekdays must be like mon-fri or sat,sun, not {weekdays!r}")

    chosen: set[int] = set()
    for item in map(str.lower, _items(weekdays)):
        first, dash, last = _WEEK_PARTS.get(item, item).partition("-")
        low, high = number(first.strip()), number((last if dash else first).strip())
        chosen.update((low + step) % 7 for step in range((high - low) % 7 + 1))
    return tuple(sorted(chosen))


def _operators(operator: str | Iterable[str]) -> frozenset[str]:
    """Return the operators' names, with the licences and bases of those that TLC knows."""
    given = _as_list(operator)
    names = {(label(name) or "").casefold() for name in [*given, *_items(given)]}
    return frozenset(names).union(*(OPERATORS.get(name, "").casefold().split() for name in names))
