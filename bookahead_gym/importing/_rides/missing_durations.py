"""`--duration`: lengths for the rides that have no end."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from bookahead_gym.importing import _names
from bookahead_gym.importing._job import Job
from bookahead_gym.importing._names import COORDINATES, ZONES
from bookahead_gym.importing._regions import fleet, grid
from bookahead_gym.importing._tables import cells, table
from bookahead_gym.importing._times.durations import DURATION_CURE, named_unit, read_durations
from bookahead_gym.scenario._limits import MAX_DURATION
from bookahead_gym.support.types import Floats, Ints

PENDING = -1  # the duration of a ride until `DurationFiller.finish` gives it one

_KM_PER_HOUR = {"km/h": 1.0, "kmh": 1.0, "kph": 1.0, "mph": 1.609344, "m/s": 3.6}


class DurationFiller:
    """Gives a duration to the rides that have no end, as the job's `--duration` says."""

    def __init__(self, job: Job) -> None:
        self._job, self._seconds, self.speed = job, float(PENDING), 0.0
        self._routes: pl.DataFrame | None = None
        text = str(job.duration).strip()
        speed = re.fullmatch(rf"(\d+\.?\d*)\s*({'|'.join(_KM_PER_HOUR)})", text.lower())
        numbers = cells.NumberReader(None, comma_separated=True)
        [seconds] = np.rint(read_durations(pl.Series([text]), job.duration_unit, numbers))
        if text == "route":
            self._source = "the median of their route's other rides on the training days"
        elif speed and float(speed[1]):
            self.speed = float(speed[1]) * _KM_PER_HOUR[speed[2]]
            self._source = f"the time of the straight line at {self.speed:g} km/h"
        elif 1 <= seconds <= MAX_DURATION:
            self._seconds, self._source = seconds, f"{seconds:,.0f} seconds"
        elif text and (path := Path(text).expanduser()).exists():
            self._routes = _read_routes(path, job)
            self._source = f"their route's duration in {path.name}"
        else:
            raise ValueError(f"{DURATION_CURE}; {text!r} is none of these")

    def __call__(self, rows: pl.DataFrame, ends: Sequence[Ints], regions: Sequence[str]) -> Floats:
        """Return seconds for each row: NaN if its route has none, or `PENDING` for "route".

        `ends` holds the rows' origins and destinations, as indices into the names in `regions`.
        """
        if self.speed:
            km = grid.great_circle_km(*(cells.as_floats(rows[role]) for role in COORDINATES))
            return np.maximum(np.rint(3600 * km / self.speed), 1)
        if (routes := self._routes) is None:
            return np.full(len(rows), self._seconds)
        seconds = np.full(len(rows), np.nan)
        by_region = [pl.Series(regions, dtype=pl.String).gather(end) for end in ends]
        by_zone = [[rows[end] for end in ZONES]] if "origin" in rows else []
        for places in (*by_zone, by_region):
            found = _route_keys(*places).join(routes, ZONES, "left", maintain_order="left")
            seconds = np.where(np.isnan(seconds), cells.as_floats(found["seconds"]), seconds)
        return seconds

    def finish(self, rides: pl.DataFrame, training: pl.Expr) -> pl.DataFrame:
        """Give the `PENDING` rides the median duration of their route on the training days.

        A route with no such ride borrows that of the way back, of its origin, or else of the city.
        """
        filled = rides.filter("filled")["count"].sum()
        self._job.notes.append(f"Rides with no end, which were given {self._source}: {filled:,}.")
        if (pending := (rides["duration"] == PENDING).arg_true()).is_empty():
            return rides
        if (known := rides.filter(training & (pl.col("duration") != PENDING))).is_empty():
            raise ValueError(f"no ride of the training days has an end; {DURATION_CURE}")
        wanted, median, found = rides[pending].select(ZONES), fleet.median_duration(known), []
        for theirs, ours in ((ZONES, ZONES), (ZONES, ZONES[::-1]), (ZONES[:1], ZONES[:1])):
            keys = [pl.col(their).alias(our) for our, their in zip(ours, theirs, strict=True)]
            medians = known.group_by(keys).agg(median)
            found.append(wanted.join(medians, ours, "left", maintain_order="left")["duration"])
        seconds = pl.select(pl.coalesce(*found, known.select(median).item()).round().cast(pl.Int32))
        return rides.with_columns(rides["duration"].clone().scatter(pending, seconds.to_series()))


def _read_routes(path: Path, job: Job) -> pl.DataFrame:
    """Read the user's table of durations, whose columns are found by name or else by order."""
    given = table.open_table(path, _names.expected_names({}), job.encoding)
    keys, columns = list(map(_names.spelling, given.columns)), {}
    for role, word in zip((*ZONES, "duration"), ("start", "end", "time"), strict=True):
        spellings = {word}.union(*_names.PUBLISHED[role], *_names.COMMON[role])
        columns[role] = next((index for index, key in enumerate(keys) if key in spellings), -1)
    rest = [index for index, key in enumerate(keys) if key and index not in columns.values()]
    if not given.head or [*columns.values()].count(-1) not in (0, len(rest)):
        raise ValueError(f"{path} must list routes, under origin, destination and duration")
    columns = {role: index if index >= 0 else rest.pop(0) for role, index in columns.items()}
    rows = pl.concat(given.batches(columns)).select(*columns)
    unit = job.duration_unit or named_unit(given.columns[columns["duration"]])
    numbers = cells.NumberReader(job.decimal, comma_separated=given.comma_separated)
    seconds = np.rint(read_durations(rows["duration"], unit, numbers))
    if (wrong := ~(seconds >= 0)).any():
        raise ValueError(f"{path} gives no readable duration in {rows.row(int(wrong.argmax()))}")
    routes = _route_keys(*(rows[end] for end in ZONES))
    routes = routes.with_columns(seconds=np.maximum(seconds, 1)).unique()
    for origin, destination, _ in routes.filter(pl.struct(ZONES).is_duplicated()).iter_rows():
        raise ValueError(f"{path} gives two durations from {origin!r} to {destination!r}")
    return routes


def _route_keys(*ends: pl.Series) -> pl.DataFrame:
    """Return origins and destinations, each place in one spelling."""
    texts = dict(zip(ZONES, map(cells.as_text, ends), strict=True))
    names = pl.concat(texts.values()).drop_nulls().unique()
    spellings = {name: cells.folded(cells.label(name) or "") for name in names}
    return pl.DataFrame(texts).with_columns(pl.all().replace(spellings))
