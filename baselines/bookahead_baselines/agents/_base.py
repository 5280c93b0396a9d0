"""The protocol of an agent, the bases of the built-in agents, and the checks that agents share."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Any, ClassVar, NamedTuple, Protocol

import gymnasium
import numpy as np

from bookahead_gym.envs import View
from bookahead_gym.support import checks

CITY, REBALANCE = "BookAhead/City-v1", "BookAhead/Rebalance-v1"
PAPERS_ENV = "BookAhead/Rebalance-v0"  # which admits by the paper's caps, and has no guard
# The settings that an agent may choose for itself. None changes the city, the trips or the costs.
MODES = (
    "admission",
    "action_mode",
    "observation_mode",
    "bins",
    "lookahead",
    "observe_cover",
    "observe_today",
    "observe_settings",
    "assumed_costs",
)
AGENTS_SETTINGS = (*MODES, "delta")

Env = gymnasium.Env[Any, Any]


class Agent(Protocol):
    """Anything with stable-baselines3's `predict`."""

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """Return the action, and the state to pass in next time.

        Args:
            observation: the environment's current observation.
            state: what the last call returned, for an agent with a memory, or None at first.
            episode_start: whether this is the first step of an episode.
            deterministic: whether to take the likeliest action, and not to sample one.
        """
        ...


class Knob(NamedTuple):
    """The parameter that trades idle drivers for unserved rides, and values that span its range."""

    name: str
    values: tuple[float, ...]


# The knob of the built-in agents that can act as if an idle driver had another cost.
IDLE_COST = Knob("idle_cost", (0.0625, 0.125, 0.18, 0.25, 0.3, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0))
# The knob of those that are tuned for the promise: more drivers in every region, by so many
# standard deviations of its demand.
SAFETY = Knob("safety", (-0.6, -0.3, 0.0, 0.3, 0.6, 1.0, 1.5, 2.5, 4.0, 7.0))


def assumed_costs(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Return the setting that a learned policy's knob stands for, or nothing if it is not given.

    For example, the parameter `idle_cost=0.5` gives `{"assumed_costs": {"idle": 0.5}}`.
    """
    costs = {
        name.removesuffix("_cost"): checks.number(name, value)
        for name, value in parameters.items()
        if name.endswith("_cost") and value is not None
    }
    return {"assumed_costs": costs} if costs else {}


class BaseAgent(ABC):
    """A base for agents that need only the observation, of all the arguments of `predict`."""

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """Return the action, or one for each city of a batch, and `state` as it was given."""
        return self._action_for(observation), state

    @abstractmethod
    def _action_for(self, observation: Any) -> Any:
        """Return the action for one observation, or the actions for a batch."""


class PlanningAgent(BaseAgent):
    """A base for agents that decide from `env.unwrapped.view()`.

    `env_id` and `env_settings` say which environment and modes the benchmark should give it. By
    default it moves any number of drivers, and the guard keeps one for each known reservation.

    Args:
        env: the environment, which may be wrapped or a vector environment.
    """

    env_id: ClassVar[str] = REBALANCE
    env_settings: ClassVar[Mapping[str, Any]] = {"action_mode": "flows"}

    def __init__(self, env: Env) -> None:
        self._env: Any = env.unwrapped

    @abstractmethod
    def act(self, view: View) -> Any:
        """Return the action at an epoch. `targets_action` and `flows_action` build one."""

    def admit(self, view: View) -> bool:
        """Say whether to admit `view.request`, where the environment asks. The default is yes."""
        return True

    def promise(self, view: View) -> bool:
        """Say whether to accept `view.offer`, where the environment asks. The default is yes."""
        return True

    def _action_for(self, observation: Any) -> Any:
        """Return the action at the environment's current decision, or one for each city of a batch.

        The observation only tells which of the two is wanted.
        """
        count = batch_size(observation)
        actions = [self._decide(self._env.view(index)) for index in range(count or 1)]
        return np.array(actions) if count else actions[0]

    def _decide(self, view: View) -> Any:
        if view.offer is not None:
            return self._answer(self.promise(view))
        if view.request is None and action_space_of(self._env).shape:
            return self.act(view)
        return self._answer(view.request is None or self.admit(view))

    def _answer(self, admit: bool) -> Any:
        """Return the action that accepts or refuses the pending request or offer."""
        shape = action_space_of(self._env).shape
        if not shape:
            return np.int64(admit)
        action = np.zeros(shape, np.float32)
        action[0] = 1 if admit else -1
        return action


def batch_size(observation: Any) -> int | None:
    """Return the number of cities in a batch of observations, or None if there is no batch axis."""
    if isinstance(observation, dict):  # either of these fields is a vector for one city
        observation = observation["idle" if "idle" in observation else "city"]
    return len(observation) if np.ndim(observation) == 2 else None


def action_space_of(env: Any) -> Any:
    """Return the action space of one city, of a single or a vector environment."""
    return env.single_action_space if hasattr(env, "num_envs") else env.action_space


class WrongEnvError(ValueError):
    """An agent was given an environment that it cannot play.

    Its `wanted` has the `env_id` and the `env_settings` of one that it can, which the benchmark
    then makes.
    """

    def __init__(self, message: str, wanted: object = None) -> None:
        super().__init__(message)
        self.wanted = wanted


def require_env(
    agent: object,
    env: Any,
    kinds: Collection[str] = ("Rebalance", "Dispatch"),
    modes: Collection[str] = ("flows", "moves", "offset", "shares"),
) -> None:
    """Refuse an environment in which an agent could not do what it stands for.

    Args:
        agent: one of the built-in agents.
        env: the environment that it was given.
        kinds: the kinds of step that it can use. By default, those in which it sets the supply.
        modes: the values of `action_mode` that it can use. By default, those that can carry out a
            plan of its own.
    """
    city, name = env.unwrapped, type(agent).__name__
    if city.kind not in kinds:
        raise WrongEnvError(f"the agent {name} needs {' or '.join(kinds)}, not {city.kind}", agent)
    if city.kind.at_epochs and (mode := city.settings.action_mode) not in modes:
        raise WrongEnvError(
            f"the agent {name} needs action_mode={' or '.join(map(repr, modes))}, not {mode!r}; "
            "make_agent_and_env gives an agent with the environment that it needs",
            agent,
        )
