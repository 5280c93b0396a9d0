"""The whole import, stage by stage, from trip files to a scenario and its report."""

import datetime
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from bookahead_gym.importing._regions.fleet import with_fixed_fleet
from bookahead_gym.importing._regions.graph import build_graph
from bookahead_gym.importing._regions.grid import DEFAULT_SIZE
from bookahead_gym.importing._regions.groupings import BUILT_IN
from bookahead_gym.importing._regions.locator import RegionLocator
from bookahead_gym.importing._regions.polygons import to_degrees
from bookahead_gym.importing._reporting.report import (
    Report,
    count_marked,
    count_notes,
    ride_notes,
    source_notes,
    weekday_notes,
)
from bookahead_gym.importing._reporting.warnings import (
    empty_day_warnings,
    explain_drops,
    partial_day_warnings,
    period_warnings,
    region_warnings,
    rhythm_warnings,
    source_warnings,
)
from bookahead_gym.importing._rides import days
from bookahead_gym.importing._rides.counted_days import (
    counted_scenario,
    sampled_starts,
    settle_period,
)
from bookahead_gym.importing._rides.dropping import STRAY_DATE, SourceRides
from bookahead_gym.importing._rides.extraction import RideExtractor
from bookahead_gym.importing._rides.fares import fitted_fares
from bookahead_gym.importing._rides.filters import Filters, day_number
from bookahead_gym.importing._rides.missing_durations import DurationFiller
from bookahead_gym.importing._sources.layouts import ZONES
from bookahead_gym.importing._sources.source import ReadOptions, Source, city_of, open_sources
from bookahead_gym.importing._tables.file_types import file_type
from bookahead_gym.importing._tables.weights import total_rides
from bookahead_gym.importing._times.durations import DAY
from bookahead_gym.importing._times.time_zones import check_timezone
from bookahead_gym.scenario import Scenario
from bookahead_gym.scenario._limits import MAX_REGIONS
from bookahead_gym.scenario._storage import check_destination
from bookahead_gym.support import checks
from bookahead_gym.support.files import atomic_path, write_text
from bookahead_gym.support.text import printable

_REPORT_TEXT = "import-report.txt"
_REPORT_PICTURE = "import-report.png"


class Imported(NamedTuple):
    """The result of `import_trips`: a scenario, and the report of how it was made."""

    scenario: Scenario
    report: Report

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the scenario, the report, and a picture of forecast against observed rides.

        Args:
            folder: where to write them. `Scenario.load` opens it again.
            overwrite: whether to replace a scenario or a report that is already there.
        """
        from bookahead_gym.importing._reporting.picture import draw

        folder = Path(folder).expanduser()
        self.check_folder(folder, overwrite=overwrite)
        picture = draw(self.scenario)
        with atomic_path(folder / _REPORT_PICTURE) as draft:
            draft.write_bytes(picture)
            self.scenario.save(folder, overwrite=overwrite)
        text = f"{self.report}\n"
        for region, zones in self.report.merged.items():
            text += "\n" + printable(f"The region {region} holds: {'; '.join(zones)}") + "\n"
        write_text(folder / _REPORT_TEXT, text)

    @staticmethod
    def check_folder(folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Raise the error that `save` would for this folder, so that a long import need not run.

        Args:
            folder: where the import is to be saved.
            overwrite: whether a scenario or a report that is already there may be replaced.
        """
        folder = Path(folder).expanduser()
        check_destination(folder, overwrite=overwrite)
        for path in (folder / _REPORT_TEXT, folder / _REPORT_PICTURE):
            if path.is_dir():
                raise IsADirectoryError(f"{path} is a folder, where the report should go")
            if path.exists() and not overwrite:
                raise FileExistsError(f"{path} already exists; use --overwrite to replace it")


