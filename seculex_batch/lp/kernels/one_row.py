"""The crossover for a lane that one row decides, with all of its objectives in one kernel.

With a single price, the long step of a pivot is a weighted median and ends at the optimum. That
needs no basis, and the next objective is the same step among the columns that are tied.
"""

from collections.abc import Sequence
from functools import partial, reduce
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from seculex_batch.lp.kernels.chunks import Stacked
from seculex_batch.lp.kernels.lanes import Lanes, lanes_for, run_part
from seculex_batch.lp.kernels.lanewise import largest, total
from seculex_batch.lp.kernels.matrices import Dense, padded_shape
from seculex_batch.lp.kernels.pdhg import estimate_prices
from seculex_batch.lp.operator import dense
from seculex_batch.lp.problem import Outcome, Part
from seculex_batch.status import Status, efforts
from seculex_batch.tolerances import FEASIBLE, ROUNDING, TIED_LARGEST, TIED_OWN

_OBJECTIVES = 3  # room for so many is always made, so that fewer need no other compilation
_FIRST_CUTS, _LATER_CUTS = 7, 2  # of the bracket, before its ends move to turning points
_NEAREST = 0.2  # of the bracket
_LONG_BATCH = 1024


class Search(NamedTuple):
    """Columns start where they load the row most, and give way in the order of their worth."""

    relief: Float[Array, "column lane"]
    """What an undecided column can give. It is zero for one that stays, negative once given."""
    needed: Float[Array, " lane"]
    tight: Bool[Array, " lane"]
    """Whether the objectives so far keep the row at its bound."""
    price: Float[Array, " lane"]
    """Under the first objective."""
    steps: Int[Array, " lane"]


@jax.jit
def one_row_kernel(
    matrix: Array, counts: Array, by_row: Array, by_column: Array
) -> tuple[Array, Array, Array]:
    """Gives x, a price on one row, and each lane's status and steps.

    The matrix has a norm of at most one. `counts` are the objectives, PDHG's iterations and the
    most steps.
    """
    (bound, scale, prices), lower, upper = by_row, by_column[0], by_column[1]
    stages, warm_up, limit = counts

    def objective(stage: Array | int) -> Array:
        return by_column[2 + stage]  # a slice of them all would be copied

    on_row, entries = jnp.ones(bound.shape, bool), matrix.T
    if len(matrix) > 1:
        lp = Lanes(bound, scale, ~on_row, prices, lower, upper, objective(0))
        row = _highest_priced_row(matrix, lp, warm_up)
        on_row = jnp.arange(len(matrix))[:, None] == row[None]
        entries = matrix.T[:, row]
    own_bound, tolerance = ((a * on_row).sum(axis=0) for a in (bound, FEASIBLE * scale))
    steepest = (jnp.abs(matrix).max(axis=1, keepdims=True) * on_row).sum(axis=0)
    noise = TIED_LARGEST * jnp.where(upper > lower, jnp.abs(objective(0)), 0.0).max(axis=0)

    def narrow(stage: Array, search: Search) -> Search:
        relief = search.relief
        turns = jnp.where(relief > 0, objective(stage) / entries, jnp.inf)
        floor = jnp.where(search.tight, turns.min(axis=0), 0.0)
        price, steps = _median(turns, relief, search.needed - tolerance, floor, limit)
        # The last objective may hold a faint lottery, which no tolerance must blur.
        slight = jnp.where(stage == 0, noise, 0.0)
        blur = TIED_OWN * jnp.abs(price)[None] + slight[None] / jnp.abs(entries)
        blur = jnp.where((stage < stages - 1) & (relief > 0), blur, 0.0)
        gives, stays = turns < price[None] - blur, (turns > price[None] + blur) & (relief > 0)
        return Search(
            jnp.where(gives, -1.0, jnp.where(stays, 0.0, relief)),
            search.needed - total(gives, relief),
            search.tight | (price * steepest > slight),
            jnp.where(stage == 0, price, search.price),
            search.steps + steps,
        )

    def activity(x: Array) -> Array:
        return matrix @ x if len(matrix) > 1 else (matrix[0] @ x)[None]

    top, bottom = jnp.where(entries < 0, lower, upper), jnp.where(entries < 0, upper, lower)
    load = activity(top)[0] if len(matrix) == 1 else total(entries != 0, entries * top)
    needed, zero = load - own_bound, 0 * own_bound
    start = Search(entries * (top - bottom), needed, zero > 0, zero, zero.astype(int))
    relief, needed, tight, price, steps = lax.fori_loop(0, stages, narrow, start)

    # Whoever is still tied gives way in equal shares.
    left = total(relief > 0, relief)
    share = jnp.where(needed > ROUNDING * left, needed / left, 0.0)[None]
    x = jnp.where(relief > 0, top - share * (top - bottom), top)
    x = jnp.where((relief < 0) | ((relief > 0) & (share > 1 - ROUNDING)), bottom, x)
    worth = reduce(lambda first, later: jnp.where(first == 0, later, first), by_column[2:])
    x = jnp.where((entries == 0) & (worth < 0), lower, x)

    excess = activity(x) - bound
    excess = jnp.where(on_row & tight[None], jnp.abs(excess), excess)
    solved = (excess <= 2 * FEASIBLE * scale).all(axis=0) & (steps <= limit)
    status = jnp.where(solved, Status.OPTIMAL, Status.NOT_CONVERGED)
    infeasible = start.needed - total(start.relief > 0, start.relief) > 2 * tolerance
    status = jnp.where(infeasible, Status.INFEASIBLE, status)
    price = jnp.where(infeasible, 1.0, price)
    return x, on_row * price[None], jnp.stack([status, steps])


