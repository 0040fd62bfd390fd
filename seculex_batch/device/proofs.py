"""The certificates, inside a kernel. Of a search they take only an answer and weights on rows."""

from types import SimpleNamespace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from seculex_batch.allocation.maxmin.fairness_certificate import blocked_by
from seculex_batch.device.passes import Passes, Written
from seculex_batch.device.pivoting.lanewise import add_at
from seculex_batch.device.tracing import on_arrays
from seculex_batch.lp.certificate import gap_allowed
from seculex_batch.tolerances import CANCELLED


class Witnesses(NamedTuple):
    """Each has weights on some rows, and the level at which they are claimed to block."""

    rows: Int[Array, "witness slot lane"]
    weights: Float[Array, "witness slot lane"]
    level: Float[Array, "witness lane"]
    used: Int[Array, " lane"]

    @classmethod
    def blank(cls, slots: int, lanes: int) -> "Witnesses":
        zero = jnp.zeros((slots, slots, lanes))
        return cls(zero.astype(int), zero, zero[0], jnp.zeros(lanes, int))

    def with_one_more(self, lanes: Array, *witness: Array) -> "Witnesses":
        place = (np.arange(len(self.level))[:, None] == self.used) & lanes
        rows, weights = (jnp.where(place[:, None], witness[k], self[k]) for k in range(2))
        return Witnesses(rows, weights, jnp.where(place, witness[2], self.level), self.used + lanes)


def is_fair(
    transposed: Passes | Written,
    bound: Float[Array, "row lane"],
    scale: Float[Array, "row lane"],
    boxes: Any,
    levels: Float[Array, "item lane"],
    witnesses: Witnesses,
) -> Bool[Array, " lane"]:
    """Whether everyone is at the top or blocked. That the levels fit is a separate check."""

    def read(number: Array, blocked: Array) -> Array:
        weights = add_at(jnp.zeros_like(bound), witnesses.rows[number], witnesses.weights[number])
        weights = jnp.maximum(weights, 0.0)
        imports, exports = jnp.split(transposed @ weights, 2)
        price = imports - exports
        price *= jnp.abs(price) > CANCELLED * (imports + exports)
        capacity, size = ((weights * side).sum(axis=0) for side in (bound, scale))
        knapsack = price, exports, capacity, size, witnesses.level[number]
        return blocked | on_arrays(blocked_by, knapsack, boxes, levels, 0.0)

    return lax.fori_loop(0, witnesses.used.max(), read, levels >= boxes.end).all(axis=0)


def welfare_gap(
    price: Array, lower: Array, upper: Array, x: Array, cost: Array, worth: Array
) -> tuple[Float[Array, " lane"], Bool[Array, " lane"]]:
    """`lp.certificate`'s gap, and whether it is allowed, given Aᵀy and y·b at some y ≥ 0."""
    reduced = price - cost
    best = jnp.where(reduced > 0, reduced * upper, reduced * lower)
    gap = worth + best.sum(axis=0) - (price * x).sum(axis=0)

    def allowed(price: Any, lower: Any, upper: Any, x: Any) -> np.ndarray:
        both: Any = SimpleNamespace(objective=price, lower=lower, upper=upper, x=x)
        return gap_allowed(both, both, 0.0)

    inside = ((lower <= x) & (x <= upper)).all(axis=0)
    return gap, inside & (gap <= on_arrays(allowed, price, lower, upper, x))
