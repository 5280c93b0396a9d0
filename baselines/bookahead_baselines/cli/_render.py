"""`bookahead render`."""

from pathlib import Path
from typing import Annotated

from bookahead_baselines.cli import _output
from bookahead_baselines.cli._options import ScenarioOption, SetOption, option, parse_settings
from bookahead_baselines.cli._progress import progress_bar

_AGENT = "A name, a saved policy or module:factory. Up to four, side by side. By default, paper."


def command(
    out: Annotated[Path, option("FILE", "A .gif or .mp4 file to write.")],
    agent: Annotated[list[str] | None, option("SPEC", _AGENT)] = None,
    scenario: ScenarioOption = "manhattan",
    seed: Annotated[int, option("N", "Seed of the episode.")] = 0,
    settings: SetOption = None,
    overwrite: _output.OverwriteOption = False,
) -> None:
    """Film agents on the same trips, side by side."""
    from bookahead_baselines.watching._film import frames, write_film

    _output.check_free(out, overwrite=overwrite)
    with progress_bar("frames") as progress:
        film = frames(agent or ["paper"], scenario, parse_settings(settings), seed, progress)
        write_film(out, film)
    _output.note(f"Saved {out}")
