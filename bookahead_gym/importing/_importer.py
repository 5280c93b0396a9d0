"""The whole import, stage by stage, from trip files to a scenario and its report."""

import datetime
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from bookahead_gym.importing._filters import day_number, time_of_day
from bookahead_gym.importing._job import Job
from bookahead_gym.importing._regions import fleet, graph, locator
from bookahead_gym.importing._reporting.checks import check_all
from bookahead_gym.importing._reporting.report import Report, make_report
from bookahead_gym.importing._rides import bookings, counts, fares, repeats
from bookahead_gym.importing._rides import days as calendar
from bookahead_gym.importing._rides.extraction import extract_all
from bookahead_gym.importing._rides.missing_durations import DurationFiller
from bookahead_gym.importing._sources import questions, source
from bookahead_gym.importing._tables.table import open_table
from bookahead_gym.importing._times.durations import DAY
from bookahead_gym.scenario import Scenario
from bookahead_gym.scenario._storage import check_destination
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
    reserved: str | None = None,
    min_lead: int | None = None,
    days: int | None = None,
    decimal: str | None = None,
    accept: str | Iterable[str] = (),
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
            "hours" or "days"; or "hhmm" or "hhmmss" for times of day without colons.
        duration_unit: the unit of durations. By default that in the column's name, or seconds.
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
        reserved: the condition that reservations meet, such as "kind=scheduled", or "none".
        min_lead: the minutes from order to pickup that make a ride a reservation. By default 30,
            if the leads clearly fall on either side of that.
        days: the number of days that each day of the table adds up, such as 31 for a month's sums.
        decimal: "point" or "comma", for numbers such as 1.234 that do not show their decimal mark.
        accept: the checks to overrule, by the names that their messages give.

    Returns:
        The scenario and the report, as a named tuple whose `save` writes both to a folder.

    Raises:
        ValueError, OSError: for a file or an argument that cannot be used, and for a reading that
            is in doubt. The message names each cause, and the flag that settles it.
    """
    job = Job(locals())
    untested = (job.days or 1) > 1 or (isinstance(test_from, str) and test_from.lower() == "none")
    first_test_day = None if untested or test_from is None else day_number("--test-from", test_from)
    edge_table = open_table(Path(edges), (), job.encoding) if edges else None
    filler = None if duration is None else DurationFiller(job)
    opened = source.open_sources(sources, job)
    questions.ask_about_sources(opened, job)
    places = locator.RegionLocator(opened, regions, polygons)
    results = extract_all(opened, places, filler)

    repeats.drop_repeats(results)
    names = calendar.settle_days(results)
    seconds = counts.settle_period(results) if opened[0].counted else 0
    calendar.drop_partial_days(results, names, seconds)
    rides = pl.concat([each.rides for each in results], how="diagonal")
    check_all(results, rides, places)
    if booked := [each.source for each in results if "reserved" in each.rides]:
        rides = bookings.settle_bookings(rides, booked[0])
    test_days = [] if untested else calendar.choose_test_days(names, first_test_day)
    job.notes += [f"Test days begin on {names[day]} (--test-from)." for day in test_days[:1]]
    training = ~pl.col("day").is_in(test_days)
    defaults = {"costs": fares.fitted_costs(rides.filter(training), opened[0])} if fit_fares else {}
    job.stop_if_in_doubt()

    rides = filler.finish(rides, training) if filler else rides
    city, rides = graph.build_graph(rides, training, places, edge_table)
    report = make_report(results, rides, city, len(names) * (job.days or 1))
    files = ", ".join(each.name for each in opened[:3]) + (" and more" if opened[3:] else "")
    details: dict[str, Any] = {
        "horizon": job.filters.horizon,
        "test_days": [names[day] for day in test_days],
        "defaults": defaults,
        "name": name,
        "description": f"{'Counts of rides' if seconds else 'Trips'} imported from {files}.",
        "clock": time_of_day(job.filters.opening),
    }
    del results  # the fit needs the memory
    second = (pl.col("local_start") - job.filters.opening) % DAY  # of its episode
    rides = rides.with_columns(second=second.cast(pl.Int32)).drop("local_start")
    if seconds:
        scenario = counts.counted_scenario(city, rides, names, seconds, **details)
    else:
        trips = calendar.recorded_days(rides, names)
        del rides
        scenario = Scenario.from_trips(city, trips, **details)
    if job.days and job.days > 1:  # a sum of days can be fitted, but not replayed
        share = {"book_ahead": report.bookings["share"]} if report.bookings else {}
        demand = replace(scenario.demand, rates=scenario.demand.rates / job.days)
        scenario = scenario.replace(demand=demand, days=(), defaults={**defaults, **share})
    return Imported(fleet.with_fixed_fleet(scenario) if fixed_fleet else scenario, report)
