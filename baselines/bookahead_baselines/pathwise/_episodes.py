"""Playing a batch of episodes with the network, so that their cost has a gradient."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from bookahead_baselines.pathwise._balancing import Problem, balance, balance_gradient
from bookahead_baselines.pathwise._inputs import PRICE_LIMIT, Inputs, Layout, Reader
from bookahead_baselines.pathwise._network import Backend, Network, decide
from bookahead_gym import Scenario
from bookahead_gym.envs.differentiable import DifferentiableEnv

_MOST_CITIES = 32  # in a batch


class Episodes:
    """A batch of copies of one city, which together have up to about `regions` and `rides`.

    Attributes:
        steps: the steps of all the cities in one episode.
        weights: the factors on the costs. Under `regional_costs` they may be (regions, parts).
    """

    def __init__(
        self,
        scenario: Scenario,
        settings: Mapping[str, Any],
        regions: int = 2048,
        rides: int = 300_000,
    ) -> None:
        own = {"observation_mode": "unclipped", **settings, "action_mode": None}
        given = {**scenario.defaults, **settings}
        each = scenario.demand.expected_rides(scenario.horizon) * given.get("demand_scale", 1)
        count = min(max(regions / len(scenario.graph), 2), _MOST_CITIES, rides / max(each, 1))
        self.env = DifferentiableEnv(scenario, max(round(count), 1), **own)
        self.reader = Reader(self.env)
        self.steps = self.env.num_envs * self.reader.epochs
        self.weights: Any = 1.0
        costs, horizon = self.env.settings.costs, scenario.horizon
        lost = max(
            costs.of_losing(self.env.settings.window, kind) for kind in ("blocked", "missed")
        )
        self._most_saved = 2 * lost + costs.idle / 60 * horizon  # by reacting to one driver
        self._layout = Layout(*map(_tensor, self.reader.layout))

    def cost(self, network: Network) -> torch.Tensor:
        """Play the next episode of each city, and return the sum of their weighted costs."""
        observation, costs, done = self.env.reset(), [], False
        while not done:
            flat = observation["flat"].detach().numpy()
            inputs = self.reader.read(flat)
            stocks = _apply(_Stocks, observation["flat"], self.reader, inputs, self._most_saved)
            seen = Inputs(*map(_tensor, inputs))._replace(stocks=stocks)
            moves, hires, prices = decide(_TORCH, network, self._layout, seen)
            hires = None if hires is None else hires.T
            prices = prices.permute(1, 2, 0)[:, : self.reader.prices]
            prices = _apply(_Limited, prices, -PRICE_LIMIT, PRICE_LIMIT)
            observation, cost, done = self.env.step(moves.T, hires, prices)
            costs.append(cost)
        return (torch.stack(costs).sum(0) * torch.as_tensor(self.weights)).sum()


class _Stocks(torch.autograd.Function):
    """The stocks as a function of the observation. `Reader` works out both directions in NumPy.

    A policy that overreacts to one driver overreacts again at the next epoch, and its gradient then
    grows exponentially. So the gradient by each region's stocks is scaled back to `limit` dollars.
    """

    @staticmethod
    def forward(
        ctx: Any, flat: torch.Tensor, reader: Reader, inputs: Inputs, limit: float
    ) -> torch.Tensor:
        ctx.reader, ctx.inputs, ctx.size, ctx.limit = reader, inputs, flat.shape[1], limit
        return torch.from_numpy(inputs.stocks)

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor) -> Any:
        excess = gradient.abs().sum(-1, keepdim=True).div_(ctx.limit + 1e-9).clamp_(min=1)
        by_flat = ctx.reader.observation_gradient(ctx.inputs, (gradient / excess).numpy(), ctx.size)
        return torch.from_numpy(by_flat), None, None, None


class _Balanced(torch.autograd.Function):
    """The moves as a function of a `Problem`'s parts. `fixed` holds the edges and the bound."""

    @staticmethod
    def forward(ctx: Any, fixed: tuple[Any, Any, float], *parts: torch.Tensor) -> torch.Tensor:
        ctx.solution = balance(*fixed, Problem(*(part.detach().numpy() for part in parts)))
        return torch.from_numpy(ctx.solution.moves)

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor) -> Any:
        return None, *map(torch.from_numpy, balance_gradient(ctx.solution, gradient.numpy()))


class _Limited(torch.autograd.Function):
    """A clamp whose gradient draws a value that is out of range back, so that it cannot stick."""

    @staticmethod
    def forward(ctx: Any, values: torch.Tensor, low: Any, high: Any) -> torch.Tensor:
        limited = values.clamp(low, high)
        ctx.beyond = (values - limited).sign()
        return limited

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor) -> Any:
        return torch.where(ctx.beyond == 0, gradient, ctx.beyond * gradient.abs()), None, None


class _Asinh(torch.autograd.Function):
    """The inverse hyperbolic sine, for which torch has no vectorised kernel on a CPU."""

    @staticmethod
    def forward(ctx: Any, values: torch.Tensor) -> torch.Tensor:
        ctx.root = (values * values).add_(1).sqrt_()
        return values.abs().add_(ctx.root).log_().copysign_(values)

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor) -> Any:
        return gradient / ctx.root


def _apply(function: Any, *arguments: Any) -> Any:
    """Call one of the functions above, whose `apply` torch leaves untyped."""
    return function.apply(*arguments)


def _hinge(values: torch.Tensor) -> torch.Tensor:
    """Return relu(values), with a gradient that decays below 0 and does not vanish."""
    below = torch.exp(2 * values.clamp(max=0)) / 2
    return torch.relu(values) + (below - below.detach())


_TORCH = Backend(
    lambda values: _apply(_Asinh, values),
    torch.exp,
    torch.tanh,
    torch.relu,
    _hinge,
    lambda parts: torch.cat(parts, -1),
    lambda values, chosen: values.index_select(0, chosen),
    lambda values, sizes: values.split_with_sizes(sizes, -1),
    lambda origin, destination, bound, problem: _apply(
        _Balanced, (origin.numpy(), destination.numpy(), bound), *problem
    ),
)


def _tensor(value: Any) -> Any:
    return torch.from_numpy(value) if isinstance(value, np.ndarray) else value
