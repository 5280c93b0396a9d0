"""Opening the user's files as sources: tables of trips whose conventions are settled."""

import itertools
import os
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl

from bookahead_gym.importing import _cities, _names
from bookahead_gym.importing._job import Job
from bookahead_gym.importing._sources.layout import Layout
from bookahead_gym.importing._tables import cells
from bookahead_gym.importing._tables.table import Table, open_tables
from bookahead_gym.importing._times import durations, reader, timestamps
from bookahead_gym.support.types import Floats

_FINEST_ROUNDING, _QUARTER_HOUR = 300, 900  # seconds
_ROUNDING_EVIDENCE = 50  # rows; fewer could be a timetable
_LARGEST_TIME = 2**53  # seconds; a larger number, like NaN, is no time
_OF_ONE_RIDE = ("request", "reserved", "booked_at")  # roles that a row of counts cannot have


class Source:
    """A table of trips that has starts, with all that is needed to read its rows.

    Attributes:
        times: the reader of the time columns.
        starts: the readable starts of the first rows, as written.
        counted: whether a row stands for as many rides as its count.
        likely_counts: if not, the columns that look like counts all the same.
        rounding: the seconds to which the times of single trips are rounded, or 0.
        length_role: the role that says when rides end, or "" if there is none.
        duration_unit: the unit of durations, if the user or the column's name gives it.
    """

    def __init__(self, table: Table, layout: Layout, job: Job) -> None:
        self.table, self.name, self.layout, self.job = table, table.name, layout, job
        hourly = layout.of("hour", "hour_ending")
        unit = job.time_unit or ("hours" if hourly else durations.named_unit(layout.name("start")))
        order = job.date_order or self._date_order()
        self.times = reader.TimeReader(self.sample, unit, order, job.clock, self.numbers)
        self.starts = self._written("start")
        # A column that is merely called "count" may count riders, unless the rest fits too.
        fits = self._mostly_multiples(_FINEST_ROUNDING) and not layout.of(*_OF_ONE_RIDE)
        self.counted = layout.has("count") and ("count" in job.columns or fits)
        if self.counted:
            layout.drop(*_OF_ONE_RIDE, "fare", "base_fare", "shared")
            layout.find(_names.COMMON, *([] if layout.has("duration") else ["total_duration"]))
            # The end of a period may be written as 09:00, 08:59 or 08:59:59.
            gaps = -self._written("end") % max(_common_step(self.starts), _FINEST_ROUNDING)
            if layout.of("duration", "total_duration") or np.isin(gaps, (0, 1, 60)).all():
                layout.drop("end")
        else:
            layout.drop("count", "total_duration")
        self.likely_counts = [] if self.counted or "count" in job.columns else self._likely_counts()
        self.rounding = 0 if self.counted else self._find_rounding()
        # The end is preferred unless times are rounded, since rounded times give rough durations.
        order_of_use = ("duration", "end") if self.rounding else ("end", "duration")
        self.length_role = next(iter(layout.of("total_duration", *order_of_use)), "")
        lengths = layout.name("total_duration") or layout.name("duration")
        self.duration_unit = job.duration_unit or durations.named_unit(lengths)

    @property
    def sample(self) -> pl.DataFrame:
        """The first rows, with a column for each role."""
        return pl.DataFrame({role: self.table.head[i] for role, i in self.layout.columns.items()})

    def numbers(self) -> cells.NumberReader:
        """Return a new reader for one of the table's columns of numbers."""
        return cells.NumberReader(self.job.decimal, comma_separated=self.table.comma_separated)

    def suspect(self, check: str, doubt: str) -> None:
        """Record a sign that this table was misread, as `Job.suspect` does."""
        self.job.suspect(check, doubt, self.name)

    def recurrence(self) -> tuple[float, ...]:
        """Return how many of the first rows share a start, a route, and both, on average."""
        when = {*self.layout.of("start", "minute", *reader.DATES)}
        route, rows = {*self.layout.of(*_names.ZONES, *_names.COORDINATES)} or when, self.sample
        return tuple(len(rows) / rows.n_unique([*roles]) for roles in (when, route, when | route))

    def _written(self, role: str) -> Floats:
        times = self.times(self.sample, role).written if self.layout.has(role) else np.empty(0)
        return times[np.abs(times) < _LARGEST_TIME]

    def _mostly_multiples(self, seconds: int) -> bool:
        return bool(np.count_nonzero(self.starts % seconds) <= len(self.starts) / 5)

    def _date_order(self) -> str:
        """Return the order of day and month, or ask for it if the table's dates allow several."""
        roles = self.layout.of(*reader.TIMES, "date", "end_date", "request_date")
        if not (texts := {r: i for r, i in roles.items() if self.table.head[i].dtype == pl.String}):
            return "year-first"
        head = self.sample.select(*texts)
        rest = (rows.select(*texts) for rows in self.table.batches(texts))
        orders, example = timestamps.date_orders(itertools.chain([head], rest))
        # New York's and Chicago's portals write the month first, with AM and PM.
        if example and not (self.layout.city and head[:, 0].str.contains("[AP]M$").any()):
            flags = " or ".join(f"--date-order {order}" for order in orders)
            self.job.ask(f"day and month are ambiguous in {example!r}; give {flags}.", self.name)
        elif example:
            self.job.notes.append("Dates are month first, as the city writes them (--date-order).")
        return orders[0]

    def _likely_counts(self) -> list[str]:
        """Return the unused columns that may hold counts, by their names or by the rows' keys."""
        numeric = [
            name
            for name, text in self.layout.unused().items()
            if text.str.contains(r"^\d[\d\s.,']*$").sum() > len(text) / 2 and (text != "1").any()
        ]
        periodic = self._mostly_multiples(60)
        pattern = _names.COUNT if periodic else "count"
        if named := [name for name in numeric if re.fullmatch(pattern, cells.header_key(name))]:
            return named
        # Where starts and routes both recur this often, single trips would surely repeat a pair.
        starts, routes, pairs = self.recurrence()
        return numeric if periodic and (starts - 1) * (routes - 1) >= 20 and pairs == 1 else []

    def _find_rounding(self) -> int:
        """Return the seconds to which the first rows' starts and ends are rounded, or 0."""
        if self.job.rounding is not None:
            return 60 * self.job.rounding
        step = _common_step(np.append(self.starts, self._written("end")))
        # Plain seconds are a simulator's, which may well count in steps of some minutes.
        if step < (_FINEST_ROUNDING if self.times.dated else _QUARTER_HOUR):
            return 0
        distinct = len(np.unique(self.starts))
        crowded = len(self.starts) >= max(_ROUNDING_EVIDENCE, 1.2 * distinct)
        if crowded and distinct > 1:
            return step
        quarters = step % _QUARTER_HOUR == 0 and (crowded or self.layout.city is _cities.CHICAGO)
        return _QUARTER_HOUR if quarters else 0


