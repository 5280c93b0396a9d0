"""A PettingZoo environment with one agent for each region. Needs the `multiagent` extra."""

import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded

from bookahead_gym.support.extras import require

require("pettingzoo", "multiagent")

# The extra is checked before it is imported.
# ruff: noqa: E402
from pettingzoo import ParallelEnv

from bookahead_gym._ids import find_id
from bookahead_gym.envs._base import FixedSettings
from bookahead_gym.envs._info import STEP_KEYS
from bookahead_gym.envs._single import RebalanceEnv
from bookahead_gym.envs._stepper import EPISODE_OVER, NOT_STARTED
from bookahead_gym.planning._rebalancing import directed_edges
from bookahead_gym.scenario import Settings
from bookahead_gym.simulator.building.checking import ScenarioSource
from bookahead_gym.simulator.state.interface import COMPACT, EDGES, OBSERVED
from bookahead_gym.support import checks
from bookahead_gym.support.types import Array, Ints

__all__ = ["BookAheadParallelEnv", "parallel_env"]

_ABSENT = -1  # in place of the position of an edge that a region does not have


class BookAheadParallelEnv(FixedSettings, ParallelEnv):  # type: ignore[misc]
    """`Rebalance` with an agent for each region: `region_0`, `region_1`, ... in graph order.

    ## Actions
    A float32 Box in [-1, 1], with the region's own entries of the city's action. By default those
    are the four or five of the tasks, and all zeros follows the suggested plan. Under
    `action_mode="moves"` they start with one for each edge out of the region, in the order of the
    neighbours' numbers.

    ## Observations
    The region's own part of the city's observation, with the city-wide fields such as `clock`.
    `state()` is the whole observation, flat. Every agent has the same spaces: a region with fewer
    edges than the most has zeros in their place, and its entries for them are ignored.

    ## Rewards
    Minus the dollars that the region has spent since the last step, over `city.reward_scale`. A
    ride is charged to its origin, a move to the region left, and a driver on the way to the region
    ahead. These rewards sum to that of the city, which `shared_reward` gives to every agent.
    An agent's info has the city's keys, for its own region in either case.

    ## Start and end
    As in `Rebalance`. All agents terminate together, each with the city's metrics in its info.

    ## Arguments
    `env_id`, which is `City-v1` by default and may be any id of `Rebalance`; `shared_reward`; and
    the arguments of `Rebalance`. `action_mode` can be `"regions"`, `"moves"` or `"offset"`, and
    observations cannot be a graph. A `reward` function gets the region's costs, or with
    `shared_reward` the city's.
    """

    metadata = RebalanceEnv.metadata | {"name": "bookahead_regions_v1", "is_parallelizable": True}

    def __init__(
        self,
        scenario: ScenarioSource | None = None,
        *,
        env_id: str = "BookAhead/City-v1",
        shared_reward: bool = False,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        _, kind, registered = find_id(env_id)
        checks.one_of("the kind of env_id", kind, [RebalanceEnv.kind])
        settings = registered | settings | ({} if scenario is None else {"scenario": scenario})
        self._shared = checks.flag("shared_reward", shared_reward)
        self._local_reward = None
        if not shared_reward:
            self._local_reward = Settings(reward=settings.pop("reward", None)).reward
        self.render_mode = render_mode
        settings["regional_costs"] = True
        self.city = RebalanceEnv(render_mode=render_mode, **settings)  # to read only
        checks.one_of("action_mode", self.city.settings.action_mode, ["regions", "moves", "offset"])
        mode = self.city.settings.observation_mode
        checks.one_of("observation_mode", mode, ["flat", "unclipped", "dict", "compact"])

        regions = len(self.city.scenario.graph)
        self.possible_agents = [f"region_{region}" for region in range(regions)]
        self.agents: list[str] = []
        edges = _edges_by_region(directed_edges(self.city.scenario.graph), regions)
        self._positions, self._fields = _local_layout(self.city.observation_fields, edges)
        # The positions of each region's entries in the city's action, whose pushes come first.
        self._entries = np.column_stack(
            [edges if name == "push" else at for name, at in self.city.action_fields.items()]
        )
        self.state_space: Any = spaces.flatten_space(self.city.observation_space)
        self.observation_spaces = {agent: self._local_space() for agent in self.possible_agents}
        self.action_spaces = {
            agent: spaces.Box(-1, 1, self._entries.shape[1:], np.float32)
            for agent in self.possible_agents
        }
        self._state: Array | None = None

    @property
    def observation_fields(self) -> dict[str, Array]:
        """Each field's positions in an agent's flat observation."""
        return {name: positions.copy() for name, positions in self._fields.items()}

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        """Return an agent's space: one scaled Box, or a Dict of Boxes in plain units."""
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Box:
        """Return the space of the region's own entries of the city's action."""
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
        """Start an episode. As the API demands, options but `day` and `vary`'s keys are ignored."""
        known = {key: (options or {}).get(key) for key in ("day", *self.city.vary)}
        observation, info = self.city.reset(seed=seed, options=known)
        self.agents = list(self.possible_agents)
        info = {key: value for key, value in info.items() if not key.startswith("regional_")}
        return self._observe(observation), {agent: dict(info) for agent in self.agents}

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[dict[str, Any], dict[str, float], dict[str, bool], dict[str, bool], dict[str, Any]]:
        """Take an action from every agent, and run to the next epoch."""
        if not self.agents:
            raise ResetNeeded(NOT_STARTED if self._state is None else EPISODE_OVER)
        observation, reward, ended, _, info = self.city.step(self._joint_action(actions))
        agents = self.possible_agents
        rewards: dict[str, float] = {}
        infos: dict[str, dict[str, Any]] = {}
        by_region, lost = info.pop("regional_dollars"), info.pop("regional_unserved")
        del info["regional_requests"]
        for agent, dollars, rides in zip(agents, by_region.tolist(), lost.tolist(), strict=True):
            costs = dict(zip(self.city.cost_parts, dollars, strict=True))
            rewards[agent] = reward if self._shared else self._reward_for(costs)
            infos[agent] = info | dict(zip(STEP_KEYS, [info["cut"], rides, *dollars], strict=True))
            if "metrics" in info:
                infos[agent]["metrics"] = dict(info["metrics"])
        if ended:
            self.agents = []
        terminations, truncations = dict.fromkeys(agents, ended), dict.fromkeys(agents, False)
        return self._observe(observation), rewards, terminations, truncations, infos

    def state(self) -> Array:
        """Return the whole city's observation, flat, for a central critic."""
        if self._state is None:
            raise ResetNeeded(NOT_STARTED)
        return self._state.copy()

    def render(self) -> Any:
        """Draw a frame of the whole city, according to `render_mode`."""
        return self.city.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self.city.close()

    def _local_space(self) -> spaces.Space[Any]:
        fullest = self._positions[(self._positions == _ABSENT).sum(axis=1).argmin()]
        low, high = (b[fullest] for b in (self.state_space.low, self.state_space.high))
        if self.city.settings.observation_mode != "dict":
            return spaces.Box(low, high, dtype=np.float32)
        boxes = [(name, spaces.Box(low[at], high[at])) for name, at in self._fields.items()]
        return spaces.Dict(boxes)

    def _observe(self, observation: Any) -> dict[str, Any]:
        self._state = np.asarray(spaces.flatten(self.city.observation_space, observation))
        rows = list(np.append(self._state, np.float32(0))[self._positions])
        if self.city.settings.observation_mode == "dict":
            rows = [{name: row[at] for name, at in self._fields.items()} for row in rows]
        return dict(zip(self.possible_agents, rows, strict=True))

    def _joint_action(self, actions: Mapping[str, Any]) -> Array:
        """Return the city's action."""
        if not isinstance(actions, Mapping):
            raise ValueError(f"actions must be a dict by agent, not {reprlib.repr(actions)}")
        checks.known_names("agent", actions, self.action_spaces)
        for agent in self.agents:
            if agent not in actions:
                raise ValueError(f"every agent must act, and {agent} has no action")
            if (shape := np.shape(actions[agent])) != (wanted := self._entries.shape[1:]):
                raise ValueError(f"the action of {agent} must have shape {wanted}, not {shape}")
        given, used = np.array([actions[agent] for agent in self.agents]), self._entries != _ABSENT
        return np.asarray(given[used][np.argsort(self._entries[used])])

    def _reward_for(self, costs: dict[str, float]) -> float:
        if self._local_reward is not None:
            return checks.reward(self._local_reward(dict(costs)))
        return 0.0 - sum(costs.values()) / self.city.reward_scale


parallel_env = BookAheadParallelEnv  # the constructor's name in every PettingZoo environment


def _edges_by_region(edges: Ints, regions: int) -> Ints:
    """Return the positions of the edges out of each region, (regions, the most edges)."""
    degrees = np.bincount(edges[:, 0], minlength=regions)
    table = np.full((regions, degrees.max()), _ABSENT)
    table[np.arange(degrees.max()) < degrees[:, None]] = np.arange(len(edges))
    return table


def _local_layout(fields: Mapping[str, Ints], edges: Ints) -> tuple[Ints, dict[str, Ints]]:
    """Return where each region's entries lie in the state, and where each field lies among them."""
    shapes = {field.name: field.shape for field in OBSERVED + COMPACT}
    blocks, local, used = [], {}, 0
    for name, positions in fields.items():
        if shapes.get(name) == EDGES:
            blocks.append(np.append(positions, _ABSENT)[edges])
        elif isinstance(shapes.get(name, 1), int):
            blocks.append(np.tile(positions, (len(edges), 1)))
        else:
            blocks.append(positions.reshape(len(edges), -1))
        local[name] = used + np.arange(blocks[-1].shape[1])
        used += len(local[name])
    return np.hstack(blocks), local
