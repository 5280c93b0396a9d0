"""The unit of work, which is called a job: one agent on some episodes."""

import contextlib
import faulthandler
import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec

from bookahead_baselines._playing import PlayRecord, play
from bookahead_baselines._registry import HINDSIGHT, Recipe, find_recipe
from bookahead_baselines.agents._base import AGENTS_SETTINGS, Agent, Env
from bookahead_baselines.agents.hindsight import Hindsight
from bookahead_baselines.benchmark.results._document import Entry
from bookahead_baselines.benchmark.running._breakdown import (
    episode_figures,
    gather_figures,
    reading_times,
)
from bookahead_gym import Scenario
from bookahead_gym.envs import RebalanceEnv, env_ids, hindsight_caveat, task_ids

AgentSource = str | Callable[..., Agent]  # a spec, or a factory

_SECONDS_TO_BUILD = 10  # an agent, beyond the time limit
_OF_TRAINING = ("command", "steps", "finished", "test_days")


class Episode(NamedTuple):
    """The two things that decide an episode's trips."""

    seed: int
    day: str | None  # None unless it is a replay


def schedule(replayed: Sequence[str], seeds: range) -> tuple[Episode, ...]:
    """Return an episode for each seed. In a replay, every day is played before any is repeated.

    The days come in a fixed shuffled order, so that a few episodes are not all of one week.
    """
    days = sorted(replayed, key=lambda name: hashlib.sha256(name.encode(errors="replace")).digest())
    return tuple(Episode(seed, days[seed % len(days)] if days else None) for seed in seeds)


def recipe_of(agent: AgentSource) -> Recipe:
    """Return the recipe of an agent that is given as a spec or as a factory."""
    if isinstance(agent, str):
        return find_recipe(agent)
    return Recipe(getattr(agent, "__name__", "given"), agent, {}, foreign=True)


def weights_digest(recipe: Recipe) -> str:
    """Return a fingerprint of a saved policy's files."""
    files = getattr(recipe.factory, "files", ())
    return hashlib.sha256(b"".join(Path(file).read_bytes() for file in files)).hexdigest()


def _own_ids() -> dict[str, EnvSpec]:
    """Return the ids of our environments that a user has registered, which a worker would lack."""
    return {
        name: spec
        for name, spec in gymnasium.registry.items()
        if "bookahead_gym" in str(spec.entry_point) and name not in (*env_ids(), *task_ids())
    }


