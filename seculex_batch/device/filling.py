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
from seculex_batch.allocation.maxmin.cuts import Cut
from seculex_batch.device.engine import (
    Feeder,
    Implicit,
    Work,
    Start,
    chosen,
    last_below,
    maximise,
)
from seculex_batch.device.proofs import Witnesses
from seculex_batch.device.tracing import on_arrays
from seculex_batch.lp.kernels.crossover import State
from seculex_batch.lp.kernels.lanes import Lanes
from seculex_batch.lp.kernels.lanewise import gather
from seculex_batch.status import Status
from seculex_batch.tolerances import CANCELLED, RAY_NOISE, VIOLATED

_PROGRAMS_A_LEVEL = 12
_ROUGH_TURNS = 2  # on PDHG's cuts alone, which bring the level near before the crossover starts
_ABOVE = 1e-3  # a rough cut proves nothing, so the level stops this share short of it
_STRIDE, _GROWTH = 0.05, 4.0  # the level rises gently at first, which keeps most of the basis


class Blocking(NamedTuple):
    """The cut that the level last came down to."""

    rows: Int[Array, "slot lane"]
    weights: Float[Array, "slot lane"]
    caps: Float[Array, "item lane"]
    pins: Bool[Array, "item lane"]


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
    going: Array
    level: Array
    stride: Array
    top: Array
    """Each item's highest level, by its contract and the tight cuts so far."""
    last: Blocking
    has_cut: Array
    """Whether the level is the last cut's root."""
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

    return Implicit(product, transposed, feeder.family, feeder.columns // 2 + 1, lower_is_easier=False)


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
        is_cold, is_rough = start.is_cold & (turn <= rough_turns), start.is_cold & (turn <= rough_turns) & (turn > 0)
        own = Work(work.iterations * is_rough, jnp.where(is_rough, -1, work.pivots))
        levels = jnp.clip(level, boxes.start, top)
        vertex = maximise(matrix, program(levels), state, is_cold, going, own)
        weights, rows = vertex.y / feeder.per_kw, vertex.state.basis.row
        weights *= weights * scale > RAY_NOISE * (weights * scale).max(axis=0)
        violated, root, caps, pins = _lowered(feeder, boxes, weights, bound, scale, levels, top)
        falls = violated & (root < level) & (is_rough | (vertex.x[-1] > 0))
        fits = going & ~falls & ~is_rough
        settles = fits & has_cut

        top = jnp.where(settles, jnp.minimum(top, last.caps), top)
        witnesses = filled.witnesses.with_one_more(settles, last.rows, last.weights, level)
        effort, pinned = filled.effort + vertex.effort, filled.pinned | (last.pins & settles)
        filled = chosen(going, Filled(levels, vertex.x[:-1], pinned, witnesses, effort), filled)
        going &= (is_rough | (vertex.status == Status.OPTIMAL)) & (witnesses.used < slots)
        going &= ~fits | (top > levels).any(axis=0)

        stride = jnp.where(has_cut, _STRIDE * level + least_stride, _GROWTH * stride)
        lowered = jnp.where(is_rough, jnp.minimum(root * (1 + _ABOVE), level), root)
        level = jnp.where(falls, lowered, jnp.where(fits, level + stride, level))
        cut = Blocking(rows, gather(weights, rows), caps, pins)
        return _Search(turn + 1, going, level, stride, top, cut, falls & ~is_rough, filled, vertex.state)

    rough_turns, least_stride = _ROUGH_TURNS * (work.iterations > 0), _ABOVE * boxes.end.max(axis=0)
    blank, nobody = Witnesses.blank(slots, lanes), jnp.zeros((items, lanes), bool)
    none = Blocking(blank.rows[0], blank.weights[0], boxes.end, nobody)
    filled = Filled(boxes.start, boxes.floor, nobody, blank, jnp.zeros((2, lanes), int))
    first = start.level, least_stride, boxes.end, none, nobody[0], filled, start.state
    found = lax.while_loop(
        lambda search: (search.turn < _PROGRAMS_A_LEVEL * slots) & search.going.any(),
        step,
        _Search(jnp.array(0), wanted, *first),
    )
    lowest = found.filled.witnesses
    level = jnp.where(lowest.used > 0, lowest.level[0] * (1 + _STRIDE), jnp.inf)
    return found.filled, Start(jnp.array(False), found.state, level)


def _lowered(
    feeder: Feeder, boxes: Any, weights: Any, bound: Any, scale: Any, levels: Array, top: Array
) -> tuple[Array, Array, Array, Array]:
    """Whether the levels violate the weights' cut, and its root, caps and pins."""
    imports, exports = jnp.split(feeder.transposed @ weights, 2)
    price: Any = (imports - exports) * (jnp.abs(imports - exports) > CANCELLED * (imports + exports))
    capacity, size = ((weights * side).sum(axis=0, keepdims=True) for side in (bound, scale))
    unnamed: Any = None
    cut = Cut(unnamed, unnamed, boxes, price, exports, capacity, size)
    before, knee, after = on_arrays(Cut.slopes, cut)
    spare, slack = (on_arrays(Cut.slack, cut, at)[0] for at in (boxes.start, levels))
    bend = jnp.minimum(knee, top)
    segments = map(jnp.vstack, ([boxes.start, bend], [bend, top], [before, after]))
    root = last_below(*segments, jnp.maximum(spare, 0.0))
    free_until = jnp.where(before > 0, boxes.start, jnp.where(after > 0, knee, jnp.inf))
    return slack < -VIOLATED * size[0], root, jnp.maximum(root, free_until), price != 0
