"""Train one policy that all the regions share, on the PettingZoo environment.

It needs the `train` and `multiagent` extras. Each region sees only its own part of the city.
"""

import argparse
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from bookahead_gym import Scenario
from bookahead_gym.envs.multiagent import parallel_env

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--env-id", default="BookAhead/Manhattan-v1")
parser.add_argument("--steps", type=int, default=600_000, help="of single regions")
parser.add_argument("--seed", type=int, default=1_000_000, help="the benchmark's count from 0")
parser.add_argument("--episodes", type=int, default=100, help="of the comparison")
arguments = parser.parse_args()
SCENARIO = gymnasium.spec(arguments.env_id).kwargs["scenario"]
torch.set_num_threads(1)  # more only slow a network this small


class Regions(VecEnv):
    """Shows each region of each city to stable-baselines3 as an environment of its own."""

    def __init__(self, cities: list[Any]) -> None:
        self.cities, self.agents = cities, cities[0].possible_agents
        spaces = cities[0].observation_space("region_0"), cities[0].action_space("region_0")
        super().__init__(len(cities) * len(self.agents), *spaces)

    def reset(self) -> Any:
        firsts = [city.reset(seed)[0] for city, seed in zip(self.cities, self._seeds, strict=False)]
        self._reset_seeds()
        return np.array([first[agent] for first in firsts for agent in self.agents])

    def step_async(self, actions: Any) -> None:
        self.actions = np.split(actions, len(self.cities))

    def step_wait(self) -> Any:
        rows = []
        for city, own in zip(self.cities, self.actions, strict=True):
            seen, rewards, ended, _, _ = city.step(dict(zip(self.agents, own, strict=True)))
            if not city.agents:
                seen, _ = city.reset()
            rows += [(seen[agent], rewards[agent], ended[agent]) for agent in self.agents]
        return *map(np.array, zip(*rows, strict=True)), [{} for _ in rows]

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.cities[0], attr_name)] * self.num_envs

    close = set_attr = env_method = env_is_wrapped = None  # PPO calls none of these


# All get the city's reward, since a region could lower its own costs at its neighbours' expense.
cities = [parallel_env(SCENARIO, shared_reward=True) for _ in range(32)]
env = VecNormalize(Regions(cities), norm_obs=False, gamma=0.9)
model = PPO(
    "MlpPolicy",
    env,
    n_steps=36,
    batch_size=9 * env.num_envs,
    n_epochs=4,
    gamma=0.9,
    gae_lambda=0.7,
    learning_rate=lambda remaining: 1e-3 * max(remaining, 0),
    policy_kwargs={"log_std_init": -1.0},  # explore near zero, which is already sound
    seed=arguments.seed,
)
model.learn(arguments.steps)


def costs(policy: Callable[[Any], Any] | None = None) -> Any:
    """Return the costs of unseen episodes under a policy, or under the all-zero action."""
    split = "test" if Scenario.load(SCENARIO).test_days else None
    city, found = parallel_env(SCENARIO, split=split), []
    zeros = np.zeros((len(city.possible_agents), *city.action_space("region_0").shape))
    for seed in range(arguments.episodes):
        seen, _ = city.reset(seed=seed)
        while city.agents:
            actions = policy(np.array(list(seen.values()))) if policy else zeros
            seen, _, _, _, infos = city.step(dict(zip(city.agents, actions, strict=True)))
        found.append(infos["region_0"]["cost"])
    return np.array(found)


suggested = costs()
trained = costs(lambda seen: model.predict(seen, deterministic=True)[0])
print("| agent | cost, $ | vs suggested, % |\n|---|--:|--:|")
for name, cost in {"suggested": suggested, "trained": trained}.items():
    change = 100 * (cost - suggested) / suggested.mean()
    error, change_error = (1.96 * x.std(ddof=1) / len(x) ** 0.5 for x in (cost, change))
    versus = f"{change.mean():+.1f} ± {change_error:.1f}"
    print(f"| {name} | {cost.mean():,.0f} ± {error:,.0f} | {versus} |")
