"""The agent that acts at random, which any useful policy must beat."""

import copy
from typing import Any

import numpy as np

from bookahead_baselines.agents._base import PAPERS_ENV, BaseAgent, Env, action_space_of, batch_size
from bookahead_gym.support import checks


class Random(BaseAgent):
    """Sample actions uniformly. As offsets, they are noise around the paper's policy.

    Args:
        env: any of the environments.
        seed: the seed of the actions. Each seed gives another agent.
    """

    env_id = PAPERS_ENV

    def __init__(self, env: Env, seed: int = 0) -> None:
        self._space, self._seed = copy.deepcopy(action_space_of(env)), checks.whole("seed", seed)
        self._space.seed(self._seed)

    def set_random_seed(self, seed: int) -> None:
        """Restart the stream of actions. The benchmark calls this before each episode."""
        self._space.seed(self._seed << 64 | seed)

    def _action_for(self, observation: Any) -> Any:
        """Return a sample of the action space, or one for each city of a batch."""
        count = batch_size(observation)
        actions = [self._space.sample() for _ in range(count or 1)]
        return np.array(actions) if count else actions[0]
