"""The network, which training runs in torch and a saved policy runs in NumPy.

Each region reads its own stocks of drivers, and exchanges messages with its neighbours, with
regions a few moves away and with the whole city. It then names the surplus of drivers that it wants
and how much that matters. `_balancing.py` finds the moves that come closest to all those wishes.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from bookahead_baselines.pathwise import _inputs
from bookahead_baselines.pathwise._balancing import Problem, balance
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

_USUAL_PUSH = -0.5  # added on every edge, so that an untrained network leaves small gaps alone

_PRICES = 5  # a region's last outputs
# The features that `_scaled_stocks` gives, and those of the city with its `_pooled_stocks`.
INPUTS = {"stock": 34, "region": _inputs.REGION_FEATURES, "city": _inputs.CITY_FEATURES + 12}


class Architecture(NamedTuple):
    """What a policy's file states of its network."""

    width: int  # a region's hidden units
    rounds: int  # of messages
    today: bool  # whether it reads the fields of `observe_today`
    own: bool  # whether it has vectors for one city's regions, edges and epochs

    @classmethod
    def usual(cls, today: bool, own: bool) -> "Architecture":
        """Return a small network for one city whose days follow their forecast, or else a large."""
        return cls(32, 1, today, own) if own and not today else cls(64, 2, today, own)

    def shapes(self, reader: Reader) -> dict[str, tuple[int, ...]]:
        """Return each weight's shape, on the city that `reader` reads."""
        width, outputs = self.width, len(_Wishes._fields) + _PRICES
        shapes: dict[str, tuple[int, ...]] = {name: (size, width) for name, size in INPUTS.items()}
        for step in range(self.rounds):
            shapes |= {f"round_{step}": (3 * width, width), f"all_{step}": (width, width)}
            shapes[f"bias_{step}"] = (width,)
        shapes |= {"edge": (_inputs.EDGE_FEATURES, 1), "output": (width, outputs)}
        shapes |= {"direct": (INPUTS["stock"], outputs), "direct_city": (INPUTS["city"], outputs)}
        if self.today:
            shapes["today"] = (_inputs.TODAY_FEATURES, width)
            shapes["direct_today"] = (_inputs.TODAY_FEATURES, outputs)
        if self.own:
            shapes["own_regions"] = (len(reader.layout.near), 1, width)
            shapes["own_epochs"] = (reader.epochs, width)
            shapes["own_edges"] = (len(reader.layout.origin), 1, 1)
        return shapes


class Network(NamedTuple):
    """An architecture with its weights, as arrays of NumPy or of torch."""

    architecture: Architecture
    weights: Mapping[str, Any]


class Backend(NamedTuple):
    """The few functions that NumPy and torch spell differently."""

    asinh: Callable[[Any], Any]
    exp: Callable[[Any], Any]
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
    """A region's outputs on supply, each (regions, cities)."""

    safety: Any  # the further surplus that it wants, in spreads
    patience: Any  # how far it provides for the look-ahead's end, and not for the window's
    tolerance: Any  # how far it may stray from that surplus
    keeping: Any  # how much of its cover it keeps back from moves
    leaving: Any  # a push on the edges out of it
    entering: Any  # a push on the edges into it
    urgency: Any  # how far it provides only for the next epoch
    leaving_slowly: Any  # like `leaving`, but in proportion to the time of the move
    entering_slowly: Any  # likewise for `entering`


def with_safety(weights: Mapping[str, Any], spreads: float) -> dict[str, Any]:
    """Return NumPy weights with which every region wants a surplus of so many spreads more."""
    direct = weights["direct_city"].copy()
    direct[_inputs.CONSTANT, _Wishes._fields.index("safety")] += spreads
    return {**weights, "direct_city": direct}


def decide(ops: Backend, network: Network, layout: Layout, seen: Inputs) -> Plan:
    """Run the network on one epoch of some cities."""
    _, edge, supply, prices = run_regions(ops, network, layout, seen)
    return Plan(*_supply(ops, layout, seen, edge[..., 0], _Wishes(*supply)), prices)


def run_regions(
    ops: Backend, network: Network, layout: Layout, seen: Inputs
) -> tuple[Any, Any, list[Any], Any]:
    """Return the regions' hidden units, the edges' outputs, the outputs on supply and the prices.

    The weights named `direct` lead from the inputs straight to the outputs. Where the observation
    does not say how today is going, the network takes the day to follow its forecast.
    """
    architecture, weights = network
    reads_today = architecture.today and seen.today is not None
    stocks = _scaled_stocks(ops, layout, seen)
    city = ops.concatenate([seen.city, _pooled_stocks(ops, seen)])
    common, edge = city @ weights["city"], seen.edge @ weights["edge"]
    if architecture.own:
        common = common + ops.take(weights["own_epochs"], seen.epoch) + weights["own_regions"]
        edge = edge + weights["own_edges"]
    if reads_today:
        common = common + seen.today @ weights["today"]
    state = ops.relu(stocks @ weights["stock"] + seen.region @ weights["region"] + common)
    for step in range(architecture.rounds):
        heard = [state, _over_graph(layout.near, state), _over_graph(layout.far, state)]
        overall = (state * seen.share).sum(0) @ weights[f"all_{step}"] + weights[f"bias_{step}"]
        state = state + ops.relu(ops.concatenate(heard) @ weights[f"round_{step}"] + overall)
    outputs = state @ weights["output"] + stocks @ weights["direct"] + city @ weights["direct_city"]
    if reads_today:
        outputs = outputs + seen.today @ weights["direct_today"]
    *supply, scarcity, location, others = ops.split(outputs, [1] * (outputs.shape[-1] - 3) + [3])
    # Only differences of the location price count. Its mean is taken out, or it would drift away.
    prices = ops.concatenate([scarcity, location - location.mean(0), others]) / 2
    return state, edge, [output.reshape(output.shape[:-1]) for output in supply], prices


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
    ops: Backend, layout: Layout, seen: Inputs, push: Any, wish: _Wishes
) -> tuple[Any, Any]:
    """Return the moves and hires that the regions' outputs ask for. `push` is each edge's own.

    A region's excess is the drivers that it has beyond its wish, and its band is the excess that it
    tolerates. Their ratio is the level that `balance` evens out. Hires then end what lies outside.
    """
    window, late, cover = (seen.stocks[..., column] for column in (WINDOW, LATE, COVER))
    spread = 1 / seen.per_spread[..., WINDOW]
    # Untrained, a region wants to end the window with a surplus of one spread, give or take half.
    excess = window + (late - window) * ops.tanh(wish.patience) - (1 + wish.safety) * spread
    band = spread / 2 * ops.exp(wish.tolerance.clip(-6, 6) / 2)
    spare = ops.relu(cover) * (1 - ops.tanh(wish.keeping - 0.5)) / 2
    push = push + _at_ends(ops, layout, wish.leaving, wish.entering)
    excess = excess + (seen.stocks[..., SOON] - window) * ops.tanh(wish.urgency)
    slow = _at_ends(ops, layout, wish.leaving_slowly, wish.entering_slowly)
    push = push + seen.edge[..., _inputs.TRAVEL] * slow
    problem = Problem(excess / band, seen.compliance / band, spare, push + _USUAL_PUSH)
    bound = math.inf if seen.resizable is None else 1.0
    moves = ops.balance(layout.origin, layout.destination, bound, problem)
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
