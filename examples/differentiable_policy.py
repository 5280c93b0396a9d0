"""Train a plain graph network on the simulator's own gradient, and score it in the benchmark.

It needs the `train` extra. To try a network of your own, replace the class `Policy`.
"""

import argparse
import time

import torch
from torch import nn

from bookahead_baselines.benchmark import markdown_table, run_benchmark
from bookahead_gym.envs.differentiable import DifferentiableEnv, TorchAgent

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--scenario", default="manhattan-zones-tight")
parser.add_argument("--minutes", type=float, default=2.0)
parser.add_argument("--updates", type=int, help="stop after so many, in place of the minutes")
parser.add_argument("--seed", type=int, default=1_000_000, help="the benchmark's count from 0")
parser.add_argument("--episodes", type=int, default=50, help="of the comparison")
arguments = parser.parse_args()
torch.set_num_threads(1)  # more only slow a network this small
torch.manual_seed(arguments.seed)

CITIES, WIDTH, LEARNING_RATE = 8, 32, 0.01


class Policy(nn.Module):
    """Each region reads its features, hears from regions nearby and the city, and then decides."""

    def __init__(self, observation: dict[str, torch.Tensor], prices: int) -> None:
        super().__init__()
        self.embed = nn.Linear(observation["nodes"].shape[-1], WIDTH)
        self.clock = nn.Linear(observation["city"].shape[-1], WIDTH)
        self.own = nn.Parameter(torch.zeros(observation["nodes"].shape[1], WIDTH))
        self.rounds = nn.ModuleList(nn.Linear(3 * WIDTH, WIDTH) for _ in range(2))
        self.head = nn.Linear(WIDTH, 4 + prices)
        nn.init.zeros_(self.head.weight)
        nn.init.zeros_(self.head.bias)
        self.origin, self.destination = observation["edge_index"]
        adjacent = torch.zeros(len(self.own), len(self.own))
        adjacent[self.origin, self.destination] = 1
        near = adjacent / adjacent.sum(1, keepdim=True).clamp(min=1)
        self.means = near, near.matrix_power(3)  # over the regions that each round hears from

    def forward(self, observation: dict[str, torch.Tensor]) -> tuple[torch.Tensor, ...]:
        """Return the moves, the hires and the prices."""
        state = self.embed(observation["nodes"]) + self.clock(observation["city"])[:, None]
        state = torch.tanh(state + self.own)
        for layer, mean in zip(self.rounds, self.means, strict=True):
            city = state.mean(1, keepdim=True).expand_as(state)
            state = state + torch.relu(layer(torch.cat([state, mean @ state, city], -1)))
        outputs = self.head(state).transpose(1, 2)
        pull, push, travel_weight, hires = outputs[:, :4].unbind(1)

        # Each region splits its free drivers between staying and its edges, by a softmax.
        travel_time = observation["edges"][..., 0]
        logits = pull[:, self.destination] + (push - pull)[:, self.origin] - 3
        odds = (logits + travel_weight[:, self.origin] * travel_time).clamp(max=20).exp()
        total = torch.ones_like(pull).index_add(1, self.origin, odds)
        moves = odds * (observation["free"] / total)[:, self.origin]
        return moves, 10 * hires, outputs[:, 4:] / 4


env = DifferentiableEnv(arguments.scenario, CITIES)
policy = Policy(env.reset(seed=arguments.seed), len(env.price_names))
optimizer = torch.optim.Adam(policy.parameters(), betas=(0.9, 0.99))

started, updates, left = time.monotonic(), 0, 1.0
while left > 0:  # the share of the training that is still to come
    env.rounding_noise, env.price_bandwidth = left, 0.05 + 0.45 * left
    observation, total, done = env.reset(), torch.zeros(CITIES), False
    while not done:
        observation, cost, done = env.step(*policy(observation))
        total = total + cost
    optimizer.zero_grad()
    total.mean().backward()
    nn.utils.clip_grad_norm_(policy.parameters(), 1.0)
    updates += 1
    optimizer.param_groups[0]["lr"] = LEARNING_RATE * left * min(updates / 20, 1)
    optimizer.step()
    minutes = (time.monotonic() - started) / 60
    left = 1 - (updates / arguments.updates if arguments.updates else minutes / arguments.minutes)
    if updates % 100 == 0:
        print(f"{updates} updates: ${total.mean():,.0f} an episode", flush=True)

agents = {"planner": "planner", "trained": lambda env: TorchAgent(env, policy, rounding_noise=0)}
results = run_benchmark(agents, arguments.scenario, episodes=arguments.episodes, versus="suggested")
print(markdown_table(results))
