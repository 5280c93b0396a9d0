"""`bookahead import`, which passes its flags to `import_trips` and saves the result."""

from pathlib import Path
from typing import Annotated, Any

import typer
from rich.text import Text

from bookahead_baselines.cli._options import split_pairs
from bookahead_baselines.cli._output import (
    STDOUT,
    JsonOption,
    OverwriteOption,
    check_free,
    console,
    write_json,
)
from bookahead_baselines.cli._scenarios import describe
from bookahead_gym.support.text import printable


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def command(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="Trips or counts of them, as CSV, TSV, gzip, Parquet, Excel or a zip of these.",
        ),
    ],
    out: Annotated[Path, _option("DIR", "The folder for the scenario and the report.")],
    regions: Annotated[
        str | None,
        _option(
            "NAME_OR_FILE",
            "manhattan-4, boroughs, one borough by its zones (manhattan, bronx, brooklyn, queens, "
            "staten-island), a zone-to-region table, or polygons. Default: the trips' own zones.",
        ),
    ] = None,
    polygons: Annotated[
        Path | None,
        _option("FILE", "The zones as GeoJSON or a zipped shapefile, for a grouping or a table."),
    ] = None,
    cell_size: Annotated[
        int | None,
        _option("METRES", "Make square cells the regions. Default: 1000, for coordinates alone."),
    ] = None,
    crs: Annotated[
        str | None, _option("SYSTEM", "Of coordinates that are not degrees, such as EPSG:32632.")
    ] = None,
    merge: Annotated[
        int | None, _option("N", "Merge the zones or cells into N connected regions.")
    ] = None,
    edges: Annotated[Path | None, _option("FILE", "A table of adjacent regions.")] = None,
    hours: Annotated[
        str | None, _option("FROM-TO", "Such as 16:00-19:00 or 22:00-02:00. Default: all day.")
    ] = None,
    dates: Annotated[
        list[str] | None, _option("DATES", "Such as 2023-01-01..2023-02-28,2023-03-06.")
    ] = None,
    weekdays: Annotated[list[str] | None, _option("DAYS", "Such as mon-fri or sat,sun.")] = None,
    operator: Annotated[
        list[str] | None,
        _option("NAME", "uber, lyft, via, juno, or a licence, base or company in the file."),
    ] = None,
    where: Annotated[
        list[str] | None,
        _option(
            "CONDITION",
            "Keep only the rows with status=completed, 'status!=cancelled,void', 'fare>0' or the "
            "like, for any column. Repeatable.",
        ),
    ] = None,
    test_from: Annotated[
        str | None,
        _option("DATE", "The first test day, or 'none'. Default: the last fifth of the days."),
    ] = None,
    timezone: Annotated[
        str | None, _option("ZONE", "Such as Europe/Oslo. Default: that of a recognised city.")
    ] = None,
    clock: Annotated[
        str | None,
        _option(
            "local|utc",
            "local: times show the city's clock, even if marked as UTC. utc: they are truly UTC.",
        ),
    ] = None,
    column: Annotated[
        list[str] | None,
        _option(
            "ROLE=NAME",
            "The column for start, end, duration, request, booked_at, reserved, origin, "
            "destination, origin_lon, origin_lat, destination_lon, destination_lat, date, "
            "end_date, request_date, year, month, day, hour, hour_ending, minute, operator, fare, "
            "shared, count (the rides that a row stands for) or total_duration; or for zone or "
            "region in a table or polygons. NAME may be the column's number from 1, or 'none'. "
            "Repeatable.",
        ),
    ] = None,
    reserved: Annotated[
        str | None,
        _option(
            "CONDITION",
            "Which rides were booked ahead, such as kind=scheduled, written as for --where; or "
            "'none' if the files do not tell.",
        ),
    ] = None,
    min_lead: Annotated[
        int | None,
        _option(
            "MINUTES",
            "The least time from order to pickup of a reservation. Default: 30, if the rides "
            "clearly fall on either side.",
        ),
    ] = None,
    duration: Annotated[
        str | None,
        _option(
            "LENGTH",
            "For rows with no end, such as counts or unserved requests: one length (600, 10min), "
            "a table file of origin, destination and duration, a speed for coordinates (20km/h), "
            "or 'route' for the median of the route's other rides.",
        ),
    ] = None,
    duration_unit: Annotated[
        str | None,
        _option(
            "UNIT",
            "Of durations: milliseconds, seconds, minutes, hours or days. Default: that in the "
            "column's name, or seconds.",
        ),
    ] = None,
    time_unit: Annotated[
        str | None, _option("UNIT", "The same for times that are numbers, or hhmm or hhmmss.")
    ] = None,
    date_order: Annotated[
        str | None,
        _option("ORDER", "month-first, day-first or year-first, for dates such as 01/02/24."),
    ] = None,
    encoding: Annotated[
        str | None, _option("CODEC", "Of text or polygons that are not Unicode. Default: cp1252.")
    ] = None,
    decimal: Annotated[
        str | None, _option("point|comma", "The decimal mark, for numbers such as 1.234.")
    ] = None,
    rounding: Annotated[
        int | None,
        _option("MINUTES", "To which times are rounded; 0 if exact. Default: detected."),
    ] = None,
    period: Annotated[
        int | None, _option("MINUTES", "Of a table of counts. Default: that of its starts.")
    ] = None,
    days: Annotated[
        int | None,
        _option("N", "The days that each day of the table adds up, such as 31 for a month's sums."),
    ] = None,
    accept: Annotated[
        list[str] | None,
        _option(
            "CHECK", "Overrule a check that stopped the import, as its message says. Repeatable."
        ),
    ] = None,
    seed: Annotated[int, _option("N", "For spreading rounded times. Default: 0.")] = 0,
    fixed_fleet: Annotated[
        bool,
        typer.Option(
            "--fixed-fleet",
            help="Make a fleet sized from the demand, and the travel times estimated from the "
            "rides, the scenario's defaults.",
        ),
    ] = False,
    fit_fares: Annotated[
        bool,
        typer.Option(
            "--fit-fares",
            help="Fit costs.blocked and costs.per_minute to the fares, as the scenario's defaults.",
        ),
    ] = False,
    json_target: JsonOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Turn trip files into a scenario, and report what was kept and dropped.

    Where a reading is in doubt, it saves nothing and names the flags that settle it.
    """
    from bookahead_gym.importing import Imported, import_trips

    out = out.expanduser()
    Imported.check_folder(out, overwrite=overwrite)
    check_free(json_target, overwrite=overwrite)
    _check_json_target(json_target, files, out)
    columns = split_pairs(column, "--column", "ROLE=NAME")
    imported = import_trips(
        files,
        regions=regions,
        polygons=polygons,
        edges=edges,
        hours=hours,
        dates=dates or None,
        weekdays=weekdays or None,
        operator=operator or None,
        test_from=test_from,
        timezone=timezone,
        columns={role: name.strip() for role, name in columns},
        date_order=date_order,
        encoding=encoding,
        rounding=rounding,
        seed=seed,
        name=out.resolve().name,
        where=where or None,
        clock=clock,
        time_unit=time_unit,
        duration_unit=duration_unit,
        duration=duration,
        cell_size=cell_size,
        merge=merge,
        crs=crs,
        fixed_fleet=fixed_fleet,
        period=period,
        fit_fares=fit_fares,
        reserved=reserved,
        min_lead=min_lead,
        days=days,
        decimal=decimal,
        accept=accept or (),
    )
    imported.save(out, overwrite=overwrite)
    write_json(json_target, imported.report.to_dict())
    saved = printable(f"Saved in {out}; {out / 'import-report.png'} shows the forecast.")
    text = Text(f"{imported.report}\n\n{describe(imported.scenario)}\n\n{saved}")
    text.highlight_regex("(?m)^WARNING: .*", "bold yellow")
    console(json_target).print(text, soft_wrap=True)


def _check_json_target(target: str | None, files: list[Path], out: Path) -> None:
    taken = {path.resolve() for path in (*files, out, out / "scenario.json")}
    if target not in (None, STDOUT) and Path(str(target)).resolve() in taken:
        raise ValueError(f"--json {target} would write over the trips or the scenario")
