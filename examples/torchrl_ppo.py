"""Train TorchRL's PPO, and compare it with `suggested`, the all-zero action.

It needs the package `torchrl`.
"""

import argparse
from typing import Any

import gymnasium
import torch
from tensordict.nn import AddStateIndependentNormalScale, TensorDictModule
from torch import nn
from torchrl.envs import ExplorationType, GymWrapper
from torchrl.modules import MLP, IndependentNormal, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

from bookahead_baselines.benchmark import markdown_table, run_benchmark

CITIES, MINIBATCHES, EPOCHS, LEARNING_RATE = 128, 4, 4, 1e-3

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--env-id", default="BookAhead/Grid-v1")
parser.add_argument("--iterations", type=int, default=120, help="of one episode in each city")
parser.add_argument("--seed", type=int, default=1_000_000, help="the benchmark's count from 0")
parser.add_argument("--episodes", type=int, default=100, help="of the comparison")
arguments = parser.parse_args()
torch.manual_seed(arguments.seed)
torch.set_num_threads(1)  # more only slow a network this small

# All the cities step in one compiled call. TorchRL resets them itself.
cities = gymnasium.make_vec(arguments.env_id, CITIES, autoreset_mode="Disabled")
env = GymWrapper(cities).auto_register_info_dict()
env.set_seed(arguments.seed)
(inputs,), (outputs,) = cities.single_observation_space.shape, cities.single_action_space.shape

# The policy's mean starts at zero, since the all-zero action is already sound.
mean = MLP(inputs, outputs, num_cells=[64, 64])
nn.init.zeros_(mean[-1].weight)
nn.init.zeros_(mean[-1].bias)
spread = AddStateIndependentNormalScale(outputs, init_value=-0.7)
actor = ProbabilisticActor(
    TensorDictModule(nn.Sequential(mean, spread), ["observation"], ["loc", "scale"]),
    in_keys=["loc", "scale"],
    distribution_class=IndependentNormal,
    default_interaction_type=ExplorationType.RANDOM,
    return_log_prob=True,
)
critic = ValueOperator(MLP(inputs, 1, num_cells=[64, 64]), in_keys=["observation"])
advantage = GAE(gamma=0.9, lmbda=0.7, value_network=critic)
loss = ClipPPOLoss(actor, critic, entropy_bonus=False, normalize_advantage=True)
optimizer = torch.optim.Adam(loss.parameters(), LEARNING_RATE)

for iteration in range(arguments.iterations):
    optimizer.param_groups[0]["lr"] = LEARNING_RATE * (1 - iteration / arguments.iterations)
    with torch.no_grad():
        episodes = advantage(env.rollout(10_000, actor))  # it stops when the episodes end
    batch = episodes.reshape(-1)
    for _ in range(EPOCHS):
        for rows in torch.randperm(len(batch)).chunk(MINIBATCHES):
            losses = loss(batch[rows])
            optimizer.zero_grad()
            (losses["loss_objective"] + losses["loss_critic"]).backward()
            nn.utils.clip_grad_norm_(loss.parameters(), 0.5)
            optimizer.step()
    if iteration % 20 == 0:
        last = episodes["next"][:, -1]  # whose info has the episodes' metrics
        cost, lost = last["cost"].mean(), last["unserved_rate"].mean()
        print(f"iteration {iteration}: ${cost:,.0f} and {lost:.1%} of rides lost while exploring")


class Trained:
    """The policy's mean action."""

    def __init__(self, env: Any) -> None:
        pass

    def predict(self, observation: Any, *args: Any, **kwargs: Any) -> tuple[Any, None]:
        return mean(torch.from_numpy(observation)).detach().numpy(), None


agents = {"suggested": "suggested", "trained": Trained}
results = run_benchmark(agents, cities.scenario, episodes=arguments.episodes, versus="suggested")
print(markdown_table(results))
