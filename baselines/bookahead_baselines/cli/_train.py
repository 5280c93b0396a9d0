"""`bookahead train`, which trains a policy and says what it gained."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from bookahead_baselines.agents._base import MODES
from bookahead_baselines.cli import _output
from bookahead_baselines.cli._options import ScenarioOption, SetOption, parse_settings
from bookahead_baselines.cli._progress import progress_bar
from bookahead_gym.support.text import printable

_INTERRUPTED = 130


def command(
    out: Annotated[
        Path,
        typer.Option(metavar="DIR", help="The run's folder. An interrupted run resumes from it."),
    ] = Path("runs/policy"),
    scenario: ScenarioOption = "manhattan",
    settings: SetOption = None,
    env: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="rebalance, admission or dispatch, each also with -v1. By default, the algo's.",
        ),
    ] = None,
    algo: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="ppo (the default), pathwise (the strongest), sac, maskable-ppo or dqn.",
        ),
    ] = None,
    network: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="For ppo, graph or mlp. For pathwise, own or shared."),
    ] = None,
    imitate: Annotated[
        str | None, typer.Option(metavar="SPEC", help="Copy this agent first, such as lookahead.")
    ] = None,
    steps: Annotated[
        int | None, typer.Option(metavar="N", help="Steps in all. The default takes minutes.")
    ] = None,
    minutes: Annotated[
        float | None,
        typer.Option(metavar="M", help="Stop after this long. Pathwise uses all of it."),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Seeds the weights and the trips.")] = 0,
    overwrite: _output.OverwriteOption = False,
) -> None:
    """Train a policy, with the pathwise learner or with stable-baselines3."""
    from bookahead_baselines.training import train
    from bookahead_baselines.training._curve import describe_gains

    try:
        with progress_bar("steps") as progress:
            record = train(
                out,
                scenario,
                settings=parse_settings(settings),
                env=env,
                algo=algo,
                network=network,
                imitate=imitate,
                steps=steps,
                minutes=minutes,
                seed=seed,
                overwrite=overwrite,
                progress=progress,
            )
    except KeyboardInterrupt:
        _output.note("Interrupted. The same command, without --overwrite, resumes the run.")
        raise typer.Exit(_INTERRUPTED) from None
    cost, episodes = record["curve"][-1]["cost"], len(record["references"]["start"])
    print(f"After {record['steps']:,} steps, a validation episode costs ${cost:,.0f}.")
    print(f"These differences in cost are paired over {episodes} episodes, with 95% intervals.")
    print(*describe_gains(record), sep="\n")
    # The policy carries its own modes. Given to the benchmark, they would reach the other agents.
    shared = [pair for pair in settings or () if pair.partition("=")[0].strip() not in MODES]
    words = ["bookahead", "benchmark", "--scenario", scenario]
    words += [word for pair in shared for word in ("--set", pair)]
    words += ["--agent", "suggested", "--agent", str(out.absolute()), "--versus", "suggested"]
    print("To compare it with suggested, the all-zero action of Rebalance-v1, on new seeds:")
    print(f"  {printable(shlex.join(words))}")
