"""The environment, and the function through which torch differentiates each of its steps."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from gymnasium.error import ResetNeeded

from bookahead_gym.envs._base import FixedSettings
from bookahead_gym.envs._spaces import graph_fields
from bookahead_gym.envs._vector import BookAheadVectorEnv
from bookahead_gym.envs.differentiable._gradient import EpisodeGradient, Step
from bookahead_gym.envs.differentiable._tape import (
    Numbers,
    Rounder,
    Tape,
    price_names,
    record_state,
)
from bookahead_gym.scenario import Scenario, Settings
from bookahead_gym.simulator._view import View
from bookahead_gym.simulator.bookkeeping.accounts import COST_PARTS
from bookahead_gym.simulator.building.checking import ScenarioSource
from bookahead_gym.support import checks
from bookahead_gym.support.types import Array, Floats

ENV_ID = "BookAhead/Rebalance-v1"
Observation = dict[str, torch.Tensor]

_ROUNDING_STREAM = 2  # sets the rounding's random numbers apart from others of the same seed
_UNEQUAL = (
    "the loss must count every step's cost of a city with the same weight, up to the last step. "
    "A discount, a truncated episode or a step under no_grad() cannot be differentiated"
)


class DifferentiableEnv(FixedSettings):
    """A batch of `Rebalance-v1` cities with tensors in and out, whose cost has a gradient.

    Play a whole episode, add up the steps' costs, and call `backward()` before the next `reset()`.
    The transforms of `torch.func` cannot be used, since the simulator keeps state.
    The gradient covers moves, hires and prices, and flows back through the observations, so that
    the policy's later reactions count. It estimates the gradient of the expected cost. The loss
    may weigh each city in its own way, and under `regional_costs` each region and each part of the
    cost too. A weight must be the same at every step, as it is in any function of the episode's
    totals. Under `torch.no_grad()` this is an ordinary environment, with the same results.

    Args:
        scenario: a built-in's name, a scenario's folder, or a `Scenario`.
        num_envs: the number of cities, which all run for the same number of steps.
        regional_costs: make `step` give its cost as (cities, regions, parts).
        **settings: those of `Rebalance-v1`, and `vary`. `observation_mode` is `"graph"` by default.
            With `"flat"` or `"unclipped"`, the entry `flat` replaces `nodes`, `edges` and `city`.

    Attributes:
        cost_parts: the names of the parts of the cost, in their order.
        rounding_noise: how much chance decides the rounding to whole drivers. At 1, the default,
            2.3 becomes 3 with a chance of 0.3. At 0, the hires and the running total of each
            region's moves go to the nearest whole number.
        price_bandwidth: the derivative by the prices is estimated from the rides whose price was
            within about this of the threshold of 1. A wider one has less noise and more bias.
        metrics: each metric of the episode that has just ended, as an array over the cities.
    """

    cost_parts = COST_PARTS

    def __init__(
        self,
        scenario: ScenarioSource = "manhattan",
        num_envs: int = 1,
        *,
        regional_costs: bool = False,
        **settings: Any,
    ) -> None:
        for name in ("action_mode", "autoreset_mode", "reward"):
            if settings.pop(name, None) is not None:
                raise ValueError(
                    f"DifferentiableEnv takes no {name}: its actions are in drivers, it returns "
                    "the cost, and each episode starts with reset()"
                )
        mode = settings.pop("observation_mode", "graph")
        checks.one_of("observation_mode", mode, ("graph", "flat", "unclipped"))
        self._graph = mode == "graph"
        own: dict[str, Any] = {"action_mode": "flows", "reward": None, "observe_cover": True}
        settings.pop("flat_metrics", None)  # there is no info, and `metrics` has them either way
        own["observation_mode"] = "flat" if self._graph else mode
        own["regional_costs"] = regional_costs
        self._envs = BookAheadVectorEnv(
            ENV_ID, num_envs, scenario, autoreset_mode="Disabled", **settings | own
        )
        if self.settings.admission == "caps":
            raise ValueError("caps cannot be differentiated; use admission='priced' or 'guard'")
        self.num_envs = self._envs.num_envs
        self.rounding_noise, self.price_bandwidth = 1.0, 0.1
        self.metrics: dict[str, Array] = {}
        self._stepper = stepper = self._envs._stepper
        self._rounder = Rounder(stepper.setup.edges, stepper.setup.regions, self.settings)
        self._parts = graph_fields(stepper.setup, stepper.fields)
        self._rngs = [np.random.default_rng() for _ in range(self.num_envs)]
        self._episode: _Episode | None = None
        self._link = torch.zeros(())

    @property
    def scenario(self) -> Scenario:
        """The city."""
        return self._envs.scenario

    @property
    def settings(self) -> Settings:
        """The first city's settings, defaults included. `view(index).settings` has any city's."""
        return self._envs.settings

    @property
    def vary(self) -> dict[str, tuple[float, ...]]:
        """The values that episodes draw, for each setting that varies."""
        return self._envs.vary

    @property
    def observation_fields(self) -> dict[str, Array]:
        """Each field's positions in the flat observation, in the field's shape."""
        return self._envs.observation_fields

    @property
    def price_names(self) -> list[str]:
        """The rows that `prices` has under these settings, in their order."""
        return price_names(self.settings)

    def view(self, index: int = 0) -> View:
        """Return a read-only snapshot of what the platform knows of the city at `index`."""
        return self._envs.view(index)

    def regional_totals(self) -> dict[str, Array]:
        """Return an ordinary environment's `regional_totals`, with the city as their first axis."""
        cities = [self._envs.regional_totals(index) for index in range(self.num_envs)]
        return {name: np.stack([city[name] for city in cities]) for name in cities[0]}

    def reset(
        self, *, seed: int | Sequence[int] | None = None, options: Mapping[str, Any] | None = None
    ) -> Observation:
        """Start an episode in every city, and return the first observation.

        Args:
            seed: city i meets the trips of an ordinary environment with the seed `seed + i`, in
                this episode and in those that follow it without a seed.
            options: as for an ordinary environment, the `day` of a replay or a key of `vary`.

        Returns:
            `nodes` (cities, regions, features), `edges` (cities, edges, features), `city` (cities,
            features), `edge_index` (2, edges), and `free` (cities, regions), which is the number of
            drivers that may be moved out of each region.
        """
        if "reset_mask" in (options or {}):
            raise ValueError("DifferentiableEnv resets all of its cities together")
        seeds = self._envs._seeds(seed)
        flat, _ = self._envs.reset(seed=seeds, options=dict(options or {}))
        if seed is not None:
            self._rngs = [
                np.random.default_rng(None if one is None else [one, _ROUNDING_STREAM])
                for one in seeds
            ]
        self._stepper.batch.state["run"]["is_differentiated"] = True
        if self._episode is not None:
            self._episode.abandoned = True
        setup = self._stepper.setup
        shape = (-(-setup.horizon // self.settings.epoch), setup.regions, 2)
        self._uniform = np.stack([rng.random(shape) for rng in self._rngs], axis=1)
        self._episode, self._link, self.metrics = _Episode(), torch.zeros(()), {}
        self._epoch = 0
        self._record()
        return self._present(torch.from_numpy(flat), self._free())

    def step(
        self, moves: Numbers, hires: Numbers | None = None, prices: Numbers | None = None
    ) -> tuple[Observation, torch.Tensor, bool]:
        """Act, and run the cities until the next epoch.

        Args:
            moves: (cities, edges), the drivers to send along each edge of `edge_index`. A negative
                number counts as 0. Moves out of a region that add up to more than its `free`
                drivers shrink in proportion. They are then rounded; see `rounding_noise`.
            hires: (cities, regions), the drivers to add, or if negative to remove. They count only
                where the fleet is not fixed and a window starts. They are rounded, and then raised
                if need be, so that the known reservations keep their drivers.
            prices: (cities, prices, regions), the terms of admission in the order of
                `price_names`. They are clipped to the range from -2 to 2. By default they are 0,
                which admits every request that leaves the reservations their drivers.

        Returns:
            The next observation, the step's cost in dollars, and whether the episode has ended.
            The cost is (cities,), or under `regional_costs` (cities, regions, parts). The
            observation that ends an episode has no gradient.
        """
        if self._episode is None or self._episode.finished:
            raise ResetNeeded("call reset() first; each episode needs one")
        if torch._C._are_functorch_transforms_active():
            raise RuntimeError("the simulator keeps state, so use backward() and not torch.func")
        apply: Any = _StepFunction.apply  # which torch leaves untyped
        flat, free, cost, self._link = apply(self, self._link, moves, hires, prices)
        if self._episode.finished:
            flat, free = flat.detach(), free.detach()
            # The graph may refer to this environment, and Python cannot collect such a cycle.
            self._link = self._link.detach()
        return self._present(flat, free), cost, self._episode.finished

    def close(self) -> None:
        """Stop the threads, if there are any."""
        self._envs.close()

    def _simulate(self, action: tuple[Numbers | None, ...]) -> tuple[Step, Floats]:
        """Run the simulator for one step. Return what its backward pass needs, and its cost."""
        assert self._episode is not None
        tape, uniform = self._tape, self._uniform[self._epoch]
        flows = self._rounder.round(tape, action, uniform, self.rounding_noise)
        flat, _, ended, _, info = self._envs.step(flows)
        self._record()
        prices = flows[:, tape.edges.shape[1] + 2 * tape.regions.shape[1] :]
        step = Step(self._epoch, tape, np.abs(prices) <= 1, self._tape, flat)
        self._epoch += 1
        if ended[0]:
            self._episode.finished = True
            self.metrics = {name: one for name, one in info["metrics"].items() if name[0] != "_"}
        if "regional_dollars" in info:
            return step, info["regional_dollars"]
        return step, np.sum([info[f"dollars_{part}"] for part in COST_PARTS], axis=0)

    def _record(self) -> None:
        """Start the tape of the epoch at which the cities have stopped."""
        setup, handles = self._stepper.setup, self._stepper.batch.handles
        assert handles is not None
        self._tape = Tape.empty(self.num_envs, setup.regions, len(setup.edges))
        record_state(handles, *self._tape)

    def _free(self) -> torch.Tensor:
        """Return the drivers that may be moved out of each region, which is its cover or 0."""
        return torch.from_numpy(np.maximum(self._tape.regions["cover"], 0).astype(np.float32))

    def _present(self, flat: torch.Tensor, free: torch.Tensor) -> Observation:
        """Return the observation in the chosen mode, such that gradients flow back to `flat`."""
        parts = {"flat": flat}
        if self._graph:
            parts = {
                name: flat.index_select(1, torch.from_numpy(at.ravel())).view(len(flat), *at.shape)
                for name, at in self._parts.items()
            }
        return parts | {"edge_index": torch.tensor(self._stepper.setup.edges.T), "free": free}


class _Episode:
    """How far an episode has come, which its steps check before they go back through it."""

    finished = False
    abandoned = False  # a reset has overwritten its rides
    gradient: EpisodeGradient | None = None


class _StepFunction(torch.autograd.Function):
    """One step of the simulator, as an operation that torch can differentiate.

    Each step takes a dummy tensor, `link`, from the step before and gives a new one. That makes
    torch go back through the steps in order, even if the policy ignores the observations.
    """

    @staticmethod
    def forward(
        ctx: Any, env: DifferentiableEnv, link: torch.Tensor, *action: Any
    ) -> tuple[torch.Tensor, ...]:
        ctx.bandwidth = checks.number("price_bandwidth", env.price_bandwidth, 1e-6)
        ctx.step, cost = env._simulate(action)
        ctx.batch, ctx.episode = env._stepper.batch, env._episode
        ctx.likes = [one.new_empty(0) if isinstance(one, torch.Tensor) else None for one in action]
        flat = torch.from_numpy(ctx.step.next_observations.copy())  # the caller may change it
        return flat, env._free(), torch.from_numpy(cost), torch.zeros(())

    @staticmethod
    def backward(
        ctx: Any, by_flat: torch.Tensor, by_free: torch.Tensor, by_cost: torch.Tensor, _: Any
    ) -> tuple[Any, ...]:
        episode, step = ctx.episode, ctx.step
        if torch.is_grad_enabled():
            raise RuntimeError("the simulator has no second derivative, so leave out create_graph")
        if episode.abandoned:
            raise RuntimeError(
                "call backward() before the next reset(), which overwrites the rides"
            )
        if not episode.finished:
            raise RuntimeError(
                "the gradient needs hindsight: call backward() once the episode ends"
            )
        weights = by_cost.numpy() if by_cost.ndim > 1 else by_cost.numpy()[:, None, None]
        # The last step is the first on the way back, and its weights must hold for all the others.
        if step.epoch == ctx.batch.state["run"]["epoch_index"][0]:
            each = np.broadcast_to(weights, (*step.tape.regions.shape, len(COST_PARTS))).copy()
            episode.gradient = EpisodeGradient(ctx.batch, each, ctx.bandwidth)
        gradient = episode.gradient
        if gradient is None or gradient.next_epoch != step.epoch:
            raise RuntimeError(_UNEQUAL)
        if (np.abs(weights - gradient.weights) > 1e-5 * np.abs(weights)).any():
            raise RuntimeError(_UNEQUAL)
        slopes = gradient.go_back(step, by_flat.numpy().copy(), by_free.numpy().copy())
        by_action = (
            None if like is None else torch.from_numpy(slope).to(like.dtype).to(like.device)
            for slope, like in zip(slopes, ctx.likes, strict=True)
        )
        return None, torch.zeros(()), *by_action
