"""A training run: its loop, what its folder holds, and whether it can go on from that folder."""

import io
import json
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, Protocol

import numpy as np

from bookahead_baselines._promise import Multipliers
from bookahead_baselines.agents._base import AGENTS_SETTINGS, CITY, REBALANCE
from bookahead_baselines.policies._plain_network import REGIONS
from bookahead_baselines.policies._policy_file import MANIFEST, WEIGHTS, bind, write_policy
from bookahead_baselines.policies._provenance import describe_city, describe_settings
from bookahead_baselines.training._curve import (
    Validation,
    curve_point,
    draw_curve,
    kept_point,
    rank,
)
from bookahead_baselines.training._plan import Plan
from bookahead_gym import __version__
from bookahead_gym.support.files import atomic_path, write_text
from bookahead_gym.support.types import Array

_RECORD, _CURVE = "training.json", "curve.png"
_FILES = (_RECORD, _CURVE, MANIFEST, WEIGHTS, "model.zip", "model.pt", "model.npz")
_SAVES = 20  # in a run, or more if they would be far apart
_LONGEST_GAP = 30.0  # seconds between saves
# A save includes a validation, which can be slow. One that took more seconds than the first number
# is followed by at least the second number times as much training.
_QUICK_SAVE, _WORK_PER_SAVE = 0.5, 15