def _highest_priced_row(matrix: Array, lp: Lanes, warm_up: Array) -> Array:
    """The row that PDHG prices highest or, where it prices none, that is exceeded most."""
    estimate = estimate_prices(Dense.of(matrix), lp, warm_up)
    excess = matrix @ jnp.where(lp.objective >= 0, lp.upper, lp.lower) - lp.bound
    return largest(jnp.where((estimate > 0).any(axis=0, keepdims=True), estimate, excess))[1]


def _median(
    turns: Array, relief: Array, needed: Array, floor: Array, limit: Array
) -> tuple[Array, Array]:
    """The lowest price from `floor` up at which the columns that have turned give what is needed.

    If none does, it is the last turning point. Also gives the steps that the search took.
    """

    def surplus(price: Array) -> Array:
        return total(turns <= price[None], relief) - needed

    def cut(turn: Array, ends: Array) -> Array:
        (low, lacking), (high, spare) = ends
        # Mostly where a straight line meets the need, but never so near an end that it crawls.
        share = jnp.clip(lacking / (lacking - spare), _NEAREST, 1 - _NEAREST)
        middle = low + jnp.where(jnp.isnan(share), 0.5, share) * (high - low)
        found = jnp.stack([middle, surplus(middle)])[None]
        return jnp.where((found[:, 1:] >= 0) == jnp.array([[[False]], [[True]]]), found, ends)

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        """The answer is a turning point from `first` to `last`."""
        first, last, lacking, spare, steps = state
        cuts = jnp.where(steps.any(), _LATER_CUTS, _FIRST_CUTS)
        bracket = jnp.array([[first, lacking], [last, spare]])
        (low, lacking), (high, spare) = lax.fori_loop(0, cuts, cut, bracket)
        going, high = first < last, jnp.where(surplus(first) >= 0, first, high)
        high = jnp.where(turns <= high[None], turns, -jnp.inf).max(axis=0)
        low = jnp.minimum(jnp.where(turns > low[None], turns, jnp.inf).min(axis=0), high)
        ends = jnp.where(going, low, first), jnp.where(going, high, last)
        return *ends, lacking, spare, steps + going

    def unfinished(state: tuple[Array, ...]) -> Array:
        return ((state[0] < state[1]) & (state[-1] <= limit)).any()

    def search() -> tuple[Array, Array]:
        last = jnp.maximum(jnp.where(relief > 0, turns, -jnp.inf).max(axis=0), floor)
        spare = total(relief > 0, relief) - needed
        start = (floor, jnp.where(lacking >= 0, floor, last), lacking, spare, none)
        end = lax.while_loop(unfinished, step, cast(tuple[Array, ...], start))
        return end[1], end[-1]

    floor = jnp.where(jnp.isfinite(floor), floor, 0.0)
    lacking, none = surplus(floor), jnp.zeros(len(floor), int)
    return lax.cond((lacking < 0).any(), search, lambda: (floor, none))


def solve_by_one_row(
    part: Part, tie_breaks: Sequence[np.ndarray], warm_up: int, max_pivots: int
) -> Outcome:
    """Lanes that need more than one of the rows end not converged."""
    rows, columns = part.matrix.shape
    height, width = _shape(rows, columns, part.lanes)
    entries = dense(part.matrix)
    lengths = np.linalg.norm(entries, axis=1, keepdims=True) * rows**0.5
    # Powers of two scale without rounding, so equal prices stay equal.
    factor = 2.0 ** -np.ceil(np.log2(np.where(lengths > 0, lengths, 1.0)))
    matrix = np.zeros((height, width))
    matrix[:rows, :columns] = entries * factor
    objectives, iterations = (part.objective, *tie_breaks), -(-warm_up * height // 32) * (rows > 1)
    by_row = (part.bound * factor, part.scale * factor, part.prices / factor)
    by_column = (part.lower, part.upper, *objectives)
    kernel = partial(one_row_kernel, matrix, np.array([len(objectives), iterations, max_pivots]))
    x, y, (status, steps) = run_part(
        kernel,
        lanes_for(width),
        Stacked(by_row, (len(by_row), height)),
        Stacked(by_column, (2 + max(len(objectives), _OBJECTIVES), width)),
    )
    return Outcome(x, y * factor, status, efforts(iterations, steps))


def _shape(rows: int, columns: int, lanes: int) -> tuple[int, int]:
    """A close fit is one more compilation, which only a long batch repays."""
    if rows == 1:
        return 1, _width_for(columns if lanes > _LONG_BATCH // 4 else max(columns, 128))
    height, width = padded_shape(rows, columns, close=lanes > _LONG_BATCH)
    return 8 if rows <= 8 and lanes > _LONG_BATCH else height, width


def _width_for(columns: int) -> int:
    """The columns that a one-row program is padded to. Few widths mean few compilations."""
    bits = max(5, (columns - 1).bit_length())
    return 1 << (bits if bits <= 10 else bits + bits % 2)
