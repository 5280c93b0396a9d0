"""The entry point of training, which starts or resumes a run."""

import math
import os
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import torch

from bookahead_baselines._locking import lock_folder
from bookahead_baselines.pathwise._learner import PathwiseLearner
from bookahead_baselines.training._algorithms import StableLearner
from bookahead_baselines.training._folder import RunFolder, earlier_record
from bookahead_baselines.training._hyperparameters import chosen_hyperparameters
from bookahead_baselines.training._plan import PATHWISE, Plan, make_plan
from bookahead_gym import Scenario


def train(
    out: str | os.PathLike[str],
    scenario: str | os.PathLike[str] | Scenario = "manhattan",
    *,
    settings: Mapping[str, Any] | None = None,
    vary: Mapping[str, Sequence[float]] | None = None,
    env: str | None = None,
    algo: str | None = None,
    network: str | None = None,
    imitate: str | None = None,
    start: str | os.PathLike[str] | None = None,
    keep: str | None = None,
    hyperparameters: Mapping[str, Any] | None = None,
    steps: int | None = None,
    minutes: float | None = None,
    seed: int = 0,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> dict[str, Any]:
    """Train a policy into the folder `out`, which is then an agent's spec.

    The same call resumes a run that was interrupted. Returns the content of `training.json`. In
    it, `["curve"][-1]["versus"]` has the final policy's paired difference in cost from its `start`
    and from `suggested`, each as a `mean` and a `ci95` in dollars. `["kept"]` is the position in
    the curve of the policy that is saved.

    Args:
        out: the run's folder.
        scenario: a name, a folder or a `Scenario`. A replay uses its training days.
        settings: the environment's settings, as for `gymnasium.make`.
        vary: settings that each episode draws, as in `{"costs.idle": [0.1, 0.5]}`. The policy
            observes them, and can then be played at any of their values.
        env: "rebalance", "admission" or "dispatch", or one of them with "-v1". By default, the
            algorithm's. A task's id, such as "BookAhead/Grid-v1", also gives the scenario.
        algo: "pathwise", "ppo" or "sac" for supply, and "maskable-ppo" or "dqn" for admission.
        network: for PPO and SAC, "regions", which brings the action and the observation of the task
            ids and is their default, or "mlp". For PPO also "graph", the default where it fits. For
            pathwise, "own" (the default), which also learns vectors of this city's own, or
            "shared", which runs on any.
        imitate: the spec of an agent to copy before PPO starts.
        start: go on from saved weights: a policy's folder, "general", or a built-in scenario's name
            for its pathwise weights. They give the algorithm, the environment and the network.
        keep: "best" saves the policy that cost least in validation, and "last" the final one. By
            default it is "best" with a `start`, and otherwise "last".
        hyperparameters: of a stable-baselines3 algorithm, by its names, in place of the tuned ones.
        steps: the environment steps in all, resumed ones included. The default takes minutes.
        minutes: stop after this long, even if there are steps left. Given no steps, pathwise
            trains for all of that time.
        seed: it seeds the weights, the exploration and the trips.
        overwrite: start again, in place of a run that is already there.
        progress: called with the steps done and their total.
    """
    plan = make_plan(
        scenario,
        settings,
        vary=vary,
        env=env,
        algo=algo,
        network=network,
        imitate=imitate,
        start=start,
        keep=keep,
        hyperparameters=hyperparameters,
        steps=steps,
        minutes=minutes,
        seed=seed,
    )
    return run_plan(plan, Path(out), overwrite=overwrite, progress=progress)


def run_plan(
    plan: Plan, path: Path, *, overwrite: bool, progress: Callable[[int, int], None] | None = None
) -> dict[str, Any]:
    """Start or resume the plan's run in a folder, and return its record."""
    chosen_hyperparameters(plan)  # refuses any that do not fit
    deadline = math.inf if plan.minutes is None else time.monotonic() + 60 * plan.minutes
    threads = torch.get_num_threads()
    learner = PathwiseLearner if plan.algorithm == PATHWISE else StableLearner
    # The networks are small: more threads gain little, and would make results depend on the cores.
    torch.set_num_threads(1)
    try:
        with lock_folder(path):
            record = None if overwrite else earlier_record(path, plan, learner.checkpoint)
            folder = RunFolder(plan, path, record, deadline, progress or (lambda *_: None))
            folder.run(learner, path / learner.checkpoint if record else None)
    finally:
        torch.set_num_threads(threads)
    return folder.record
