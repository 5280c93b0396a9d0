"""An agent's episode, seen at every epoch whichever environment it plays."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from bookahead_baselines.agents._base import ADMISSION, DISPATCH, Agent, Env
from bookahead_gym.envs import View


class Moment(NamedTuple):
    """The city just before an epoch's decision, or at the horizon."""

    view: View
    cost: float  # dollars so far


def moments(agent: Agent, env: Env, seed: int) -> Iterator[Moment]:
    """Play an episode."""
    city: Any = env.unwrapped
    if city.env_id == ADMISSION:
        # It never stops at an epoch, so its answers are played again where the loop does.
        answers = [action for action, _ in _steps(agent, env, seed)][1:]
        settings = city.settings.to_dict() | {"action_mode": "offset"}
        with gymnasium.make(DISPATCH, scenario=city.scenario, **settings) as twin:
            yield from moments(_Replayed(twin, answers), twin, seed)
        return
    cost = 0.0
    for _, spent in _steps(agent, env, seed):
        cost += spent
        if (view := city.view()).request is None:
            yield Moment(view, cost)


def _steps(agent: Agent, env: Env, seed: int) -> Iterator[tuple[Any, float]]:
    """No action and no cost after the reset, then each step's action and cost."""
    if (reseed := getattr(agent, "set_random_seed", None)) is not None:
        reseed(seed % 2**32)
    observation, _ = env.reset(seed=seed)
    yield None, 0.0
    state, starting, terminated = None, True, False
    while not terminated:
        with contextlib.redirect_stdout(sys.stderr):
            action, state = agent.predict(
                observation, state=state, episode_start=np.array([starting]), deterministic=True
            )
        observation, _, terminated, _, info = env.step(action)
        starting = False
        yield np.array(action), sum(info["costs"].values())


class _Replayed:
    """On `Dispatch-v0`: given answers to the requests, and the paper's supply."""

    def __init__(self, env: Env, answers: list[Any]) -> None:
        self._env: Any = env.unwrapped
        self._answers = iter(answers)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        action = np.zeros(self._env.action_space.shape, np.float32)
        if self._env.view().request is not None:
            action[0] = 1 if next(self._answers) else -1
        return action, state