@dataclass(frozen=True, eq=False)
class Job:
    """All that a process needs to play some episodes of one agent.

    A job builds its own agent and environment, so where and when it runs changes no result.
    """

    scenario: Scenario
    settings: Mapping[str, Any]
    episodes: tuple[Episode, ...]
    agent: AgentSource
    parameters: Mapping[str, Any]  # beside the spec's own
    weights: str  # the agent's `weights_digest` when the benchmark began
    own_ids: Mapping[str, EnvSpec] = field(default_factory=_own_ids)

    def run(self, time_limit: float | None, stack_file: Path) -> dict[str, Any]:
        """Return the metrics of each episode, and how they were played.

        An episode that passes the time limit ends the process, which leaves its stack in the file.
        """
        if self.agent == HINDSIGHT:
            with _watchdog(time_limit, stack_file, _SECONDS_TO_BUILD):
                hindsight, bounds = Hindsight(self.scenario, **self.settings), []
            for seed, day in self.episodes:
                with _watchdog(time_limit, stack_file):
                    bounds.append(hindsight.solve(seed, day))
            inexact = sum(not bound.exact for bound in bounds)
            return {
                "episodes": [bound.metrics for bound in bounds],
                "figures": [{"regions": bound.regions} for bound in bounds],
                "inexact": inexact,
            }
        recipe = recipe_of(self.agent).with_parameters(**self.parameters)
        gymnasium.registry.update(self.own_ids)
        if weights_digest(recipe) != self.weights:
            raise RuntimeError("its files changed during the benchmark")
        with _watchdog(time_limit, stack_file, _SECONDS_TO_BUILD):
            agent, env = recipe.build_with_env(self.scenario, self.settings)
        record, episodes, figures = PlayRecord(times=reading_times(env.unwrapped)), [], []
        with contextlib.closing(env):
            for seed, day in self.episodes:
                with _watchdog(time_limit, stack_file):
                    episodes.append(play(agent, env, seed, day, record))
                figures.append(episode_figures(env.unwrapped, record.so_far))
        note, training = getattr(agent, "note", None), getattr(agent, "training", None)
        training = training if isinstance(training, dict) else {}  # in torch it is a flag
        return {
            "episodes": episodes,
            "figures": figures,
            # The first decision may load or compile code, so it counts as an average one.
            "seconds": fmean(record.seconds[1:] or record.seconds) * len(record.seconds),
            "decisions": len(record.seconds),
            "levers": _levers(env),
            "note": note if isinstance(note, str) else "",
            "copied_env": record.copied_env,
            "training": {key: training[key] for key in _OF_TRAINING if key in training},
        }

    def entry(self, parts: Sequence[Mapping[str, Any]]) -> Entry:
        """Return the agent's entry in the results, from what `run` gave for each chunk in turn."""
        played = [metrics for part in parts for metrics in part["episodes"]]
        episodes = [
            metrics if day is None else metrics | {"day": day}
            for metrics, (_, day) in zip(played, self.episodes, strict=True)
        ]
        figures = gather_figures([one for part in parts for one in part["figures"]])
        if self.agent == HINDSIGHT:
            kind, note = hindsight_caveat(self.scenario.settings(self.settings))
            if kind == "exact" and (inexact := sum(part["inexact"] for part in parts)):
                cause = f"in {inexact} episodes it passes over a reservation, as no policy can"
                kind, note = "relaxation", f"a relaxation: {cause}"
            return {"episodes": episodes, **figures, "bound": {"kind": kind, "note": note}}
        decisions = sum(part["decisions"] for part in parts)
        remarks = {
            "note": " ".join(dict.fromkeys(part["note"] for part in parts)).strip(),
            "copied_env": any(part["copied_env"] for part in parts),
            "training": parts[0]["training"],
        }
        return {
            "episodes": episodes,
            **figures,
            "levers": parts[0]["levers"],
            "decisions": decisions / len(episodes),
            "seconds_per_decision": sum(part["seconds"] for part in parts) / decisions,
        } | {key: remark for key, remark in remarks.items() if remark}


@contextlib.contextmanager
def _watchdog(limit: float | None, stack_file: Path, extra: float = 0) -> Iterator[None]:
    """End the process if the block takes too long, even if it hangs in native code."""
    if limit is None:
        yield
        return
    _compile_simulator()
    try:
        with stack_file.open("wb") as file:
            faulthandler.dump_traceback_later(limit + extra, exit=True, file=file)
            yield
    finally:
        faulthandler.cancel_dump_traceback_later()
        stack_file.unlink()


@cache
def _compile_simulator() -> None:
    """Use each compiled part that an agent can call, so that compiling is not the agent's time."""
    env = RebalanceEnv("toy")
    env.reset(seed=0)
    future: Any = env.fork(0)
    while not future.step(np.zeros(future.action_space.shape))[2]:
        pass
    future.marginal_values()


def _levers(env: Env) -> dict[str, Any]:
    """Return the id, modes and wrappers of an agent's environment, which say what it controls."""
    city: Any = env.unwrapped
    wrappers = []
    while isinstance(env, gymnasium.Wrapper):
        if type(env).__name__ not in ("OrderEnforcing", "PassiveEnvChecker"):
            wrappers.append(type(env).__name__)
        env = env.env
    modes = {name: getattr(city.settings, name) for name in AGENTS_SETTINGS}
    if city.kind.at_requests:
        modes["admission"] = "its own"
    return {"env_id": city.env_id, **modes, "wrappers": wrappers[::-1]}