def open_sources(given: Any, job: Job) -> list[Source]:
    """Open one or more paths or frames, and record what must be asked about their columns.

    A table with no row is left out. So is one that has no times, if its file has trips too.
    """
    single = isinstance(given, str | bytes | os.PathLike) or hasattr(given, "collect_schema")
    single = single or hasattr(given, "columns") or not isinstance(given, Iterable)
    sources = []
    for each in [given] if single else given:
        tables = open_tables(each, _names.expected_names(job.columns), job.encoding)
        job.notes += [f"{t.name} has no usable row, only a header." for t in tables if not t.head]
        layouts = [(table, Layout(table, job)) for table in tables if table.head]
        for table, layout in layouts:
            if layout.questions and any(not other.questions for _, other in layouts):
                job.notes.append(f"{table.name} holds no trips, and was left out.")
                if layout.has("start") or {"stamp", "clock"} & {
                    *map(timestamps.kind_of, table.head)
                }:
                    job.suspect("other-tables", layout.questions[0], table.name)
                continue
            sources += [Source(table, layout, job)] if layout.has("start") else []
            for question in layout.questions:
                job.ask(question, table.name)
    if not sources and not job.doubts:
        raise ValueError(" ".join(job.notes) or "there is no file to import")
    return sources


def _common_step(times: Floats) -> int:
    """Return the most seconds that divide both an hour and each of the times."""
    return int(np.gcd.reduce(times.astype(np.int64), initial=3600))
