"""`bookahead compare`."""

from pathlib import Path
from typing import Annotated

import typer

from bookahead_baselines.cli import _output, _results


def command(
    runs: Annotated[
        list[Path],
        typer.Argument(metavar="DIR...", help="Folders of finished runs, or their JSON."),
    ],
    versus: _results.VersusOption = None,
    out: _results.OutOption = None,
    json: _output.JsonOption = None,
    overwrite: _output.OverwriteOption = False,
) -> None:
    """Make one report of finished runs that met the same episodes."""
    from bookahead_baselines.benchmark import compare_results

    with _results.destinations(out, json, overwrite=overwrite):
        _results.publish(compare_results(runs, versus=versus), out, json)
