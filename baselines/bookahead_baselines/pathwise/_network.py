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
    SOON,
    WINDOW,
    Inputs,
    Layout,
    Reader,
)
from bookahead_baselines.pathwise._shapes import rounds_of
from bookahead_gym.support.types import Array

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


class _Wishes(NamedTuple):
    """A region's outputs on supply, each (regions, cities). Some networks lack the last three."""

    safety: Any  # the further surplus that it wants, in spreads
    patience: Any  # how far it provides for the look-ahead's end, and not for the window's
    tolerance: Any  # how far it may stray from that surplus
    keeping: Any  # how much of its cover it keeps back from moves
    leaving: Any  # a push on the edges out of it
    entering: Any  # a push on the edges into it
    urgency: Any = None  # how far it provides only for the next epoch
    leaving_slowly: Any = None  # like `leaving`, but in proportion to the time of the move
    entering_slowly: Any = None  # likewise for `entering`


def act(weights: Mapping[str, Array], reader: Reader, observations: Array) -> Array:
    """Return the deterministic actions for a batch of flat observations."""
    plan = decide(NUMPY, weights, reader.layout, reader.read(observations))
    return reader.actions(observations, *plan)


def decide(ops: Backend, weights: Mapping[str, Any], layout: Layout, seen: Inputs) -> Plan:
    """Run the network on one epoch of some cities."""
    state, outputs = _run_regions(ops, weights, layout, seen)
    *supply, scarcity, location, others = ops.split(outputs, [1] * (outputs.shape[-1] - 3) + [3])
    supply = [output.reshape(output.shape[:-1]) for output in supply]
    edge = seen.edge @ weights["edge"]
    if "own_edges" in weights:
        edge = edge + weights["own_edges"]
    if "push" in weights:
        moves, hires = _pushing.supply(ops, weights, layout, seen, state, edge, supply)
    else:
        # Networks that were saved without `direct_city` were also trained with short steps.
        rule = Rule(math.inf if seen.resizable is None else 1.0, "direct_city" not in weights)
        moves, hires = _supply(ops, layout, seen, rule, edge[..., 0], _Wishes(*supply))
    # Only differences of the location price count. Its mean is taken out, or it would drift away.
    prices = ops.concatenate([scarcity, location - location.mean(0), others]) / 2
    return Plan(moves, hires, prices)


def _run_regions(
    ops: Backend, weights: Mapping[str, Any], layout: Layout, seen: Inputs
) -> tuple[Any, Any]:
    """Return each region's hidden units after the rounds of messages, and its outputs.

    The weights named `direct` lead from the inputs straight to the outputs.
    """
    stocks = _read_by(weights["stock"], _scaled_stocks(ops, layout, seen))
    region = _read_by(weights["region"], seen.region)
    city = _pushing.city_features(seen) if "push" in weights else seen.city
    city = _read_by(weights["city"], ops.concatenate([city, _pooled_stocks(ops, seen)]))
    common = city @ weights["city"]
    if "own_regions" in weights:
        common = common + ops.take(weights["own_epochs"], seen.epoch) + weights["own_regions"]
    if "today" in weights:
        common = common + seen.today @ weights["today"]
    state = ops.relu(stocks @ weights["stock"] + region @ weights["region"] + common)
    for step in range(rounds_of(weights)):
        heard = [state, _over_graph(layout.near, state), _over_graph(layout.far, state)]
        overall = (state * seen.share).sum(0) @ weights[f"all_{step}"] + weights[f"bias_{step}"]
        state = state + ops.relu(ops.concatenate(heard) @ weights[f"round_{step}"] + overall)
    outputs = state @ weights["output"] + stocks @ weights["direct"]
    if "direct_city" in weights:
        outputs = outputs + city @ weights["direct_city"]
    if "today" in weights:
        outputs = outputs + seen.today @ weights["direct_today"]
    return state, outputs


def _read_by(weight: Any, features: Any) -> Any:
    """Return the features that a weight has rows for."""
    return features if features.shape[-1] == len(weight) else features[..., : len(weight)]


def _scaled_stocks(ops: Backend, layout: Layout, seen: Inputs) -> Any:
    """Return the stocks in spans and in spreads, how a surplus would flow, and the needs ahead.

    A need is a stock less that at the window's end. The idle drivers cancel in it, so it shows
    what the region should have, however far it is from having that.
    """
    stocks, per_span = seen.stocks, 2 / seen.span
    potential = _over_graph(layout.potential, stocks[..., WINDOW:FIRST_BIN] + seen.drift)
    in_spans = stocks * per_span
    in_spreads = stocks[..., :FIRST_BIN] * seen.per_spread
    return ops.asinh(ops.concatenate([in_spans, in_spreads, potential, in_spans @ layout.needs]))


def _pooled_stocks(ops: Backend, seen: Inputs) -> Any:
    """Return some stocks of the whole city, which show whether it is short of drivers overall.

    They are scaled by the sum of the spans, and again by that of the rides, which go as span**2.
    """
    total = seen.stocks.sum(0)
    total = ops.concatenate([total[..., SOON:FIRST_BIN], total[..., FIRST_BIN + 3 :: 4]])
    scales = 2 / seen.span.sum(0), 24 / (seen.span**2).sum(0)
    return ops.asinh(ops.concatenate([total * scale for scale in scales]))


def _supply(
    ops: Backend, layout: Layout, seen: Inputs, rule: Rule, push: Any, wish: _Wishes
) -> tuple[Any, Any]:
    """Return the moves and hires that the regions' outputs ask for. `push` is each edge's own."""
    window, late, cover = (seen.stocks[..., column] for column in (WINDOW, LATE, COVER))
    spread = 1 / seen.per_spread[..., WINDOW]
    # Untrained, a region wants to end the window with a surplus of one spread, give or take half.
    excess = window + (late - window) * ops.tanh(wish.patience) - (1 + wish.safety) * spread
    band = spread / 2 * ops.exp(wish.tolerance.clip(-6, 6) / 2)
    spare = ops.relu(cover) * (1 - ops.tanh(wish.keeping - 0.5)) / 2
    push = push + _at_ends(ops, layout, wish.leaving, wish.entering)
    if wish.urgency is not None:
        excess = excess + (seen.stocks[..., SOON] - window) * ops.tanh(wish.urgency)
        slow = _at_ends(ops, layout, wish.leaving_slowly, wish.entering_slowly)
        push = push + seen.edge[..., _inputs.TRAVEL] * slow
    problem = Problem(excess / band, seen.compliance / band, spare, push + _FIRST_PUSH)
    moves = ops.balance(layout.origin, layout.destination, rule, problem)
    if seen.resizable is None:
        return moves, None
    gained = (layout.incidence.T @ moves) * seen.compliance
    excess, cover = excess + gained, cover + gained
    change = ops.hinge(-band - excess) - ops.relu(excess - band)
    return moves, (ops.relu(change + cover) - cover) * seen.resizable  # the guard's least hires


def _at_ends(ops: Backend, layout: Layout, of_origin: Any, of_destination: Any) -> Any:
    """Return for each edge its origin's number plus its destination's."""
    return ops.take(of_origin, layout.origin) + ops.take(of_destination, layout.destination)


def _over_graph(matrix: Any, values: Any) -> Any:
    return (matrix @ values.reshape(len(values), -1)).reshape(values.shape)
