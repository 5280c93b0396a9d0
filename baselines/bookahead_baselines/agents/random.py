"""The floor of the ladder."""

import copy
from typing import Any

from bookahead_baselines.agents._base import Env
from bookahead_gym import _checks


class Random:
    """Uniform actions. In `offset` mode, that is noise around the paper's policy."""

    def __init__(self, env: Env, seed: int = 0) -> None:
        self._space, self._seed = copy.deepcopy(env.action_space), _checks.whole("seed", seed)
        self._space.seed(self._seed)

    def set_random_seed(self, seed: int) -> None:
        """The benchmark calls this before each episode."""
        self._space.seed(self._seed << 64 | seed)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """A sample of the action space."""
        return self._space.sample(), state
