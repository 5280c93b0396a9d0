"""The network, which training runs in torch and a saved policy runs in NumPy.

Each region reads its own stocks of drivers, and exchanges messages with its neighbours, with
regions a few moves away and with the whole city. It then names the surplus of drivers that it wants
and how much that matters. `_balancing.py` finds the moves that come closest to all those wishes.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from bookahead_baselines.pathwise import _inputs, _pushing
from bookahead_baselines.pathwise._balancing import Problem, Rule, balance
from bookahead_baselines.pathwise._inputs import (
    COVER,
    FIRST_BIN,
    LATE,
    WINDOW,
    Inputs,
    Layout,
    Reader,
)
from bookahead_gym.support.types import Array

# The hidden units of a region and the rounds of messages, for one city and for any.
_OWN_SIZE, _SHARED_SIZE = (32, 1), (48, 2)
# A region has six outputs on supply, which `_supply` names. Its five prices come last.
_SUPPLY_OUTPUTS, _PRICES = 6, 5
_FIRST_PUSH = -0.5  # on an edge, before training; hiring or removing would stand for -1


class Backend(NamedTuple):
    """The few functions that NumPy and torch spell differently."""

    asinh: Callable[[Any], Any]
    exp: Callable[[Any], Any]
    softplus: Callable[[Any], Any]
    tanh: Callable[[Any], Any]
    relu: Callable[[Any], Any]
    hinge: Callable[[Any], Any]  # a relu with a gradient below 0 too, so hiring can start again
    concatenate: Callable[[list[Any]], Any]  # along the last axis
    take: Callable[[Any, Any], Any]  # along the first axis
    split: Callable[[Any, list[int]], Any]  # along the last axis, into parts of these sizes
    balance: Callable[..., Any]  # the moves that `_balancing.balance` finds


NUMPY = Backend(
    np.arcsinh,
    np.exp,
    lambda values: np.logaddexp(values, 0),
    np.tanh,
    lambda values: np.maximum(values, 0),
    lambda values: np.maximum(values, 0),
    lambda parts: np.concatenate(parts, axis=-1),
    lambda values, chosen: values[chosen],
    lambda values, sizes: np.split(values, np.cumsum(sizes[:-1]), axis=-1),
    lambda *problem: balance(*problem).moves,
)


class Plan(NamedTuple):
    """The network's decision, before it is rounded."""

    moves: Any  # (edges, cities) drivers
    hires: Any  # (regions, cities) drivers, who are removed if negative; None if the fleet is fixed
    prices: Any  # (regions, cities, 5), of which an environment may take fewer


def weight_shapes(
    reader: Reader, *, own: bool, like: Mapping[str, Any] | None = None
) -> dict[str, tuple[int, ...]]:
    """Return each weight's shape.

    Args:
        reader: the environment's. If it observes how today is going, the network reads that too.
        own: whether the policy also has vectors for that city's regions, edges and epochs.
            With them a smaller network is enough.
        like: saved weights, whose widths and inputs to take in place of the usual ones.
    """
    (width, rounds), today = _OWN_SIZE if own else _SHARED_SIZE, reader.observes_today
    if like is not None:
        width, rounds, today = np.size(like.get("bias_0", ())), _rounds(like), "today" in like
    outputs, conditions, edge_width = _SUPPLY_OUTPUTS + _PRICES, _inputs.CITY_FEATURES, 1
    shapes: dict[str, tuple[int, ...]] = {}
    if like is not None and "push" in like:
        outputs, conditions = _pushing.SUPPLY_OUTPUTS + _PRICES, _pushing.CITY_FEATURES
        edge_width = np.size(like["push"])
        shapes = {"ends": (width, 2 * edge_width), "push": (edge_width,)}
    shapes["stock"] = (_inputs.STOCK_FEATURES, width)
    shapes |= {"region": (_inputs.REGION_FEATURES, width), "city": (conditions, width)}
    for step in range(rounds):
        shapes |= {f"round_{step}": (3 * width, width), f"all_{step}": (width, width)}
        shapes[f"bias_{step}"] = (width,)
    shapes |= {"edge": (_inputs.EDGE_FEATURES, edge_width), "output": (width, outputs)}
    shapes["direct"] = (_inputs.STOCK_FEATURES, outputs)
    if like is None or "direct_city" in like:
        shapes["direct_city"] = (conditions, outputs)
    if today:
        shapes["today"] = (_inputs.TODAY_FEATURES, width)
        shapes["direct_today"] = (_inputs.TODAY_FEATURES, outputs)
    if own:
        shapes["own_regions"] = (len(reader.layout.near), 1, width)
        shapes["own_epochs"] = (reader.epochs, width)
        shapes["own_edges"] = (len(reader.layout.origin), 1, edge_width)
    return shapes


