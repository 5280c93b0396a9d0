"""Record the all-zero action with noise as a Minari dataset, infos included, for offline RL.

It needs `minari[hdf5]`. Minari's `DataCollector(env, record_infos=True)` works too, and needs JAX.
"""

import argparse
import os
import warnings
from pathlib import Path
from typing import Any

import gymnasium
import minari
import numpy as np
from minari.data_collector import EpisodeBuffer

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="where Minari keeps its datasets")
parser.add_argument("--env-id", default="BookAhead/Manhattan-v1")
parser.add_argument("--episodes", type=int, default=1000)
# A learner can compare only actions that were tried.
parser.add_argument("--noise", type=float, default=0.2, help="standard deviation on each action")
arguments = parser.parse_args()
os.environ["MINARI_DATASETS_PATH"] = str(arguments.folder.resolve())

env = gymnasium.make(f"bookahead_gym:{arguments.env_id}")
rng = np.random.default_rng(0)
episodes = []
for seed in range(1_000_000, 1_000_000 + arguments.episodes):  # none of the benchmark's
    observation, info = env.reset(seed=seed)
    infos = {key: [value] for key, value in info.items()}  # every info has the same keys
    episode: Any = EpisodeBuffer(seed=seed, observations=[observation], actions=[], infos=infos)
    terminated = False
    while not terminated:
        noise = rng.normal(0, arguments.noise, env.action_space.shape)
        action = noise.clip(-1, 1).astype(np.float32)
        observation, reward, terminated, truncated, info = env.step(action)
        for key, value in info.items():
            infos[key].append(value)
        episode.observations.append(observation)
        episode.actions.append(action)
        episode.rewards.append(reward)
        episode.terminations.append(terminated)
        episode.truncations.append(truncated)
    episodes.append(episode)

warnings.filterwarnings("ignore", "`(author|author_email|code_permalink)` is set to None")
dataset = minari.create_dataset_from_buffers(
    "bookahead/suggested-v0",
    episodes,
    env=env,
    eval_env=env,
    algorithm_name="suggested",
    description=f"All zeros on {arguments.env_id}, with Gaussian noise of {arguments.noise}.",
)
print(f"{dataset.id}: {dataset.total_episodes} episodes, {dataset.total_steps} steps")
