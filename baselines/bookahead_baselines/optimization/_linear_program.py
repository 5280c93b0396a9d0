"""Linear and mixed-integer programs, built from blocks of variables and rows, for HiGHS."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, sparse

from bookahead_gym.support.types import Array, Floats, Ints

# HiGHS has absolute tolerances, so it is reliable only if the largest cost is in about this range.
_COST_RANGE = (1.0, 1e7)


class LinearProgram:
    """Minimise the variables' cost, subject to their bounds and low <= each row <= high.

    Variables and rows are arrays of indices, and all arguments broadcast. For example, this buys 5
    units from two sellers, of whom the cheaper has only 3:

        program = LinearProgram()
        bought = program.variables(2, cost=[1, 2], high=[3, math.inf])
        program.add(program.rows(5, 5), bought, 1)
        program.solve()[bought]  # [3, 2]
    """

    def __init__(self) -> None:
        self._variables: list[Array] = [np.empty((4, 0))]  # cost, low, high, whole
        self._rows: list[Array] = [np.empty((2, 0))]  # low, high
        self._entries: list[Array] = [np.empty((3, 0))]  # row, variable, coefficient

    def variables(
        self,
        shape: int | tuple[int, ...],
        cost: ArrayLike,
        high: ArrayLike = math.inf,
        *,
        low: ArrayLike = 0,
        whole: bool = False,
    ) -> Ints:
        """Add a block of variables from `low` to `high`, and return their indices."""
        return _append(self._variables, np.broadcast_to(cost, shape), low, high, whole)

    def rows(self, low: ArrayLike, high: ArrayLike) -> Ints:
        """Add a block of rows, which have no terms yet, and return their indices."""
        return _append(self._rows, low, high)

    def add(self, rows: ArrayLike, variables: ArrayLike, coefficients: ArrayLike) -> None:
        """Add to each row the term of its variable times its coefficient."""
        _append(self._entries, rows, variables, coefficients)

    def solve(self) -> Floats:
        """Return the variables' values at a vertex that is optimal."""
        cost, low, high, whole = np.hstack(self._variables)
        row_low, row_high = np.hstack(self._rows)
        matrix = self._matrix()
        result = optimize.milp(
            cost / _unit(cost),
            integrality=whole,
            bounds=optimize.Bounds(low, high),
            constraints=optimize.LinearConstraint(matrix, row_low, row_high),
            options={"mip_rel_gap": 0},
        )
        return _optimum(result)

    def solve_flow(self) -> Floats:
        """Return the same for a min-cost flow, whose rows are equations, several times faster."""
        cost, low, high, _ = np.hstack(self._variables)
        balanced = {"A_eq": self._matrix(), "b_eq": np.hstack(self._rows)[0], "method": "highs-ds"}
        options = {"presolve": False, "simplex_dual_edge_weight_strategy": "devex"}
        bounds = np.column_stack([low, high])
        result = optimize.linprog(cost / _unit(cost), bounds=bounds, options=options, **balanced)
        return _optimum(result)

    def solve_with_duals(self) -> tuple[Floats, Floats]:
        """Return the variables' values at an optimum, and the rows' duals.

        A dual is the optimal cost's derivative by the row's lower bound, or by both bounds of an
        equation. No variable is held to whole numbers here.
        """
        cost, low, high, _ = np.hstack(self._variables)
        row_low, row_high = np.hstack(self._rows)
        matrix, equal = self._matrix().tocsr(), row_low == row_high
        above, below = (~equal & np.isfinite(bound) for bound in (row_low, row_high))
        result = optimize.linprog(
            cost / _unit(cost),
            sparse.vstack([-matrix[above], matrix[below]]),
            np.concatenate([-row_low[above], row_high[below]]),
            matrix[equal],
            row_low[equal],
            np.column_stack([low, high]),
        )
        solution, duals = _optimum(result), np.zeros(len(equal))
        duals[equal] = result.eqlin.marginals
        duals[above] -= result.ineqlin.marginals[: above.sum()]
        return solution, duals * _unit(cost)

    def _matrix(self) -> Any:
        row, column, value = np.hstack(self._entries)
        shape = [sum(block.shape[1] for block in part) for part in (self._rows, self._variables)]
        return sparse.csc_array((value, (row.astype(np.int32), column.astype(np.int32))), shape)


def _unit(cost: Floats) -> float:
    """Return the unit of money in which the largest cost is within the solver's range."""
    largest = np.abs(cost).max(initial=0) or 1.0
    return float(largest / np.clip(largest, *_COST_RANGE))


def _optimum(result: Any) -> Floats:
    if not result.success:
        raise RuntimeError(f"HiGHS found no optimum: {result.message}")
    return np.asarray(result.x)


def _append(blocks: list[Array], *columns: ArrayLike) -> Ints:
    """Store the columns as one more block, and return the positions of its entries."""
    arrays = np.broadcast_arrays(*columns)
    first = sum(block.shape[1] for block in blocks)
    blocks.append(np.array([array.ravel() for array in arrays], np.float64))
    return first + np.arange(arrays[0].size).reshape(arrays[0].shape)
