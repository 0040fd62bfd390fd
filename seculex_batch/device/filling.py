"""Lexicographic max-min widths in a kernel: water-filling, one level after another.

At a common level t, the upper limits u and a relaxation s ≥ 0 solve

    minimise s   subject to   G·u + G⁻·width(t) − s·d ≤ h,   u in its box at t,

where d is what a row gains if everyone gives way by one unit. While s > 0 the duals are the deepest
cut, and t falls to where that just holds. Once s = 0 the last cut is tight: it caps those who weigh
in it, and t rises again for the rest. Only bounds change, so one basis serves from start to end.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from seculex_batch.allocation.maxmin.boxes import ParametricBoxes
from seculex_batch.device.blocking import Blocking, blocking_of
from seculex_batch.device.implicit import Feeder, Implicit
from seculex_batch.device.pivoting.crossover import State
from seculex_batch.device.pivoting.vertices import Start, Work, chosen, maximise
from seculex_batch.device.proofs import Witnesses
from seculex_batch.device.tracing import on_arrays
from seculex_batch.lp.kernels.lanes import Lanes
from seculex_batch.status import Status

_PROGRAMS_A_LEVEL = 12
_ROUGH_TURNS = 2  # on PDHG's cuts alone, which bring the level near but prove nothing
_STRIDE, _GROWTH = 2e-3, 6.0  # the level rises gently at first, which keeps most of the basis


class Filled(NamedTuple):
    levels: Float[Array, "item lane"]
    upper: Float[Array, "item lane"]
    """Upper limits with which those levels fit."""
    pinned: Bool[Array, "item lane"]
    """Where a tight cut leaves no other."""
    witnesses: Witnesses
    effort: Int[Array, "2 lane"]


class _Search(NamedTuple):
    turn: Array
    going: Bool[Array, " lane"]
    level: Float[Array, " lane"]
    stride: Float[Array, " lane"]
    top: Float[Array, "item lane"]
    """Each item's highest level, by its contract and the tight cuts so far."""
    last: Blocking
    has_cut: Bool[Array, " lane"]
    """Whether the level is the `last` cut's root."""
    filled: Filled
    state: State


def signed_rows(feeder: Feeder, give: Array) -> Implicit:
    """[G, −give], in kW."""

    def product(x: Array, sign: int) -> Array:
        reach = jnp.concatenate([x[:-1], sign * x[:-1]])
        return feeder.matrix @ reach / feeder.per_kw + sign * give * x[-1]

    def transposed(y: Array, sign: int) -> Array:
        imports, exports = jnp.split(feeder.transposed @ (y / feeder.per_kw).astype(y.dtype), 2)
        return jnp.vstack([imports + sign * exports, sign * (give * y).sum(axis=0)])

    columns = feeder.columns // 2 + 1
    return Implicit(product, transposed, feeder.family, columns, lower_is_easier=False)


def fill(
    feeder: Feeder,
    boxes: Any,
    bound: Float[Array, "row lane"],
    scale: Float[Array, "row lane"],
    wanted: Bool[Array, " lane"],
    work: Work,
    start: Start,
) -> tuple[Filled, Start]:
    """The guarantees must fit. Only `proofs.is_fair` says whether the result is the fairest."""
    slots, (items, lanes) = feeder.slots, boxes.start.shape
    give = feeder.matrix @ jnp.tile(boxes.width_rate * (boxes.end > boxes.start), (2, 1))
    # With entries of at most one, s does not take PDHG's step from all the other columns.
    unit = jnp.maximum((give / feeder.per_kw).max(axis=0), 1.0)
    matrix = signed_rows(feeder, give / feeder.per_kw / unit)
    most = unit * (boxes.end.max(axis=0) + 1)
    objective = jnp.zeros((items + 1, lanes)).at[-1].set(-1.0)

    def program(levels: Array) -> Lanes:
        low, high = on_arrays(ParametricBoxes.box, boxes, levels)
        left = bound - feeder.matrix @ jnp.vstack([0 * levels, boxes.width(levels)])
        lower, upper = jnp.vstack([low, jnp.zeros(lanes)]), jnp.vstack([high, most])
        by_row = left / feeder.per_kw, scale / feeder.per_kw, jnp.zeros(left.shape, bool), 0 * left
        return Lanes(*by_row, lower, upper, objective)

    def step(search: _Search) -> _Search:
        turn, going, level, stride, top, last, has_cut, filled, state = search
        # At the top no box has room, so the first program takes no PDHG, and few pivots.
        is_cold = start.is_cold & (turn <= _ROUGH_TURNS * (work.iterations > 0))
        is_rough = is_cold & (turn > 0)
        own = Work(work.iterations * is_rough, jnp.where(is_rough, -1, work.pivots))
        levels = jnp.clip(level, boxes.start, top)
        vertex = maximise(matrix, program(levels), state, is_cold, going, own)
        violated, cut = blocking_of(feeder, boxes, bound, scale, vertex, levels, top)
        falls = violated & (cut.root < level) & (is_rough | (vertex.x[-1] > 0))
        fits = going & ~falls & ~is_rough
        settles = fits & has_cut

        top = jnp.where(settles, jnp.minimum(top, last.caps), top)
        witnesses = filled.witnesses.with_one_more(settles, last.rows, last.weights, level)
        effort, pinned = filled.effort + vertex.effort, filled.pinned | (last.pins & settles)
        filled = chosen(going, Filled(levels, vertex.x[:-1], pinned, witnesses, effort), filled)
        going &= (is_rough | (vertex.status == Status.OPTIMAL)) & (witnesses.used < slots)
        going &= ~fits | (top > levels).any(axis=0)

        stride = jnp.where(has_cut | is_rough, first_stride(level), _GROWTH * stride)
        lowered = jnp.where(
            is_rough, jnp.minimum(cut.root + first_stride(cut.root), level), cut.root
        )
        level = jnp.where(falls, lowered, jnp.where(fits, level + stride, level))
        has_cut = falls & ~is_rough
        return _Search(turn + 1, going, level, stride, top, cut, has_cut, filled, vertex.state)

    def first_stride(level: Array) -> Array:
        return _STRIDE * (level + _STRIDE * boxes.end.max(axis=0))

    blank, nobody = Witnesses.blank(slots, lanes), jnp.zeros((items, lanes), bool)
    none = Blocking(blank.rows[0], blank.weights[0], start.level, boxes.end, nobody)
    filled = Filled(boxes.start, boxes.floor, nobody, blank, jnp.zeros((2, lanes), int))
    begun = jnp.array(0), wanted, start.level, first_stride(start.level), boxes.end
    *_, filled, state = lax.while_loop(
        lambda search: (search.turn < _PROGRAMS_A_LEVEL * slots) & search.going.any(),
        step,
        _Search(*begun, none, nobody[0], filled, start.state),
    )
    lowest = jnp.where(filled.witnesses.used > 0, filled.witnesses.level[0], jnp.inf)
    return filled, Start(jnp.array(False), state, lowest)
