"""A network whose weights are shared by all regions and pass messages over their graph.

It uses only what NumPy arrays and torch tensors have in common, so training and the shipped
policies run the same code.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from bookahead_gym._types import Ints

WIDTH = 64
ROUNDS = 2

_REGION_FIELDS = (
    "span",  # first, since it also weighs the regions
    "active",
    "idle",
    "moving",
    "target",
    "spare",
    "mean_duration",
    "booked",
    "carryover",
    "inbound",
    "forecast",
    "outflow",
)
_CITY_FIELDS = ("clock", "resizable")
_SOFT_LIMIT = 12.0


class Wiring(NamedTuple):
    """How one city's observation feeds the network."""

    by_region: Any  # (regions, features) positions in the flat observation
    city_wide: Any  # (features,) positions
    neighbours: Any  # (regions, regions) each row averages over the adjacent regions


def wiring_of(fields: Mapping[str, Ints], graph: nx.Graph) -> Wiring:
    """The wiring for an environment's `observation_fields` and its city's graph."""
    adjacent = nx.to_numpy_array(graph, dtype=np.float32)
    return Wiring(
        np.column_stack([fields[name] for name in _REGION_FIELDS]),
        np.concatenate([fields[name] for name in _CITY_FIELDS]),
        adjacent / np.maximum(adjacent.sum(axis=1, keepdims=True), 1),
    )


def weight_shapes(wiring: Wiring, outputs: int) -> dict[str, tuple[int, ...]]:
    """None of them depends on the number of regions."""
    features = wiring.by_region.shape[1]
    shapes = {"input": (features, WIDTH), "city": (len(wiring.city_wide), WIDTH), "bias": (WIDTH,)}
    for step in range(ROUNDS):
        shapes |= {f"{source}_{step}": (WIDTH, WIDTH) for source in ("own", "near", "all")}
        shapes[f"bias_{step}"] = (WIDTH,)
    return shapes | {"output": (WIDTH, outputs), "direct": (features, outputs)}


def region_outputs(weights: Mapping[str, Any], wiring: Wiring, observations: Any) -> Any:
    """From flat observations (batch, entries) to (batch, regions, outputs)."""
    softened = observations / (1 + abs(observations) / _SOFT_LIMIT)
    own, city = softened[:, wiring.by_region], softened[:, wiring.city_wide][:, None]
    share = own[:, None, :, 0] / own[:, :, 0].sum(1)[:, None, None]
    state = (own @ weights["input"] + city @ weights["city"] + weights["bias"]).clip(0)
    for step in range(ROUNDS):
        heard = (wiring.neighbours @ state) @ weights[f"near_{step}"]
        heard = heard + ((share @ state) @ weights[f"all_{step}"] + weights[f"bias_{step}"])
        state = state + (state @ weights[f"own_{step}"] + heard).clip(0)
    return state @ weights["output"] + own @ weights["direct"]


def mean_actions(weights: Mapping[str, Any], wiring: Wiring, observations: Any) -> Any:
    """`offset` actions: every region's supply, then every region's cap."""
    outputs = region_outputs(weights, wiring, observations)
    return outputs.swapaxes(1, 2).reshape(len(observations), -1)
