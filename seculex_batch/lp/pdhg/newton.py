"""The nearest feasible point: a few steps of PDHG, then Newton's method, in all lanes at once.

    minimise  Σ (x − centre)² / (2 spread)   subject to  A x ≤ b,  lower ≤ x ≤ upper

At prices y ≥ 0 the best x is clip(centre − spread · Aᵀy), so only the prices are unknown. PDHG
estimates them, unless the lane has prices from a like program. Then:

1. Stop if every row holds, and every row with a price is tight.
2. The working rows are those with a price and, while `slots` last, the most violated.
3. Solve H · step = excess on those, with H = A · diag(spread) · Aᵀ over the columns that are inside
   their bounds. Prices that would turn negative go to zero instead.
4. Go along the step as far as the dual keeps rising. Go to 1.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from seculex_batch.compiled.kernels import Kernel
from seculex_batch.lp.pdhg.crossover import OUTGROWN
from seculex_batch.lp.pdhg.iteration import Lanes, estimate
from seculex_batch.lp.pdhg.lanes import count, first, highest, put, take, total
from seculex_batch.lp.pdhg.matrices import Matrix
from seculex_batch.status import Status
from seculex_batch.tolerances import FEASIBLE, NEWTON_DAMPING, SECURE, STALLED_FEASIBLE

_RUNNING = int(Status.NOT_RUN)
_NEAR_ENOUGH, _MOST_TRIALS = 1e-3, 60  # of the dual's first slope; and lengths tried
_UNDAMPED = 2  # steps; from PDHG's estimate the first is most often exact
_MOST_SWAPS = 4  # for each slot


class State(NamedTuple):
    y: Float[Array, "row lane"]
    loose: Float[Array, "column lane"]
    """x before clipping. It moves step by step, since large prices would cancel in one sum."""
    excess: Float[Array, "row lane"]
    error: Float[Array, " lane"]
    least_damping: Float[Array, " lane"]
    status: Int[Array, " lane"]
    steps: Int[Array, " lane"]


@Kernel
def pdhg_and_newton(
    matrix: Matrix, settings: Int[Array, " 2"], by_row: Array, by_column: Array, *, slots: int
) -> tuple[Array, ...]:
    """Gives x; the prices; and the status above PDHG's steps.

    The settings are PDHG's steps and the most of Newton's. At most `slots` rows have a price.
    """
    (bound, scale, prices), (lower, upper, centre, spread) = by_row, by_column
    (warm_up, limit), curvature = settings, matrix.mapped(jnp.square).times(spread)
    is_known = (prices > 0).any(axis=0)
    lp = Lanes(bound, scale, jnp.zeros(bound.shape, bool), 0 * prices, lower, upper, 0 * centre)
    found = estimate(matrix, lp, centre, jnp.where(is_known.all(), 0, warm_up), spread)
    prices = jnp.where(is_known, prices, found.y)
    kept = highest(prices, slots - 1)  # which leaves a slot for a row that they miss
    prices = put(0 * prices, kept, take(prices, kept))

    def judged(y: Array, loose: Array, least: Array, status: Array, steps: Array) -> State:
        excess = matrix.times(jnp.clip(loose, lower, upper)) - bound
        relative = jnp.where(y > 0, jnp.abs(excess), excess) / jnp.where(scale > 0, scale, 1.0)
        error = jnp.where(relative <= jnp.inf, relative, jnp.inf).max(axis=0)
        allowed = jnp.minimum(FEASIBLE * 1.1**steps, STALLED_FEASIBLE)
        is_full = ((y > 0).sum(axis=0) == slots) & ((y == 0) & (relative >= error)).any(axis=0)
        end = jnp.where(steps >= limit, int(Status.NOT_CONVERGED), _RUNNING)
        end = jnp.where(error <= allowed, int(Status.OPTIMAL), jnp.where(is_full, OUTGROWN, end))
        # What is only rounding would steer the step, since little curvature may stand against it.
        excess = jnp.where(jnp.abs(excess) > allowed / 2 * scale, excess, 0.0)
        status = jnp.where(status == _RUNNING, end, status)
        return State(y, loose, excess, error, least, status, steps)

    def advance(state: State) -> State:
        y, loose, excess, error, least, status, steps = state
        goes_on = status == _RUNNING
        rows = highest(jnp.where(goes_on, jnp.where(y > 0, jnp.inf, excess), 0.0), slots)
        is_used = rows < len(y)

        free = jnp.where((lower < loose) & (loose < upper), spread, 0.0)
        hessian = jnp.where(is_used & is_used[:, None], matrix.normal(free, rows), 0.0)
        # Dependent rows make the Hessian singular. Damping by the error keeps prices moderate.
        share = jnp.minimum(1e-2 * error, NEWTON_DAMPING[1])
        is_bold = (steps < _UNDAMPED) & (least == NEWTON_DAMPING[0])
        share = jnp.maximum(jnp.where(is_bold, 0.0, share), least)
        damping = share * take(curvature, rows)
        hessian += jnp.eye(slots)[:, :, None] * jnp.where(damping > 0, damping, 1.0)
        by_slot = [jnp.where(is_used, take(values, rows), 0.0) for values in (excess, y)]
        step = put(jnp.zeros_like(y), rows, _step(hessian, *by_slot))

        slope = matrix.transposed_times(step)
        gain, speed = total(step * excess, step != 0), spread * slope
        length, at_end = _length(loose - lower, loose - upper, speed, slope, gain)
        stride = jnp.abs(step * curvature).max(axis=0)
        is_wild = is_bold & (stride * NEWTON_DAMPING[1] > jnp.abs(by_slot[0]).max(axis=0))
        length = jnp.where(is_wild, 0.0, length)
        # If the dual would rise for ever, there is no feasible point.
        is_ray = (step >= 0).all(axis=0) & (at_end > SECURE * total(step * scale, step > 0))
        status = jnp.where(goes_on & is_ray, int(Status.NOT_CONVERGED), status)
        y = jnp.maximum(y + length * step, 0.0)
        # After a step that was too long to trust, or no ascent, the next is damped more.
        least = jnp.where(length > 0, NEWTON_DAMPING[0], jnp.minimum(100 * share, 1.0))
        return judged(y, loose - length * speed, least, status, steps + goes_on)

    zero = jnp.zeros(bound.shape[1], "i4")
    loose = centre - spread * matrix.transposed_times(prices)
    start = judged(prices, loose, zero + NEWTON_DAMPING[0], zero, zero)
    state = lax.while_loop(lambda now: (now.status == _RUNNING).any(), advance, start)
    counts = jnp.stack([state.status, jnp.where(is_known, 0, warm_up)])
    return jnp.clip(state.loose, lower, upper), state.y, counts


def _step(hessian: Array, excess: Array, y: Array) -> Array:
    """The step that maximises excess · step − step · H · step / 2, with y + step ≥ 0.

    Either a row's new price is zero, or its new slack. Each principal pivot swaps the two for the
    row where the other is most negative, so rows that depend on tighter ones never enter.
    """
    slot, size = count(len(y)), jnp.sqrt(jnp.diagonal(hessian).T)

    def swap(state: tuple[Array, ...]) -> tuple[Array, ...]:
        table, value, is_priced, turns, _ = state
        score = jnp.where(is_priced, value * size, value / size)
        at, moves = first(score == (least := score.min(axis=0))), least < 0
        is_at = (slot == at) & moves
        row, column = take(table, at[None])[0], take(table, at[None], axis=1)[:, 0]
        pivot = jnp.where(moves, jnp.maximum(take(row, at), 1e-300), jnp.inf)
        new_row = jnp.where(is_at, 1.0, -row) / pivot
        table = jnp.where(is_at, 0.0, table) + column[:, None] * new_row
        new_value = -take(value, at) / pivot
        value = jnp.where(is_at, new_value, value + column * new_value)
        table = jnp.where(is_at[:, None], new_row, table)
        return table, value, is_priced ^ is_at, turns + 1, (value < 0).any()

    value = -excess - total(hessian * y, y > 0, axis=1)
    start: tuple[Array, ...] = (
        hessian,
        value,
        jnp.zeros(y.shape, bool),
        jnp.int32(0),
        jnp.array(True),
    )
    table, _, is_priced, _, _ = lax.while_loop(
        lambda now: now[4] & (now[3] < _MOST_SWAPS * len(y)), swap, start
    )
    # From the excess itself, whose digits the sum with H · y has lost.
    given = jnp.where(is_priced, excess, -y)
    return jnp.where(is_priced, jnp.maximum(total(table * given, given != 0, axis=1), -y), -y)


def _length(
    above: Array, below: Array, speed: Array, slope: Array, gain: Array
) -> tuple[Array, Array]:
    """How far the dual rises, up to the whole step; and its slope once no column moves any more.

    That slope falls from `gain` while a column is inside its bounds. Each starts `above` its lower
    bound and `below` its upper, which is negative inside.
    """
    per_speed = jnp.where(speed != 0, 1 / speed, 0.0)
    start = jnp.maximum(jnp.minimum(above * per_speed, below * per_speed), 0.0)
    stop = jnp.maximum(jnp.maximum(above * per_speed, below * per_speed), 0.0)
    rate = speed * slope

    def narrow(state: tuple[Array, ...]) -> tuple[Array, ...]:
        trial, low, high, is_done, turn = state
        left = gain - total(rate * (jnp.minimum(trial, stop) - start), trial > start)
        rises = left >= -FEASIBLE * gain
        low, high = jnp.where(rises & ~is_done, trial, low), jnp.where(rises, high, trial)
        is_done |= rises & ((left <= _NEAR_ENOUGH * gain) | (trial == 1))
        guess = trial + (left - FEASIBLE * gain) / total(rate, (start < trial) & (trial <= stop))
        middle = jnp.where(low > 0, jnp.sqrt(low * high), high / 16)
        return (
            jnp.where((guess > low) & (guess < high), guess, middle),
            low,
            high,
            is_done,
            turn + 1,
        )

    def goes_on(state: tuple[Array, ...]) -> Array:
        return ~state[3].all() & (state[4] < _MOST_TRIALS)

    whole = jnp.ones_like(gain)
    state: tuple[Array, ...] = whole, 0 * whole, whole, ~(gain > 0), jnp.int32(0)
    length = lax.while_loop(goes_on, narrow, state)[1]
    return length, gain - total(rate * (stop - start), stop > start)
