"""A training run's folder: what it holds, when it is saved, and whether a run can go on from it."""

import json
import math
import shlex
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from stable_baselines3.common.logger import configure

from bookahead_baselines.agents._base import AGENTS_SETTINGS
from bookahead_baselines.benchmark.running._checkpoints import scenario_digest
from bookahead_baselines.policies._policy_file import MANIFEST, WEIGHTS, PolicyFile, write_policy
from bookahead_baselines.policies._provenance import describe_city, describe_settings
from bookahead_baselines.policies._region_network import REGIONS
from bookahead_baselines.training._curve import Validation, curve_point, draw_curve, kept_point
from bookahead_baselines.training._plan import Plan
from bookahead_gym import __version__
from bookahead_gym.envs import BookAheadVectorEnv
from bookahead_gym.support.files import atomic_path, write_text
from bookahead_gym.support.specs import parse_value
from bookahead_gym.support.types import Array

_RECORD, _CURVE = "training.json", "curve.png"
_CHECKPOINTS = ("model.zip", "model.pt")
_SAVES = 20  # in a run, or more if they would be far apart
_LONGEST_GAP = 30.0  # seconds between saves
# A save includes a validation, which can be slow. One that took more seconds than the first number
# is followed by at least the second number times as much training.
_QUICK_SAVE, _WORK_PER_SAVE = 0.5, 15


class Learner(Protocol):
    """What `RunFolder` needs of an algorithm. It is made from a plan and a checkpoint or None."""

    @property
    def checkpoint(self) -> str:
        """The name of the file that it resumes from."""

    @property
    def steps(self) -> int:
        """The environment steps that it has taken."""

    def learn(self, folder: "RunFolder") -> None:
        """Train while `folder.goes_on`, and call `folder.save_if_due` between updates."""

    def actor(self, envs: BookAheadVectorEnv) -> Callable[[Array], Any]:
        """Return the deterministic policy on these environments."""

    def export(self) -> tuple[dict[str, str], dict[str, Array]]:
        """Return the deterministic policy, as entries of its manifest and as weights."""

    def save(self, path: Path) -> None:
        """Write the checkpoint."""


