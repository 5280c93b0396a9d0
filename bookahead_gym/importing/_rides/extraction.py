"""From rows to rides: each row is kept, or dropped for the first reason that applies."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from bookahead_gym.importing._names import COORDINATES, ZONES
from bookahead_gym.importing._regions import locator
from bookahead_gym.importing._rides import bookings, counts
from bookahead_gym.importing._rides.dropping import Batch, SourceRides, tally
from bookahead_gym.importing._rides.missing_durations import DurationFiller
from bookahead_gym.importing._sources.source import Source
from bookahead_gym.importing._sources.statuses import watched_columns
from bookahead_gym.importing._tables import cells, table
from bookahead_gym.importing._times import reader, time_zones
from bookahead_gym.importing._times.durations import DAY, read_durations
from bookahead_gym.importing._times.timestamps import Timestamps
from bookahead_gym.scenario._limits import MAX_DURATION, MAX_RECORDED_RIDES
from bookahead_gym.support.types import Bools

_MINUTES = DAY // 60
_LAST_SECOND = 230 * 365 * DAY  # near the year 2200


def extract_all(
    sources: Sequence[Source], regions: locator.RegionLocator, filler: DurationFiller | None
) -> list[SourceRides]:
    """Read every source, after refusing any that lacks a column that the job needs."""
    results: list[SourceRides] = []
    random = np.random.default_rng(regions.job.seed)
    for extractor in [_Extractor(source, regions, filler) for source in sources]:
        results.append(extractor.extract(sum(len(each.rides) for each in results), random))
    return results


class _Extractor:
    """Turns the rows of one source into rides."""

    def __init__(
        self, source: Source, regions: locator.RegionLocator, filler: DurationFiller | None
    ) -> None:
        job, layout, names = source.job, source.layout, source.table.columns
        self._source, self._job, self._regions, self._filler = source, job, regions, filler
        self._timezone = job.timezone if source.times.dated else None
        self._watched, self._place_roles = list(watched_columns(source)), regions.roles(source)
        roles = ["request", "start", "hour", "hour_ending", "minute", *reader.DATES]
        roles += [source.length_role, "duration" if filler else "", *self._place_roles, "count"]
        roles += ["reserved", "booked_at", "fare", "shared"]
        for wanted, needs, lack in (
            (job.fit_fares, ["base_fare"], "has no fares for --fit-fares; give --column fare=NAME"),
            (job.filters.operators, ["operator"], "names no operator; give --column operator=NAME"),
            (filler and filler.speed, list(COORDINATES), "has no coordinates for a speed"),
        ):
            if wanted and not layout.has(*needs):
                raise ValueError(f"{source.name} {lack}")
            roles += needs if wanted else []
        if not source.times.dated and (job.filters.dates or job.filters.weekdays):
            raise ValueError(f"{source.name} has no dates, so it has no --dates or --weekdays")
        # A column with no role has its name in brackets, which cannot clash with a role.
        read = layout.of(*roles) | {f"[{name}]": names.index(name) for name in self._watched}
        tested = {f"[{each.column}]": each.column for each in job.filters.where}
        tested |= {"reserved": job.reserved.column} if job.reserved else {}
        read |= {key: table.column_index(source.name, names, name) for key, name in tested.items()}
        self._result = SourceRides(source, read)
        self._numbers = {name: source.numbers() for name in read}

    def extract(self, kept_before: int, random: np.random.Generator) -> SourceRides:
        """Read the whole source. Earlier sources' rides, `kept_before`, count to the limit."""
        result, parts = self._result, []
        for rows in self._source.table.batches(result.read):
            result.rows_read += len(rows)
            batch = Batch(rows, result)
            if table.CUT_OFF in rows:
                batch.drop({"cut off": rows[table.CUT_OFF].to_numpy()})
            for condition in self._job.filters.where:
                name = f"[{condition.column}]"
                kept, unread = condition.test(batch.rows[name], self._numbers[name])
                batch.drop({"unreadable number for --where": unread, "left out by --where": ~kept})
            self._read_starts(batch, random)
            counts.tally_periods(batch)
            self._filter(batch)
            counts.read_counts(batch, self._numbers.get("count"))
            self._read_places(batch)
            self._read_durations(batch)
            self._read_marks(batch)
            parts.append(batch.rides())
            if kept_before + sum(map(len, parts)) > MAX_RECORDED_RIDES:
                limit = f"a scenario holds at most {MAX_RECORDED_RIDES:,} rides or counts"
                raise ValueError(f"{limit}; keep fewer with --hours, --dates or --regions")
        result.rides = pl.concat(parts)
        return result

    def _read_starts(self, batch: Batch, random: np.random.Generator) -> None:
        """Work out each start on the city's clock, and spread it if times are rounded.

        A reservation starts at its pickup, and a request at its request time if that is earlier.
        """
        rows, source, zone = batch.rows, self._source, self._timezone
        start = source.times(rows, "start")
        if "hour" in rows:
            batch.result.hours.update(cells.as_floats(rows["hour"].unique()))
        if source.layout.fleetpy:
            at_once = cells.left_empty(rows["start"], start.written)
            start = _either(at_once, source.times(rows, "booked_at"), start)
        booking_faults = bookings.read_bookings(batch, start, zone)
        if "request" in rows:
            request = source.times(rows, "request")
            batch.values["likely_reserved"] = early = time_zones.is_later(request, start, zone)
            at_pickup = early | cells.left_empty(rows["request"], request.written)
            start = _either(at_pickup | batch.values.get("reserved", False), start, request)
        local = time_zones.local_time(start, zone)
        if source.rounding:
            batch.values["spread"] = np.floor(random.random(len(local)) * source.rounding)
            local = local + batch.values["spread"]
        batch.values |= {"written": start.written, "offset": start.offset, "local_start": local}
        impossible = (local < 0) | (local > _LAST_SECOND)
        batch.drop({"no readable time": np.isnan(local), "stray date": impossible} | booking_faults)

    def _filter(self, batch: Batch) -> None:
        """Count the rows of each date, then apply the filters of time and operator."""
        filters = self._job.filters
        # Minutes fit in 32 bits, which divide several times as fast as 64.
        minute = (batch.values["local_start"] / 60).astype(np.int32)
        batch.values["day"] = day = (minute - filters.opening // 60) // _MINUTES
        batch.result.rows_by_date.update(tally(minute // _MINUTES))
        reasons = {
            "outside the dates": ~filters.on_dates(day),
            "outside the weekdays": ~filters.on_weekdays(day),
            "outside the hours": minute - day * _MINUTES
            >= (filters.opening + filters.horizon) // 60,
        }
        batch.drop(reasons)
        if wanted := filters.operators:
            ours = cells.map_labels(batch.rows["operator"], lambda n: str(n).casefold() in wanted)
            batch.drop({"another operator": ours == 0})

    def _read_places(self, batch: Batch) -> None:
        """Work out the regions of each origin and destination, from zones or coordinates."""
        if self._job.crs and "origin_lon" in batch.rows:
            batch.rows = locator.in_degrees(batch.rows, self._job.crs, self._numbers["origin_lon"])
        by_zone = self._place_roles == ZONES
        origin, destination = (
            self._regions.of_zones(batch.rows[end], city_zones=self._source.layout.city_zones)
            if by_zone
            else self._regions.of_points(batch.rows[f"{end}_lon"], batch.rows[f"{end}_lat"])
            for end in ZONES
        )
        batch.values |= {"origin": origin, "destination": destination}
        reasons = {
            "unreadable coordinates": locator.UNREADABLE,
            "unknown zone" if by_zone else "no coordinates": locator.UNKNOWN,
            "stray coordinates": locator.FAR,
            "outside the regions": locator.OUTSIDE,
        }
        batch.drop({why: (origin == code) | (destination == code) for why, code in reasons.items()})

    def _read_durations(self, batch: Batch) -> None:
        """Work out each duration from the end, a column of durations, or `--duration`."""
        rows, source = batch.rows, self._source
        duration, empty = np.full(len(rows), np.nan), np.ones(len(rows), bool)
        reasons, lacking = {}, "no duration"
        if source.length_role == "end":
            starts = Timestamps(batch.values["written"], batch.values["offset"])
            ends, lacking = source.times(rows, "end"), "no end time"
            duration = time_zones.seconds_between(starts, ends, self._timezone)
            empty = cells.left_empty(rows["end"], ends.written)
            reasons["no readable time"] = np.isnan(ends.written) & ~empty
        for role in {"duration", "total_duration"}.intersection(rows.columns):
            seconds = read_durations(rows[role], source.duration_unit, self._numbers[role])
            seconds = np.rint(seconds / (1 if role == "duration" else batch.values["count"]))
            blank = cells.left_empty(rows[role], seconds)
            reasons["unreadable duration"] = empty & ~blank & np.isnan(seconds)
            duration, empty = np.where(empty, seconds, duration), empty & blank
        if self._filler is not None:
            places = [batch.values[end][empty] for end in ZONES]
            duration[empty] = self._filler(rows.filter(empty), places, self._regions.names)
            batch.values["filled"], lacking = empty, "no duration for its route"
        batch.values["duration"] = duration
        reasons[lacking] = empty & np.isnan(duration)
        reasons["time skipped by a clock change"] = np.isnan(duration)
        reasons["no length"] = duration == 0
        reasons["ends before it starts"] = (duration < 0) & ~empty
        batch.drop(reasons | {"too long": duration > MAX_DURATION})

    def _read_marks(self, batch: Batch) -> None:
        """Read fares, shared flags and the watched columns, which drop no row at this stage."""
        rows = batch.rows
        if "fare" in rows:
            fares = cells.as_amounts(rows["fare"], self._numbers["fare"])
            batch.values["negative_fare"] = fares < 0
        if "base_fare" in rows:
            batch.values["base_fare"] = cells.as_amounts(rows["base_fare"], self._numbers["fare"])
        if "shared" in rows:  # some of TLC's files give a count of riders for a yes
            batch.values["shared"] = cells.map_labels(rows["shared"], cells.is_yes) != 0
        for name in self._watched:
            marks = {"value": cells.as_text(rows[f"[{name}]"]), "rides": batch.values["count"]}
            rides = pl.DataFrame(marks).group_by("value", maintain_order=True).sum()
            batch.result.values[name].update(dict(rides.iter_rows()))


def _either(first: Bools, these: Timestamps, those: Timestamps) -> Timestamps:
    """Return `these` times in the rows where `first` is true, and `those` in the others."""
    if not first.any():
        return those
    return Timestamps(*(np.where(first, *pair) for pair in zip(these, those, strict=True)))
