"""`bookahead benchmark`."""

import contextlib
import re
from pathlib import Path
from typing import Annotated, Any

import typer
from rich import box
from rich.table import Table

from bookahead_baselines.cli import _output
from bookahead_baselines.cli._options import ScenarioOption, SetOption, parse_settings, parse_sweep
from bookahead_baselines.cli._progress import progress_bar

_AGENT_CRASHED = 1
_CHECKPOINTS = ".checkpoints"
_SERVICE_COLUMNS = 3  # the last of the table


def command(
    scenario: ScenarioOption = "manhattan",
    agent: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SPEC",
            help="A name, a saved policy or module:factory, with parameters: paper,delta=0.003. "
            "Repeatable. By default, every built-in agent.",
        ),
    ] = None,
    episodes: Annotated[int, typer.Option(metavar="N", help="Episodes for each agent.")] = 30,
    seed: Annotated[int, typer.Option(metavar="N", help="Seed of the first episode.")] = 0,
    settings: SetOption = None,
    sweep: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,...", help="Run for each value of a setting. Repeatable."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Write JSON, CSV, Markdown and HTML here. An interrupted run resumes from it.",
        ),
    ] = None,
    json: _output.JsonOption = None,
    frontier: Annotated[
        bool | None,
        typer.Option(
            "--frontier/--no-frontier",
            help="Also vary each agent's parameter. By default, with --out and no --sweep.",
        ),
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Worker processes. By default, one a core.")
    ] = None,
    ray: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Ray cluster instead.")
    ] = None,
    overwrite: _output.OverwriteOption = False,
) -> None:
    """Compare agents on the same episodes."""
    from bookahead_baselines.benchmark import _executors, _report, _running, _tables

    _output.check_free(json, overwrite=overwrite)
    for name in _report.REPORT_FILES if out else ():
        _output.check_free(out and out / name, overwrite=overwrite)
    with progress_bar("episodes") as progress:
        results = _running.run_benchmark(
            agent or _running.LADDER,
            scenario,
            episodes=episodes,
            seed=seed,
            settings=parse_settings(settings),
            sweep=parse_sweep(sweep),
            frontier=bool(out and not sweep) if frontier is None else frontier,
            jobs=_executors.available_cores() if jobs is None else jobs,
            ray=ray,
            checkpoints=out and out / _CHECKPOINTS,
            progress=progress,
        )
    for table in _tables.leaderboards(results):
        _show(table, json)
    _output.write_json(json, results)
    failed = {label for run in _tables.runs_of(results) for label in run["failed"]}
    if out:
        _report.write_report(results, out, overwrite=overwrite)
        _output.note(f"The report is {out / 'report.html'}")
        if not failed:
            _clear_checkpoints(out / _CHECKPOINTS)
    if failed:
        _output.note(f"error: {', '.join(sorted(failed))} failed; the other results are whole")
        raise typer.Exit(_AGENT_CRASHED)


def _show(board: Any, json: str | None) -> None:
    """One table, or in a narrow terminal two: cost, then service."""
    console, last = _output.console(json), len(board.header)
    widths = [max(map(len, column)) + 2 for column in zip(board.header, *board.rows, strict=True)]
    split = last if sum(widths) < console.width else last - _SERVICE_COLUMNS
    console.print(board.title)
    for columns in filter(None, (range(1, split), range(split, last))):
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        table.add_column(board.header[0], overflow="fold")
        for column in columns:
            table.add_column(board.header[column], justify="right", overflow="fold")
        for row in board.rows:
            table.add_row(row[0], *(row[column] for column in columns))
        console.print(table)
    console.print("\n".join(board.notes))


def _clear_checkpoints(folder: Path) -> None:
    for path in folder.glob("*.json"):
        if re.fullmatch("[0-9a-f]{24}", path.stem):
            path.unlink()
    with contextlib.suppress(OSError):
        folder.rmdir()
