"""`bookahead benchmark`."""

import contextlib
import traceback
from functools import partial
from typing import Annotated, Any

import typer

from bookahead_baselines.cli import _options, _output, _results
from bookahead_baselines.cli._options import option
from bookahead_baselines.cli._progress import progress_bar

_AGENT_CRASHED, _INTERRUPTED = 1, 130
_CHECKPOINTS = ".checkpoints"
_AGENT = (
    "A name, a saved policy or module:factory, with parameters: paper,delta=0.003. Repeatable. "
    "By default, paper, suggested, linear, planner, pathwise and hindsight."
)
_METHOD = "One row for several training runs, such as 'ppo=runs/ppo-*'. Repeatable."
_FRONTIER = "Also vary each agent's knob. By default, with --out and no --sweep."


def command(
    scenario: Annotated[
        str | None, option("S", "A name or a folder. By default, manhattan.")
    ] = None,
    suite: Annotated[str | None, option("NAME", "A list of tasks: promise or challenge.")] = None,
    tasks: _options.TaskOption = None,
    agent: Annotated[list[str] | None, option("SPEC", _AGENT)] = None,
    method: Annotated[list[str] | None, option("NAME=PATTERN", _METHOD)] = None,
    versus: _results.VersusOption = None,
    episodes: Annotated[int | None, option("N", "Episodes for each agent. By default, 30.")] = None,
    seed: Annotated[int | None, option("N", "Seed of the first episode. By default, 0.")] = None,
    settings: _options.SetOption = None,
    sweep: Annotated[list[str] | None, option("KEY=A,B", "Run each value. Repeatable.")] = None,
    out: _results.OutOption = None,
    json: _output.JsonOption = None,
    brief: Annotated[bool, typer.Option("--brief", help="Print only the main columns.")] = False,
    frontier: Annotated[bool | None, typer.Option(help=_FRONTIER)] = None,
    frontier_episodes: Annotated[
        int | None, option("N", "Episodes for each value of a knob. By default, 30.")
    ] = None,
    jobs: _options.JobsOption = None,
    ray: _options.RayOption = None,
    time_limit: Annotated[
        float | None, option("SECONDS", "Fail an agent whose episode takes longer.")
    ] = None,
    whole_traceback: Annotated[
        bool, typer.Option("--traceback", help="Show the whole traceback of an agent's crash.")
    ] = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Reuse the episodes that an earlier run left in --out.")
    ] = False,
    overwrite: _output.OverwriteOption = False,
) -> None:
    """Compare agents on the same episodes."""
    from bookahead_baselines.benchmark._benchmark import LEADING, run_benchmark, run_suite
    from bookahead_baselines.benchmark.results._document import parts_of
    from bookahead_baselines.benchmark.running._checkpoints import Checkpoints

    own = {"scenario": scenario, "episodes": episodes, "seed": seed}
    own["frontier_episodes"] = frontier_episodes
    given: dict[str, Any] = {name: value for name, value in own.items() if value is not None}
    if suite is None:
        if tasks:
            raise ValueError("--task needs --suite; to name a city, use --scenario")
        given |= {
            "settings": _options.parse_settings(settings),
            "sweep": _options.parse_sweep(sweep),
        }
        given["frontier"] = bool(out and not sweep) if frontier is None else frontier
        run = partial(run_benchmark, agent or ([] if method else LEADING), **given)
    else:
        flags = {"set": settings, "sweep": sweep, "frontier": frontier}
        if fixed := [*given, *filter(flags.get, flags)]:
            raise ValueError(
                f"a suite is fixed, so --suite takes no --{fixed[0].replace('_', '-')}"
            )
        run = partial(run_suite, agent or [], suite, tasks=tasks or None)
    with _results.destinations(out, json, overwrite=overwrite):
        try:
            with progress_bar("episodes") as progress:
                results = run(
                    methods=_options.parse_methods(method),
                    versus=versus,
                    jobs=_options.count_jobs(jobs),
                    ray=ray,
                    checkpoints=out and out / _CHECKPOINTS,
                    resume=resume,
                    progress=progress,
                    time_limit=time_limit,
                )
        except KeyboardInterrupt:
            _output.note("Interrupted." + " The same command with --resume goes on." * bool(out))
            raise typer.Exit(_INTERRUPTED) from None
        except ValueError:
            if whole_traceback:
                _output.note(traceback.format_exc())
            raise
        _results.publish(results, out, json, brief=brief)
        failed = {label: part for part in parts_of(results) for label in part["failed"]}
        if out and not failed:
            Checkpoints(out / _CHECKPOINTS).clear()
            with contextlib.suppress(OSError):  # the user's own files stay
                (out / _CHECKPOINTS).rmdir()
    for label, part in failed.items() if whole_traceback else ():
        _output.note(f"{label}:\n{part.get('tracebacks', {}).get(label) or part['failed'][label]}")
    if failed:
        hint = "" if whole_traceback else ". --traceback shows more"
        _output.note(f"error: {', '.join(failed)} failed; the other results are whole{hint}")
        raise typer.Exit(_AGENT_CRASHED)
