"""`bookahead import`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bookahead_baselines.cli._output import (
    STDOUT,
    JsonOption,
    OverwriteOption,
    check_free,
    console,
    write_json,
)
from bookahead_baselines.cli._scenarios import describe
from bookahead_gym._text import printable


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def command(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="Trips, as CSV, TSV, gzip or Parquet.")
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
    test_from: Annotated[
        str | None,
        _option("DATE", "The first test day, or 'none'. Default: the last fifth of the days."),
    ] = None,
    timezone: Annotated[
        str | None, _option("ZONE", "Such as Europe/Oslo. Default: that of a recognised city.")
    ] = None,
    column: Annotated[
        list[str] | None,
        _option(
            "ROLE=NAME",
            "The column for start, end, duration, request, origin, destination, origin_lon, "
            "origin_lat, destination_lon, destination_lat, reserved, booked_at or operator; or "
            "for zone or region in a table or polygons. Repeatable.",
        ),
    ] = None,
    date_order: Annotated[
        str | None, _option("ORDER", "month-first or day-first, for dates such as 01/02/2024.")
    ] = None,
    encoding: Annotated[
        str | None, _option("CODEC", "Of text that is not Unicode. Default: cp1252.")
    ] = None,
    rounding: Annotated[
        int | None,
        _option("MINUTES", "To which times are rounded; 0 if exact. Default: 15 is detected."),
    ] = None,
    seed: Annotated[int, _option("N", "For spreading rounded times. Default: 0.")] = 0,
    json_target: JsonOption = None,
    overwrite: OverwriteOption = False,
) -> None:
    """Turn trip files into a scenario, and report what was kept and dropped."""
    from bookahead_gym.importing import import_trips
    from bookahead_gym.importing._importer import REPORT_PICTURE, check_folder

    out = out.expanduser()
    check_folder(out, overwrite=overwrite)
    check_free(json_target, overwrite=overwrite)
    _check_json_target(json_target, files, out)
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
        columns=dict(map(_role_and_name, column or ())),
        date_order=date_order,
        encoding=encoding,
        rounding=rounding,
        seed=seed,
        name=out.resolve().name,
    )
    imported.save(out, overwrite=overwrite)
    write_json(json_target, imported.report.to_dict())
    saved = printable(f"Saved in {out}; {out / REPORT_PICTURE} shows the forecast.")
    text = f"{imported.report}\n\n{describe(imported.scenario)}\n\n{saved}"
    console(json_target).print(text, soft_wrap=True)


def _role_and_name(pair: str) -> tuple[str, str]:
    role, equals, name = pair.partition("=")
    if not equals:
        raise ValueError(f"--column must be ROLE=NAME, such as start=pickup_time, not {pair!r}")
    return role.strip(), name.strip()


def _check_json_target(target: str | None, files: list[Path], out: Path) -> None:
    taken = {path.resolve() for path in (*files, out, out / "scenario.json")}
    if target not in (None, STDOUT) and Path(str(target)).resolve() in taken:
        raise ValueError(f"--json {target} would write over the trips or the scenario")
