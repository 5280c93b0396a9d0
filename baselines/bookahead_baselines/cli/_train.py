"""`bookahead train`, which trains a policy and says what it gained."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from bookahead_baselines.agents._base import MODES
from bookahead_baselines.cli import _output
from bookahead_baselines.cli._options import (
    JobsOption,
    RayOption,
    SetOption,
    TaskOption,
    count_jobs,
    parse_settings,
    parse_sweep,
)
from bookahead_baselines.cli._progress import progress_bar
from bookahead_gym.support.text import printable

_RUN_FAILED, _INTERRUPTED = 1, 130


def command(
    out: Annotated[
        Path,
        typer.Option(metavar="DIR", help="The run's folder. An interrupted run resumes from it."),
    ] = Path("runs/policy"),
    scenario: Annotated[
        str | None,
        typer.Option(metavar="S", help="A scenario's name or folder. By default, manhattan."),
    ] = None,
    settings: SetOption = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B,...",
            help="Each episode draws this setting, and the policy observes it. Repeatable.",
        ),
    ] = None,
    env: Annotated[
        str | None,
        typer.Option(
            metavar="ID", help="A task's id, such as BookAhead/Grid-v1, for its scenario."
        ),
    ] = None,
    algo: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="ppo (the default), sac, linear or pathwise (the best)."),
    ] = None,
    network: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="For pathwise: own (the default), or shared by any city."
        ),
    ] = None,
    promise: Annotated[
        float | None,
        typer.Option(
            metavar="DELTA",
            help="Leave at most this share of each region's requests unserved, at the least cost "
            "of drivers. The algorithm is then pathwise by default, or ppo.",
        ),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(
            metavar="POLICY", help="Go on from a policy's folder, a task's name or general."
        ),
    ] = None,
    keep: Annotated[
        str | None,
        typer.Option(
            metavar="WHICH",
            help="Save the best validated policy, or the last. By default, the best with --start.",
        ),
    ] = None,
    hyper: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUE",
            help="A hyperparameter of ppo or sac, such as gamma=0.95. Repeatable.",
        ),
    ] = None,
    steps: Annotated[
        int | None, typer.Option(metavar="N", help="Steps in all. The default takes minutes.")
    ] = None,
    minutes: Annotated[
        float | None,
        typer.Option(metavar="M", help="Minutes of training in all."),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Seeds the weights and the trips.")] = 0,
    suite: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Train on each task of a suite, in DIR/TASK/seed-K."),
    ] = None,
    tasks: TaskOption = None,
    seeds: Annotated[
        int | None,
        typer.Option(metavar="N", help="Runs for each task, from --seed up. By default, 3."),
    ] = None,
    jobs: JobsOption = None,
    ray: RayOption = None,
    overwrite: _output.OverwriteOption = False,
) -> None:
    """Train a policy, or one for each task of a suite."""
    arguments: dict[str, Any] = {
        "settings": parse_settings(settings),
        "vary": parse_sweep(vary, "--vary"),
        "env": env,
        "algo": algo,
        "network": network,
        "promise": promise,
        "start": start,
        "keep": keep,
        "hyperparameters": parse_settings(hyper, "--hyper"),
        "steps": steps,
        "minutes": minutes,
        "seed": seed,
        "overwrite": overwrite,
    }
    of_a_suite = {"task": tasks or None, "seeds": seeds, "jobs": jobs, "ray": ray}
    given = [flag for flag, value in of_a_suite.items() if value is not None]
    if suite is None and given:
        raise ValueError(f"--{given[0]} needs --suite")
    if suite is not None and scenario is not None:
        raise ValueError("a suite has its own scenarios; choose among them with --task")
    try:
        if suite is None:
            _train_one(out, arguments | {"scenario": scenario})
        else:
            arguments |= {"jobs": count_jobs(jobs), "ray": ray}
            arguments |= {} if seeds is None else {"seeds": seeds}
            _train_suite(out, suite, tasks or None, arguments)
    except KeyboardInterrupt:
        _output.note("Interrupted. The same command, without --overwrite, resumes the run.")
        raise typer.Exit(_INTERRUPTED) from None


def _train_one(out: Path, arguments: Mapping[str, Any]) -> None:
    """Train one policy, and print what it gained and the command that scores it."""
    from bookahead_baselines.training import train
    from bookahead_baselines.training._curve import describe_gains, kept_point

    with progress_bar("steps") as progress:
        record = train(out, progress=progress, **arguments)
    kept, episodes = kept_point(record), len(record["references"]["start"])
    if promise := record.get("promise"):
        print(f"After {kept['steps']:,} steps, it was validated on {episodes} episodes.")
    else:
        print(f"After {kept['steps']:,} steps, a validation episode costs ${kept['cost']:,.0f}.")
        print(f"These differences in cost are paired over {episodes} episodes, with 95% intervals.")
    print(*describe_gains(record), sep="\n")
    # The policy carries its own modes. Given to the benchmark, they would reach the other agents.
    trained = shlex.split(record["command"])
    words = [
        word
        for flag, value in zip(trained[2::2], trained[3::2], strict=True)
        if flag in ("--scenario", "--vary")
        or (flag == "--set" and value.partition("=")[0] not in MODES)
        for word in (flag.replace("--vary", "--sweep"), value)
    ]
    rival, about = "suggested", "the all-zero action"
    if promise:
        rival, about = "paper,margins=best", "the paper's policy tuned for the same promise"
        words += ["--set", f"delta={promise}", "--frontier"]
    print(f"To compare it with {rival}, {about}, on new seeds:")
    _print_benchmark([*words, "--agent", rival, "--agent", str(out.absolute()), "--versus", rival])


def _train_suite(
    out: Path, suite: str, tasks: list[str] | None, arguments: Mapping[str, Any]
) -> None:
    """Train a suite's runs, and print what each gained and the command that scores them."""
    from bookahead_baselines.training import train_suite
    from bookahead_baselines.training._curve import advise_general, describe_gain, describe_promise

    with progress_bar("runs") as progress:
        records = train_suite(out, suite, tasks=tasks, progress=progress, **arguments)
    if promised := any("promise" in record for record in records.values()):
        print("These rates are those of the validation episodes.")
    else:
        print("These differences in cost are paired over validation episodes, with 95% intervals.")
    describe = describe_promise if promised else describe_gain
    for name, record in records.items():
        said = f"It failed: {record['error']}" if "error" in record else describe(record)
        print(printable(f"{name}: {said} {advise_general(record)}".rstrip()))
    if failed := [name for name, record in records.items() if "error" in record]:
        _output.note(f"error: {', '.join(failed)} failed; the same command tries only those again")
        raise typer.Exit(_RUN_FAILED)
    words = ["--suite", suite, *(word for task in tasks or () for word in ("--task", task))]
    # Each seed is named, since the folder may also hold the runs of another command.
    for run in dict.fromkeys(Path(name).name for name in records):
        words += ["--method", f"trained={out.absolute() / '{task}' / run}"]
    print("To score them on the suite's own episodes:")
    _print_benchmark(words)


def _print_benchmark(words: list[str]) -> None:
    print(f"  {printable(shlex.join(['bookahead', 'benchmark', *words]))}")
