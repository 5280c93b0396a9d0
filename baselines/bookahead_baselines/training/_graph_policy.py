"""The classes that users' stored `.zip` files name in their pickles. They can only be played.

The pickles know `GraphPolicy` under this module's name, `ChosenEntries` under `_algorithms`, and
`Wiring` under the two names below.
"""

import sys
from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from bookahead_baselines.policies import _retired

for _name in ("agents._graph", "policies._graph_network"):
    sys.modules[f"bookahead_baselines.{_name}"] = _retired


class GraphPolicy(ActorCriticPolicy):
    """Plays the mean action of a stored graph network."""

    def __init__(self, *arguments: Any, wiring: Any, **options: Any) -> None:
        parts: Any = (one if one is None else torch.tensor(one) for one in wiring)
        self._wiring = _retired.Wiring(*parts)
        super().__init__(*arguments, **options)

    def _build(self, lr_schedule: Any) -> None:
        self.optimizer = _NoOptimizer()  # type: ignore[assignment]

    def load_state_dict(self, state: Any, *_: Any, **__: Any) -> None:  # type: ignore[override]
        """Keep the actor's weights."""
        self._weights = {key.rpartition(".")[2]: state[key] for key in state if ".actor." in key}

    def _predict(self, observation: Any, deterministic: bool = True) -> torch.Tensor:
        return torch.cat(_retired.graph_actions(self._weights, self._wiring, observation), 1)


class _NoOptimizer:
    def load_state_dict(self, *_: Any, **__: Any) -> None:
        """Ignore a stored optimizer's state."""


class ChosenEntries(BaseFeaturesExtractor):
    """A feature extractor that keeps only the entries of the flat observation at `positions`."""

    def __init__(self, observation_space: Any, positions: Any) -> None:
        super().__init__(observation_space, len(positions))
        self.positions = positions

    def forward(self, observations: Any) -> Any:
        """Return the chosen entries."""
        return observations[:, self.positions]
