"""Finding the column that plays each role, or what to ask where the header does not tell."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np
import polars as pl

from bookahead_gym.importing import _cities, _names
from bookahead_gym.importing._job import Job
from bookahead_gym.importing._names import COMMON, COORDINATES, PUBLISHED, ZONES
from bookahead_gym.importing._tables import cells
from bookahead_gym.importing._tables.table import Table, column_index
from bookahead_gym.importing._times import durations, reader, timestamps


class Layout:
    """The column of each role in a table that has rows.

    The user's choices come first, then the names of the known layouts, and then common names.

    Attributes:
        columns: each role's column, by index. The role `base_fare` is what `--fit-fares` reads.
        questions: what the user must settle about the roles.
        city: the publisher, if the header shows it.
        city_zones: whether origin and destination are that city's numbered zones.
        fleetpy: whether the table is a demand file of the simulator FleetPy.
    """

    def __init__(self, table: Table, job: Job) -> None:
        self._table, self._keys = table, [_names.spelling(name) for name in table.columns]
        self.columns: dict[str, int] = {}
        self.questions: list[str] = []
        implied = _names.fleetpy_columns(self._keys, job.columns)
        self.fleetpy = "booked_at" in implied and "booked_at" not in job.columns
        self.city = next((c for c in _cities.CITIES if c.telltale_columns & {*self._keys}), None)
        self._settled = {*job.columns}  # the roles that are not to be looked for
        for role, name in {**implied, **job.columns}.items():
            if role in _names.ROLES and (name != "none" or name in table.columns):
                self._settled.update(_names.REPLACES.get(role, ()))
                try:
                    self.columns[role] = column_index("it", table.columns, name)
                except ValueError as error:
                    self.questions.append(f"for --column {role}, {error}")
        self._find_times(job)
        self.find(_names.PROJECTED, *(COORDINATES if job.crs else ()))
        self.find(PUBLISHED, *ZONES, *COORDINATES, "reserved", "booked_at", "count")
        if job.cell_size or job.duration or not self.has(*ZONES):
            self.find(COMMON, *COORDINATES)
        if not self.has(*COORDINATES):
            self.find(COMMON, *ZONES)
        self.find(PUBLISHED, "operator", "fare", "shared")
        if self.has("fare"):
            fares = [*self._named(PUBLISHED["base_fare"]), self.columns["fare"]]
            self.columns["base_fare"] = fares[-1 if "fare" in job.columns else 0]
        origin = _names.spelling(self.name("origin"))
        self.city_zones = self.city is not None and origin in self.city.zone_columns
        self._ask_for_missing()

    def has(self, *roles: str) -> bool:
        """Return whether there is a column for each of these roles."""
        return all(role in self.columns for role in roles)

    def of(self, *roles: str) -> dict[str, int]:
        """Return the column index of each of these roles that the table has."""
        return {role: self.columns[role] for role in roles if role in self.columns}

    def name(self, role: str) -> str:
        """Return the name of a role's column, or "" if it has none."""
        return self._table.columns[self.columns[role]] if self.has(role) else ""

    def unused(self) -> dict[str, pl.Series]:
        """Return the first cells of each column that has no role, as text, by its name."""
        return {
            self._table.columns[index]: cells.as_text(column.head(5000))
            for index, column in enumerate(self._table.head)
            if index not in self.columns.values() and cells.is_plain(column)
        }

    def find(self, groups: Mapping[str, list[set[str]]], *roles: str) -> None:
        """Give each role that lacks a column a free one of its names, or ask which of several."""
        for role in (role for role in roles if not self.has(role) and role not in self._settled):
            taken = [*self.columns.values(), *(self._dates if role in reader.TIMES else ())]
            if found := self._named(groups[role], taken):
                self.columns[role] = found[0]
            if found[1:] and role not in ("fare", "shared", "operator"):
                names = self._table.columns
                choices = (names[i] if names.count(names[i]) == 1 else i + 1 for i in found)
                flags = " or ".join(cells.flag("--column", f"{role}={each}") for each in choices)
                self.questions.append(f"several columns could be the {role}; give {flags}.")

    def drop(self, *roles: str) -> None:
        """Leave the columns of these roles unused."""
        self.columns = {role: index for role, index in self.columns.items() if role not in roles}

    def _named(self, groups: Sequence[set[str]], taken: Collection[int] = ()) -> list[int]:
        """Return the columns in the first group of names that has any, but those `taken`."""
        free = [(index, key) for index, key in enumerate(self._keys) if index not in taken]
        return next(filter(None, ([i for i, key in free if key in group] for group in groups)), [])

    def _find_times(self, job: Job) -> None:
        self._dates = [i for i, key in enumerate(self._keys) if self._holds_only_dates(i, key)]
        if self.columns.get("start") in self._dates and not self.has("date"):
            self.columns["date"] = self.columns.pop("start")
            self._settled.remove("start")
        if not self.of("hour", "hour_ending"):
            self.find(PUBLISHED, "start", "request")
            self.find(COMMON, "start", "request")
            if self.has("request") and not self.has("start"):
                self.columns["start"] = self.columns.pop("request")
            self.find(_names.VAGUE, "start")
        if not self.has("start"):
            self.find(PUBLISHED, "hour_ending", "hour")
            for index in self.of("hour", "hour_ending").values():
                self.columns["start"] = index
        if self.of("hour", "hour_ending") or durations.named_unit(self.name("start")) == "hours":
            self.find(PUBLISHED, "minute")
        self.find(PUBLISHED, "end", "duration")
        if not self.of("end", "duration"):
            self.find(COMMON, "end", "duration")
        if self.city is _cities.CHICAGO and self.has("duration"):
            self.drop("end")  # it is rounded
        start, packed = self.columns.get("start"), job.time_unit in reader.PACKED
        if start is None or packed or _lacks_dates(self._table.head[start]):
            self.find(PUBLISHED, "date", "end_date", "request_date")
            self.find(COMMON, "date", "end_date")
            # A day of the month needs its month, even if the user gave it as the date.
            if self._named(PUBLISHED["month"]) and self.name("date").lower() in ("", "day"):
                self.drop("date")
                self.find(PUBLISHED, "year", "month", "day")
            elif days := [index for index in self._dates if self._keys[index] == "day"]:
                self.columns.setdefault("date", days[0])
        if not self.has("month", "day"):
            self.drop("year", "month", "day")

    def _holds_only_dates(self, index: int, key: str) -> bool:
        """Return whether a column that is named for dates holds no times, or only midnights."""
        column, others = self._table.head[index], self._keys[:index] + self._keys[index + 1 :]
        if not re.search("date|^day$", key) or not cells.is_plain(column):
            return False
        if (kind := timestamps.kind_of(column)) == "other" and key != "day":
            numbers = cells.as_floats(column)  # a spreadsheet's day numbers, or Unix times
            return bool(np.mean(numbers % np.where(numbers > 1e8, durations.DAY, 1) == 0) > 0.9)
        if kind == "stamp" and any(re.search("(?<!date)time$|hour", each) for each in others):
            midnight = r"[ T](0?0:00(:00)?([^:\d]|$)|12:00(:00)? AM)"
            return cells.as_text(column).str.contains(midnight).all()
        return kind == "date"

    def _ask_for_missing(self) -> None:
        table, names = self._table, [cells.label(name) or "" for name in self._table.columns]
        if self.has("start") and (self.has(*ZONES) or self.has(*COORDINATES)):
            return
        values = {cells.label(cell) for column in table.head[:5] for cell in column.head(200)}
        like_values = [name for name in names if name in values or re.match(r"h?\d", name)]
        if table.has_header and like_values[1:]:
            self.drop("start")  # so that nothing else is asked
            wide = f"it is a wide table, with a column for each of {cells.listed(like_values, 5)}."
            self.questions.append(f"{wide} Unpivot it, as docs/importing.md shows in Python.")
            return
        lacking = [] if self.has("start") else ["start"]
        if not self.has(*ZONES) and not self.has(*COORDINATES):
            places = COORDINATES if self.of(*COORDINATES) else ZONES
            lacking += [role for role in places if not self.has(role)]
        value, has = "NAME", f"Its columns are {cells.listed(table.columns)}"
        if not table.has_header or len({*filter(None, names)}) < sum(map(bool, names)):
            first = (f"{number}: {column[0]}" for number, column in enumerate(table.head, 1))
            fault = "columns that share a name" if table.has_header else "no header"
            value, has = "NUMBER", f"It has {fault}, and its first row is {cells.listed(first)}"
        flags = " ".join(f"--column {role}={value}" for role in lacking)
        question = f"it has no column for the {' or the '.join(lacking)}. {has}. Give {flags}."
        if {*lacking} & {*ZONES}:
            question += f" Or name {', '.join(COORDINATES)}, and the --crs if they are not degrees."
        self.questions.append(question)


def _lacks_dates(column: pl.Series) -> bool:
    """Return whether a column holds times of day, as text or as small numbers."""
    if (kind := timestamps.kind_of(column)) != "other":
        return kind == "clock"
    return not (cells.as_floats(column) >= reader.LATEST_TIME_OF_DAY).any()
