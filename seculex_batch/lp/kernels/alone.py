"""PDHG without a crossover, and the host loop that regroups its unfinished lanes."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from seculex_batch.lp.kernels.chunks import Stacked, run_in_chunks
from seculex_batch.lp.kernels.lanes import Lanes, lanes_for
from seculex_batch.lp.kernels.matrices import Scaled, scale_and_pad
from seculex_batch.lp.kernels.pdhg import converge
from seculex_batch.lp.kernels.preconditioner import Preconditioned
from seculex_batch.lp.problem import BatchLP, Solution
from seculex_batch.status import Status, efforts, no_effort
from seculex_batch.tolerances import ROUNDING

_FIRST_ROUND = 256  # iterations before the unfinished lanes are first regrouped
_SHORT_BATCH = 128  # lanes


@jax.jit
def pdhg_kernel(
    scaled: Scaled, by_row: Array, by_column: Array, *, tolerance: Array, room: Array, limit: Array
) -> tuple[Array, ...]:
    """PDHG alone, from the point that is stacked last."""
    data = Lanes.unstack(by_row, by_column)
    lp, unit = data.scaled(scaled)
    span = (data.upper - data.lower) / scaled.column_factor**2
    own = Preconditioned.of(scaled.matrix, span, idle=1.0)
    divisor = jnp.where(own.column_factor > 0, own.column_factor, jnp.inf)
    start = (by_column[-1] / scaled.column_factor - lp.lower) / divisor
    point, status, iterations, _ = converge(own, own.lanes(lp), start, tolerance, room, limit)
    x, y = own.unscaled(lp, point)
    return *_unscaled(scaled, data, unit, x, y, status), jnp.stack([status, iterations])


def _unscaled(
    scaled: Scaled, data: Lanes, unit: Array, x: Array, y: Array, status: Array
) -> tuple[Array, Array]:
    x = x * scaled.column_factor
    rounding = ROUNDING * (1 + jnp.abs(x))  # values on a bound come back exactly on it
    x = jnp.where(x >= data.upper - rounding, data.upper, x)
    x = jnp.where(x <= data.lower + rounding, data.lower, x)
    return x, y * scaled.row_factor * jnp.where(status == Status.INFEASIBLE, 1.0, unit)[None]


def solve_by_pdhg(lp: BatchLP, tolerance: float, limit: int) -> Solution:
    """Rounds of growing length, so that the slowest lanes do not hold up the others."""
    (height, width), lanes, spent = lp.rows.matrix.shape, np.arange(lp.lanes), 0
    x = 0.5 * (lp.lower + lp.upper) if lp.guess is None else lp.guess
    y = np.zeros((height, lp.lanes)) + (0.0 if lp.prices is None else lp.prices)
    solution = Solution.of(x, y, np.full(lp.lanes, Status.NOT_CONVERGED), no_effort(lp.lanes))
    with jax.enable_x64(True):
        scaled = scale_and_pad(lp.rows.matrix.entries)
    while len(lanes) and spent < limit:
        own, count = lp.take(lanes), min(max(_FIRST_ROUND, 3 * spent), limit - spent)
        # Rounding hides the ray of a barely infeasible search, so a slow one settles for less.
        room = tolerance if spent and lp.guess is None else 0.0
        equal = np.zeros((height, 1)) if own.equal is None else own.equal
        objective = np.zeros((width, 1)) if own.objective is None else own.objective
        by_row = own.rows.bound, own.rows.scale, equal, solution.duals[:, lanes]
        by_column = own.lower, own.upper, objective, solution.x[:, lanes]
        # A chunk runs until its slowest lane is done, so only a long batch gets large ones.
        size = lanes_for(len(scaled.column_factor), 64 if len(lanes) > _SHORT_BATCH else 16)
        x, y, (status, iterations) = run_in_chunks(
            partial(pdhg_kernel, scaled, tolerance=tolerance, room=room, limit=count),
            size,
            Stacked(by_row, (len(by_row), len(scaled.row_factor))),
            Stacked(by_column, (len(by_column), len(scaled.column_factor))),
            heights=(width, height, None),
        )
        solution = solution.merged(lanes, Solution.of(x, y, status, efforts(iterations, 0)))
        spent, lanes = spent + count, lanes[status == Status.NOT_CONVERGED]
    return solution
