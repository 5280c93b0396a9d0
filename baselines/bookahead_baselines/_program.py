"""Linear and mixed-integer programs, built from blocks of variables and rows, for HiGHS."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, sparse

from bookahead_gym._types import Array, Floats, Ints


class Program:
    """Minimise the variables' cost, subject to their bounds and low <= each row <= high.

    Variables and rows are arrays of indices, and all arguments broadcast.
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
        """Add a block of variables."""
        return _append(self._variables, np.broadcast_to(cost, shape), low, high, whole)

    def rows(self, low: ArrayLike, high: ArrayLike) -> Ints:
        """Add a block of rows, which are empty so far."""
        return _append(self._rows, low, high)

    def add(self, rows: ArrayLike, variables: ArrayLike, coefficients: ArrayLike) -> None:
        """Add terms to rows."""
        _append(self._entries, rows, variables, coefficients)

    def solve(self) -> Floats:
        """The variables' values at a vertex that is optimal."""
        cost, low, high, whole = np.hstack(self._variables)
        row_low, row_high = np.hstack(self._rows)
        row, column, value = np.hstack(self._entries)
        places = (row.astype(np.int32), column.astype(np.int32))
        matrix = sparse.csc_array((value, places), shape=(len(row_low), len(cost)))
        result = optimize.milp(
            cost,
            integrality=whole,
            bounds=optimize.Bounds(low, high),
            constraints=optimize.LinearConstraint(matrix, row_low, row_high),
            options={"mip_rel_gap": 0},
        )
        if not result.success:
            raise RuntimeError(f"HiGHS found no optimum: {result.message}")
        return np.asarray(result.x)


def _append(blocks: list[Array], *columns: ArrayLike) -> Ints:
    arrays = np.broadcast_arrays(*columns)
    first = sum(block.shape[1] for block in blocks)
    blocks.append(np.array([array.ravel() for array in arrays], np.float64))
    return first + np.arange(arrays[0].size).reshape(arrays[0].shape)
