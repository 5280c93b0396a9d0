"""`bookahead benchmark`."""

import traceback
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from bookahead_baselines.cli import _output, _results
from bookahead_baselines.cli._options import (
    JobsOption,
    RayOption,
    SetOption,
    TaskOption,
    count_jobs,
    parse_methods,
    parse_settings,
    parse_sweep,
)
from bookahead_baselines.cli._progress import progress_bar

_AGENT_CRASHED = 1
_CHECKPOINTS = ".checkpoints"


def command(
    scenario: Annotated[
        str | None,
        typer.Option(metavar="S", help="A scenario's name or folder. By default, manhattan."),
    ] = None,
    suite: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Score the agents on a fixed list of tasks: challenge or standard."
        ),
    ] = None,
    tasks: TaskOption = None,
    agent: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SPEC",
            help="A name, a saved policy or module:factory, with parameters: paper,delta=0.003. "
            "Repeatable. By default, every built-in agent.",
        ),
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=PATTERN",
            help="One row for several training runs, such as 'ppo=runs/ppo-*'. Repeatable.",
        ),
    ] = None,
    versus: _results.VersusOption = None,
    episodes: Annotated[
        int | None, typer.Option(metavar="N", help="Episodes for each agent. By default, 30.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="Seed of the first episode. By default, 0.")
    ] = None,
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
    brief: Annotated[
        bool,
        typer.Option(
            "--brief", help="Print only the main columns. With no --agent, run only five agents."
        ),
    ] = False,
    frontier: Annotated[
        bool | None,
        typer.Option(
            "--frontier/--no-frontier",
            help="Also vary each agent's parameter. By default, with --out and no --sweep.",
        ),
    ] = None,
    frontier_episodes: Annotated[
        int | None,
        typer.Option(metavar="N", help="Episodes for each value of a parameter. By default, 30."),
    ] = None,
    jobs: JobsOption = None,
    ray: RayOption = None,
    time_limit: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Fail an agent whose episode takes longer."),
    ] = None,
    whole_traceback: Annotated[
        bool, typer.Option("--traceback", help="Show the whole traceback of an agent's crash.")
    ] = False,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Reuse no episode that an earlier run left in --out.")
    ] = False,
    overwrite: _output.OverwriteOption = False,
) -> None:
    """Compare agents on the same episodes."""
    from bookahead_baselines.benchmark import _benchmark, run_benchmark, run_suite
    from bookahead_baselines.benchmark.running._checkpoints import clear_checkpoints

    own = {
        "scenario": scenario,
        "episodes": episodes,
        "seed": seed,
        "frontier_episodes": frontier_episodes,
    }
    given: dict[str, Any] = {name: value for name, value in own.items() if value is not None}
    flags = {"set": settings, "sweep": sweep, "frontier": frontier}
    fixed = [*given, *(name for name, value in flags.items() if value)]
    if suite is not None and fixed:
        raise ValueError(f"a suite is fixed, so --suite takes no --{fixed[0].replace('_', '-')}")
    if suite is None:
        if tasks:
            raise ValueError("--task needs --suite; to name a city, use --scenario")
        given |= {"settings": parse_settings(settings), "sweep": parse_sweep(sweep)}
        given["frontier"] = bool(out and not sweep) if frontier is None else frontier
    run: Any = (
        run_benchmark if suite is None else partial(run_suite, suite=suite, tasks=tasks or None)
    )
    usual_agents = _benchmark.LEADING if brief else _benchmark.LADDER
    checkpoints = out and out / _CHECKPOINTS
    with _results.destinations(out, json, overwrite=overwrite):
        if checkpoints and fresh:
            clear_checkpoints(checkpoints)
        try:
            with progress_bar("episodes") as progress:
                results = run(
                    agent or ([] if method else usual_agents),
                    methods=parse_methods(method),
                    versus=versus,
                    jobs=count_jobs(jobs),
                    ray=ray,
                    checkpoints=checkpoints,
                    progress=progress,
                    time_limit=time_limit,
                    **given,
                )
        except ValueError:
            if whole_traceback:
                _output.note(traceback.format_exc())
            raise
        _results.publish(results, out, json, brief=brief)
        if brief and not (agent or method):
            _output.note("Without --brief, `bookahead benchmark` shows every agent and column.")
        tracebacks = _tracebacks(results)
        if checkpoints and not tracebacks:
            clear_checkpoints(checkpoints)
    for label, text in tracebacks.items() if whole_traceback else ():
        _output.note(f"{label}:\n{text}")
    if tracebacks:
        hint = "" if whole_traceback else ". --traceback shows more"
        _output.note(f"error: {', '.join(tracebacks)} failed; the other results are whole{hint}")
        raise typer.Exit(_AGENT_CRASHED)


def _tracebacks(results: Mapping[str, Any]) -> dict[str, str]:
    """Return the traceback of each agent that failed, from its first failure."""
    from bookahead_baselines.benchmark.results._document import runs_of

    found: dict[str, str] = {}
    for run in runs_of(results):
        for label, error in run["failed"].items():
            found.setdefault(label, run.get("tracebacks", {}).get(label) or error)
    return found
