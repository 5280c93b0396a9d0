"""An agent's episode, seen at every epoch whichever environment it plays."""

import contextlib
import math
import sys
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from bookahead_baselines._playing import play
from bookahead_baselines.agents._base import Agent, Env, PlanningAgent
from bookahead_baselines.benchmark.running._jobs import schedule
from bookahead_gym.envs import View


class Moment(NamedTuple):
    """The city just before an epoch's decision, or at the horizon."""

    view: View
    cost: float  # dollars so far


def moments(agent: Agent, env: Env, seed: int) -> list[Moment]:
    """Play the episode that the benchmark plays with this seed, and return each epoch's moment."""
    city: Any = env.unwrapped
    (episode,) = schedule(city.replayed_days, range(seed, seed + 1))
    recorder = _Recorder(city)
    # The recorder goes beneath the agent's wrappers, which may change actions and rewards.
    innermost = outer = gymnasium.Wrapper[Any, Any, Any, Any](env)
    while isinstance(innermost.env, gymnasium.Wrapper):
        innermost = innermost.env
    innermost.env = recorder
    try:
        with contextlib.redirect_stdout(sys.stderr):
            cost = play(agent, outer, *episode)["cost"]
    finally:
        innermost.env = recorder.env
    if city.action_space.shape:
        return recorder.moments
    # An admission env never stops at an epoch, so its answers are played again where the loop does.
    twin_id = city.env_id.replace("Admission", "Dispatch")
    settings = vars(city.settings) | {"action_mode": "offset"}
    with gymnasium.make(twin_id, scenario=city.scenario, **settings) as twin:
        seen = moments(_Replayed(twin, recorder.answers), twin, seed)
    if not math.isclose(seen[-1].cost, cost, rel_tol=1e-6):
        raise ValueError(f"cannot film {city.env_id}: its episode does not repeat on {twin_id}")
    return seen


class _Recorder(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Keeps the moment of each epoch or, on an admission env, the agent's answers."""

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self._city = env

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        result = self.env.reset(seed=seed, options=options)
        self._cost = 0.0
        self.moments = [Moment(self._city.view(), self._cost)]
        self.answers: list[bool] = []
        return result

    def step(self, action: Any) -> Any:
        result = self.env.step(action)
        self._cost += sum(float(x) for key, x in result[-1].items() if key.startswith("dollars_"))
        if not self.action_space.shape:
            self.answers.append(bool(action))
        elif (view := self._city.view()).request is None and view.offer is None:
            self.moments.append(Moment(view, self._cost))
        return result


class _Replayed(PlanningAgent):
    """Gives recorded answers to requests and bookings, and leaves the supply to the paper."""

    def __init__(self, env: Env, answers: list[bool]) -> None:
        super().__init__(env)
        self._answers = iter(answers)

    def act(self, view: View) -> Any:
        return np.zeros(self._env.action_space.shape, np.float32)

    def admit(self, view: View) -> bool:
        return next(self._answers)

    promise = admit
