"""Opening the user's files as sources: tables of trips whose conventions are settled."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from bookahead_gym.importing._cities import CHICAGO, KnownCity
from bookahead_gym.importing._sources import layouts
from bookahead_gym.importing._sources.counts import likely_counts
from bookahead_gym.importing._sources.date_columns import date_columns
from bookahead_gym.importing._sources.layouts import DURATION_CURE, ZONES, LayoutError
from bookahead_gym.importing._sources.statuses import status_columns
from bookahead_gym.importing._tables.archives import Member
from bookahead_gym.importing._tables.cells import as_text, label
from bookahead_gym.importing._tables.code_pages import known_encoding
from bookahead_gym.importing._tables.table import open_table, tables_in
from bookahead_gym.importing._times.durations import DAY, UNITS, DurationReader, named_unit
from bookahead_gym.importing._times.reader import CLOCKS, DATES, TIMES, TimeReader
from bookahead_gym.importing._times.time_zones import shows_local_time
from bookahead_gym.importing._times.timestamps import DATE_ORDERS, date_evidence
from bookahead_gym.support import checks
from bookahead_gym.support.types import Floats

_QUARTER_HOUR = 900
_FINEST_ROUNDING = 300
_LARGEST_TIME = 2**53  # seconds; a larger number, like NaN, is no time
_ROUNDING_EVIDENCE = 50  # rows; fewer could be a timetable
_LONGEST_RANGE = 6 * 3600  # of a period that is written with its start and its end
_OF_ONE_RIDE = ("request", "reserved", "booked_at")  # roles that a row of counts cannot have


class NoRowsError(ValueError):
    """A table has a header and nothing else."""


@dataclass(frozen=True)
class ReadOptions:
    """The arguments of `import_trips` that say how tables are read. They are checked here."""

    columns: Mapping[str, str]
    encoding: str | None
    date_order: str | None
    rounding: int | None  # minutes
    clock: str | None
    time_unit: str | None
    duration_unit: str | None
    needs_ends: bool  # false if `--duration` gives rides their lengths
    needs_coordinates: bool
    projected: bool  # true if `--crs` gives the coordinates' system

    def __post_init__(self) -> None:
        layouts.check_roles(self.columns)
        if self.encoding is not None:
            object.__setattr__(self, "encoding", known_encoding(self.encoding))
        if self.rounding is not None:
            object.__setattr__(self, "rounding", checks.whole("--rounding", self.rounding, 0, 60))
        for flag, value, choices in (
            ("--date-order", self.date_order, DATE_ORDERS),
            ("--clock", self.clock, CLOCKS),
            ("--time-unit", self.time_unit, UNITS),
            ("--duration-unit", self.duration_unit, UNITS),
        ):
            if value is not None:
                checks.one_of(flag, value, choices)


class Source:
    """A table of trips, with all that is needed to read its rows.

    A table that has no row, or lacks a column that rides need, is refused.

    Attributes:
        layout: the column of each role.
        statuses: the index of each column that may mark cancelled orders, by name.
        sample: the first rows of the time and zone columns, named for their roles.
        sample_zones: the zones that the sample names.
        times, durations: the readers of the time columns and of the duration column.
        counted: whether a row stands for as many rides as its count.
        likely_counts: if not, the names of the columns that look like counts all the same.
        rounding: the seconds to which the times of single trips are rounded, or 0.
        notes: what was assumed in settling these.
    """

    def __init__(self, source: Any, options: ReadOptions) -> None:
        self.table = table = open_table(
            source, layouts.expected_names(options.columns), options.encoding
        )
        self.name = PurePath(table.name).name
        self.layout = layouts.recognise(
            table,
            options.columns,
            needs_ends=options.needs_ends,
            needs_coordinates=options.needs_coordinates,
            projected=options.projected,
        )
        head = table.head()
        if head.is_empty():
            raise NoRowsError(f"{table.name} has no usable row: there is only a header")
        if options.columns.get("date") != layouts.NO_COLUMN:
            dates = date_columns(table.name, table.columns, head, self.layout.columns)
            guessed = dict.fromkeys([*self.layout.guessed, *dates])
            columns = {**self.layout.columns, **dates}
            self.layout = replace(self.layout, columns=columns, guessed=tuple(guessed))
        self.statuses = status_columns(table.columns, head, self.layout.columns.values())
        self.notes: list[str] = []
        self._date_order = options.date_order
        sampled = self.layout.of(*TIMES, *DATES, *ZONES, "hour")
        self.sample = next(table.batches(sampled)).head(100_000)
        commas = table.comma_separated
        by_hour = self.layout.columns.get("hour") == self.layout.columns["start"]
        units = options.time_unit, "hours" if by_hour else named_unit(self.column("start"))
        self.times = TimeReader(
            self.sample, self._settle_date_order, *units, comma_separated=commas
        )
        self.times.clock = options.clock or self._settle_clock()
        self.durations = DurationReader(
            self.column("duration"), options.duration_unit, comma_separated=commas
        )
        starts = self.times(self.sample, "start").written
        starts = starts[np.abs(starts) < _LARGEST_TIME]
        periodic = _common_step(starts) % _FINEST_ROUNDING == 0
        # A column that is merely called "count" may count riders, unless the rest fits too.
        self.counted = self.layout.has("count") and (
            "count" in options.columns or (periodic and not self.layout.of(*_OF_ONE_RIDE))
        )
        self.likely_counts: list[str] = []
        self.rounding = 0
        if self.counted:
            self._settle_counts(starts, needs_ends=options.needs_ends)
        else:
            self._ignore("count")
            if "count" not in options.columns:
                taken, sample = self.layout.columns.values(), self.sample if periodic else None
                self.likely_counts = likely_counts(table.columns, head, taken, sample)
            stated = options.rounding
            self.rounding = self._find_rounding(starts) if stated is None else 60 * stated
        ends = (self.sample[end] for end in ZONES if end in self.sample)
        cells = (cell for end in ends for cell in as_text(end).unique())
        self.sample_zones = set(filter(None, map(label, cells)))

    @property
    def end_role(self) -> str | None:
        """Which role says when rides end: "end", "duration" or None.

        The end is preferred unless times are rounded, since rounded times give rough durations.
        """
        if self.layout.has("duration") and (self.rounding or not self.layout.has("end")):
            return "duration"
        return "end" if self.layout.has("end") else None

    def column(self, role: str) -> str:
        """Return the name of a role's column, or "" if it has none."""
        return self.table.columns[self.layout.columns[role]] if self.layout.has(role) else ""

    def _ignore(self, *roles: str) -> None:
        """Take these roles out of the layout."""
        columns = {role: index for role, index in self.layout.columns.items() if role not in roles}
        guessed = tuple(role for role in self.layout.guessed if role in columns)
        self.layout = replace(self.layout, columns=columns, guessed=guessed)

    def _settle_counts(self, starts: Floats, *, needs_ends: bool) -> None:
        """Set aside the columns that a table of counts has no use for, given its first starts."""
        self.notes.append(
            f"A row of {self.name} stands for as many rides as its {self.column('count')!r}; "
            "--column count=none reads each row as one ride."
        )
        if unused := [self.column(role) for role in self.layout.of(*_OF_ONE_RIDE)]:
            self.notes.append(
                f"Days of counts hold no bookings, so {' and '.join(map(repr, unused))} went "
                "unused. Reservations are drawn at the setting book_ahead."
            )
        self._ignore(*_OF_ONE_RIDE, "fare", "paid", "shared")
        if not self.layout.has("end"):
            return
        step, ends = _common_step(starts), self.times(self.sample, "end").written
        # The end of a period may be written as 09:00, 08:59 or 08:59:59.
        if step >= _FINEST_ROUNDING and np.isin(-ends[np.isfinite(ends)] % step, (0, 1, 60)).all():
            finding = f"{self.column('end')!r} holds the ends of periods, not those of rides"
            self.notes.append(f"In {self.name}, {finding}.")
            self._ignore("end")
            if needs_ends and not self.layout.has("duration"):
                raise LayoutError(f"in {self.table.name}, {finding}; {DURATION_CURE}")
        elif self.layout.has("duration"):
            self._ignore("end")

    def _find_rounding(self, starts: Floats) -> int:
        """Return the seconds to which the sample's starts and ends seem to be rounded, or 0."""
        ends = self.times(self.sample, "end").written if "end" in self.sample else starts
        step = _common_step(np.append(starts, ends))
        # Plain seconds are a simulator's, which may well count in steps of some minutes.
        if not len(starts) or step < (_FINEST_ROUNDING if self.times.dated else _QUARTER_HOUR):
            return 0
        distinct = len(np.unique(starts))
        crowded = len(starts) >= max(_ROUNDING_EVIDENCE, 1.2 * distinct)
        if crowded and distinct > 1:
            return step
        if step % _QUARTER_HOUR == 0 and (crowded or self.layout.city is CHICAGO):
            return _QUARTER_HOUR
        if distinct > 2 and (starts % DAY).any():
            self.notes.append(
                f"The times in {self.name} are multiples of {step // 60} minutes, and were taken "
                f"as exact. If they are rounded, give --rounding {step // 60}."
            )
        return 0

    def _settle_clock(self) -> str | None:
        """Return "local" if the starts seem to state an offset, but show the city's own clock.

        A known city's times may be wrongly marked as UTC. And in a period that is written as
        08:00-09:00, the end looks like an offset.
        """
        if self.times.kinds["start"] == "clock":
            written, offset = self.times(self.sample, "start")
            lengths = ((-offset - written) % DAY)[np.isfinite(offset)]
            if (offset < 0).any() and not np.ptp(lengths) and 0 < lengths[0] <= _LONGEST_RANGE:
                return "local"
        if (city := self.layout.city) is None:
            return None
        hours = self.sample.get_column("hour", default=None)
        reason = shows_local_time(self.times(self.sample, "start"), hours, city)
        if reason is None:
            return None
        self.notes.append(f"The times in {self.name} are marked as UTC, but {reason}")
        return "local"

    def _settle_date_order(self) -> str:
        """Return the order of day and month. The first call reads on until a date shows it."""
        if self._date_order is None:
            batches = self.table.batches(self.layout.of(*TIMES, "date", "end_date"))
            order, example, twelve_hour, short_year = date_evidence(batches)
            doubt = f"day and month are ambiguous in {example!r}"
            if order is None and twelve_hour and self.layout.city:
                order = "month-first"
                self.notes.append(
                    f"In {self.name}, {doubt}. The month was read first, as "
                    f"{self.layout.city.name} publishes it; --date-order day-first says otherwise."
                )
            if order is None:
                orders = DATE_ORDERS if short_year else DATE_ORDERS[:2]
                flags = " or ".join(f"--date-order {each}" for each in orders)
                raise ValueError(f"{self.table.name}: {doubt}; give {flags}")
            if short_year:
                self.notes.append(
                    f"The years in {self.name} have two digits and were taken to stand last, as in "
                    f"{order} dates; --date-order year-first says otherwise."
                )
            self._date_order = order
        return self._date_order


