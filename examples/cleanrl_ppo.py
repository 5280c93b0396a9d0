"""PPO in one file of plain torch, in CleanRL's manner, which ends by scoring its policy.

It needs torch and no RL library. The table compares the policy with `suggested`, the all-zero
action, from which it starts. Only that difference was learned.
"""

import argparse
from typing import Any

import gymnasium
import numpy as np
import torch
from gymnasium.wrappers import vector
from torch import nn

from bookahead_baselines.benchmark import markdown_table, run_benchmark

CITIES, ROLLOUT, MINIBATCHES, EPOCHS = 64, 38, 8, 4
GAMMA, LAMBDA, CLIP, LEARNING_RATE = 0.95, 0.8, 0.2, 1e-3
LIMIT = 10  # of a normalized observation or reward

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--env-id", default="BookAhead/Grid-v1")
parser.add_argument("--steps", type=int, default=500_000)
parser.add_argument("--seed", type=int, default=1_000_000, help="the benchmark's count from 0")
parser.add_argument("--episodes", type=int, default=100, help="of the comparison")
arguments = parser.parse_args()
torch.manual_seed(arguments.seed)
torch.set_num_threads(1)  # more only slow a network this small

envs = cities = gymnasium.make_vec(arguments.env_id, CITIES)
envs = statistics = vector.RecordEpisodeStatistics(envs, buffer_length=10 * CITIES)
envs = vector.ClipAction(envs)
envs = normalizer = vector.NormalizeObservation(envs)
envs = vector.TransformObservation(envs, lambda observations: observations.clip(-LIMIT, LIMIT))
envs = vector.NormalizeReward(envs, gamma=GAMMA)
envs = vector.TransformReward(envs, lambda rewards: rewards.clip(-LIMIT, LIMIT))
(inputs,), (outputs,) = envs.single_observation_space.shape, envs.single_action_space.shape


def network(size: int, last_gain: float) -> nn.Module:
    first, second, last = nn.Linear(inputs, 64), nn.Linear(64, 64), nn.Linear(64, size)
    for layer, gain in ((first, 2**0.5), (second, 2**0.5), (last, last_gain)):
        nn.init.orthogonal_(layer.weight, gain)
        nn.init.zeros_(layer.bias)
    return nn.Sequential(first, nn.Tanh(), second, nn.Tanh(), last)


# The policy's mean starts near zero, since the all-zero action is already sound.
actor, critic = network(outputs, 0.01), network(1, 1.0)
log_std = nn.Parameter(torch.full((outputs,), -0.7))
parameters = [*actor.parameters(), *critic.parameters(), log_std]
optimizer = torch.optim.Adam(parameters, LEARNING_RATE, eps=1e-5)


def policy(observations: torch.Tensor) -> torch.distributions.Distribution:
    normal = torch.distributions.Normal(actor(observations), log_std.exp())
    return torch.distributions.Independent(normal, 1)


def tensor(array: Any) -> torch.Tensor:
    return torch.as_tensor(array, dtype=torch.float32)


observation, ended = tensor(envs.reset(seed=arguments.seed)[0]), torch.zeros(CITIES)
iterations = arguments.steps // (CITIES * ROLLOUT)
for iteration in range(iterations):
    optimizer.param_groups[0]["lr"] = LEARNING_RATE * (1 - iteration / iterations)

    with torch.no_grad():
        steps = []
        for _ in range(ROLLOUT):
            distribution = policy(observation)
            action = distribution.sample()
            following, reward, terminated, _, _ = envs.step(action.numpy())  # never truncated
            log_prob = distribution.log_prob(action)
            steps.append((observation, action, log_prob, tensor(reward), ended, tensor(terminated)))
            observation, ended = tensor(following), tensor(terminated)
        observations, actions, log_probs, rewards, resets, ends = map(
            torch.stack, zip(*steps, strict=True)
        )
        values = critic(torch.cat([observations, observation[None]])).squeeze(-1)
        advantages = rewards + GAMMA * (1 - ends) * values[1:] - values[:-1]
        for step in reversed(range(ROLLOUT - 1)):
            advantages[step] += GAMMA * LAMBDA * (1 - ends[step]) * advantages[step + 1]
        returns = advantages + values[:-1]

    # The step after an episode's end only resets that city, so it is not learned from.
    batch = [x[resets == 0] for x in (observations, actions, log_probs, advantages, returns)]
    for _ in range(EPOCHS):
        for rows in torch.randperm(len(batch[0])).chunk(MINIBATCHES):
            seen, action, old_log_prob, advantage, target = (x[rows] for x in batch)
            advantage = (advantage - advantage.mean()) / (advantage.std() + 1e-8)
            ratio = (policy(seen).log_prob(action) - old_log_prob).exp()
            gain = torch.min(ratio * advantage, ratio.clamp(1 - CLIP, 1 + CLIP) * advantage)
            error = critic(seen).squeeze(-1) - target
            optimizer.zero_grad()
            (0.25 * error.square().mean() - gain.mean()).backward()
            nn.utils.clip_grad_norm_(parameters, 0.5)
            optimizer.step()

    if iteration % 20 == 0 and statistics.return_queue:
        cost = -np.mean(statistics.return_queue) * cities.reward_scale
        print(f"{(iteration + 1) * CITIES * ROLLOUT:,} steps: ${cost:,.0f} while exploring")


class Trained:
    """The policy's mean action, on observations that are normalized as at the end of training."""

    def __init__(self, env: Any) -> None:
        pass

    def predict(self, observation: Any, *args: Any, **kwargs: Any) -> tuple[Any, None]:
        moments = normalizer.obs_rms
        normalized = (observation - moments.mean) / np.sqrt(moments.var + normalizer.epsilon)
        return actor(tensor(normalized.clip(-LIMIT, LIMIT))).detach().numpy(), None


agents = {"suggested": "suggested", "trained": Trained}
results = run_benchmark(agents, cities.scenario, episodes=arguments.episodes, versus="suggested")
print(markdown_table(results))
