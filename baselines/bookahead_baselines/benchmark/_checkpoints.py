"""Finished tasks on disk, so that an interrupted run goes on where it stopped."""

import hashlib
import inspect
import json
import os
from functools import cache
from pathlib import Path

import numpy as np

from bookahead_baselines._registry import HINDSIGHT, find_recipe
from bookahead_baselines.benchmark._tasks import Outcome, Task
from bookahead_gym import Scenario, __version__
from bookahead_gym._files import write_text


def scenario_digest(scenario: Scenario) -> str:
    """A fingerprint of everything in a scenario that results depend on."""
    plain = (scenario.horizon, list(scenario.graph.edges), scenario.test_days, scenario.defaults)
    digest = hashlib.sha256(repr(plain).encode())
    for part in (scenario.demand, scenario.forecast, *scenario.days):
        for value in vars(part).values() if part is not None else [None]:
            digest.update(
                value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()
            )
    return digest.hexdigest()[:16]


class Checkpoints:
    """A file for each task, named after all that its outcome depends on. Crashes are not kept."""

    def __init__(self, folder: str | os.PathLike[str] | None, scenario: Scenario) -> None:
        self._folder = None if folder is None else Path(folder)
        self._scenario = "" if folder is None else scenario_digest(scenario)
        self._agent_digest = cache(_agent_digest)

    def load(self, task: Task) -> Outcome | None:
        """The task's outcome, if an earlier run left it."""
        path = self._path(task)
        try:
            outcome = json.loads(path.read_bytes()) if path else {}
            return dict(outcome) if len(outcome["episodes"]) == len(task.seeds) else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def save(self, task: Task, outcome: Outcome) -> None:
        """Keep an outcome."""
        if (path := self._path(task)) and "error" not in outcome:
            write_text(path, json.dumps(outcome))

    def _path(self, task: Task) -> Path | None:
        functions = any(map(callable, task.settings.values()))
        if self._folder is None or not isinstance(task.agent, str) or functions:
            return None
        identity = repr((__version__, self._scenario, self._agent_digest(task.agent), task))
        return self._folder / f"{hashlib.sha256(identity.encode()).hexdigest()[:24]}.json"


def _agent_digest(spec: str) -> str:
    """Of the agent's saved files or source file, so that an edited agent runs again."""
    if spec == HINDSIGHT:
        return ""
    factory = find_recipe(spec).factory
    source = getattr(inspect.getmodule(factory), "__file__", None)
    digest = hashlib.sha256()
    for path in getattr(factory, "files", [source] if source else []):
        digest.update(Path(path).read_bytes())
    return digest.hexdigest()