def import_trips(
    sources: Any,
    *,
    regions: str | os.PathLike[str] | None = None,
    polygons: str | os.PathLike[str] | None = None,
    edges: str | os.PathLike[str] | None = None,
    hours: str | None = None,
    dates: str | Iterable[str | datetime.date] | None = None,
    weekdays: str | Iterable[str] | None = None,
    operator: str | Sequence[str] | None = None,
    test_from: str | datetime.date | None = None,
    timezone: str | None = None,
    columns: Mapping[str, str] | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    rounding: int | None = None,
    seed: int = 0,
    name: str = "imported",
    where: str | Iterable[str] | None = None,
    clock: str | None = None,
    time_unit: str | None = None,
    duration_unit: str | None = None,
    duration: str | float | os.PathLike[str] | None = None,
    cell_size: int | None = None,
    merge: int | None = None,
    fixed_fleet: bool = False,
    crs: str | None = None,
    period: int | None = None,
    fit_fares: bool = False,
) -> Imported:
    """Turn trip records, or counts of them, into a scenario. `docs/importing.md` has the details.

    Args:
        sources: a path or a polars or pandas DataFrame, or a list of them.
        regions: a built-in grouping such as "manhattan-4", a zone-to-region table, or polygons.
            By default each of the trips' zones is a region.
        polygons: the zones' shapes, to go with a grouping or a table.
        edges: a table with a pair of adjacent regions in each row.
        hours: the hours to keep, such as "16:00-19:00" or "22:00-02:00". By default, all.
        dates: the dates to keep, such as "2023-01-01..2023-02-28,2023-03-06".
        weekdays: the weekdays to keep, such as "mon-fri" or "sat,sun".
        operator: whose rides to keep: "uber", "lyft", "via", "juno", or a value in the operator's
            column.
        test_from: the first test day, or "none". By default, the last fifth of the days.
        timezone: the city's, such as "Europe/Oslo". By default, that of a recognised city.
        columns: column names by role, such as {"start": "Pickup time"}. With the role "count", a
            row stands for that many rides, and the scenario's days are `Counts`.
        date_order: "month-first", "day-first" or "year-first", for dates such as 01/02/2024.
        encoding: the encoding of text files and polygons that are not Unicode.
        rounding: the minutes to which times are rounded, or 0. By default they are detected.
        seed: the seed for spreading rounded times at random.
        name: the scenario's name.
        where: conditions that a row must meet, such as "status!=cancelled" or "fare>0".
        clock: "local" if the times show the city's clock whatever they say, or "utc" if those
            with no offset are UTC.
        time_unit: the unit of times that are numbers: "milliseconds", "seconds", "minutes",
            "hours" or "days".
        duration_unit: the same for durations. By default that in the column's name, or seconds.
        duration: for rides with no end: a length such as 600 or "10min", a speed such as
            "20km/h", a table by route, or "route" for the median of the route's other rides.
        cell_size: the side in metres of the squares that coordinates are put in. By default 1,000,
            for trips that have no zones.
        merge: the number of connected regions into which to merge the zones.
        fixed_fleet: whether a fleet sized from the demand, and the estimated travel times, are
            the scenario's defaults.
        crs: the coordinate system of trips whose coordinates are not degrees, such as
            "EPSG:32632". Their x and y take the roles of longitude and latitude.
        period: the minutes in a period of a table of counts. By default its starts show them.
        fit_fares: whether a line through the training days' fares gives the scenario's defaults
            for `costs.blocked` and `costs.per_minute`.

    Returns:
        The scenario and the report, as a named tuple whose `save` writes both to a folder.

    Raises:
        ValueError, OSError: with the cause, for a file or an argument that cannot be used.
    """
    filters = Filters.parse(hours, dates, weekdays, operator, where)
    untested = isinstance(test_from, str) and test_from.lower() == "none"
    first_test_day = None if untested or test_from is None else day_number("--test-from", test_from)
    seed = checks.whole("--seed", seed)
    merge = None if merge is None else checks.whole("--merge", merge, 1, MAX_REGIONS)
    period = None if period is None else checks.whole("--period, in minutes,", period, 1, DAY // 60)
    if timezone is not None:
        check_timezone(timezone)
    if edges is not None:
        edges = Path(edges).expanduser()
        file_type(edges)
    filler = None if duration is None else DurationFiller(duration, duration_unit, encoding)
    options = ReadOptions(
        columns={} if columns is None else columns,
        encoding=encoding,
        date_order=date_order,
        rounding=rounding,
        clock=clock,
        time_unit=time_unit,
        duration_unit=duration_unit,
        needs_ends=filler is None,
        needs_coordinates=cell_size is not None or bool(filler and filler.speed),
        projected=crs is not None,
    )
    opened, warnings = open_sources(sources, options)
    if period and not opened[0].counted:
        raise ValueError("--period is for a table of counts; give --column count=NAME")
    city = city_of(opened)
    timezone = timezone or (city.timezone if city else None)
    if clock == "utc" and timezone is None:
        raise ValueError("--clock utc needs the city's --timezone, to move the times to")
    locator = RegionLocator(
        regions,
        polygons,
        options.columns,
        city,
        set().union(*(source.sample_zones for source in opened)),
        options.encoding,
        cell_size=_cell_size(cell_size, opened, drawn=regions is not None or polygons is not None),
        merging=merge is not None,
    )

    random = np.random.default_rng(seed)
    convert = None if crs is None else to_degrees("--crs", crs)
    extractor = RideExtractor(filters, locator, filler, timezone, random, convert, fit_fares)
    extracted = _extract(opened, extractor)
    rides = _all_rides(extracted, filters)
    dated = opened[0].times.dated
    names = days.day_names(rides, dated=dated)
    test_days = [] if untested else days.choose_test_days(names, first_test_day)
    training = ~pl.col("day").is_in(test_days)
    notes: list[str] = []
    for source, result in zip(opened, extracted, strict=True):
        notes += source_notes(source, result, timezone, seed)
        warnings += source_warnings(source, result, own_regions=regions not in (None, *BUILT_IN))
    if opened[0].counted:
        stated = 60 * (period or options.rounding or 0)
        period_starts = set().union(*(each.period_starts for each in extracted if each.rows_kept))
        seconds = settle_period(period_starts, stated, filters)
        for result in extracted:
            warnings += period_warnings(result, seconds, stated=bool(stated))
        notes += count_notes(rides, seconds)
        starts = sampled_starts(rides, seconds, filters)
    else:
        starts = rides["local_start"].to_numpy()
    defaults = {}
    if fit_fares:
        fit = fitted_fares(rides.filter(training), [source.column("paid") for source in opened])
        defaults["costs"] = fit.costs
        notes.append(fit.note)
        warnings += fit.warnings
    if filler is not None:
        rides, note = filler.finish(rides, training)
        notes.append(note)
    graph, rides, merged, map_notes = build_graph(
        rides, training, locator, edges, merge, options.encoding
    )
    notes += [*ride_notes(rides, filters), *map_notes]
    if test_days:
        notes.append(f"Test days begin on {names[test_days[0]]} (--test-from); no fit sees them.")
    notes += weekday_notes(names[day] for day in names if day not in test_days)
    warnings += locator.polygons.warnings if locator.polygons else []
    warnings += filters.warnings()
    warnings += partial_day_warnings(starts, names, filters, dated=dated)
    warnings += empty_day_warnings(extracted, names, filters)
    warnings += rhythm_warnings(starts, filters, dated=dated)
    region_names = [each for _, each in graph.nodes(data="name")]
    warnings += region_warnings(region_names, total_rides(rides), len(names))
    report = Report(
        rows_read=sum(each.rows_read for each in extracted),
        rows_kept=len(rides),
        dropped=dict(sum((each.dropped for each in extracted), Counter[str]()).most_common()),
        notes=tuple(dict.fromkeys(notes)),
        warnings=tuple(dict.fromkeys(warnings)),
        shared=count_marked(rides, "shared"),
        likely_reservations=count_marked(rides, "likely_reserved"),
        merged=merged,
    )
    details: dict[str, Any] = {
        "horizon": filters.horizon,
        "test_days": [names[day] for day in test_days],
        "defaults": defaults,
        "name": name,
        "description": _description(opened),
        "clock": filters.clock,
    }
    del extracted, result, starts  # the fit needs the memory
    if opened[0].counted:
        scenario = counted_scenario(graph, rides, names, seconds, filters, **details)
    else:
        trips = days.recorded_days(rides, names, filters)
        del rides
        scenario = Scenario.from_trips(graph, trips, **details)
    return Imported(with_fixed_fleet(scenario) if fixed_fleet else scenario, report)


def _cell_size(given: int | None, sources: Sequence[Source], *, drawn: bool) -> int | None:
    """Return the grid's cell size in metres, or None if the regions are not square cells.

    `drawn` says that the user defined the regions, with `--regions` or `--polygons`.
    """
    if given is None:
        zoned = drawn or all(source.layout.has(*ZONES) for source in sources)
        return None if zoned else DEFAULT_SIZE
    if drawn:
        raise ValueError("--cell-size makes the regions, so leave out --regions and --polygons")
    return checks.whole("--cell-size, in metres,", given, 20, 100_000)


def _extract(sources: Sequence[Source], extractor: RideExtractor) -> list[SourceRides]:
    """Read every source, then drop the rides on dates that none of them really covers."""
    for source in sources:
        extractor.columns(source)  # so that a misfit is refused before any long read
    extracted: list[SourceRides] = []
    for source in sources:
        extracted.append(extractor.extract(source, sum(each.rows_kept for each in extracted)))
    real = days.dates_to_keep([each.rows_by_date for each in extracted], extractor.filters)
    for each in extracted:
        each.keep((pl.col("local_start") // DAY).is_in(sorted(real)), STRAY_DATE)
    return extracted


def _all_rides(extracted: Sequence[SourceRides], filters: Filters) -> pl.DataFrame:
    """Return the rides of all sources in one frame, each with the number of its `day`."""
    rides = pl.concat([rides for each in extracted for rides in each.rides], how="diagonal")
    if rides.is_empty():
        raise ValueError("\n".join(["no usable row is left", *map(explain_drops, extracted)]))
    if "lead_time" in rides and rides["lead_time"].is_nan().all():
        rides = rides.drop("lead_time")
    return rides.with_columns(day=((pl.col("local_start") - filters.opening) // DAY).cast(pl.Int32))


def _description(sources: Sequence[Source]) -> str:
    """Return the scenario's description, which names its first few sources."""
    names = ", ".join(source.name for source in sources[:3])
    more = f" and {len(sources) - 3} more" * (len(sources) > 3)
    return f"{'Counts of rides' if sources[0].counted else 'Trips'} imported from {names}{more}."
