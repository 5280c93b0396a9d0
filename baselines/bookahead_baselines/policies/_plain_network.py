"""Plain networks, which are layers of weights and biases: for a whole city, or for each region.

The network that regions share reads a region's own features of the compact observation and then the
city's, and gives that region's entries of a `regions` action. The observation already has averages
over the neighbours, so the network passes no messages, and no shape depends on the city's size.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from bookahead_baselines.agents._base import action_space_of
from bookahead_gym.support import checks
from bookahead_gym.support.types import Array

Policy = Callable[[Array], Array]  # from a batch of flat observations to their actions
REGIONS = "regions"  # the shared network's name, in a manifest and for `--network`

_ACTIVATIONS: dict[str, Policy] = {"tanh": np.tanh, "relu": lambda values: np.maximum(values, 0)}
_HEADS = ("clip", "squash", "argmax", "masked_argmax")  # which turn the outputs into an action


class RegionRows:
    """Converts between a city's observation and action, and a row for each of its regions.

    Args:
        env: a single or vector environment with the action and the observation of the tasks.
    """

    def __init__(self, env: Any) -> None:
        fields = list(env.observation_fields.values())
        self.regions, entries = len(env.scenario.graph), sum(field.size for field in fields)
        # The regions' features come first, one region after another, and the city's follow.
        own = int(np.ravel(fields[0][1])[0]) if self.regions > 1 else entries
        by_region, city_wide = np.split(np.arange(entries), [self.regions * own])
        self._positions = np.hstack(
            [by_region.reshape(self.regions, own), np.tile(city_wide, (self.regions, 1))]
        )
        self.inputs, self.outputs = self._positions.shape[1], len(env.action_fields)
        self.action_space = spaces.Box(-1, 1, (self.outputs,))

    def split(self, observations: Array) -> Array:
        """Turn observations (cities, entries) into the rows (cities x regions, inputs)."""
        return observations.take(self._positions, axis=1).reshape(-1, self.inputs)

    def join(self, rows: Array) -> Array:
        """Turn the rows (cities x regions, outputs) into actions (cities, entries).

        The last output is the price of a booking, which is dropped where none can be declined.
        """
        by_kind = rows.reshape(-1, self.regions, rows.shape[1]).swapaxes(1, 2)[:, : self.outputs]
        return by_kind.reshape(len(by_kind), -1)


def for_city(architecture: Mapping[str, Any], weights: Mapping[str, Array], env: Any) -> Policy:
    """Return the policy of a network that reads the whole observation."""
    return _layers(architecture, weights, action_space_of(env), env)


def for_regions(architecture: Mapping[str, Any], weights: Mapping[str, Array], env: Any) -> Policy:
    """Return the policy of a network that the regions share."""
    rows = RegionRows(env)
    run = _layers(architecture, weights, spaces.Box(-1, 1, (1,)), env)
    return lambda observations: rows.join(run(rows.split(observations)))


def _layers(
    architecture: Mapping[str, Any], weights: Mapping[str, Array], space: Any, env: Any
) -> Policy:
    activation = _ACTIVATIONS[checks.one_of("activation", architecture["activation"], _ACTIVATIONS)]
    head = checks.one_of("head", architecture["head"], _HEADS)
    layers = [(weights[f"weight_{n}"], weights[f"bias_{n}"]) for n in range(architecture["layers"])]

    def run(values: Array) -> Any:
        for depth, (weight, bias) in enumerate(layers):
            values = (activation(values) if depth else values) @ weight + bias
        if head == "clip":
            return values.clip(space.low, space.high)
        if head == "squash":
            return space.low + (np.tanh(values) + 1) / 2 * (space.high - space.low)
        allowed = env.action_masks() if head == "masked_argmax" else True
        return np.where(allowed, values, -np.inf).argmax(axis=1)

    return run
