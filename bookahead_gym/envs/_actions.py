"""Building actions from plans, for agents that think in drivers."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bookahead_gym.planning import Rebalancing, rebalance
from bookahead_gym.simulator._view import View
from bookahead_gym.simulator.state.action import OFFER_PRICES, PRICE_RANGE, REQUEST_PRICES
from bookahead_gym.simulator.state.interface import SCALED_LIMIT
from bookahead_gym.support import checks
from bookahead_gym.support.types import Floats, Ints

Action = NDArray[np.float32]

_NO_CAP = 1e9


def flows_action(
    view: View, plan: Rebalancing, caps: ArrayLike | None = None, *, prices: ArrayLike | None = None
) -> Action:
    """Return the action that carries out a plan, in `flows` mode or in `moves` mode.

    In `moves` mode, opposite moves cancel, and the rest is exact within the action's range.

    Args:
        view: the environment's view at this epoch.
        plan: the moves, additions and removals.
        caps: for `admission="caps"`. They are the paper's targets by default, and `math.inf` admits
            all that the mode can. `Dispatch` has no caps.
        prices: for `admission="priced"`, an array (3, regions) of the scarcity, location and
            duration prices, each from -2 to 2. By default they are 0, which admits by the guard
            alone. Under `booking_control`, two more rows may give `promise` and `promise_time`.
    """
    _check_supply(view)
    if view.settings.action_mode not in ("flows", "moves"):
        raise ValueError(
            f"explicit moves need action_mode='flows', not {view.settings.action_mode!r}"
        )
    moves = checks.numbers("moves", plan.moves, 2)
    if moves.shape != (len(view.idle),) * 2:
        raise ValueError(f"moves must be {len(view.idle)} x {len(view.idle)}, not {moves.shape}")
    along_edges = moves[view.edges[:, 0], view.edges[:, 1]]
    if np.count_nonzero(along_edges) < np.count_nonzero(moves) - np.count_nonzero(moves.diagonal()):
        raise ValueError("the plan moves drivers between regions that are not adjacent")
    added = _by_region(view, "added", plan.added)
    removed = _by_region(view, "removed", plan.removed)
    limits = _caps(view, view.targets if caps is None else caps)
    if view.settings.action_mode == "flows":
        return _assemble(view, prices, moves=along_edges, added=added, removed=removed, cap=limits)
    if view.suggestion is None:
        raise ValueError("a request is pending, so there is no suggested plan to bend")
    idle = np.minimum(view.idle, SCALED_LIMIT * view.spans)
    push = _edge_entries(along_edges - view.suggestion.moves, idle, view.edges)
    hires = _in_spans(added - removed - view.suggestion.fleet, view.spans)
    cap = _in_spans(limits - view.targets, view.spans)
    return _assemble(view, prices, push=push, hires=hires, cap=cap)


def _edge_entries(more: Floats, idle: Floats, edges: Ints) -> Floats:
    """Return the entries of a `moves` action that send `more` drivers than are suggested."""
    reverse = np.argsort(edges[:, 1], kind="stable")
    stake = np.maximum(idle[..., edges[:, 0]] + idle[..., edges[:, 1]], 1)
    share = ((more - more[..., reverse]) / stake).clip(-1, 1)
    return np.asarray(np.sign(share) * np.sqrt(np.abs(share)))


def targets_action(view: View, targets: ArrayLike, caps: ArrayLike | None = None) -> Action:
    """Return the action, in the environment's mode, that moves toward a supply in each region.

    The action is exact in `flows` mode, and in `offset` and `moves` mode within its range. In
    `shares` mode it reaches the same supply, but the caps are tied to that.

    Args:
        view: the environment's view at this epoch.
        targets: the supply that each region should have: its active, idle and moving drivers.
        caps: for `admission="caps"`, the most rides that each region commits to. They are the
            targets by default, and `math.inf` gives the highest that the mode has.
    """
    _check_supply(view)
    wanted = np.maximum(np.rint(_by_region(view, "targets", targets)), 0)
    limits = _caps(view, wanted if caps is None else caps)
    if view.settings.action_mode == "offset":
        offsets = _in_spans(wanted - view.targets, view.spans)
        reached = np.maximum(view.targets + np.rint(offsets * view.spans), 0)
        return _assemble(view, offset=offsets, cap=_in_spans(limits - reached, view.spans))
    busy = view.active + view.moving
    plan = rebalance(view.graph, active=busy, idle=view.idle, targets=wanted, resize=view.resizable)
    if view.settings.action_mode != "shares":
        return flows_action(view, plan, limits)
    idle = view.idle + plan.moves.sum(axis=0) - plan.moves.sum(axis=1) + plan.added - plan.removed
    growth = _in_spans((busy + idle).sum() - view.targets.sum(), view.spans.sum())
    cap = _in_spans(limits - busy - idle, view.spans)
    return _assemble(view, share=idle / max(idle.sum(), 1), growth=growth, cap=cap)


def _in_spans(drivers: ArrayLike, spans: ArrayLike) -> Floats:
    return np.asarray(np.clip(np.divide(drivers, spans), -1, 1))


def _check_supply(view: View) -> None:
    if not view.kind.at_epochs:
        raise ValueError(f"{view.kind} takes no action on supply")
    if view.settings.action_mode == "regions":
        raise ValueError(
            "action_mode='regions' only bends the suggested plan, and cannot carry out another "
            "plan or reach given targets; use action_mode='flows'"
        )


def _by_region(view: View, name: str, values: ArrayLike) -> Floats:
    array = checks.numbers(name, values, 1, -np.inf)
    if len(array) != len(view.idle):
        raise ValueError(f"{name} has {len(array)} entries for {len(view.idle)} regions")
    return array


def _caps(view: View, caps: ArrayLike) -> Floats:
    given = np.full(len(view.idle), caps) if np.ndim(caps) == 0 else caps
    return _by_region(view, "caps", np.clip(given, 0, _NO_CAP))


def _assemble(view: View, prices: ArrayLike | None = None, **entries: Floats) -> Action:
    """Return the action with those of these fields that it has. It admits, and all else is 0."""
    fields, regions = view.action_fields, len(view.idle)
    if prices is not None:
        names = [name for name in REQUEST_PRICES + OFFER_PRICES if name in fields]
        given = checks.numbers("prices", prices, 2, -np.inf)
        rows = (len(names), len(REQUEST_PRICES) * ("scarcity" in fields))
        if not names or given.shape not in [(count, regions) for count in rows]:
            raise ValueError(
                f"prices has shape {given.shape}, and this environment takes {rows[0], regions}: "
                "three rows under admission='priced', and two under booking_control"
            )
        entries |= dict(zip(names, (given / PRICE_RANGE).clip(-1, 1), strict=False))
    action = np.zeros(sum(map(len, fields.values())), np.float32)
    for name, positions in fields.items():
        action[positions] = entries.get(name, name == "admit")
    return action
