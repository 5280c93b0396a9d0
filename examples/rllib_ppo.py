"""Train RLlib's PPO on a task, and compare it with `suggested`, the all-zero action.

RLlib pins gymnasium, so give it an environment of its own. It makes a folder in `~/ray_results`.

    pip install -c constraints.txt -e . "ray[rllib]" torch
"""

import argparse
from typing import Any

import ray_on_loopback  # before anything else imports ray

# isort: split
import gymnasium
import torch
from ray.rllib.algorithms.ppo import PPOConfig

from bookahead_baselines.benchmark import markdown_table, run_benchmark

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--env-id", default="BookAhead/Grid-v1")
parser.add_argument("--iterations", type=int, default=90, help="of 2,304 steps each")
arguments = parser.parse_args()

config = (
    PPOConfig()
    .environment(f"bookahead_gym:{arguments.env_id}")  # so that the workers import the package
    .env_runners(num_env_runners=1, num_envs_per_env_runner=16)
    .training(
        train_batch_size_per_learner=2304,
        minibatch_size=288,
        num_epochs=4,
        gamma=0.95,
        lambda_=0.8,
        lr=6e-4,
        vf_clip_param=1e4,
    )
    .debugging(seed=1_000_000)  # far from the benchmark's seeds, which count from 0
)
torch.set_num_threads(1)  # more only slow a network this small
with ray_on_loopback.cluster():  # or `ray.init(address)`, for a cluster of your own
    algorithm = config.build_algo()
    for _ in range(arguments.iterations):
        algorithm.train()
    module = algorithm.get_module()
    algorithm.stop()


class Trained:
    """The module as an agent, which takes the mean action."""

    def __init__(self, env: Any) -> None:
        self.size = env.action_space.shape[0]

    def predict(self, observation: Any, *args: Any, **kwargs: Any) -> tuple[Any, None]:
        output = module.forward_inference({"obs": torch.from_numpy(observation)[None]})
        means_and_spreads = output["action_dist_inputs"][0]
        return means_and_spreads[: self.size].detach().numpy(), None


agents = {"suggested": "suggested", "trained": Trained}
scenario = gymnasium.spec(arguments.env_id).kwargs["scenario"]
print(markdown_table(run_benchmark(agents, scenario, episodes=100, versus="suggested")))
