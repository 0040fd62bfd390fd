"""The two compiled kernels, and the host loops that regroup their unfinished lanes."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from seculex_batch.lp.kernels.chunks import Stacked
from seculex_batch.lp.kernels.crossover import cross_over
from seculex_batch.lp.kernels.lanes import Lanes, lanes_for, run_part
from seculex_batch.lp.kernels.matrices import Dense, Scaled, scale_and_pad
from seculex_batch.lp.kernels.pdhg import converge, estimate_prices
from seculex_batch.lp.kernels.preconditioner import Preconditioned
from seculex_batch.lp.problem import Outcome, Part
from seculex_batch.status import Status, efforts, no_effort
from seculex_batch.tolerances import COST_PERTURBATION, ROUNDING

_FIRST_ROUND = 256  # PDHG iterations before the unfinished lanes are first regrouped
_SHORT_BATCH = 128  # lanes; more repay the compilation of a kernel that fits them closely
_FEWEST_SLOTS, _MOST_SLOTS = 8, 32  # a pivot costs the square of the slots
_GOLDEN = 0.6180339887498949
_CONFIDENT = 0.5  # of a lane's largest estimated price; smaller ones start at zero


@partial(jax.jit, static_argnums=0)
def vertex_kernel(
    slots: int, scaled: Scaled, counts: Array, by_row: Array, by_column: Array
) -> tuple[Array, ...]:
    """PDHG, then the crossover. `counts` are the iterations and the most pivots."""
    data, (warm_up, limit) = Lanes.unstack(by_row, by_column), counts
    lp, unit = data.scaled(scaled)
    # Unequal changes to the costs keep the pivots from cycling on ties.
    perturbation = (np.arange(1, len(lp.lower) + 1)[:, None] * _GOLDEN) % 1.0 - 0.5
    # With no objective, the perturbations stand in for it.
    size = jnp.where((unit > 0)[None], COST_PERTURBATION, 1.0)
    cost = lp.objective + perturbation * size
    y = estimate_prices(scaled.matrix, lp._replace(objective=cost), warm_up)
    confident = jnp.abs(y) >= _CONFIDENT * jnp.abs(y).max(axis=0, keepdims=True)
    y = jnp.where((confident | (lp.prices != 0)) & (lp.equal | (y > 0)), y, 0.0)
    assert isinstance(scaled.matrix, Dense)
    x, y, status, pivots = cross_over(scaled.matrix, lp, cost, y, slots, limit)
    return *_unscaled(scaled, data, unit, x, y, status), jnp.stack([status, pivots])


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
    point, status, iterations = converge(own, own.lanes(lp), start, tolerance, room, limit)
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


def solve_to_vertex(part: Part, warm_up: int, max_pivots: int) -> Outcome:
    """Most lanes need a small basis. The rest end not converged."""
    is_long = part.lanes > _SHORT_BATCH
    with jax.enable_x64(True):
        scaled = scale_and_pad(part.matrix, close=is_long)
        height = len(scaled.row_factor)
        slots = min(max(_FEWEST_SLOTS, height // 4), _MOST_SLOTS)
        # PDHG's estimate is worth more iterations where there are more rows to choose from.
        iterations = warm_up * max(1, height // 32)
        counts = np.array([iterations, min(max_pivots, 100 + 20 * slots)])
        kernel = partial(vertex_kernel, slots, scaled, counts)
        lanes = _chunk_size(len(scaled.column_factor), is_long)
        x, y, (status, pivots) = _run(kernel, scaled, part, lanes)
    return Outcome(x, y, status, efforts(iterations, pivots))


def _chunk_size(numbers: int, is_long: bool) -> int:
    """A chunk runs until its slowest lane is done, so only a long batch gets large ones."""
    size = lanes_for(numbers, most_on_cpu=64)
    return size if is_long or size < 64 else 16


def _run(
    kernel: Callable[..., Sequence[Array]], scaled: Scaled, part: Part, size: int, *more: np.ndarray
) -> list[np.ndarray]:
    by_row = (part.bound, part.scale, part.equal, part.prices)
    by_column = (part.lower, part.upper, part.objective, *more)
    rows = Stacked(by_row, (len(by_row), len(scaled.row_factor)))
    columns = Stacked(by_column, (len(by_column), len(scaled.column_factor)))
    return run_part(kernel, size, rows, columns)


def solve_by_pdhg(
    part: Part, start: np.ndarray | None, tolerance: float, max_iterations: int
) -> Outcome:
    """Rounds of growing length, so that the slowest lanes do not hold up the others."""
    outcome = Outcome(
        0.5 * (part.lower + part.upper) if start is None else start.copy(),
        np.broadcast_to(part.prices, (len(part.bound), part.lanes)).copy(),
        np.full(part.lanes, Status.NOT_CONVERGED),
        no_effort(part.lanes),
    )
    spent, lanes = 0, np.arange(part.lanes)
    with jax.enable_x64(True):
        scaled = scale_and_pad(part.matrix)
        while len(lanes) and spent < max_iterations:
            limit = min(max(_FIRST_ROUND, 3 * spent), max_iterations - spent)
            # Rounding hides the ray of a barely infeasible search, so a slow one settles for less.
            room = tolerance if spent and start is None else 0.0
            kernel = partial(pdhg_kernel, scaled, tolerance=tolerance, room=room, limit=limit)
            rest = replace(part.take(lanes), prices=outcome.y[:, lanes])
            size = _chunk_size(len(scaled.column_factor), len(lanes) > _SHORT_BATCH)
            x, y, (status, iterations) = _run(kernel, scaled, rest, size, outcome.x[:, lanes])
            outcome.update(lanes, Outcome(x, y, status, efforts(iterations, 0)))
            spent, lanes = spent + limit, lanes[status == Status.NOT_CONVERGED]
    return outcome