def act(weights: Mapping[str, Array], reader: Reader, observations: Array) -> Array:
    """Return the deterministic actions for a batch of flat observations."""
    plan = decide(NUMPY, weights, reader.layout, reader.read(observations))
    return reader.actions(observations, *plan)


def decide(ops: Backend, weights: Mapping[str, Any], layout: Layout, seen: Inputs) -> Plan:
    """Run the network on one epoch of some cities."""
    stocks = _scaled_stocks(ops, layout, seen)
    city = _pushing.city_features(seen) if "push" in weights else seen.city
    common, edge = city @ weights["city"], seen.edge @ weights["edge"]
    if "own_regions" in weights:
        common = common + ops.take(weights["own_epochs"], seen.epoch) + weights["own_regions"]
        edge = edge + weights["own_edges"]
    if "today" in weights:
        common = common + seen.today @ weights["today"]
    state = ops.relu(stocks @ weights["stock"] + seen.region @ weights["region"] + common)
    for step in range(_rounds(weights)):
        heard = [state, _over_graph(layout.near, state), _over_graph(layout.far, state)]
        overall = (state * seen.share).sum(0) @ weights[f"all_{step}"] + weights[f"bias_{step}"]
        state = state + ops.relu(ops.concatenate(heard) @ weights[f"round_{step}"] + overall)
    outputs = state @ weights["output"] + stocks @ weights["direct"]
    if "direct_city" in weights:
        outputs = outputs + city @ weights["direct_city"]
    if "today" in weights:
        outputs = outputs + seen.today @ weights["direct_today"]

    *supply, scarcity, location, others = ops.split(outputs, [1] * (outputs.shape[-1] - 3) + [3])
    supply = [output.reshape(output.shape[:-1]) for output in supply]
    if "push" in weights:
        moves, hires = _pushing.supply(ops, weights, layout, seen, state, edge, supply)
    else:
        # Networks that were saved without `direct_city` were also trained with short steps.
        rule = Rule(math.inf if seen.resizable is None else 1.0, "direct_city" not in weights)
        moves, hires = _supply(ops, layout, seen, rule, edge[..., 0], supply)
    # Only differences of the location price count. Its mean is taken out, or it would drift away.
    prices = ops.concatenate([scarcity, location - location.mean(0), others]) / 2
    return Plan(moves, hires, prices)


def _scaled_stocks(ops: Backend, layout: Layout, seen: Inputs) -> Any:
    """Return the stocks in spans and in spreads, and how a surplus would flow through the city."""
    stocks = seen.stocks
    potential = _over_graph(layout.potential, stocks[..., WINDOW:FIRST_BIN] + seen.drift)
    scaled = [stocks * (2 / seen.span), stocks[..., :FIRST_BIN] * seen.per_spread, potential]
    return ops.asinh(ops.concatenate(scaled))


def _supply(
    ops: Backend, layout: Layout, seen: Inputs, rule: Rule, push: Any, outputs: list[Any]
) -> tuple[Any, Any]:
    """Return the moves and hires that the regions' outputs ask for. `push` is each edge's own."""
    safety, patience, tolerance, keeping, leaving, entering = outputs
    window, late, cover = (seen.stocks[..., column] for column in (WINDOW, LATE, COVER))
    spread = 1 / seen.per_spread[..., WINDOW]
    # Untrained, a region wants to end the window with a surplus of one spread, give or take half.
    excess = window + (late - window) * ops.tanh(patience) - (1 + safety) * spread
    band = spread / 2 * ops.exp(tolerance.clip(-6, 6) / 2)
    spare = ops.relu(cover) * (1 - ops.tanh(keeping - 0.5)) / 2
    push = push + ops.take(leaving, layout.origin) + ops.take(entering, layout.destination)
    problem = Problem(excess / band, seen.compliance / band, spare, push + _FIRST_PUSH)
    moves = ops.balance(layout.origin, layout.destination, rule, problem)
    if seen.resizable is None:
        return moves, None
    gained = (layout.incidence.T @ moves) * seen.compliance
    excess, cover = excess + gained, cover + gained
    change = ops.hinge(-band - excess) - ops.relu(excess - band)
    return moves, (ops.relu(change + cover) - cover) * seen.resizable  # the guard's least hires


def _rounds(weights: Mapping[str, Any]) -> int:
    return sum(name.startswith("round_") for name in weights)


def _over_graph(matrix: Any, values: Any) -> Any:
    return (matrix @ values.reshape(len(values), -1)).reshape(values.shape)
