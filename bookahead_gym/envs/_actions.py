"""Building actions from plans, for agents that think in drivers."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bookahead_gym._versions import find_env
from bookahead_gym.planning import Rebalancing, rebalance
from bookahead_gym.simulator._view import View
from bookahead_gym.simulator.state.interface import PRICE_RANGE, SCALED_LIMIT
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
    fleet = [_by_region(view, "added", plan.added), _by_region(view, "removed", plan.removed)]
    limits = _caps(view, view.targets if caps is None else caps)
    if view.settings.action_mode == "flows":
        return _assemble(view, np.concatenate([along_edges, *fleet]), limits, prices)
    if view.suggestion is None:
        raise ValueError("a request is pending, so there is no suggested plan to bend")
    idle = np.minimum(view.idle, SCALED_LIMIT * view.spans)
    supply = _edge_entries(along_edges - view.suggestion.moves, idle, view.edges)
    if view.settings.fleet is None:
        change = (fleet[0] - fleet[1] - view.suggestion.fleet) / view.spans
        supply = np.append(supply, change.clip(-1, 1))
    return _assemble(view, supply, ((limits - view.targets) / view.spans).clip(-1, 1), prices)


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
        offsets = np.clip((wanted - view.targets) / view.spans, -1, 1)
        reached = np.maximum(view.targets + np.rint(offsets * view.spans), 0)
        return _assemble(view, offsets, np.clip((limits - reached) / view.spans, -1, 1))
    busy = view.active + view.moving
    plan = rebalance(view.graph, active=busy, idle=view.idle, targets=wanted, resize=view.resizable)
    if view.settings.action_mode != "shares":
        return flows_action(view, plan, limits)
    idle = view.idle + plan.moves.sum(axis=0) - plan.moves.sum(axis=1) + plan.added - plan.removed
    supply = idle / max(idle.sum(), 1)
    if view.settings.fleet is None:
        growth = ((busy + idle).sum() - view.targets.sum()) / view.spans.sum()
        supply = np.append(supply, np.clip(growth, -1, 1))
    return _assemble(view, supply, np.clip((limits - busy - idle) / view.spans, -1, 1))


def _check_supply(view: View) -> None:
    if not find_env(view.env_id).at_epochs:
        raise ValueError(f"{view.env_id} takes no action on supply")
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


def _assemble(view: View, supply: Floats, caps: Floats, prices: ArrayLike | None = None) -> Action:
    """Join the entries on supply with those on admission that the environment takes."""
    settings, regions = view.settings, len(view.idle)
    at_requests, priced = find_env(view.env_id).at_requests, 3 * (settings.admission == "priced")
    rows = 0 if at_requests else priced + 2 * settings.booking_control
    given = np.zeros((0, regions))
    if prices is not None:
        given = checks.numbers("prices", prices, 2, -np.inf)
    if prices is not None and (given.shape not in ((priced, regions), (rows, regions)) or not rows):
        raise ValueError(
            f"prices has shape {given.shape}, and this environment takes {(rows, regions)}: three "
            "rows under admission='priced', and two under booking_control"
        )
    if at_requests:
        return np.concatenate([[1.0], supply]).astype(np.float32)
    entries = np.pad((given / PRICE_RANGE).clip(-1, 1).ravel(), (0, (rows - len(given)) * regions))
    limits = caps if settings.admission == "caps" else caps[:0]
    return np.concatenate([supply, limits, entries]).astype(np.float32)
