"""`allocation.maxmin.cuts` in a kernel: duals become a cut, and a level at which it holds."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from seculex_batch.allocation.maxmin.cuts import Cut
from seculex_batch.device.implicit import Feeder
from seculex_batch.device.pivoting.lanewise import gather
from seculex_batch.device.pivoting.vertices import Vertex, last_below
from seculex_batch.device.tracing import on_arrays
from seculex_batch.tolerances import CANCELLED, RAY_NOISE, VIOLATED


class Blocking(NamedTuple):
    rows: Int[Array, "slot lane"]
    weights: Float[Array, "slot lane"]
    root: Float[Array, " lane"]
    caps: Float[Array, "item lane"]
    """The highest levels that the cut allows, once it is tight."""
    pins: Bool[Array, "item lane"]
    """Whose upper limit it then leaves no choice."""


def blocking_of(
    feeder: Feeder,
    boxes: Any,
    bound: Float[Array, "row lane"],
    scale: Float[Array, "row lane"],
    vertex: Vertex,
    levels: Float[Array, "item lane"],
    top: Float[Array, "item lane"],
) -> tuple[Bool[Array, " lane"], Blocking]:
    """Whether the levels violate the vertex's cut, and its root if nobody rises beyond `top`."""
    weights, rows = vertex.y / feeder.per_kw, vertex.state.basis.row
    weights *= weights * scale > RAY_NOISE * (weights * scale).max(axis=0)
    imports, exports = jnp.split(feeder.transposed @ weights, 2)
    pins = jnp.abs(imports - exports) > CANCELLED * (imports + exports)
    capacity, size = ((weights * side).sum(axis=0, keepdims=True) for side in (bound, scale))
    parts: Any = None, None, boxes, (imports - exports) * pins, exports, capacity, size
    before, knee, after = on_arrays(Cut.slopes, cut := Cut(*parts))
    spare, slack = (on_arrays(Cut.slack, cut, at)[0] for at in (boxes.start, levels))

    bend = jnp.minimum(knee, top)
    start, stop, slope = map(jnp.vstack, ([boxes.start, bend], [bend, top], [before, after]))
    root = last_below(start, stop, slope, jnp.maximum(spare, 0.0))
    free_until = jnp.where(before > 0, boxes.start, jnp.where(after > 0, knee, jnp.inf))
    blocking = Blocking(rows, gather(weights, rows), root, jnp.maximum(root, free_until), pins)
    return slack < -VIOLATED * size[0], blocking
