"""The entry point of training, which starts or resumes a run."""

import contextlib
import importlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bookahead_baselines._locking import lock_folder
from bookahead_baselines.training._plan import LINEAR, PATHWISE, Plan, make_plan
from bookahead_baselines.training._run import Learner, Run, clear, earlier_record, share_done
from bookahead_gym import Scenario
from bookahead_gym.support.extras import require

# Each algorithm's module, which is imported only when it is needed, since most need torch.
_MODULES = {PATHWISE: "_pathwise", LINEAR: "_linear", "ppo": "_algorithms", "sac": "_algorithms"}


def train(
    out: str | os.PathLike[str],
    scenario: str | os.PathLike[str] | Scenario | None = None,
    *,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
    **arguments: Any,
) -> dict[str, Any]:
    """Train a policy into the folder `out`, which is then an agent's spec.

    The same call resumes a run that was interrupted. Returns the content of `training.json`. In
    it, `["curve"][-1]["versus"]` has the final policy's paired difference in cost from its `start`
    and from `suggested`, each as a `mean` and a `ci95` in dollars. `["kept"]` is the position in
    the curve of the policy that is saved. Under a `promise`, each point also has its validation's
    `idle_drivers`, `worst_rate` and `regions_over`, and `["multipliers"]` has each region's.

    Args:
        out: the run's folder.
        scenario: a name, a folder or a `Scenario`. By default it is that of `env`, or `manhattan`.
        overwrite: start again, in place of a run that is already there.
        progress: called with the steps done and their total.
        **arguments: the flags of `bookahead train`, which are `settings` (for `--set`), `vary`,
            `env`, `algo`, `network`, `promise`, `start`, `keep`, `hyperparameters` (for `--hyper`),
            `steps`, `minutes` and `seed`. `docs/learners.md` explains each.
    """
    return run_plan(make_plan(scenario, **arguments), Path(out), overwrite, progress)


def run_plan(
    plan: Plan,
    path: Path,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> dict[str, Any]:
    """Start or resume the plan's run in a folder, and return its record."""
    with lock_folder(path), contextlib.ExitStack() as cleanup:
        if not overwrite and share_done(earlier_record(path, plan), plan) == 1:
            raise FileExistsError(
                f"{path} holds this run, finished; give it more steps or minutes, or use overwrite "
                "to replace it"
            )
        if plan.algorithm != LINEAR:
            # More threads gain little on small networks, and would make results depend on them.
            torch = require("torch", "train")
            cleanup.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        learner, logger = make_learner(plan), None
        if overwrite:
            clear(path)
        if plan.algorithm != LINEAR:
            logging = require("stable_baselines3.common.logger", "train")
            logger = logging.configure(str(path / "tensorboard"), ["tensorboard"])
            cleanup.callback(logger.close)
        run = Run(plan, path, learner, logger)
        run.train(progress or (lambda *_: None))
    return run.record


def make_learner(plan: Plan) -> Learner:
    """Return a new learner for the plan, or refuse its hyperparameters or its start."""
    for module in ("stable_baselines3", "tensorboard") if plan.algorithm != LINEAR else ():
        require(module, "train")
    module = f"{__package__}.{_MODULES[plan.algorithm]}"
    learner: Learner = importlib.import_module(module).Learner(plan)
    return learner
