"""From estimated prices to an exact vertex, by batched long-step dual simplex pivots.

Only the active rows and the columns strictly inside their bounds form the basis, so its inverse
is small. A row that has a price but is not in the basis is pushed in, or its price to zero.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from seculex_batch.device.pivoting.basis import Basis, Indexable, exchange
from seculex_batch.device.pivoting.lanewise import add_at, by_lane, gather, largest, smallest
from seculex_batch.lp.kernels.lanes import Lanes
from seculex_batch.status import Status
from seculex_batch.tolerances import FEASIBLE, LAST_DIGIT, SMALLEST_PIVOT

_RUNNING, _FULL = Status.NOT_RUN, Status.NOT_CONVERGED


class Violation(NamedTuple):
    """What the next pivot mends: a row, or a basic column outside its bounds."""

    is_row: Bool[Array, " lane"]
    position: Int[Array, " lane"]
    """The row, or the column's place in the basis."""
    amount: Float[Array, " lane"]
    """Positive if above its bound."""


class State(NamedTuple):
    x: Float[Array, "column lane"]
    side: Float[Array, "column lane"]
    """+1 at the upper bound, −1 at the lower, 0 if basic or fixed."""
    reduced: Float[Array, "column lane"]
    y: Float[Array, "row lane"]
    bound: Float[Array, "row lane"]
    basis: Basis
    violation: Violation
    pivots: Int[Array, " lane"]
    status: Int[Array, " lane"]


def first_state(lp: Lanes, reduced: Array, y: Array, slots: int) -> State:
    count = jnp.zeros(reduced.shape[1], int)
    free = jnp.full((slots, len(count)), -1)
    return State(
        x=jnp.where(reduced > 0, lp.upper, lp.lower),
        side=jnp.where(reduced > 0, 1.0, -1.0) * (lp.upper > lp.lower),
        reduced=reduced,
        y=y,
        bound=lp.bound,
        basis=Basis(free, free, jnp.zeros((slots, *free.shape))),
        violation=Violation(count > 0, count, 0.0 * count),
        pivots=count,
        status=count + _RUNNING,
    )


def pivot_until_done(matrix: Indexable, lp: Lanes, state: State, limit: Array) -> State:
    def advance(loop: tuple[Array, State]) -> tuple[Array, State]:
        turn, state = loop
        state = lax.cond(turn > 0, lambda: _pivot(matrix, lp, state), lambda: state)
        return turn + 1, _settle(matrix, lp, state)

    def unfinished(loop: tuple[Array, State]) -> Array:
        return (loop[0] <= limit) & (loop[1].status == _RUNNING).any()

    return lax.while_loop(unfinished, advance, (jnp.array(0), state))[1]


def answer(matrix: Indexable, lp: Lanes, state: State) -> tuple[Array, Array, Array, Array]:
    # The duals of the true objective on the final basis.
    basis = state.basis
    error = gather(lp.objective - matrix.transposed_times(state.y), basis.column)
    y = add_at(state.y, basis.row, basis.solve_transposed(error))
    y = jnp.where((state.status == Status.INFEASIBLE)[None], state.y, y)
    y = jnp.where(lp.equal, y, jnp.maximum(y, 0.0))
    status = jnp.where(state.status == _RUNNING, Status.NOT_CONVERGED, state.status)
    return state.x, y, status, state.pivots


def _settle(matrix: Indexable, lp: Lanes, state: State) -> State:
    """Move the basic columns so that the basis's rows are tight."""
    shortfall = gather(state.bound - matrix.times(state.x), state.basis.row)
    shortfall *= (state.status == _RUNNING)[None]
    x = add_at(state.x, state.basis.column, state.basis.solve(shortfall))
    return _inspect(lp, state._replace(x=x), matrix.times(x))


def _inspect(lp: Lanes, state: State, activity: Array) -> State:
    """Find the worst violation. A lane with none is optimal."""
    basis, tolerance = state.basis, FEASIBLE * lp.scale
    excess = activity - state.bound
    in_basis = add_at(jnp.zeros_like(excess), basis.row, jnp.ones(basis.row.shape)) > 0
    off = jnp.where(lp.equal | in_basis, jnp.abs(excess), excess) > tolerance
    priced = (state.y != 0) & ~in_basis
    row_score = jnp.where((off | priced) & ~in_basis, jnp.abs(excess) + 1e-300, 0.0)

    value, lower, upper = (gather(a, basis.column) for a in (state.x, lp.lower, lp.upper))
    outside = value - jnp.clip(value, lower, upper)
    finest = jnp.where(lp.scale > 0, tolerance, jnp.inf).min(axis=0, keepdims=True)
    steepness = jnp.sqrt((basis.inverse**2).sum(axis=1)) + 1e-300
    column_score = jnp.where(jnp.abs(outside) > finest, jnp.abs(outside) / steepness, 0.0)

    (row_best, row), (column_best, place) = largest(row_score), largest(column_score)
    is_row = row_best > column_best
    amount = jnp.where(is_row, gather(excess, row[None])[0], gather(outside, place[None])[0])
    nothing = (row_best == 0) & (column_best == 0)
    # If only the basis's own rows are off, one more round without a pivot refines them.
    done = nothing & (~(off & in_basis).any(axis=0) | (state.violation.position < 0))
    return state._replace(
        violation=Violation(is_row, jnp.where(nothing, -1, jnp.where(is_row, row, place)), amount),
        status=jnp.where((state.status == _RUNNING) & done, Status.OPTIMAL, state.status),
    )


