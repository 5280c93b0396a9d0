"""Record the paper's agent as a Minari dataset, for offline RL. Needs `minari[hdf5]`."""

import argparse
import os
import warnings
from pathlib import Path
from typing import Any

import gymnasium
import minari
import numpy as np
from minari.data_collector import EpisodeBuffer

from bookahead_baselines import make_agent

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="where Minari keeps its datasets")
parser.add_argument("--episodes", type=int, default=1000)
# The paper's action is always zero, and a learner can compare only actions that were tried.
parser.add_argument("--noise", type=float, default=0.2, help="standard deviation on each action")
arguments = parser.parse_args()
os.environ["MINARI_DATASETS_PATH"] = str(arguments.folder.resolve())

env = gymnasium.make("bookahead_gym:BookAhead/Rebalance-v0", scenario="manhattan")
agent = make_agent("paper", env)
rng = np.random.default_rng(0)
episodes = []
for seed in range(1_000_000, 1_000_000 + arguments.episodes):  # none of the benchmark's
    observation, _ = env.reset(seed=seed)
    episode: Any = EpisodeBuffer(seed=seed, observations=[observation], actions=[])
    terminated = False
    while not terminated:
        action, _ = agent.predict(observation)
        action = rng.normal(action, arguments.noise).clip(-1, 1).astype(np.float32)
        observation, reward, terminated, truncated, _ = env.step(action)
        episode.observations.append(observation)
        episode.actions.append(action)
        episode.rewards.append(reward)
        episode.terminations.append(terminated)
        episode.truncations.append(truncated)
    episodes.append(episode)

warnings.filterwarnings("ignore", "`(author|author_email|code_permalink)` is set to None")
dataset = minari.create_dataset_from_buffers(
    "bookahead/paper-v0",
    episodes,
    env=env,
    eval_env=env,
    algorithm_name="paper",
    description=f"The paper's policy on manhattan, with Gaussian noise of {arguments.noise}.",
)
print(f"{dataset.id}: {dataset.total_episodes} episodes, {dataset.total_steps} steps")
