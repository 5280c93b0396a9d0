"""The unit of work: one agent on a few episodes."""

import contextlib
import sys
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bookahead_baselines._registry import HINDSIGHT, Recipe, find_recipe
from bookahead_baselines.agents._base import Agent, Env
from bookahead_gym import Scenario

AgentSource = str | Callable[..., Agent]  # a spec, or a factory
Outcome = dict[str, Any]  # {"episodes": [metrics], "inexact": n}, or {"error": text}


@dataclass(frozen=True)
class Task:
    """It builds its own agent and environment, so where and when it runs changes nothing."""

    agent: AgentSource
    parameters: Mapping[str, Any]  # beside the spec's own
    settings: Mapping[str, Any]
    seeds: range


def recipe_of(agent: AgentSource) -> Recipe:
    """How to build an agent that is given as a spec or as a factory."""
    if isinstance(agent, str):
        return find_recipe(agent)
    return Recipe(getattr(agent, "__name__", "given"), agent, {}, foreign=True)


def run_task(scenario: Scenario, task: Task) -> Outcome:
    """Run the episodes. An agent's crash is an outcome, and its prints go to standard error."""
    try:
        with contextlib.redirect_stdout(sys.stderr):
            if task.agent == HINDSIGHT:
                return _solve(scenario, task)
            recipe = recipe_of(task.agent).with_parameters(**task.parameters)
            agent, env = recipe.build_with_env(scenario, task.settings)
            with contextlib.closing(env):
                return {"episodes": [play(agent, env, seed) for seed in task.seeds]}
    except (Exception, SystemExit) as error:
        where = traceback.extract_tb(error.__traceback__)[-1]
        return {"error": f"{type(error).__name__}: {error} ({where.filename}, line {where.lineno})"}


def play(agent: Agent, env: Env, seed: int) -> dict[str, float]:
    """The metrics of one episode."""
    if (reseed := getattr(agent, "set_random_seed", None)) is not None:
        reseed(seed % 2**32)
    observation, _ = env.reset(seed=seed)
    state, terminated = None, False
    starting, continuing = np.ones(1, np.bool_), np.zeros(1, np.bool_)
    while not terminated:
        action, state = agent.predict(
            observation, state=state, episode_start=starting, deterministic=True
        )
        observation, _, terminated, _, info = env.step(action)
        starting = continuing
    return dict(info["metrics"])


def _solve(scenario: Scenario, task: Task) -> Outcome:
    from bookahead_baselines.agents.hindsight import Hindsight

    hindsight = Hindsight(scenario, **task.settings)
    bounds = [hindsight.solve(seed) for seed in task.seeds]
    return {
        "episodes": [bound.metrics for bound in bounds],
        "inexact": sum(not bound.exact for bound in bounds),
    }
