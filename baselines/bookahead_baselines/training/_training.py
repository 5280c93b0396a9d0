"""A training run, and its folder."""

import json
import math
import os
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure

from bookahead_baselines._registry import AGENTS_SETTINGS, find_recipe
from bookahead_baselines.agents._policy_file import MANIFEST, WEIGHTS, write_policy
from bookahead_baselines.benchmark._checkpoints import scenario_digest
from bookahead_baselines.training import _algorithms, _imitation
from bookahead_baselines.training._curve import Validation, draw_curve
from bookahead_baselines.training._plan import Plan, make_plan
from bookahead_gym import Scenario, __version__, _checks
from bookahead_gym._files import atomic_path, write_text

_RECORD, _MODEL, _CURVE = "training.json", "model.zip", "curve.png"
_FILES = (_RECORD, _MODEL, _CURVE, MANIFEST, WEIGHTS)
_CHECKPOINTS = 20  # in a run, or more if they would be far apart
_LONGEST_GAP = 30.0  # seconds


def train(
    out: str | os.PathLike[str],
    scenario: str | os.PathLike[str] | Scenario = "manhattan",
    *,
    settings: Mapping[str, Any] | None = None,
    env: str | None = None,
    algo: str | None = None,
    network: str | None = None,
    imitate: str | None = None,
    steps: int | None = None,
    minutes: float | None = None,
    seed: int = 0,
    overwrite: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> dict[str, Any]:
    """Train a policy into the folder `out`, which is then an agent's spec.

    The same call resumes a run that was interrupted. Returns the content of `training.json`.

    Args:
        out: the run's folder.
        scenario: a name, a folder or a `Scenario`. A replay uses its training days.
        settings: of the environment.
        env: "rebalance", "admission" or "dispatch". By default, the algorithm's.
        algo: "ppo" or "sac" for supply, "maskable-ppo" or "dqn" for admission.
        network: "graph", the default for PPO on offsets, or "mlp".
        imitate: the spec of an agent to copy before PPO starts.
        steps: of the environment, in all. The default takes a few minutes.
        minutes: stop after this long, even if there are steps left.
        seed: of the weights, the exploration and the trips.
        overwrite: start again, in place of a run that is already there.
        progress: called with the steps done and their total.
    """
    seconds = math.inf if minutes is None else 60 * _checks.number("minutes", minutes)
    deadline = time.monotonic() + seconds
    plan = make_plan(
        scenario,
        settings or {},
        env=env,
        algorithm=algo,
        network=network,
        imitate=imitate,
        steps=steps,
        seed=seed,
    )
    if imitate:
        find_recipe(imitate)
    folder, threads = Path(out), torch.get_num_threads()
    record = None if overwrite else _earlier_record(folder, plan)
    # The networks are small: more threads gain little, and would make results depend on the cores.
    torch.set_num_threads(1)
    try:
        model = _algorithms.make_model(plan, folder / _MODEL if record else None)
        if record is None and imitate:
            _imitation.imitate(plan, model.policy)
        model.set_logger(configure(str(folder / "tensorboard"), ["tensorboard"]))
        keeper = _Keeper(plan, folder, record, deadline, progress or (lambda *_: None))
        model.learn(plan.steps - model.num_timesteps, keeper, reset_num_timesteps=False)
        model.logger.close()
    finally:
        torch.set_num_threads(threads)
    return keeper.record


def _identity(plan: Plan) -> list[str]:
    """What must be the same for a run to go on. It may be given more steps."""
    return [plan.command().rpartition(" --steps")[0], scenario_digest(plan.scenario)]


def _earlier_record(folder: Path, plan: Plan) -> dict[str, Any] | None:
    if not any((folder / name).exists() for name in _FILES):
        return None
    try:
        record: dict[str, Any] = json.loads((folder / _RECORD).read_bytes())
        same, done = record["identity"] == _identity(plan), max(record["steps"], 0)
    except (OSError, ValueError, KeyError, TypeError):
        same, done = False, 0
    if not same:
        raise FileExistsError(f"{folder} holds another run; use overwrite to replace it")
    if done >= plan.steps:
        raise FileExistsError(
            f"{folder} holds this run, finished; give it more steps, or use overwrite to replace it"
        )
    return record if done and (folder / _MODEL).exists() else None


class _Keeper(BaseCallback):
    """Reports progress, and keeps the folder up to date."""

    def __init__(
        self,
        plan: Plan,
        folder: Path,
        record: dict[str, Any] | None,
        deadline: float,
        progress: Callable[[int, int], None],
    ) -> None:
        super().__init__()
        self._plan, self._folder, self._deadline, self._progress = plan, folder, deadline, progress
        self._validation = Validation(plan)
        self._saved_at = time.monotonic()
        self.record = record or {
            "identity": _identity(plan),
            "paper_cost": self._validation.papers_cost(),
            "steps": 0,
            "curve": [],
        }

    def _on_training_start(self) -> None:
        if not self.record["curve"]:
            write_text(self._folder / _RECORD, json.dumps(self.record))  # claims the folder
            self._save()

    def _on_rollout_start(self) -> None:
        due = self.model.num_timesteps - self.record["steps"] >= self._plan.steps / _CHECKPOINTS
        if due or time.monotonic() - self._saved_at > _LONGEST_GAP:
            self._save()

    def _on_step(self) -> bool:
        self._progress(min(self.num_timesteps, self._plan.steps), self._plan.steps)
        return time.monotonic() < self._deadline

    def _on_training_end(self) -> None:
        self._save()

    def _save(self) -> None:
        plan, folder, steps = self._plan, self._folder, self.model.num_timesteps
        cost = self._validation.cost_of(self.model)
        self.logger.record("validation/cost", cost)
        self.logger.record("validation/paper_cost", self.record["paper_cost"])
        self.logger.dump(steps)
        self.record["curve"].append({"steps": steps, "cost": cost})
        self.record |= {"steps": steps, "command": plan.command()}
        with atomic_path(folder / _MODEL) as draft:
            self.model.save(draft)
        network, weights = _algorithms.export(plan, self.model)
        settings = self.training_env.get_attr("settings", 0)[0]
        manifest = {
            **network,
            "env_id": plan.env_id,
            "env_settings": {name: getattr(settings, name) for name in AGENTS_SETTINGS},
            "scenario": plan.scenario.name,
            "command": plan.command(),
            "steps": steps,
            "version": __version__,
        }
        write_policy(folder, manifest, weights)
        write_text(folder / _RECORD, json.dumps(self.record, indent=1) + "\n")
        draw_curve(self.record, f"{plan.algorithm} on {plan.scenario.name}", folder / _CURVE)
        self._saved_at = time.monotonic()
