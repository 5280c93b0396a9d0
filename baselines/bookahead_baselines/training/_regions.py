"""Training the network that regions share, with credit by region.

One reward for a whole city says little about which of its regions acted well. So to PPO and SAC
each region is an environment of its own, whose reward is minus that region's cost. An action is
then judged by what happens nearby, beside what happens to twin cities that meet the same trips.
None of this uses a model of the city: it needs only the costs by region, the graph and the seeds.
"""

from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
import torch
from gymnasium import spaces
from scipy.sparse.csgraph import shortest_path
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.vec_env import VecEnvWrapper, VecMonitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from bookahead_baselines.policies._plain_network import RegionRows
from bookahead_gym.envs.sb3 import BookAheadVecEnv
from bookahead_gym.support.types import Array

_SUPPLY_ENTRIES = 2  # a region's wish and its reluctance, which its entries on admission follow
_COUNTS = ("requests", "unserved")
_REWARD_FACTOR = 0.1  # with it a region's value is about 1, which a new critic reaches quickly


@dataclass(frozen=True)
class Credit:
    """Turns each region's own reward, or advantage, into the credit for its action.

    The mean of the twins is subtracted, which removes most of the luck of demand. The other twins
    do not depend on this city's actions, so that only scales the policy gradient. Then the regions
    nearby are added, since a driver whom one region gains is one whom a neighbour loses.
    """

    twins: int  # how many cities in a row meet the same trips
    weights: Array  # (regions, regions) how much each region's reward counts for each other's

    @classmethod
    def over(cls, graph: Any, twins: int, decay: float) -> "Credit":
        """Count a region and its neighbours in full, and lose the factor `decay` at each move."""
        moves = shortest_path(nx.to_numpy_array(graph, weight=None))
        return cls(twins, (decay ** np.maximum(moves - 1, 0)).astype(np.float32))

    def __call__(self, own: Array) -> Array:
        """Return the credits, for values whose last axis runs over cities and then regions."""
        groups = own.reshape(-1, self.twins, len(self.weights))
        if self.twins > 1:
            groups = groups - groups.mean(axis=1, keepdims=True)
        return (groups.reshape(-1, len(self.weights)) @ self.weights).reshape(own.shape)


class RegionEnvs(VecEnvWrapper):
    """Present each region of each city as an environment.

    Args:
        cities: they need `regional_costs`, and the action and the observation of the tasks.
        twins: how many cities in a row get the same seed.
        credit: applied to the rewards, for an algorithm that has no advantages to apply it to.

    Attributes:
        weights: the factors on the costs in the rewards, which may be (regions, parts).
    """

    def __init__(self, cities: BookAheadVecEnv, twins: int, credit: Credit | None) -> None:
        self._cities, self._twins, self._credit = cities.cities, twins, credit
        self.rows = rows = RegionRows(self._cities)
        observed = spaces.Box(-np.inf, np.inf, (rows.inputs,), np.float32)
        super().__init__(VecMonitor(cities), observed, rows.action_space)
        self.num_envs = cities.num_envs * rows.regions
        self._per_dollar = _REWARD_FACTOR * rows.regions / np.mean(self._cities.reward_scale)
        self.weights: Any = 1.0
        self._counts = np.zeros((cities.num_envs, len(_COUNTS), rows.regions))
        self._ended: Array | None = None

    def take_totals(self) -> dict[str, Array]:
        """Return the regions' counts in the latest episodes, if any ended since the last call."""
        ended, self._ended = self._ended, None
        return {} if ended is None else dict(zip(_COUNTS, ended.swapaxes(0, 1), strict=True))

    def seed(self, seed: int | None = None) -> list[int | None]:
        """Seed the cities. Each draws its later episodes from that seed, so twins stay twins."""
        seeds: list[int | None] = [
            (seed or 0) + city // self._twins for city in range(self._cities.num_envs)
        ]
        self._cities.reset(seed=seeds)
        return seeds

    def reset(self) -> VecEnvObs:
        """Start the next episode in every city."""
        return self.rows.split(np.asarray(self.venv.reset()))

    def step_async(self, actions: Array) -> None:
        """Join the regions' actions into those of their cities."""
        self.venv.step_async(self.rows.join(actions))

    def step_wait(self) -> VecEnvStepReturn:
        """Step the cities. Only a city's first region has an info, with the episode's return."""
        observations, _, dones, by_city = self.venv.step_wait()
        dollars = np.array([info["regional_dollars"] for info in by_city], np.float32)
        rewards = -self._per_dollar * (dollars * self.weights).sum(axis=2, dtype=np.float32).ravel()
        self._counts += [[info[f"regional_{name}"] for name in _COUNTS] for info in by_city]
        if dones.any():  # the cities all end together
            self._ended, self._counts = self._counts, 0 * self._counts
        infos: list[dict[str, Any]] = [{}] * self.num_envs
        for city in np.flatnonzero(dones):
            infos[city * self.rows.regions] = {"episode": by_city[city]["episode"]}
        return (
            self.rows.split(np.asarray(observations)),
            self._credit(rewards) if self._credit else rewards,
            dones.repeat(self.rows.regions),
            infos,
        )


class CreditedRollouts(RolloutBuffer):
    """PPO's buffer, whose critic learns each region's own cost while the actor gets the credit."""

    def __init__(self, *arguments: Any, credit: Credit, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._credit = credit

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: Array) -> None:
        """Estimate each region's advantage as usual, and then replace it with the credit."""
        super().compute_returns_and_advantage(last_values, dones)
        self.advantages = self._credit(self.advantages)


def start_at_suggested(policy: Any, on_supply: float, on_admission: float) -> None:
    """Make a new policy's mean action zero, with these log standard deviations of exploration."""
    log_std = torch.full(policy.action_space.shape, on_admission)
    log_std[:_SUPPLY_ENTRIES] = on_supply
    with torch.no_grad():
        if hasattr(policy, "actor"):  # SAC's, whose spread is an output of the network
            for part in (*policy.actor.mu.parameters(), policy.actor.log_std.weight):
                part.zero_()
            policy.actor.log_std.bias.copy_(log_std)
            # The slopes of a random critic would lead the actor away before anything is learned.
            for critic in (*policy.critic.q_networks, *policy.critic_target.q_networks):
                critic[-1].weight.zero_()
                critic[-1].bias.zero_()
        else:
            policy.action_net.weight.zero_()
            policy.log_std.copy_(log_std)
