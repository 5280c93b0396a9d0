"""The network's last layer, which finds the moves that even out the regions, and its adjoint.

The network gives each region a *level*, which is its excess of drivers in units of its own, and a
*slope*, by which one more driver raises that level. An edge from a to b carries drivers until

    level(a) - level(b) + push(a, b) <= 0,

or until a has sent all the drivers that it may. For example, with levels of 2 and -1, both slopes
0.25 and a push of -0.5, it carries 5 drivers, which leaves levels of 0.75 and 0.25. A few sweeps
over the edges pass drivers on through the city. They are coordinate descent on a convex flow.

Where the fleet may change, a region hires up to a level of -1 and removes down to 1. Levels are
then clipped to that range in the rule above, so a move is made only where it beats hiring. A
clipped level stays put as drivers come or go, so an update of an edge tries the rule with neither
end clipped, with the origin at 1 and with the destination at -1, and sends the fewest drivers.

Arrays have the region or the edge as their first axis, and the city as their second.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bookahead_gym.support.jit import entry, inlined
from bookahead_gym.support.types import Array, Ints

SWEEPS = 10
# Flags on one update of an edge: whether it left drivers on the edge, whether the origin could
# spare no more, and whether each end's level was within the bound.
_OPEN, _LIMITED, _ORIGIN_WITHIN, _DESTINATION_WITHIN = 1, 2, 4, 8


class Problem(NamedTuple):
    """What the layer is given. The gradient by those numbers has the same form."""

    level: Array  # (regions, cities) before any move
    slope: Array  # (regions, cities) above 0
    spare: Array  # (regions, cities) the most drivers that may leave
    push: Array  # (edges, cities)


class Solution(NamedTuple):
    """The moves, with the record of the sweeps that their gradient needs."""

    moves: Array  # (edges, cities) drivers
    origin: Ints  # (edges,)
    destination: Ints  # (edges,)
    slope: Array
    changes: Array  # (sweeps, edges, cities) the drivers that each update added to its edge
    flags: Array  # likewise


def balance(origin: Ints, destination: Ints, bound: float, problem: Problem) -> Solution:
    """Return the moves that even out the levels, which are clipped at plus and minus `bound`."""
    problem = Problem(*(np.array(part, np.float32, order="C") for part in problem))
    updates = (SWEEPS, *problem.push.shape)
    record = np.empty(updates, np.float32), np.empty(updates, np.uint8)
    moves = np.zeros_like(problem.push)
    solution = Solution(moves, origin, destination, problem.slope, *record)
    _sweep(tuple(problem), np.float32(bound), tuple(solution))
    return solution


def balance_gradient(solution: Solution, by_moves: Array) -> Problem:
    """Return the gradient by the problem's numbers, given that by its moves."""
    level, slope, spare = np.zeros((3, *solution.slope.shape), np.float32)
    gradient = Problem(level, slope, spare, np.zeros_like(solution.moves))
    _sweep_back(tuple(solution), np.array(by_moves, np.float32, order="C"), tuple(gradient))
    return gradient


@entry
def _sweep(problem: tuple[Array, ...], bound: Any, solution: tuple[Any, ...]) -> None:
    """Fill a `Solution`. The `Problem`'s `level` and `spare` follow the moves as they change."""
    level, slope, spare, push = problem
    moves, origins, destinations, _, changes, flags = solution
    for sweep in range(len(changes)):
        for edge in range(len(moves)):
            origin, destination = np.uint64(origins[edge]), np.uint64(destinations[edge])
            for city in range(moves.shape[1]):
                falling, rising = slope[origin, city], slope[destination, city]
                ends = level[origin, city], level[destination, city], falling, rising
                wanted, within = _step(*ends, push[edge, city], bound)
                change = max(min(wanted, spare[origin, city]), -moves[edge, city])
                changes[sweep, edge, city] = change
                flags[sweep, edge, city] = (
                    _OPEN * (wanted > -moves[edge, city])
                    + _LIMITED * (wanted > spare[origin, city])
                    + within
                )
                if change:
                    moves[edge, city] += change
                    spare[origin, city] -= change
                    level[origin, city] -= falling * change
                    level[destination, city] += rising * change


@inlined
def _step(
    here: float, there: float, falling: float, rising: float, push: float, bound: float
) -> tuple[float, int]:
    """Return the further drivers that meet an edge's rule, and flags for the ends not clipped.

    `here` and `there` are the levels of its origin and destination, and each driver changes them
    by `falling` and `rising`.
    """
    if push <= -2 * bound:  # removing here and hiring there is always better
        return -math.inf, 0
    neither = (here - there + push) / (falling + rising)
    origin_clipped = (bound - there + push) / rising
    destination_clipped = (here + bound + push) / falling
    if neither <= min(origin_clipped, destination_clipped):
        return neither, _ORIGIN_WITHIN + _DESTINATION_WITHIN
    if origin_clipped < destination_clipped:
        return origin_clipped, _DESTINATION_WITHIN
    return destination_clipped, _ORIGIN_WITHIN


@entry
def _sweep_back(solution: tuple[Any, ...], by_moves: Array, gradient: tuple[Array, ...]) -> None:
    """Go through the updates of `_sweep` in reverse, and fill `gradient`."""
    _, origins, destinations, slope, changes, flags = solution
    by_level, by_slope, by_spare, by_push = gradient
    for sweep in range(len(changes) - 1, -1, -1):
        for edge in range(len(by_moves) - 1, -1, -1):
            origin, destination = np.uint64(origins[edge]), np.uint64(destinations[edge])
            for city in range(by_moves.shape[1]):
                flag, change = flags[sweep, edge, city], changes[sweep, edge, city]
                if not (change or flag & _OPEN):
                    continue
                by_change = by_moves[edge, city] - by_spare[origin, city]
                for end, sign in ((origin, -1), (destination, 1)):
                    by_change += sign * by_level[end, city] * slope[end, city]
                    by_slope[end, city] += sign * by_level[end, city] * change
                if flag & _LIMITED:
                    by_spare[origin, city] += by_change
                elif flag & _OPEN:
                    falls, rises = bool(flag & _ORIGIN_WITHIN), bool(flag & _DESTINATION_WITHIN)
                    by_gap = by_change / (
                        slope[origin, city] * falls + slope[destination, city] * rises
                    )
                    by_push[edge, city] += by_gap
                    by_slope[origin, city] -= by_gap * change * falls
                    by_slope[destination, city] -= by_gap * change * rises
                    by_level[origin, city] += by_gap * falls
                    by_level[destination, city] -= by_gap * rises
                else:  # the update took back all that the edge carried
                    by_moves[edge, city] -= by_change