def _pivot(matrix: Indexable, lp: Lanes, state: State) -> State:
    """Move the prices along the edge that mends the violation, as far as that pays."""
    basis, (is_row, index, amount) = state.basis, state.violation
    numbers = jnp.arange(len(basis.row))[:, None]
    (has_room, new_slot), (_, new_place) = largest(basis.row < 0), largest(basis.column < 0)
    active = (state.status == _RUNNING) & (index >= 0)
    full = active & is_row & ~has_room
    active &= ~full

    # With a new row, its slack joins the basis first and is the one to leave.
    place = numbers == jnp.where(is_row, new_place, index)[None]
    slot = (numbers == new_slot[None]) & is_row[None]
    entries = matrix.entries(index[None], basis.column) * (basis.column >= 0)
    edge = slot - basis.solve_transposed(jnp.where(is_row[None], entries, place))
    grown = basis._replace(row=jnp.where(slot, index[None], basis.row))
    sign = jnp.where(amount > 0, 1.0, -1.0)
    noise = SMALLEST_PIVOT * jnp.abs(edge).sum(axis=0, keepdims=True)
    direction = add_at(jnp.zeros_like(state.y), grown.row, edge * (sign * active)[None])
    slope = matrix.transposed_times(direction)

    # A price that falls to zero stops the step; a column whose reduced cost does just flips.
    falls = (edge * sign[None] < -noise) & (grown.row >= 0) & ~gather(lp.equal, grown.row)
    to_zero = jnp.maximum(gather(state.y, grown.row), 0.0) / jnp.abs(edge)
    row_step, row_slot = smallest(jnp.where(falls, to_zero, jnp.inf))
    rate, span = state.side * slope, lp.upper - lp.lower
    turns = jnp.maximum(state.side * state.reduced / rate, 1e-30)
    turns, relief = jnp.where(rate > noise, turns, jnp.inf), jnp.where(rate > noise, rate * span, 0)
    passed = _long_step(turns, relief, jnp.abs(amount), row_step)
    column_step, entering = smallest(jnp.where(turns >= passed[None], turns, jnp.inf))

    # If every flip together falls short, the direction is a ray, unless that is only rounding.
    short = jnp.abs(amount) - relief.sum(axis=0)
    tolerance = FEASIBLE * lp.scale
    unbounded = active & jnp.isinf(row_step) & ((short > 0) | jnp.isinf(column_step))
    share = short / (jnp.abs(direction) * tolerance).sum(axis=0)
    infeasible = unbounded & (share > 1)
    give = jnp.where(unbounded & ~infeasible, jnp.maximum(1.5 * share, 0.01), 0.0)
    give = tolerance * give[None] + LAST_DIGIT * jnp.abs(state.bound) * (give > 0)[None]
    bound = state.bound + jnp.sign(direction) * give
    active &= ~unbounded

    row_leaves = row_step <= column_step
    step = jnp.where(active, jnp.minimum(row_step, column_step), 0.0)[None]
    entering = jnp.where(active & ~row_leaves, entering, -1)
    leaving = jnp.where(active & ~is_row, gather(basis.column, index[None])[0], -1)
    columns = jnp.arange(len(span))[:, None]
    side = jnp.where(turns < jnp.minimum(passed[None], step), -state.side, state.side)
    side = jnp.where(columns == leaving[None], sign[None], side)
    side = jnp.where(columns == entering[None], 0.0, side)

    dropped = (numbers == row_slot[None]) & (row_leaves & active)[None]
    y = state.y + step * direction
    y = add_at(y, grown.row, -gather(y, grown.row) * dropped)
    exchanged = exchange(matrix, grown, place, by_lane(is_row, edge, -edge), entering, dropped)
    status = jnp.where(infeasible, Status.INFEASIBLE, jnp.where(full, _FULL, state.status))
    return state._replace(
        x=jnp.where(side > 0, lp.upper, jnp.where(side < 0, lp.lower, state.x)),
        side=side,
        reduced=state.reduced - step * slope,
        y=jnp.where(infeasible[None], direction, y),
        bound=bound,
        basis=Basis(*map(lambda new, old: by_lane(active, new, old), exchanged, basis)),
        pivots=state.pivots + active,
        status=status,
    )


def _long_step(turns: Array, relief: Array, needed: Array, row_step: Array) -> Array:
    """A step just short of the weighted median of the turning points, by bisecting its log.

    Flipping every column that turns before it leaves some violation, so the step is always safe;
    where it stops a column too early, the next pivot goes on.
    """
    low = turns.min(axis=0)
    high = jnp.minimum(jnp.where(relief > 0, turns, 0.0).max(axis=0), row_step) * (1 + 1e-9)

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = jnp.sqrt(bracket[0] * bracket[1])
        short = jnp.where(turns < middle[None], relief, 0.0).sum(axis=0) < needed
        return jnp.where(short, middle, bracket[0]), jnp.where(short, bracket[1], middle)

    return lax.fori_loop(0, len(turns).bit_length() + 6, halve, (low, jnp.maximum(low, high)))[0]
