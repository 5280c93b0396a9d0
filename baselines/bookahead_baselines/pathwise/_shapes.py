"""The names and shapes of the network's weights, for a new network and for a saved one."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bookahead_baselines.pathwise import _inputs, _pushing
from bookahead_baselines.pathwise._inputs import Reader

# The hidden units of a region and the rounds of messages. The small network is for one city whose
# days follow their forecast.
_SMALL, _LARGE = (32, 1), (64, 2)
_PRICES = 5  # a region's last outputs


class _Sizes(NamedTuple):
    """How many features of each kind a network reads, and how many outputs it has on supply."""

    stock: int  # from `_network._scaled_stocks`
    region: int
    city: int  # the clock and the conditions, and then those from `_network._pooled_stocks`
    supply: int  # the fields of `_network._Wishes`


_CURRENT = _Sizes(
    stock=34, region=_inputs.REGION_FEATURES, city=_inputs.CITY_FEATURES + 12, supply=9
)
# Saved networks may read only the first features. Their number of outputs tells them apart.
_SAVED = (
    _Sizes(stock=24, region=21, city=_pushing.CITY_FEATURES, supply=3),
    _Sizes(stock=24, region=21, city=24, supply=6),
)


def weight_shapes(
    reader: Reader, *, own: bool, like: Mapping[str, Any] | None = None
) -> dict[str, tuple[int, ...]]:
    """Return each weight's shape.

    Args:
        reader: the environment's. If it observes how today is going, the network reads that too.
        own: whether the policy also has vectors for that city's regions, edges and epochs.
        like: saved weights, whose widths and inputs to take in place of the usual ones.
    """
    sizes, today = _CURRENT, reader.observes_today
    width, rounds = _SMALL if own and not today else _LARGE
    if like is not None:
        width, rounds, today = np.size(like.get("bias_0", ())), rounds_of(like), "today" in like
        saved = np.shape(like.get("output", ()))[1:]
        sizes = next((one for one in _SAVED if saved == (one.supply + _PRICES,)), _CURRENT)
    outputs, edge_width = sizes.supply + _PRICES, 1
    shapes: dict[str, tuple[int, ...]] = {}
    if like is not None and "push" in like:
        edge_width = np.size(like["push"])
        shapes = {"ends": (width, 2 * edge_width), "push": (edge_width,)}
    shapes |= {name: (getattr(sizes, name), width) for name in ("stock", "region", "city")}
    for step in range(rounds):
        shapes |= {f"round_{step}": (3 * width, width), f"all_{step}": (width, width)}
        shapes[f"bias_{step}"] = (width,)
    shapes |= {"edge": (_inputs.EDGE_FEATURES, edge_width), "output": (width, outputs)}
    shapes["direct"] = (sizes.stock, outputs)
    if like is None or "direct_city" in like:
        shapes["direct_city"] = (sizes.city, outputs)
    if today:
        shapes["today"] = (_inputs.TODAY_FEATURES, width)
        shapes["direct_today"] = (_inputs.TODAY_FEATURES, outputs)
    if own:
        shapes["own_regions"] = (len(reader.layout.near), 1, width)
        shapes["own_epochs"] = (reader.epochs, width)
        shapes["own_edges"] = (len(reader.layout.origin), 1, edge_width)
    return shapes


def rounds_of(weights: Mapping[str, Any]) -> int:
    """Return the rounds of messages that a network has weights for."""
    return sum(name.startswith("round_") for name in weights)
