"""The import, from sources to a scenario and its report."""

import datetime
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from bookahead_gym import _checks
from bookahead_gym._files import atomic_path, write_text
from bookahead_gym.importing._cities import City
from bookahead_gym.importing._clock import check_timezone
from bookahead_gym.importing._days import held_out, real_dates, recorded_days
from bookahead_gym.importing._filters import Filters, day_number
from bookahead_gym.importing._graph import build_graph
from bookahead_gym.importing._layouts import check_roles
from bookahead_gym.importing._notes import nothing_kept, ride_notes, source_notes
from bookahead_gym.importing._regions import Regions
from bookahead_gym.importing._report import Report
from bookahead_gym.importing._sifting import FILTERED, STRAY, Sifted, Sifter
from bookahead_gym.importing._sniffing import sniff
from bookahead_gym.importing._source import Source
from bookahead_gym.importing._times import DATE_ORDERS, DAY
from bookahead_gym.scenario import Scenario
from bookahead_gym.scenario._storage import check_destination

REPORT_TEXT = "import-report.txt"
REPORT_PICTURE = "import-report.png"


class Imported(NamedTuple):
    """What `import_trips` gives."""

    scenario: Scenario
    report: Report

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the scenario, the report and its picture of forecast against observed rides."""
        from bookahead_gym.importing._picture import draw

        folder = Path(folder).expanduser()
        check_folder(folder, overwrite=overwrite)
        picture = draw(self.scenario)
        with atomic_path(folder / REPORT_PICTURE) as draft:
            draft.write_bytes(picture)
            self.scenario.save(folder, overwrite=overwrite)
        write_text(folder / REPORT_TEXT, f"{self.report}\n")


def check_folder(folder: Path, *, overwrite: bool) -> None:
    """Refuse a folder in which `Imported.save` would write over something unasked."""
    check_destination(folder, overwrite=overwrite)
    for path in (folder / REPORT_TEXT, folder / REPORT_PICTURE):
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
) -> Imported:
    """Turn trip records into a scenario. `docs/your-city.md` has the details.

    Args:
        sources: a path or a polars or pandas DataFrame, or a list of them.
        regions: a built-in grouping such as "manhattan-4", a zone-to-region table, or polygons.
            By default each of the trips' zones is a region.
        polygons: the zones' shapes, to go with a grouping or a table.
        edges: a table of adjacent regions.
        hours: such as "16:00-19:00" or "22:00-02:00". By default, the whole day.
        dates: such as "2023-01-01..2023-02-28,2023-03-06".
        weekdays: such as "mon-fri" or "sat,sun".
        operator: "uber", "lyft", "via", "juno", or a value in the operator's column.
        test_from: the first test day, or "none". By default, the last fifth of the days.
        timezone: such as "Europe/Oslo". By default, that of a recognised city.
        columns: names by role, such as {"start": "Pickup time"}.
        date_order: "month-first" or "day-first", for dates such as 01/02/2024.
        encoding: of text files that are not Unicode.
        rounding: the minutes to which times are rounded, or 0. By default 15 is detected.
        seed: for spreading rounded times.
        name: the scenario's.

    Raises:
        ValueError, OSError: with the cause, for a file or an argument that cannot be used.
    """
    filters = Filters.parse(hours, dates, weekdays, operator)
    untested = isinstance(test_from, str) and test_from.lower() == "none"
    first_test_day = None if untested or test_from is None else day_number("--test-from", test_from)
    seed = _checks.whole("--seed", seed)
    if timezone is not None:
        check_timezone(timezone)
    if edges is not None:
        edges = Path(edges).expanduser()
        sniff(edges)
    columns = {} if columns is None else columns
    opened = _open(sources, columns, encoding, date_order, rounding)
    city = _city(opened)
    timezone = timezone or (city.timezone if city else None)
    zones = set().union(*(source.some_zones for source in opened))
    places = Regions(regions, polygons, columns, city, zones, encoding)

    sifted = _sift(opened, Sifter(filters, places, timezone, np.random.default_rng(seed)))
    rides = _joined(sifted)
    chosen = places.chosen(pl.concat([rides["origin"], rides["destination"]]).unique().to_list())
    days = recorded_days(rides, chosen, filters, dated=opened[0].times.dated)
    test_days = [] if untested else held_out(days, first_test_day)
    train = list(days.values())[: len(days) - len(test_days)]
    graph, graph_notes = build_graph(places, chosen, train, edges, encoding)

    notes = [
        note
        for source, result in zip(opened, sifted, strict=True)
        for note in source_notes(source, result, timezone, seed)
    ]
    notes += [*ride_notes(rides, filters), *graph_notes]
    if test_days:
        notes.append(f"Test days begin on {test_days[0]} (--test-from); no fit sees them.")
    dropped = sum((each.dropped for each in sifted), Counter[str]())
    rows_read = sum(each.rows_read for each in sifted)
    report = Report(rows_read, len(rides), dict(dropped.most_common()), tuple(dict.fromkeys(notes)))
    del rides, sifted  # the fit needs the memory
    scenario = Scenario.from_trips(
        graph,
        list(days.values()),
        horizon=filters.horizon,
        test_days=test_days,
        name=name,
        description=_description(opened),
        clock=filters.clock,
    )
    return Imported(scenario, report)


def _open(
    sources: Any,
    columns: Mapping[str, str],
    encoding: str | None,
    date_order: str | None,
    rounding: int | None,
) -> list[Source]:
    check_roles(columns)
    if date_order is not None:
        _checks.one_of("--date-order", date_order, DATE_ORDERS)
    if rounding is not None:
        rounding = 60 * _checks.whole("--rounding", rounding, 0, 60)
    single = isinstance(sources, str | bytes | os.PathLike) or hasattr(sources, "collect_schema")
    single = single or hasattr(sources, "columns") or not isinstance(sources, Iterable)
    sources = [sources] if single else list(sources)
    if not sources:
        raise ValueError("there is no file to import")
    paths = Counter(Path(each).resolve() for each in sources if isinstance(each, str | os.PathLike))
    for path, count in paths.items():
        if count > 1:
            raise ValueError(f"{path.name} is given twice, which would double its rides")
    opened = [Source(source, columns, encoding, date_order, rounding) for source in sources]
    for what, has in (
        ("dates", [source.times.dated for source in opened]),
        ("booked_at", [source.layout.has("booked_at") for source in opened]),
        ("reserved", [source.layout.has("reserved") for source in opened]),
    ):
        if any(has) and not all(has):
            this, that = opened[has.index(True)].name, opened[has.index(False)].name
            raise ValueError(f"{this} gives {what} and {that} does not; import them apart")
    return opened


def _city(sources: Sequence[Source]) -> City | None:
    cities = list(dict.fromkeys(source.layout.city for source in sources if source.layout.city))
    if len(cities) > 1:
        raise ValueError(f"the files are from both {cities[0].name} and {cities[1].name}")
    return cities[0] if cities else None


def _sift(sources: Sequence[Source], sifter: Sifter) -> list[Sifted]:
    """Read every source, then drop the rides on dates that none of them really covers."""
    for source in sources:
        sifter.columns(source)  # so that a misfit is refused before any long read
    sifted: list[Sifted] = []
    for source in sources:
        result = sifter.sift(source, sum(each.rows_kept for each in sifted))
        if not result.rows_kept and not FILTERED & set(result.dropped):
            raise ValueError(nothing_kept([result]))
        sifted.append(result)
    real = real_dates([each.rows_by_date for each in sifted], sifter.filters)
    on_real_date = (pl.col("local") // DAY).is_in(sorted(real))
    for each in sifted:
        before = each.rows_kept
        each.rides = [rides.filter(on_real_date) for rides in each.rides]
        each.dropped += Counter({STRAY: before - each.rows_kept})
    return sifted


def _joined(sifted: Sequence[Sifted]) -> pl.DataFrame:
    rides = pl.concat([rides for each in sifted for rides in each.rides])
    if rides.is_empty():
        raise ValueError(nothing_kept(sifted))
    return rides.drop("lead") if "lead" in rides and rides["lead"].is_nan().all() else rides


def _description(sources: Sequence[Source]) -> str:
    names = ", ".join(source.name for source in sources[:3])
    more = f" and {len(sources) - 3} more" * (len(sources) > 3)
    return f"Trips imported from {names}{more}."
