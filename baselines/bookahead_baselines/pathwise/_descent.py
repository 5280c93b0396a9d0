"""Updating the network's weights from the gradient of a batch of episodes."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from bookahead_baselines.pathwise._episodes import Episodes
from bookahead_baselines.pathwise._optimizer import Optimizer
from bookahead_gym.support.types import Array

_WARM_UP = 5  # the updates over which the learning rate rises from 0
# The weights whose names begin so start at 0, so that an untrained network has the same wishes in
# every region.
_AT_ZERO = ("own", "bias", "output", "direct", "edge")


class Rates(NamedTuple):
    """The hyperparameters of the descent. The defaults suit a policy for one city."""

    learning_rate: float = 0.02
    weight_decay: float = 0.0  # the share that every weight loses in an update
    first_bandwidth: float = 0.5  # the environment's `price_bandwidth` at the start of training
    last_bandwidth: float = 0.05


_FOR_ONE_CITY = Rates()


class Descent:
    """The network's weights and their optimizer.

    The learning rate and the noise of the rounding fall to 0 as training ends.

    Args:
        shapes: each weight's shape.
        seed: the seed from which the initial weights are drawn.
        rates: the hyperparameters.
    """

    def __init__(
        self, shapes: dict[str, tuple[int, ...]], seed: int, rates: Rates = _FOR_ONE_CITY
    ) -> None:
        rng, self._rates = np.random.default_rng(seed), rates
        weights = {}
        for name, shape in shapes.items():
            spread = 0 if name.startswith(_AT_ZERO) else 0.5 / math.sqrt(shape[0])
            weights[name] = torch.tensor(rng.normal(0, spread, shape), dtype=torch.float32)
        self._begin(weights)

    def _begin(self, weights: dict[str, torch.Tensor]) -> None:
        """Take these weights, with an optimizer that has no history."""
        self.weights = {name: weight.requires_grad_() for name, weight in weights.items()}
        # A city's own vectors are tables, whose rows have little to do with each other.
        rotated = [name for name in weights if weights[name].ndim == 2 and "own" not in name]
        self._optimizer = Optimizer(weights, rotated)

    def update(self, batches: Sequence[Episodes], done: float) -> int:
        """Play an episode in every city, update the weights once, and return the steps played.

        Args:
            batches: the cities. Each batch's gradient is clipped on its own, and they are added up.
            done: the share of the training that is over, from 0 to 1, which sets the schedules.
        """
        total = {name: torch.zeros_like(weight) for name, weight in self.weights.items()}
        widest, narrowest = self._rates.first_bandwidth, self._rates.last_bandwidth
        for batch in batches:
            batch.env.rounding_noise = 1 - done
            batch.env.price_bandwidth = narrowest * (widest / narrowest) ** (1 - done)
            batch.cost(self.weights).backward()  # type: ignore[no-untyped-call]
            # Costs differ by orders of magnitude between cities, and now and then between batches.
            norm = torch.nn.utils.clip_grad_norm_(self.weights.values(), 1.0)
            for name, weight in self.weights.items():
                if weight.grad is not None and norm.isfinite():
                    total[name] += weight.grad
                weight.grad = None
        steps = self._optimizer.steps(total)
        pace = min(self._optimizer.state["updates"] / _WARM_UP, 1) * (1 - done)
        with torch.no_grad():
            for name, weight in self.weights.items():
                weight *= 1 - self._rates.weight_decay * pace
                weight -= self._rates.learning_rate * pace * steps[name]
        return sum(batch.env.num_envs * batch.reader.epochs for batch in batches)

    def arrays(self) -> dict[str, Array]:
        """Return the weights for NumPy."""
        return {name: weight.detach().numpy() for name, weight in self.weights.items()}

    def save(self, path: Path, steps: int) -> None:
        """Write the weights, the optimizer's state and the `steps` so far, for `load` to resume."""
        torch.save((self.weights, self._optimizer.state, steps), path)

    def load(self, path: Path) -> int:
        """Go on from a saved state, and return its steps. The file cannot run code."""
        try:
            weights, *optimizer, steps = torch.load(path, weights_only=True)
            self._begin(weights)  # the saved network may have other layers than a new one
            if len(optimizer) == 1:  # an older checkpoint has three parts, for another optimizer
                (self._optimizer.state,) = optimizer
        except Exception as error:  # torch raises half a dozen kinds
            raise ValueError(f"{path} is damaged; use overwrite to start again") from error
        return int(steps)
