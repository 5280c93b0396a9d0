"""The unit of work, which is called a chunk: one agent on a few episodes."""

import contextlib
import faulthandler
import hashlib
import json
import sys
import traceback
from collections.abc import Callable, Generator, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from statistics import fmean
from typing import IO, Any, Protocol

import gymnasium
import numpy as np

from bookahead_baselines._crashes import describe_crash
from bookahead_baselines._playing import PlayRecord, play
from bookahead_baselines._registry import HINDSIGHT, Recipe, find_recipe
from bookahead_baselines.agents._base import AGENTS_SETTINGS, REBALANCE, Agent, Env
from bookahead_baselines.agents.hindsight import Bound, Hindsight
from bookahead_baselines.benchmark.running import _dependencies
from bookahead_baselines.benchmark.running._episodes import Episode
from bookahead_baselines.policies._policy_file import MANIFEST
from bookahead_gym import Scenario

AgentSource = str | Callable[..., Agent]  # a spec, or a factory
Outcome = dict[str, Any]  # `episodes` and how they were played, or `error` and `traceback`

_SECONDS_TO_LOAD = 10  # beyond the time limit, for building an agent


@dataclass(frozen=True)
class Chunk:
    """All that a process needs to play a few episodes of one agent.

    Each chunk builds its own agent and environment, so where and when it runs changes no result.
    """

    scenario: Scenario
    agent: AgentSource
    parameters: Mapping[str, Any]  # beside the spec's own
    settings: Mapping[str, Any]
    episodes: tuple[Episode, ...]
    weights: str  # the agent's `weights_digest` when the benchmark began
    time_limit: float | None  # seconds for an episode, after which the process exits
    tracked: bool  # the outcome lists the files that the agent may depend on

    def run(self, stack_file: IO[bytes] | None = None) -> Outcome:
        """Play the episodes, as `run_chunk` explains."""
        return run_chunk(self, stack_file)


class Work(Protocol):
    """A dataclass that workers and Ray can run: a chunk, or a training run of a suite."""

    @property
    def scenario(self) -> Scenario:
        """The city, which Ray sends to a node only once."""

    @property
    def time_limit(self) -> float | None:
        """The seconds after which `run` writes its stack to the file and ends the process."""

    def run(self, stack_file: IO[bytes] | None = None) -> Outcome:
        """Do the work. A failure is an outcome too."""


# A way of running chunks takes them with their positions, and yields each position with its outcome
# as soon as it has one. It asks for a chunk only when it can start it.
Position = tuple[int, int]  # the number of a chunk's series, and its place in that series
NumberedChunks = Iterator[tuple[Position, Work]]
NumberedOutcomes = Generator[tuple[Position, Outcome], None, None]


def recipe_of(agent: AgentSource) -> Recipe:
    """Return the recipe of an agent that is given as a spec or as a factory."""
    if isinstance(agent, str):
        return find_recipe(agent)
    return Recipe(getattr(agent, "__name__", "given"), agent, {}, foreign=True)


def weights_digest(recipe: Recipe) -> str:
    """Return a fingerprint of a saved policy's files."""
    digest = hashlib.sha256()
    for path in getattr(recipe.factory, "files", ()):
        digest.update(Path(path).read_bytes())
    return digest.hexdigest()


def run_chunk(chunk: Chunk, stack_file: IO[bytes] | None = None) -> Outcome:
    """Run the episodes. An agent's crash is an outcome, and its prints go to standard error.

    Past the time limit the process writes its stack to `stack_file`, and exits.
    """
    limited = partial(_within_limit, chunk.time_limit, stack_file)
    try:
        with (
            contextlib.redirect_stdout(sys.stderr),
            _dependencies.tracking(chunk.tracked) as sources,
        ):
            outcome = (_solve_hindsight if chunk.agent == HINDSIGHT else _play_agent)(
                chunk, limited
            )
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # SystemExit and asyncio's CancelledError are no Exceptions
        return {"error": describe_crash(error), "traceback": traceback.format_exc()}
    for metrics, episode in zip(outcome["episodes"], chunk.episodes, strict=True):
        if episode.day is not None:
            metrics["day"] = episode.day
    return outcome | {"sources": sources, "edited": _dependencies.edited_modules(chunk.tracked)}


def _play_agent(chunk: Chunk, limited: Callable[..., Any]) -> Outcome:
    """Build the agent and play its episodes. `limited()` puts a block under the time limit."""
    recipe = recipe_of(chunk.agent).with_parameters(**chunk.parameters)
    if weights_digest(recipe) != chunk.weights:
        raise RuntimeError("its files changed during the benchmark")
    record, episodes = PlayRecord(), []
    if chunk.time_limit:
        _compile_simulator()
    with limited(_SECONDS_TO_LOAD):
        agent, env = recipe.build_with_env(chunk.scenario, chunk.settings)
    with contextlib.closing(env):
        for seed, day in chunk.episodes:
            with limited():
                episodes.append(play(agent, env, seed, day, record))
    note = getattr(agent, "note", "")
    return {
        "episodes": episodes,
        # The first decision may load or compile code, so it counts as an average one.
        "seconds": fmean(record.seconds[1:] or record.seconds) * len(record.seconds),
        "decisions": len(record.seconds),
        "levers": _levers(env),
        "note": note if isinstance(note, str) else "",
        "copied_env": record.copied_env,
        "training": _training(recipe),
    }


def _solve_hindsight(chunk: Chunk, limited: Callable[..., Any]) -> Outcome:
    """Solve the episodes in hindsight, and count those whose optimum is only a relaxation."""
    hindsight = Hindsight(chunk.scenario, **chunk.settings)
    bounds: list[Bound] = []
    if chunk.time_limit:
        Hindsight("toy").solve(0)  # compiling its solver is not part of an episode's time
    for seed, day in chunk.episodes:
        with limited(0 if bounds else _SECONDS_TO_LOAD):
            bounds.append(hindsight.solve(seed, day))
    return {
        "episodes": [bound.metrics for bound in bounds],
        "inexact": sum(not bound.exact for bound in bounds),
    }


@cache
def _compile_simulator() -> None:
    """Use each compiled part that an agent can call, so that compiling is not the agent's time."""
    with gymnasium.make(REBALANCE, scenario="toy") as env:
        env.reset(seed=0)
        future = env.get_wrapper_attr("fork")(0)
        while not future.step(np.zeros(future.action_space.shape))[2]:
            pass
        future.marginal_values()


def _training(recipe: Recipe) -> dict[str, Any]:
    """Return what `bookahead train` recorded of a saved policy's run, if it made the policy."""
    for file in getattr(recipe.factory, "files", ()):
        if file.name in (MANIFEST, "model.zip") and file.with_name(MANIFEST).exists():
            manifest = json.loads(file.with_name(MANIFEST).read_bytes())
            return {
                key: manifest[key] for key in ("command", "steps", "finished") if key in manifest
            }
    return {}


@contextlib.contextmanager
def _within_limit(limit: float | None, file: IO[bytes] | None, extra: float = 0) -> Iterator[None]:
    """End the process, after writing its stacks to `file`, if the block takes too long.

    This watchdog needs no interpreter lock, so it also ends a hang in native code.
    """
    if limit is None:
        yield
        return
    descriptor = file.fileno() if file else 2
    faulthandler.dump_traceback_later(limit + extra, exit=True, file=descriptor)
    try:
        yield
    finally:
        faulthandler.cancel_dump_traceback_later()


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