def open_sources(given: Any, options: ReadOptions) -> tuple[list[Source], list[str]]:
    """Open one or more paths or frames. Return their sources, and warnings of tables left out."""
    single = isinstance(given, str | bytes | os.PathLike) or hasattr(given, "collect_schema")
    single = single or hasattr(given, "columns") or not isinstance(given, Iterable)
    given = [given] if single else list(given)
    if not given:
        raise ValueError("there is no file to import")
    given = [
        Path(each).expanduser() if isinstance(each, str | os.PathLike) else each for each in given
    ]
    for path, count in Counter(each.resolve() for each in given if isinstance(each, Path)).items():
        if count > 1:
            raise ValueError(f"{path.name} is given twice, which would double its rides")
    sources: list[Source] = []
    left_out: list[ValueError] = []
    for each in given:
        opened, refused = _open(tables_in(each) if isinstance(each, Path) else [each], options)
        sources += opened
        left_out += refused
    if not sources:
        raise left_out[0]
    _check_alike(sources)
    return sources, [f"{error}. It was left out." for error in left_out]


def city_of(sources: Sequence[Source]) -> KnownCity | None:
    """Return the known city that published the sources, if any. Two cities are refused."""
    cities = list(dict.fromkeys(source.layout.city for source in sources if source.layout.city))
    if len(cities) > 1:
        raise ValueError(f"the files are from both {cities[0].name} and {cities[1].name}")
    return cities[0] if cities else None


