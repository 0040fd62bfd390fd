"""Indexing for arrays whose last axis is the lane, in the forms that XLA runs quickly on a CPU."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int


def count(size: int) -> Int[Array, "item 1"]:
    return jnp.arange(size, dtype="i4")[:, None]


def take(values: Array, index: Array, axis: int = 0) -> Array:
    """Each lane's own items. An index that is out of range gives the nearest end."""
    return jnp.take_along_axis(values, index, axis, mode="clip", wrap_negative_indices=False)


def put(values: Array, index: Int[Array, "some lane"], new: Array | float) -> Array:
    """The inverse of `take`. An index beyond the end is left out."""
    return values.at[index, count(values.shape[-1]).T].set(new, mode="drop")


def first(marked: Bool[Array, "item lane"]) -> Int[Array, "1 lane"]:
    """The last item if none is marked. `argmax` takes twenty times as long."""
    return jnp.where(marked, count(len(marked)), len(marked) - 1).min(axis=0, keepdims=True)


def highest(score: Array, slots: int) -> Array:
    """(slot, lane): the items that score highest, if above zero. Empty slots lie past the end."""

    def with_next(state: tuple[Array, ...]) -> tuple[Array, ...]:
        slot, score, items = state
        item = jnp.where((best := score.max(axis=0)) > 0, first(score == best), len(score))
        return (
            slot + 1,
            jnp.where(count(len(score)) == item, 0.0, score),
            items.at[slot].set(item[0]),
        )

    def goes_on(state: tuple[Array, ...]) -> Array:
        return (state[0] < slots) & (state[1].max() > 0)

    none = jnp.full((slots, score.shape[1]), len(score), "i4")
    start: tuple[Array, ...] = jnp.int32(0), score, none
    return lax.while_loop(goes_on, with_next, start)[2]


def total(terms: Array, where: Array, axis: int = 0) -> Array:
    """XLA fuses a plain sum of products into a routine that can be ten times slower."""
    return jnp.where(where, terms, 0.0).sum(axis=axis)
