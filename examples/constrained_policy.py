"""Learn to keep every region's unserved rides within 1% of its requests, with few idle drivers.

This is gradient descent on a Lagrangian. The policy lowers the cost of drivers plus each region's
multiplier times the cost of its unserved rides, and a multiplier rises while its region is above
the aim. It needs the `train` extra. To try a network of your own, replace the class `Policy`.
"""

import argparse

import torch
from torch import nn

from bookahead_baselines.benchmark import markdown_table, run_benchmark
from bookahead_gym.envs.differentiable import DifferentiableEnv, TorchAgent

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--scenario", default="manhattan")
parser.add_argument("--updates", type=int, default=600)
parser.add_argument("--aim", type=float, default=0.007, help="below delta, so that luck has room")
parser.add_argument("--seed", type=int, default=1_000_000, help="the benchmark's count from 0")
parser.add_argument("--episodes", type=int, default=100, help="of the comparison")
arguments = parser.parse_args()
torch.set_num_threads(1)  # more only slow a network this small
torch.manual_seed(arguments.seed)

CITIES, WIDTH, LEARNING_RATE, MULTIPLIER_RATE = 16, 32, 0.01, 0.03


class Policy(nn.Module):
    """Each region reads its features and the city's mean, and then moves and hires drivers."""

    def __init__(self, observation: dict[str, torch.Tensor]) -> None:
        super().__init__()
        _, regions, features = observation["nodes"].shape
        self.embed = nn.Linear(features, WIDTH)
        self.clock = nn.Linear(observation["city"].shape[-1], WIDTH)
        self.own = nn.Parameter(torch.zeros(regions, WIDTH))  # by which a region learns its price
        self.head = nn.Linear(2 * WIDTH, 3)
        nn.init.zeros_(self.head.weight)
        nn.init.zeros_(self.head.bias)

    def forward(self, observation: dict[str, torch.Tensor]) -> tuple[torch.Tensor, ...]:
        """Return the moves and the hires."""
        state = self.embed(observation["nodes"]) + self.clock(observation["city"])[:, None]
        state = torch.tanh(state + self.own)
        city = state.mean(1, keepdim=True).expand_as(state)
        pull, push, hires = self.head(torch.cat([state, city], -1)).unbind(-1)

        # Each region splits its free drivers between staying and its edges, by a softmax.
        origin, destination = observation["edge_index"]
        odds = (pull[:, destination] + (push - pull)[:, origin] - 3).clamp(max=20).exp()
        total = torch.ones_like(pull).index_add(1, origin, odds)
        return odds * (observation["free"] / total)[:, origin], 30 * hires


env = DifferentiableEnv(arguments.scenario, CITIES, regional_costs=True)
policy = Policy(env.reset(seed=arguments.seed))
optimizer = torch.optim.Adam(policy.parameters(), betas=(0.9, 0.99))
is_unserved = torch.tensor([part in ("blocked", "missed", "declined") for part in env.cost_parts])
log_multipliers = torch.zeros(len(env.scenario.regions))

for update in range(1, arguments.updates + 1):
    left = env.rounding_noise = 1 - update / arguments.updates
    observation, dollars, done = env.reset(), torch.zeros(()), False
    while not done:
        observation, cost, done = env.step(*policy(observation))
        dollars = dollars + cost.mean(0)  # (regions, parts)

    # The policy descends.
    weights = torch.where(is_unserved, log_multipliers.exp()[:, None], 1)
    optimizer.zero_grad()
    (weights * dollars).sum().backward()
    nn.utils.clip_grad_norm_(policy.parameters(), 1.0)
    optimizer.param_groups[0]["lr"] = LEARNING_RATE * left * min(update / 20, 1)
    optimizer.step()

    # The multipliers ascend.
    totals = env.regional_totals()
    rates = torch.tensor(totals["unserved"].sum(0) / totals["requests"].sum(0).clip(1))
    log_multipliers += MULTIPLIER_RATE * left * (rates / arguments.aim - 1).clamp(max=1)
    if update % 100 == 0:
        idle = totals["idle_drivers"].mean(0).sum()
        print(
            f"{update} updates: {idle:.0f} idle, {rates.max():.2%} in the worst region", flush=True
        )

agents = {"paper": "paper", "trained": lambda env: TorchAgent(env, policy, rounding_noise=0)}
episodes = arguments.episodes
results = run_benchmark(
    agents, arguments.scenario, episodes=episodes, frontier=True, frontier_episodes=episodes
)
print(markdown_table(results))
