"""Forward and back substitution for many right-hand sides, a level of unknowns at a time.

SuperLU takes one right-hand side after another. A feeder's factors have far fewer levels than
rows, so one sparse product for each level is two or three times as fast.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse


class Triangular:
    def __init__(self, matrix: sparse.sparray, lower: bool) -> None:
        diagonal = matrix.diagonal()
        off = sparse.csr_array(sparse.tril(matrix, -1) if lower else sparse.triu(matrix, 1))
        starts, columns, level = off.indptr.tolist(), off.indices.tolist(), [0] * len(diagonal)
        for row in range(len(level))[:: 1 if lower else -1]:
            needs = (level[column] for column in columns[starts[row] : starts[row + 1]])
            level[row] = 1 + max(needs, default=-1)
        self.order = np.argsort(level, kind="stable")
        self.scale = 1 / diagonal[self.order]
        off = sparse.csr_array(sparse.diags_array(self.scale) @ off[self.order][:, self.order])
        self._levels = [(a, b, off[a:b]) for a, b in pairwise(np.bincount(level).cumsum())]

    def __call__(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Solve for `values[rows]`. The answer's rows are in `order`."""
        x = values[rows[self.order]]
        x *= self.scale[:, None]
        for start, stop, entries in self._levels:
            x[start:stop] -= entries @ x
        return x


class Substitution:
    """The solve of SuperLU's `factors`, or that of their transpose."""

    def __init__(self, factors: Any, transposed: bool) -> None:
        first, second = (factors.U.T, factors.L.T) if transposed else (factors.L, factors.U)
        self._forward, self._back = Triangular(first, lower=True), Triangular(second, lower=False)
        into, out = (
            (factors.perm_c, factors.perm_r) if transposed else (factors.perm_r, factors.perm_c)
        )
        self._rows = np.argsort(into), np.argsort(self._forward.order)
        self._out = np.argsort(self._back.order)[out]

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return self._back(self._forward(values, self._rows[0]), self._rows[1])[self._out]
