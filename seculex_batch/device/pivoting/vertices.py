"""PDHG and the crossover on every row of a network at once, without writing any row out."""

from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from seculex_batch.device.implicit import Implicit, leaders
from seculex_batch.device.pivoting.crossover import State, answer, first_state, pivot_until_done
from seculex_batch.device.pivoting.lanewise import add_at, by_lane, gather
from seculex_batch.lp.kernels.lanes import Lanes
from seculex_batch.lp.kernels.pdhg import approach
from seculex_batch.lp.kernels.preconditioner import Preconditioned
from seculex_batch.status import Status
from seculex_batch.tolerances import COST_PERTURBATION, ROUNDING

T = TypeVar("T")


class Work(NamedTuple):
    iterations: Array
    """Of PDHG, for a program that starts cold."""
    pivots: Array
    """The most for one program."""


class Vertex(NamedTuple):
    x: Float[Array, "column lane"]
    y: Float[Array, "row lane"]
    status: Int[Array, " lane"]
    effort: Int[Array, "2 lane"]
    state: State
    """For the next program with the same costs."""


class Start(NamedTuple):
    """What one round of tightening leaves for the next."""

    is_cold: Array
    state: State
    level: Float[Array, " lane"]
    """Where water-filling begins."""

    @classmethod
    def cold(cls, rows: int, columns: int, slots: int, lanes: int) -> "Start":
        by_row, by_column = (jnp.zeros((size, lanes)) for size in (rows, columns))
        lp = Lanes(by_row, by_row, by_row > 0, by_row, by_column, by_column, by_column)
        state = first_state(lp, by_column, by_row, slots)
        return cls(jnp.array(True), state, jnp.full(lanes, jnp.inf, float))


def maximise(
    matrix: Implicit, lp: Lanes, last: State, is_cold: Array, wanted: Array, work: Work
) -> Vertex:
    """Start from PDHG's prices if `is_cold`, and else from the `last` basis, of the same costs.

    Costs are at most one. Lanes that are not `wanted` take no pivots, and their answer is void.
    """
    slots, count = len(last.basis.row), len(lp.lower)
    # Unequal costs keep the pivots from cycling.
    uneven = np.arange(1, count + 1)[:, None] * 5**0.5 / 2 % 0.9 - 0.45
    cost = lp.objective + COST_PERTURBATION * (uneven - 0.55 * matrix.lower_is_easier)

    def cold() -> tuple[State, Array]:
        excess = matrix.times(jnp.where(cost > 0, lp.upper, lp.lower)) - lp.bound
        needed = wanted & ((excess > 0) | lp.equal).any(axis=0)
        iterations = work.iterations * needed
        y = _estimate(matrix, lp._replace(objective=cost), iterations.max()) * needed
        return first_state(lp, cost - matrix.transposed_times(y), y, slots), iterations

    def warm() -> tuple[State, Array]:
        state, basis = first_state(lp, last.reduced, last.y, slots), last.basis
        side = add_at(state.side, basis.column, -gather(state.side, basis.column))
        return state._replace(side=side, basis=basis), jnp.zeros_like(state.pivots)

    state, iterations = lax.cond(is_cold, cold, warm)
    state = state._replace(status=jnp.where(wanted, state.status, Status.OPTIMAL))
    state = pivot_until_done(matrix, lp, state, work.pivots)
    x, y, status, pivots = answer(matrix, lp, state)
    rounding = ROUNDING * (1 + jnp.abs(x))
    x = jnp.where(
        x >= lp.upper - rounding, lp.upper, jnp.where(x <= lp.lower + rounding, lp.lower, x)
    )
    return Vertex(x, y, status, jnp.stack([iterations, pivots]), state)


def _estimate(matrix: Any, lp: Lanes, iterations: Array) -> Array:
    """PDHG's prices, in float32, since they are only a start.

    It spreads a price over rows that are nearly parallel, and each would cost a pivot. So the most
    violated row of each family takes the prices of all.
    """
    # Measured from the lower bounds first, so that the fixed columns cost no digits.
    span = lp.upper - lp.lower
    lp = lp._replace(bound=lp.bound - matrix.times(lp.lower), lower=0 * span, upper=span)
    lp = jax.tree.map(lambda a: a.astype(np.float32) if a.dtype == float else a, lp)
    scaled = Preconditioned.of(matrix, lp.upper, idle=0.0)
    x, y = scaled.unscaled(lp, approach(scaled, scaled.lanes(lp), iterations))
    y = jnp.where(jnp.isfinite(y), y, 0.0)
    is_priced = (y > 0) & ~lp.equal
    leads = leaders(matrix.family, is_priced, matrix.times(x) - lp.bound)
    total = jax.ops.segment_sum(y * is_priced, matrix.family, len(y))[matrix.family]
    return jnp.where(lp.equal, y, total * leads).astype(float)


def chosen(lanes: Bool[Array, " lane"], new: T, old: T) -> T:
    """`new` in these lanes and `old` in the others, for arrays in any tuples."""
    return jax.tree.map(lambda a, b: by_lane(lanes, a, b), new, old)


def last_below(start: Array, stop: Array, slope: Array, height: Array) -> Array:
    """`breakpoint_search` along the first axis, for t ≥ 0, by bisecting the bits of t."""

    def halve(bit: Array, found: Array) -> Array:
        trial = found | (1 << (62 - bit))
        t = lax.bitcast_convert_type(trial, float)
        total = jnp.where(t > start, slope * (jnp.minimum(t, stop) - start), 0.0).sum(axis=0)
        return jnp.where((total <= height) & (t <= stop.max(axis=0)), trial, found)

    return lax.bitcast_convert_type(
        lax.fori_loop(0, 63, halve, jnp.zeros(height.shape, int)), float
    )