class RunFolder:
    """Runs a learner: it keeps the clock, reports progress, and keeps the folder up to date.

    Args:
        plan: what is trained.
        path: the folder.
        record: the content of `training.json` if the run is resumed, and otherwise None.
        deadline: the `time.monotonic()` at which training stops.
        progress: called with the steps done and their total.
    """

    def __init__(
        self,
        plan: Plan,
        path: Path,
        record: dict[str, Any] | None,
        deadline: float,
        progress: Callable[[int, int], None],
    ) -> None:
        self._plan, self._path, self._deadline, self._progress = plan, path, deadline, progress
        self._validation = Validation(plan)
        self.record = record or {
            "identity": _identity(plan),
            "paper_cost": self._validation.papers_cost(),
            "steps": 0,
            "curve": [],
        }
        self._saved_at = self._started = time.monotonic()
        self._saved_share = self._saving_took = 0.0

    def run(self, make_learner: Callable[[Plan, Path | None], Learner], saved: Path | None) -> None:
        """Train from the checkpoint `saved`, or else from the start, and save before and after."""
        # A run that was saved without references makes its start again, from the same seed.
        start = make_learner(self._plan, None) if "references" not in self.record else None
        learner = start if start and not saved else make_learner(self._plan, saved)
        if start:
            self._measure_references(start, learner)
        self.logger = configure(str(self._path / "tensorboard"), ["tensorboard"])
        if not self.record["curve"]:
            # The record comes first, so that a run that is cut short now is still known as itself.
            write_text(self._path / _RECORD, json.dumps(self.record))
            for name in _CHECKPOINTS:  # one that is overwritten may have had another algorithm
                (self._path / name).unlink(missing_ok=True)
            self._save(learner)
        self._started, self._first_steps = time.monotonic(), learner.steps
        learner.learn(self)
        if time.monotonic() >= self._deadline:
            self.record["minutes_spent"] = self._plan.minutes
        self._save(learner)
        self.logger.close()

    def share_done(self, steps: int) -> float:
        """Return how much of the steps, or of the time, is spent, whichever is more."""
        elapsed = (time.monotonic() - self._started) / max(self._deadline - self._started, 1e-9)
        return min(max(steps / (self._plan.steps or math.inf), elapsed), 1.0)

    def goes_on(self, learner: Learner) -> bool:
        """Report progress, and say whether there are steps and time left."""
        steps, share = learner.steps, self.share_done(learner.steps)
        if self._plan.steps:
            self._progress(min(steps, self._plan.steps), self._plan.steps)
        elif steps > self._first_steps:  # the total is an estimate
            self._progress(steps, self._first_steps + round((steps - self._first_steps) / share))
        return share < 1

    def save_if_due(self, learner: Learner) -> None:
        """Save at even intervals of the run, and at least twice a minute if saving is quick."""
        since = time.monotonic() - self._saved_at
        due = self.share_done(learner.steps) - self._saved_share >= 1 / _SAVES
        affordable = self._saving_took < _QUICK_SAVE or since > _WORK_PER_SAVE * self._saving_took
        if (due and affordable) or since > max(_LONGEST_GAP, _WORK_PER_SAVE * self._saving_took):
            self._save(learner)

    def _measure_references(self, start: Learner, current: Learner) -> None:
        """Record the validation costs of the run's start and of the reference agents.

        If a start that was made again is not the one on the curve, the current policy stands in.
        """
        costs, curve = self._validation.costs_of(start.actor), self.record["curve"]
        if curve and not math.isclose(np.mean(costs), curve[0]["cost"]):
            start, costs = current, self._validation.costs_of(current.actor)
        references = {"start": costs, **self._validation.reference_costs()}
        self.record |= {"references": references, "start_steps": start.steps}
        self.record["replay"] = self._validation.envs.settings.demand == "replay"

    def _save(self, learner: Learner) -> None:
        """Validate the policy, and write the checkpoint, the policy, the record and the curve."""
        plan, path, steps, started = self._plan, self._path, learner.steps, time.monotonic()
        point = curve_point(steps, self._validation.costs_of(learner.actor), self.record)
        self.logger.record("validation/cost", point["cost"])
        self.logger.record("validation/versus_suggested", point["versus"]["suggested"]["mean"])
        self.logger.record("validation/paper_cost", self.record["paper_cost"])
        self.logger.dump(steps)
        curve = self.record["curve"]
        keeps = plan.keep == "last" or not curve or point["cost"] < kept_point(self.record)["cost"]
        self.record |= {"kept": len(curve)} if keeps else {}
        curve.append(point)
        self.record |= {"steps": steps, "command": plan.command()}
        with atomic_path(path / learner.checkpoint) as draft:
            learner.save(draft)
        network, weights = learner.export()
        weights = weights if keeps else PolicyFile(path).weights
        settings = self._validation.envs.settings
        modes = {name: getattr(settings, name) for name in AGENTS_SETTINGS if name not in plan.vary}
        # These networks run on other cities, each with the look-ahead that suits it.
        if plan.network in ("shared", REGIONS):
            modes |= {name: plan.settings.get(name, "auto") for name in ("bins", "lookahead")}
        manifest = {
            **network,
            "env_id": plan.env_id,
            "env_settings": modes,
            "scenario": plan.scenario.name,
            "city": describe_city(plan.scenario),
            "settings": {
                n: v for n, v in describe_settings(settings).items() if n not in plan.vary
            },
            "vary": plan.vary,
            "command": plan.command(),
            "steps": steps,
            "kept_steps": kept_point(self.record)["steps"],
            "finished": self.share_done(steps) >= 1,
            "version": __version__,
        }
        write_policy(path, manifest, weights)
        write_text(path / _RECORD, json.dumps(self.record, indent=1) + "\n")
        draw_curve(self.record, f"{plan.algorithm} on {plan.scenario.name}", path / _CURVE)
        self._saved_at, self._saved_share = time.monotonic(), self.share_done(steps)
        self._saving_took = self._saved_at - started


def earlier_record(path: Path, plan: Plan, checkpoint: str) -> dict[str, Any] | None:
    """Return the record of the run to resume, or None. Refuse a folder that holds another."""
    record, done = _own_record(path, plan)
    if plan.steps and done >= plan.steps:
        raise FileExistsError(
            f"{path} holds this run, finished; give it more steps, or use overwrite to replace it"
        )
    return record if done and (path / checkpoint).exists() else None


def finished_record(path: Path, plan: Plan) -> dict[str, Any]:
    """Return the run's record if it has had the plan's steps or minutes, or else an empty one."""
    record, done = _own_record(path, plan)
    timed_out = plan.minutes is not None and record.get("minutes_spent", -1) >= plan.minutes
    return record if timed_out or done >= (plan.steps or math.inf) else {}


def _own_record(path: Path, plan: Plan) -> tuple[dict[str, Any], int]:
    """Return a folder's record and its steps, if it has any. Refuse those of another run."""
    if not any((path / n).exists() for n in (_RECORD, _CURVE, MANIFEST, WEIGHTS, *_CHECKPOINTS)):
        return {}, 0
    try:
        record: dict[str, Any] = json.loads((path / _RECORD).read_bytes())
        same = _unordered(*record["identity"]) == _unordered(*_identity(plan))
        done = max(record["steps"], 0)
    except (OSError, ValueError, KeyError, TypeError):
        same, done = False, 0
    if not same:
        raise FileExistsError(f"{path} holds another run; use overwrite to replace it")
    return record, done


def _identity(plan: Plan) -> list[str]:
    """Return what must be the same for a run to go on. It may be given more steps or minutes."""
    return [plan.command(budget=False), scenario_digest(plan.scenario)]


def _unordered(command: str, digest: str) -> object:
    """Return a form of an identity that is the same whatever the order of its settings."""
    words = shlex.split(command)
    pairs = {
        (flag, *value.partition("=")) for flag, value in zip(words[2::2], words[3::2], strict=True)
    }
    return digest, {(flag, key): parse_value(value) for flag, key, _, value in pairs}