class Learner(Protocol):
    """What a `Run` needs of an algorithm, which is made from a plan."""

    checkpoint: str  # the name of the file that it resumes from
    multipliers: Multipliers | None  # on the regions' unserved rides, if it trains for a promise

    def begin(self, steps: int, logger: Any) -> None:
        """Get ready to go on after so many steps. The logger, if any, is stable-baselines3's."""

    def update(self, done: float) -> int:
        """Learn a little, given the share of the run that is over, and return the steps played."""

    def export(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """Return the deterministic policy: its `network` and `architecture`, and its weights."""

    def save(self, file: IO[bytes]) -> None:
        """Write the checkpoint."""

    def load(self, file: IO[bytes]) -> None:
        """Go on from a checkpoint, without running any code that it may hold."""


class Run:
    """Trains a learner in a folder, anew or from where the same run was interrupted.

    Attributes:
        record: the content of `training.json`.
    """

    def __init__(self, plan: Plan, path: Path, learner: Learner, logger: Any) -> None:
        self._plan, self._path, self._learner, self._logger = plan, path, learner, logger
        self._validation = Validation(plan)
        self.record = earlier_record(path, plan)
        if self.record.get("steps"):
            checkpoint = path / learner.checkpoint
            try:
                learner.load(io.BytesIO(checkpoint.read_bytes()))
                if learner.multipliers:
                    learner.multipliers.levels[:] = np.log(self.record["multipliers"])
            except Exception as error:  # torch alone raises half a dozen kinds
                raise ValueError(
                    f"{checkpoint} is damaged; use overwrite to start again"
                ) from error
        else:
            references = {"start": self._costs(), **self._validation.reference_costs()}
            self.record = {"identity": _identity(plan), "references": references, "curve": []}
            self.record |= {
                "kept": 0,
                "steps": 0,
                "seconds": 0.0,
                "replay": self._validation.replays,
                **({"promise": plan.promise} if plan.promise else {}),
            }
            # The record comes first, so that a run that is cut short now is still known as itself.
            write_text(path / _RECORD, json.dumps(self.record))

    def train(self, progress: Callable[[int, int], None]) -> None:
        """Update the learner until the steps or the minutes are spent, and save as it goes."""
        plan, record = self._plan, self.record
        self._learner.begin(record["steps"], self._logger)
        saving_took = 0.0 if record["curve"] else self._save()
        done = saved_share = share_done(record, plan)
        saved_at = clock = time.monotonic()
        while done < 1:
            record["steps"] += self._learner.update(done)
            before, clock = clock, time.monotonic()
            record["seconds"] += clock - before  # with any save, so that the minutes are wall time
            done = share_done(record, plan)
            total = plan.steps or round(record["steps"] / done)
            progress(min(record["steps"], total), total)
            paid_for = clock - saved_at > _WORK_PER_SAVE * saving_took
            due = done - saved_share >= 1 / _SAVES or clock - saved_at > _LONGEST_GAP
            if done == 1 or (due and (paid_for or saving_took < _QUICK_SAVE)):
                saving_took = self._save()
                saved_at, saved_share = time.monotonic(), done

    def _costs(self) -> list[float]:
        """Return the cost of each validation episode under the learner's policy as it is now."""
        envs = self._validation.envs
        return self._validation.costs_of(envs, bind(*self._learner.export(), envs))

    def _save(self) -> float:
        """Validate the policy and write the folder. Return the seconds that this took.

        Until the run ends, a policy replaces the saved one only if it is better. So an interrupted
        run never leaves a worse policy than the folder had.
        """
        plan, path, record, started = self._plan, self._path, self.record, time.monotonic()
        record["curve"].append(point := curve_point(self._costs(), record))
        if plan.promise and (multipliers := self._learner.multipliers):
            point |= self._validation.service(plan.promise)
            record["multipliers"] = np.exp(multipliers.levels).tolist()
        finished, better = share_done(record, plan) == 1, rank(point) < rank(kept_point(record))
        if keeps := better or point is kept_point(record) or (finished and plan.keep == "last"):
            record["kept"] = len(record["curve"]) - 1
        record["command"] = plan.command()
        self._learner.save(checkpoint := io.BytesIO())
        with atomic_path(path / self._learner.checkpoint) as draft:
            draft.write_bytes(checkpoint.getvalue())
        if keeps or finished:
            network, weights = self._learner.export()
            write_policy(path, network | self._provenance(finished), weights if keeps else None)
        write_text(path / _RECORD, json.dumps(record, indent=1) + "\n")
        draw_curve(record, f"{plan.algorithm} on {plan.scenario.name}", path / _CURVE)
        if self._logger:
            self._logger.record("validation/cost", point["cost"])
            self._logger.record("validation/versus_suggested", point["versus"]["suggested"]["mean"])
            self._logger.dump(record["steps"])
        return time.monotonic() - started

    def _provenance(self, finished: bool) -> dict[str, Any]:
        """Return the entries of the policy's manifest that say how it was trained."""
        plan, envs = self._plan, self._validation.envs
        settings, vary = envs.settings, envs.vary
        modes = {name: getattr(settings, name) for name in AGENTS_SETTINGS if name not in vary}
        if plan.network != "own":  # it runs on other cities, each with the look-ahead that suits it
            modes |= {name: plan.settings.get(name, "auto") for name in ("bins", "lookahead")}
        tested = set(envs.replayed_days) & set(plan.scenario.test_days)
        return {
            "algo": plan.algorithm,
            "env_id": CITY if plan.network == REGIONS else REBALANCE,
            "env_settings": modes,
            "scenario": plan.scenario.name,
            "city": describe_city(plan.scenario),
            "settings": {n: v for n, v in describe_settings(settings).items() if n not in vary},
            "vary": vary,
            **({"promise": plan.promise} if plan.promise else {}),
            "test_days": bool(tested or (plan.start and plan.start.manifest.get("test_days"))),
            "command": plan.command(),
            "steps": self.record["steps"],
            "kept_steps": kept_point(self.record)["steps"],
            "finished": finished,
            "version": __version__,
        }


def share_done(record: dict[str, Any], plan: Plan) -> float:
    """Return how much of a plan's steps, or of its minutes, a run has spent, whichever is more."""
    if not record.get("curve"):
        return 0.0
    seconds = math.inf if plan.minutes is None else 60 * plan.minutes
    by_time = record["seconds"] / seconds if record["seconds"] < seconds else 1.0
    return float(min(max(record["steps"] / (plan.steps or math.inf), by_time), 1))


def earlier_record(path: Path, plan: Plan) -> dict[str, Any]:
    """Return the record of this run that a folder holds, or else nothing. Refuse another run's."""
    if not any((path / name).exists() for name in _FILES):
        return {}
    try:
        record: dict[str, Any] = json.loads((path / _RECORD).read_bytes())
        share_done(record, plan)  # which raises if the record is damaged
        if record["identity"] == _identity(plan):
            return record
    except (OSError, ValueError, KeyError, TypeError):
        pass
    raise FileExistsError(f"{path} holds another run; use overwrite to replace it")


def clear(path: Path) -> None:
    """Remove a run's files from a folder, and leave any others."""
    for file in [*(path / name for name in reversed(_FILES)), *path.glob("tensorboard/events.*")]:
        file.unlink(missing_ok=True)


def _identity(plan: Plan) -> list[str]:
    """Return what must be the same for a run to go on. It may be given more steps or minutes."""
    return [plan.command(budget=False), plan.scenario.digest]