def _common_step(times: Floats) -> int:
    """Return the most seconds that divide both an hour and each of the readable times."""
    return int(np.gcd.reduce(times[np.abs(times) < _LARGEST_TIME].astype(np.int64), initial=3600))


def _open(tables: Sequence[Any], options: ReadOptions) -> tuple[list[Source], list[ValueError]]:
    """Open the tables of one file, and return the sources and the errors of the other tables.

    An archive may hold other tables beside its trips, but it must hold trips.
    """
    sources: list[Source] = []
    refused: list[ValueError] = []
    first: dict[tuple[int, int], Member] = {}
    for table in tables:
        checksum = table.checksum if isinstance(table, Member) else None
        if checksum and first.setdefault(checksum, table) is not table:
            refused.append(ValueError(f"{table} is a copy of {first[checksum].inner}"))
            continue
        try:
            sources.append(Source(table, options))
        except (NoRowsError, LayoutError) as error:
            refused.append(error)
    incomplete = [error for error in refused if isinstance(error, LayoutError)]
    if incomplete and not sources:
        raise ValueError("\n".join(map(str, incomplete[:5])))
    return sources, refused


def _check_alike(sources: Sequence[Source]) -> None:
    """Refuse sources of which only some have dates, counts or bookings."""
    for what, has in (
        ("dates", [source.times.dated for source in sources]),
        ("counts", [source.counted for source in sources]),
        ("booked_at", [source.layout.has("booked_at") for source in sources]),
        ("reserved", [source.layout.has("reserved") for source in sources]),
    ):
        if any(has) and not all(has):
            this, that = sources[has.index(True)].name, sources[has.index(False)].name
            raise ValueError(f"{this} gives {what} and {that} does not; import them apart")
