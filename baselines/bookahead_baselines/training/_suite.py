"""Training on every task of a suite with several seeds, on the benchmark's workers or on Ray."""

import contextlib
import os
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from bookahead_baselines._failure import Failure
from bookahead_baselines._locking import lock_folder
from bookahead_baselines._parallel import check_workers, run_tasks
from bookahead_baselines.benchmark.results._document import PROMISE
from bookahead_baselines.benchmark.results._suites import SUITES, find_suite
from bookahead_baselines.training._plan import Plan, make_plan
from bookahead_baselines.training._run import clear, earlier_record, share_done
from bookahead_baselines.training._training import make_learner, run_plan
from bookahead_gym.envs import find_id, task_ids
from bookahead_gym.scenario import Settings
from bookahead_gym.support import checks

_MOST_SEEDS = 1000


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
        suite: its name, with or without its version. The runs of `promise` train for its promise.
        tasks: train only on these of its tasks.
        seeds: how many runs each task gets.
        seed: that of each task's first run.
        jobs: worker processes, each of which trains one run at a time.
        ray: the address of a Ray cluster to use instead.
        overwrite: start every run again.
        progress: called with the runs done and their total.
        **arguments: of `train`, for every run. In `start`, `{task}` stands for the task's name.
    """
    suite, tasks = find_suite(suite, tasks)
    if SUITES[suite].judged_by == PROMISE and arguments.get("promise") is None:
        arguments["promise"] = Settings().delta
    first = checks.whole("seed", seed)
    numbers = range(first, first + checks.whole("seeds", seeds, 1, _MOST_SEEDS))
    check_workers(jobs, ray)
    if arguments.get("env") and find_id(arguments["env"])[0] in task_ids():
        raise ValueError("a suite has its own tasks, so env cannot be a task's id")
    start, runs = arguments.pop("start", None), dict[str, Plan]()
    for task in tasks:  # every mistake is refused here, before any run starts or is overwritten
        own = start and os.fspath(start).replace("{task}", task)
        make_learner(last := make_plan(task, seed=numbers[-1], start=own, **arguments))
        runs |= {f"{task}/seed-{number}": replace(last, seed=number) for number in numbers}
    paths = {name: Path(out, name).absolute() for name in runs}
    for path in paths.values() if overwrite else ():  # all at once, so that the rest can resume
        with lock_folder(path):
            clear(path)
    records = {name: earlier_record(paths[name], plan) for name, plan in runs.items()}
    left = [name for name, plan in runs.items() if share_done(records[name], plan) < 1]
    report = progress or (lambda *_: None)
    report(done := len(runs) - len(left), len(runs))
    work = [partial(run_plan, runs[name], paths[name]) for name in left]
    with contextlib.closing(run_tasks(work, jobs=jobs, ray=ray)) as running:
        for index, result in running:
            if not isinstance(result, Failure) and not paths[left[index]].exists():
                result = Failure(f"it is not in {paths[left[index]]}, which Ray's nodes must share")
            records[left[index]] = (
                {"error": result.message} if isinstance(result, Failure) else result
            )
            report(done := done + 1, len(runs))
    return records
