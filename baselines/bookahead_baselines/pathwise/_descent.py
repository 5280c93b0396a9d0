"""Updating the network's weights from the gradient of a batch of episodes."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from bookahead_baselines.pathwise._episodes import Episodes
from bookahead_gym.support.types import Array

_MOMENTUM = 0.9
_WARM_UP = 10  # the updates over which the learning rates rise from 0
# These two list beginnings of weights' names. The first are the hidden matrices. The second start
# at 0, so that an untrained network has the same wishes in every region.
_HIDDEN = ("stock", "region", "round", "all", "ends")
_AT_ZERO = ("own", "bias", "output", "direct", "edge")


class Rates(NamedTuple):
    """The hyperparameters of the descent. The defaults suit a policy for one city."""

    adam: float = 0.01  # the learning rate of the weights that Adam moves
    matrices: float = 0.03  # the learning rate of the hidden matrices
    weight_decay: float = 0.0  # the share that every weight loses in an update
    first_bandwidth: float = 0.5  # the environment's `price_bandwidth` at the start of training
    last_bandwidth: float = 0.05


_FOR_ONE_CITY = Rates()


class Descent:
    """The network's weights and their optimizer.

    Adam moves the small weights. The hidden matrices step along their momentum with its singular
    values set to 1, as Muon does, which learns about twice as fast here. The learning rates and the
    noise of the rounding fall to 0 as training ends.

    Args:
        shapes: each weight's shape.
        seed: the seed from which the initial weights are drawn.
        rates: the hyperparameters.
    """

    def __init__(
        self, shapes: dict[str, tuple[int, ...]], seed: int, rates: Rates = _FOR_ONE_CITY
    ) -> None:
        rng, self.updates, self._rates = np.random.default_rng(seed), 0, rates
        weights = {}
        for name, shape in shapes.items():
            spread = 0 if name.startswith(_AT_ZERO) else 0.5 / math.sqrt(shape[0])
            weights[name] = torch.tensor(rng.normal(0, spread, shape), dtype=torch.float32)
        self._begin(weights)

    def _begin(self, weights: dict[str, torch.Tensor]) -> None:
        """Take these weights, with an optimizer that has no history."""
        self.weights = {name: weight.requires_grad_() for name, weight in weights.items()}
        hidden = [name for name in weights if name.startswith(_HIDDEN)]
        self._momenta = {name: torch.zeros_like(weights[name]) for name in hidden}
        others = [weight for name, weight in self.weights.items() if name not in hidden]
        self._adam = torch.optim.Adam(others, betas=(_MOMENTUM, 0.99), fused=True)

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
        self.updates += 1
        pace = min(self.updates / _WARM_UP, 1) * (1 - done)
        with torch.no_grad():
            for name, weight in self.weights.items():
                weight *= 1 - self._rates.weight_decay * pace
                if name not in self._momenta:
                    weight.grad = total[name]
                    continue
                momentum = self._momenta[name].lerp_(total[name], 1 - _MOMENTUM)
                left, sizes, right = torch.linalg.svd(momentum, full_matrices=False)
                weight -= self._rates.matrices * pace * (left * (sizes > 1e-4 * sizes[0])) @ right
        self._adam.param_groups[0]["lr"] = self._rates.adam * pace
        self._adam.step()
        self._adam.zero_grad()
        return sum(batch.env.num_envs * batch.reader.epochs for batch in batches)

    def arrays(self) -> dict[str, Array]:
        """Return the weights for NumPy."""
        return {name: weight.detach().numpy() for name, weight in self.weights.items()}

    def save(self, path: Path, steps: int) -> None:
        """Write the weights, the optimizer's state and the `steps` so far, for `load` to resume."""
        state = (self.weights, self._momenta, self._adam.state_dict(), self.updates, steps)
        torch.save(state, path)

    def load(self, path: Path) -> int:
        """Go on from a saved state, and return its steps. The file cannot run code."""
        try:
            weights, momenta, adam, self.updates, steps = torch.load(path, weights_only=True)
            self._begin(weights)  # the saved network may have other layers than a new one
            self._momenta = momenta
            self._adam.load_state_dict(adam)
        except Exception as error:  # torch raises half a dozen kinds
            raise ValueError(f"{path} is damaged; use overwrite to start again") from error
        return int(steps)
