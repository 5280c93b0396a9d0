"""Showing and saving a benchmark's results."""

import contextlib
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from rich import box
from rich.table import Table

from bookahead_baselines.cli import _output
from bookahead_baselines.cli._options import option

OutOption = Annotated[Path | None, option("DIR", "Write JSON, CSV, Markdown and HTML here.")]
VersusOption = Annotated[str | None, option("SPEC", "Take differences from this agent or method.")]

_PADDING = 2
_BRIEF_WIDTH, _BRIEF_HEADING = 100, 15  # characters


@contextlib.contextmanager
def destinations(
    out: Path | None, json: str | None, files: Sequence[str] = (), *, overwrite: bool
) -> Iterator[None]:
    """Check that `files`, by default a report's, may be written, and then lock their folder."""
    from bookahead_baselines._locking import lock_folder
    from bookahead_baselines.benchmark.reports._files import REPORT_FILES

    for target in [json, *(out / name for name in files or REPORT_FILES if out)]:
        _output.check_free(target, overwrite=overwrite)
    with lock_folder(out):
        yield


def publish(
    results: Mapping[str, Any], out: Path | None, json: str | None, *, brief: bool = False
) -> None:
    """Write the report and the JSON, and print the tables.

    Printing comes last, because it ends the command if the reader, such as `head`, has gone. The
    tables are printed even if a file cannot be written, so that the work is not lost either way.
    """
    from bookahead_baselines.benchmark import write_report
    from bookahead_baselines.benchmark.reports import _tables

    try:
        if out:
            write_report(results, out, overwrite=True)
        _output.write_json(json, results)
    finally:
        levers = [] if brief else _tables.lever_tables(results)
        for table in _tables.leaderboards(results, brief=brief, whole=True) + levers:
            _show(table, json, brief=brief)
    if out:
        _output.note(f"The report is {out / 'report.html'}")
        _output.note(f"The picture is {out / 'frontier.png'}")


def _show(board: Any, json: str | None, *, brief: bool) -> None:
    """Print a table, which a narrow terminal gets in parts that each have the agents' column.

    A `brief` one is narrow wherever it is printed, and a long heading takes two lines.
    """
    console, header = _output.console(json), board.header
    if brief:
        console.width = min(console.width, _BRIEF_WIDTH)
        header = [textwrap.fill(one, _BRIEF_HEADING, break_long_words=False) for one in header]
    columns = ("\n".join(column) for column in zip(header, *board.rows, strict=True))
    widths = [max(map(len, column.splitlines())) + _PADDING for column in columns]
    parts: list[list[int]] = [[]]
    for column in range(1, len(widths)):
        if parts[-1] and sum(widths[i] for i in (0, *parts[-1], column)) >= console.width:
            parts.append([])
        parts[-1].append(column)
    console.print(board.title)
    for part in parts:
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        table.add_column(header[0], overflow="fold")
        for column in part:
            table.add_column(header[column], justify="right", overflow="fold")
        for row in board.rows:
            table.add_row(row[0], *(row[column] for column in part))
        console.print(table)
    console.print("\n".join(board.notes) + "\n", soft_wrap=not (console.is_terminal or brief))
