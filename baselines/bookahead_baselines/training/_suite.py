"""Training on every task of a suite with several seeds, on the benchmark's workers or on Ray."""

import contextlib
import os
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

from bookahead_baselines._crashes import describe_crash
from bookahead_baselines.benchmark.results._suites import find_suite
from bookahead_baselines.benchmark.running._chunks import Outcome
from bookahead_baselines.benchmark.running._lineup import TASK
from bookahead_baselines.benchmark.running._scheduler import Options, run_chunks
from bookahead_baselines.policies._region_network import REGION_MODES
from bookahead_baselines.training._folder import finished_record
from bookahead_baselines.training._hyperparameters import chosen_hyperparameters
from bookahead_baselines.training._plan import Plan, make_plan
from bookahead_baselines.training._training import run_plan
from bookahead_gym import Scenario
from bookahead_gym.support import checks

_MOST_SEEDS = 1000


@dataclass(frozen=True)
class _Run:
    """One task and seed, as `Work` for a worker."""

    scenario: Scenario
    plan: Plan
    path: Path
    overwrite: bool
    time_limit: None = None

    def run(self, stack_file: IO[bytes] | None = None) -> Outcome:
        """Train, and return an `error` if that failed."""
        try:
            run_plan(self.plan, self.path, overwrite=self.overwrite)
        except Exception as error:
            return {"error": describe_crash(error)}
        return {}


def train_suite(
    out: str | os.PathLike[str],
    suite: str = "challenge",
    *,
    tasks: Collection[str] | None = None,
    seeds: int = 3,
    seed: int = 0,
    jobs: int = 1,
    ray: str | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
    **arguments: Any,
) -> dict[str, dict[str, Any]]:
    """Train a policy for each task and seed, into `out/TASK/seed-K`.

    The same call skips the runs that are finished, and resumes the others. It returns each run's
    `training.json` under the name `TASK/seed-K`, or for a run that failed only its `error`.

    Args:
        out: the folder of all the runs. On Ray, every node must see it at the same path.
        suite: "challenge" or "standard", with or without its version.
        tasks: train only on these of its tasks.
        seeds: how many runs each task gets.
        seed: that of each task's first run.
        jobs: worker processes, each of which trains one run at a time.
        ray: the address of a Ray cluster to use instead.
        overwrite: start every run again.
        progress: called with the runs done and their total.
        **arguments: of `train`, for every run. Unless `env` is given, PPO and SAC get the action
            and the observation of the task ids. In `start`, `{task}` stands for the task's name.
    """
    _, tasks = find_suite(suite, tasks)
    first = checks.whole("seed", seed)
    numbers = range(first, first + checks.whole("seeds", seeds, 1, _MOST_SEEDS))
    options, report = Options(jobs, ray), progress or (lambda *_: None)
    start = arguments.pop("start", None)
    stable = not start and str(arguments.get("algo") or "ppo").lower() in ("ppo", "sac")
    if stable and arguments.get("env") is None and arguments.get("network") != "graph":
        settings = REGION_MODES | dict(arguments.get("settings") or {})
        arguments |= {"env": "rebalance-v1", "settings": settings}
    records: dict[str, dict[str, Any]] = {}
    left: list[tuple[str, _Run]] = []
    for task in tasks:  # every mistake is refused here, before any run starts
        own = start and os.fspath(start).replace(TASK, task)
        last = make_plan(task, seed=numbers[-1], start=own, **arguments)
        chosen_hyperparameters(last)
        if last.scenario_name != task:
            raise ValueError("a suite has its own tasks, so env cannot be a task's id")
        for number in numbers:
            name, plan = f"{task}/seed-{number}", replace(last, seed=number)
            path = Path(out, name).absolute()
            records[name] = {} if overwrite else finished_record(path, plan)
            if not records[name]:
                left.append((name, _Run(plan.scenario, plan, path, overwrite)))
    report(done := len(records) - len(left), len(records))
    work = (((place, 0), run) for place, (_, run) in enumerate(left))
    with contextlib.closing(run_chunks(work, len(left), options)) as running:
        for (place, _), failure in running:
            name, run = left[place]
            lost = {"error": f"it is not in {run.path}, a folder that Ray's nodes must share"}
            records[name] = failure or finished_record(run.path, run.plan) or lost
            report(done := done + 1, len(records))
    return records
