"""Updating the network's weights from the gradient of a batch of episodes."""

import math
from collections.abc import Mapping, Sequence
from typing import IO, NamedTuple

import numpy as np
import torch

from bookahead_baselines.pathwise._episodes import Episodes
from bookahead_baselines.pathwise._inputs import Reader
from bookahead_baselines.pathwise._network import Architecture, Network
from bookahead_baselines.pathwise._optimizer import Optimizer
from bookahead_gym.support.types import Array

_WARM_UP = 5  # the updates over which the learning rate rises from 0
_USUAL_WIDTH = 32  # hidden units; a wider network has a smaller learning rate, in proportion
# The weights whose names begin so start at 0, so that an untrained network has the same wishes in
# every region.
_AT_ZERO = ("own", "bias", "output", "direct", "edge")


class Rates(NamedTuple):
    """The hyperparameters of the descent. The defaults suit a policy for one city."""

    learning_rate: float = 0.02
    weight_decay: float = 0.0  # the share that every weight loses in an update
    first_bandwidth: float = 0.5  # the environment's `price_bandwidth` at the start of training
    last_bandwidth: float = 0.05
    # A batch's gradient is scaled to a norm of 1 if that of its cost's logarithm is at least this.
    # A smaller one keeps its size in proportion.
    usual_norm: float = 0.0


_FOR_ONE_CITY = Rates()


def gradient_of(
    network: Network, batches: Sequence[Episodes], rates: Rates, done: float
) -> dict[str, Array]:
    """Play an episode in every city, and return the sum of the batches' gradients by the weights.

    Costs differ by orders of magnitude between cities, and now and then a gradient explodes. So
    each batch's gradient is scaled to a norm of at most 1, and left out if it is not finite. The
    noise of the rounding and the prices' kernel shrink as `done`, the share that is over, rises.
    """
    arrays = network.weights
    total = {name: np.zeros_like(array) for name, array in arrays.items()}
    widest, narrowest = rates.first_bandwidth, rates.last_bandwidth
    for batch in batches:
        batch.env.rounding_noise = 1 - done
        batch.env.price_bandwidth = narrowest * (widest / narrowest) ** (1 - done)
        weights = {name: torch.from_numpy(array).requires_grad_() for name, array in arrays.items()}
        cost = batch.cost(network._replace(weights=weights))
        cost.backward()  # type: ignore[no-untyped-call]
        gradient = {name: one.grad for name, one in weights.items() if one.grad is not None}
        norm = float(torch.nn.utils.get_total_norm(gradient.values()))
        if math.isfinite(norm):
            for name, part in gradient.items():
                total[name] += part.numpy() / max(norm, rates.usual_norm * cost.item(), 1)
    return total


class Descent:
    """The network's weights and their optimizer.

    The learning rate falls to 0 as training ends.

    Args:
        architecture: that of the network.
        reader: that of a city on which it will train.
        seed: the seed from which the initial weights are drawn.
        rates: the hyperparameters.
    """

    def __init__(
        self, architecture: Architecture, reader: Reader, seed: int, rates: Rates = _FOR_ONE_CITY
    ) -> None:
        rng, self._rates, self._architecture = np.random.default_rng(seed), rates, architecture
        weights = {}
        for name, shape in architecture.shapes(reader).items():
            spread = 0 if name.startswith(_AT_ZERO) else 0.5 / math.sqrt(shape[0])
            weights[name] = torch.tensor(rng.normal(0, spread, shape), dtype=torch.float32)
        # A city's own vectors are tables, whose rows have little to do with each other.
        rotated = [name for name in weights if weights[name].ndim == 2 and "own" not in name]
        self.weights, self._optimizer = weights, Optimizer(weights, rotated)

    def update(self, batches: Sequence[Episodes], done: float) -> int:
        """Play an episode in every city, update the weights once, and return the steps played.

        `done` is the share of the training that is over, from 0 to 1, which sets the schedules.
        """
        self.descend(gradient_of(self.network(), batches, self._rates, done), done)
        return sum(batch.steps for batch in batches)

    def descend(self, gradient: Mapping[str, Array], done: float) -> None:
        """Take one step of the optimizer, given a result of `gradient_of`."""
        steps = self._optimizer.steps({name: torch.tensor(one) for name, one in gradient.items()})
        pace = min(self._optimizer.state["updates"] / _WARM_UP, 1) * (1 - done)
        rate = self._rates.learning_rate * _USUAL_WIDTH / self._architecture.width
        for name, weight in self.weights.items():
            weight *= 1 - self._rates.weight_decay * pace
            weight -= rate * pace * steps[name]

    def network(self) -> Network:
        """Return the network for NumPy. Its arrays share their memory with the weights."""
        arrays = {name: weight.numpy() for name, weight in self.weights.items()}
        return Network(self._architecture, arrays)

    def save(self, file: IO[bytes]) -> None:
        """Write the weights and the optimizer's state."""
        torch.save((self.weights, self._optimizer.state), file)

    def load(self, file: IO[bytes]) -> None:
        """Go on from a saved state. The file cannot run code."""
        self.weights, self._optimizer.state = torch.load(file, weights_only=True)
