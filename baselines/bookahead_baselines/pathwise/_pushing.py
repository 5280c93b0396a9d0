"""The last layer of saved networks that have the weight `push`. New ones use `_balancing.py`.

Each region names a value for a driver, and a small network on each edge adds a push to the
difference of its ends' values. Each edge then decides its move alone. Hires come afterwards.
"""

from collections.abc import Mapping
from typing import Any

from bookahead_baselines.pathwise._inputs import COVER, WINDOW, Inputs, Layout

CITY_FEATURES = 16  # these networks read only the first so many
_BOOK_AHEAD = 10  # the feature that holds the share of bookings


def city_features(seen: Inputs) -> Any:
    """Return the city's features as these networks saw them in training."""
    features = seen.city[:, :CITY_FEATURES] * 1
    if seen.own_bookings:
        features[:, _BOOK_AHEAD] = 0.3
    return features


def supply(
    ops: Any,
    weights: Mapping[str, Any],
    layout: Layout,
    seen: Inputs,
    state: Any,
    edge: Any,
    outputs: list[Any],
) -> tuple[Any, Any]:
    """Return the moves and hires, from the hidden units of regions and edges and the outputs."""
    value, safety, tolerance = outputs
    leaving, entering = ops.split(weights["ends"], [len(weights["push"])] * 2)
    edge = edge + ops.take(state @ leaving, layout.origin)
    edge = edge + ops.take(state @ entering, layout.destination)
    push = ops.relu(edge) @ weights["push"] + layout.incidence @ value
    span = seen.span[..., 0]
    unit = (ops.take(span, layout.origin) + ops.take(span, layout.destination)) / 4
    asked = ops.softplus(4 * (push - 0.7)) / 4 * unit
    # A region's moves shrink smoothly, so that they never add up to more than its free drivers.
    free = ops.relu(seen.stocks[..., COVER]) + 1e-3
    moves = asked * ops.take((1 + (layout.leaving @ asked / free) ** 4) ** -0.25, layout.origin)
    if seen.resizable is None:
        return moves, None
    # Hire where the window's surplus is below a learned level, and remove above a higher one.
    gained = (layout.incidence.T @ moves) * seen.compliance
    low = (1 + safety) / seen.per_spread[..., WINDOW]
    high = low + span / 2 * (ops.softplus(4 * tolerance) / 4)
    surplus, cover = seen.stocks[..., WINDOW] + gained, seen.stocks[..., COVER] + gained
    change = ops.hinge(low - surplus) - ops.relu(surplus - high)
    return moves, (ops.relu(change + cover) - cover) * seen.resizable  # the guard's least hires
