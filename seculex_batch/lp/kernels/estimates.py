"""PDHG on a large part, for long enough to tell which rows have a price and which columns move.

It runs in float32, since the crossover takes nothing from it but a choice of basis.
"""

from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from seculex_batch.lp.exact.crash import Programs
from seculex_batch.lp.exact.split_matrix import SplitMatrix
from seculex_batch.lp.kernels.chunks import run_in_chunks
from seculex_batch.lp.kernels.lanes import Lanes, lanes_for
from seculex_batch.lp.kernels.matrices import Sparse, padded_sparse
from seculex_batch.lp.kernels.pdhg import approach
from seculex_batch.lp.kernels.preconditioner import Preconditioned

_LANES = 16  # of float32 fill a CPU's widest register


@jax.jit
def estimate_kernel(
    matrix: Sparse, iterations: Array, by_row: Array, by_column: Array
) -> tuple[Array, Array]:
    (bound, equal), (lower, upper, cost) = by_row, by_column
    lp = Lanes(bound, 0 * bound, equal > 0, 0 * bound, lower, upper, cost)
    scaled = Preconditioned.of(matrix, upper - lower, idle=0.0)
    return scaled.unscaled(lp, approach(scaled, scaled.lanes(lp), iterations))


def estimate(
    matrix: SplitMatrix, lps: Programs, cost: np.ndarray, iterations: int
) -> tuple[np.ndarray, np.ndarray]:
    """x and y. In all arrays the lane is the first axis."""
    (count, rows), columns = lps.bound.shape, cost.shape[1]
    padded: Any = padded_sparse(matrix, np.arange(rows), np.float32)
    height, width = len(padded.place), padded.row.shape[1]
    by_row = np.zeros((2, height, count), np.float32)
    by_column = np.zeros((3, width, count), np.float32)
    by_row[:, :rows] = lps.bound.T, lps.equal.T
    by_column[:, :columns] = lps.lower.T, lps.upper.T, cost.T
    kernel = partial(estimate_kernel, jax.device_put(padded), np.int32(iterations))
    heights = columns, rows
    found = run_in_chunks(kernel, max(lanes_for(width), _LANES), by_row, by_column, heights=heights)
    x, y = (
        np.nan_to_num(values.T.astype(float, order="C"), posinf=0, neginf=0) for values in found
    )
    return x, y
