"""`bookahead render`."""

from pathlib import Path
from typing import Annotated

import typer

from bookahead_baselines.cli import _output
from bookahead_baselines.cli._options import ScenarioOption, SetOption, parse_settings
from bookahead_baselines.cli._progress import progress_bar


def command(
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .gif or .mp4 file to write.")],
    agent: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SPEC",
            help="A name, a saved policy or module:factory, with parameters. Up to four, "
            "which are shown side by side. By default, paper.",
        ),
    ] = None,
    scenario: ScenarioOption = "manhattan",
    seed: Annotated[int, typer.Option(metavar="N", help="Seed of the episode.")] = 0,
    settings: SetOption = None,
    overwrite: _output.OverwriteOption = False,
) -> None:
    """Film agents on the same trips, side by side."""
    from bookahead_baselines.watching import _side_by_side, _video

    _output.check_free(out, overwrite=overwrite)
    write = _video.writer_for(out)
    with progress_bar("frames") as progress:
        specs, given = agent or ["paper"], parse_settings(settings)
        write(_side_by_side.frames(specs, scenario, given, seed, progress))
    _output.note(f"Saved {out}")
