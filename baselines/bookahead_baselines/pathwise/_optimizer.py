"""Adam in the eigenbases of a matrix's gradients, as in SOAP (Vyas et al., arXiv 2409.11321).

The network's inputs are strongly correlated, and so are the entries of a matrix's gradient G. Plain
Adam scales each entry alone, and crawls along the directions in which the inputs differ little.
With U and V the eigenvectors of the running means of G G' and G' G, the entries of U' G V are
nearly uncorrelated. Adam's step is worked out on those, and then rotated back.
"""

from collections.abc import Collection, Mapping
from typing import Any

import torch

_MOMENTUM, _MEMORY = 0.9, 0.99  # the decay of the gradient's running mean, and of its squares'
_UPDATES_PER_BASIS = 5
_FLOOR = 1e-3  # on a direction's scale, as a share of the typical one


class Optimizer:
    """Turns gradients into steps whose entries are at most about 1 in size.

    Args:
        weights: the weights, by name.
        rotated: the names of the matrices that get eigenbases. The others get plain Adam.

    Attributes:
        state: all that it remembers, as numbers and tensors, which a checkpoint can hold.
    """

    def __init__(self, weights: Mapping[str, torch.Tensor], rotated: Collection[str]) -> None:
        self.state: dict[str, Any] = {"updates": 0, "weights": {}}
        for name, weight in weights.items():
            memory: dict[str, Any] = {key: torch.zeros(weight.shape) for key in ("mean", "square")}
            if name in rotated:  # for its rows, and for its columns
                memory["covariances"] = [torch.zeros(size, size) for size in weight.shape]
                memory["bases"] = [torch.eye(size) for size in weight.shape]
            self.state["weights"][name] = memory

    def steps(self, gradients: Mapping[str, torch.Tensor]) -> dict[str, torch.Tensor]:
        """Return what to subtract from each weight, before the learning rate scales it."""
        self.state["updates"] += 1
        memories, updates = self.state["weights"], self.state["updates"]
        return {name: _step(memories[name], one, updates) for name, one in gradients.items()}


def _step(memory: dict[str, Any], gradient: torch.Tensor, updates: int) -> torch.Tensor:
    mean = memory["mean"].lerp_(gradient, 1 - _MOMENTUM) / (1 - _MOMENTUM**updates)
    if "bases" not in memory:
        return _scaled(mean, memory["square"], gradient, updates)
    for covariance, side in zip(memory["covariances"], (gradient, gradient.T), strict=True):
        covariance.addmm_(side, side.T, beta=_MEMORY)
    if updates < 2 * _UPDATES_PER_BASIS or updates % _UPDATES_PER_BASIS == 0:
        _renew_bases(memory)
    rows, columns = memory["bases"]
    mean, gradient = rows.T @ mean @ columns, rows.T @ gradient @ columns
    return torch.mm(rows, _scaled(mean, memory["square"], gradient, updates) @ columns.T)


def _scaled(
    mean: torch.Tensor, square: torch.Tensor, gradient: torch.Tensor, updates: int
) -> torch.Tensor:
    """Add the gradient to the running mean of its squares, and return Adam's step."""
    variance = square.lerp_(gradient.square(), 1 - _MEMORY) / (1 - _MEMORY**updates)
    return mean.div(variance.sqrt() + _FLOOR * variance.mean().sqrt() + 1e-12)


def _renew_bases(memory: dict[str, Any]) -> None:
    """Find the eigenvectors anew, and carry the means of the squares over to them."""
    bases = [torch.linalg.eigh(one.double())[1].float() for one in memory["covariances"]]
    rows, columns = (
        (new.T @ old).square() for new, old in zip(bases, memory["bases"], strict=True)
    )
    memory["bases"], memory["square"] = bases, rows @ memory["square"] @ columns.T
