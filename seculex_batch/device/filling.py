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
    blank_state,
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
_COLD_TURNS = 2  # PDHG starts these; after them the level moves too little to lose the basis


class Blocking(NamedTuple):
    """The cut that the level last came down to."""

    rows: Int[Array, "slot lane"]
    weights: Float[Array, "slot lane"]
    root: Float[Array, " lane"]
    """Infinite while there is none."""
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


def signed_rows(feeder: Feeder, give: Array) -> Implicit:
    """[G, −give], in kW."""

    def product(x: Array, sign: int) -> Array:
        reach = jnp.concatenate([x[:-1], sign * x[:-1]])
        return feeder.matrix @ reach / feeder.per_kw + sign * give * x[-1]

    def transposed(y: Array, sign: int) -> Array:
        imports, exports = jnp.split(feeder.transposed @ (y / feeder.per_kw).astype(y.dtype), 2)
        return jnp.vstack([imports + sign * exports, sign * (give * y).sum(axis=0)])

    return Implicit(product, transposed, (len(give), feeder.columns // 2 + 1))


def fill(
    feeder: Feeder,
    boxes: Any,
    bound: Float[Array, "row lane"],
    scale: Float[Array, "row lane"],
    wanted: Bool[Array, " lane"],
    work: Work,
) -> Filled:
    """The guarantees must fit. Only `proofs.is_fair` says whether the result is the fairest."""
    slots, (items, lanes) = feeder.slots, boxes.start.shape
    give = feeder.matrix @ jnp.tile(boxes.width_rate * (boxes.end > boxes.start), (2, 1))
    matrix = signed_rows(feeder, give / feeder.per_kw)
    objective = jnp.zeros((items + 1, lanes)).at[-1].set(-1.0)

    def program(levels: Array) -> Lanes:
        low, high = on_arrays(ParametricBoxes.box, boxes, levels)
        left = bound - feeder.matrix @ jnp.vstack([0 * levels, boxes.width(levels)])
        lower, upper = jnp.vstack([low, jnp.zeros(lanes)]), jnp.vstack([high, boxes.end.max(0) + 1])
        by_row = left / feeder.per_kw, scale / feeder.per_kw, jnp.zeros(left.shape, bool), 0 * left
        return Lanes(*by_row, lower, upper, objective)

    def step(loop: tuple[Array, Array, Array, Blocking, Filled, State]) -> tuple:
        turn, going, top, last, filled, state = loop
        levels = jnp.minimum(top, jnp.maximum(last.root, boxes.start))
        vertex = maximise(matrix, program(levels), state, turn < _COLD_TURNS, going, work)
        weights, rows = vertex.y / feeder.per_kw, vertex.state.basis.row
        weights *= weights * scale > RAY_NOISE * (weights * scale).max(axis=0)
        violated, *cut = _lowered(feeder, boxes, weights, bound, scale, levels, top)
        cut = Blocking(rows, gather(weights, rows), *cut)
        falls = violated & (vertex.x[-1] > 0) & (cut.root < last.root)
        settles = going & ~falls & jnp.isfinite(last.root)

        top = jnp.where(settles, jnp.minimum(top, last.caps), top)
        witnesses = filled.witnesses.with_one_more(settles, *last[:3])
        effort, pinned = filled.effort + vertex.effort, filled.pinned | (last.pins & settles)
        filled = chosen(going, Filled(levels, vertex.x[:-1], pinned, witnesses, effort), filled)
        going &= (vertex.status == Status.OPTIMAL) & (witnesses.used < slots)
        going &= falls | (settles & (top > levels).any(axis=0))
        cut = cut._replace(root=jnp.where(falls, cut.root, jnp.inf))
        return turn + 1, going, top, cut, filled, vertex.state

    blank, nobody = Witnesses.blank(slots, lanes), jnp.zeros((items, lanes), bool)
    none = Blocking(blank.rows[0], blank.weights[0], jnp.full(lanes, jnp.inf), boxes.end, nobody)
    filled = Filled(boxes.start, boxes.floor, nobody, blank, jnp.zeros((2, lanes), int))
    return lax.while_loop(
        lambda loop: (loop[0] < _PROGRAMS_A_LEVEL * slots) & loop[1].any(),
        step,
        (jnp.array(0), wanted, boxes.end, none, filled, blank_state(matrix.shape, slots, lanes)),
    )[4]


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
