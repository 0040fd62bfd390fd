"""The small basis of the crossover, and its inverse."""

from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from seculex_batch.device.pivoting.lanewise import total
from seculex_batch.lp.kernels.pdhg import LinearMap


class Indexable(LinearMap, Protocol):
    def entries(self, rows: Array, columns: Array) -> Array:
        """Of one row or of one column in each lane."""
        ...


class Basis(NamedTuple):
    """`inverse` inverts the matrix at the basis's rows and columns. Free places hold −1."""

    row: Int[Array, "slot lane"]
    column: Int[Array, "place lane"]
    inverse: Float[Array, "place slot lane"]

    def solve(self, by_slot: Float[Array, "slot lane"]) -> Float[Array, "place lane"]:
        return total(by_slot[None] != 0, self.inverse * by_slot[None], axis=1)

    def solve_transposed(self, by_place: Float[Array, "place lane"]) -> Float[Array, "slot lane"]:
        return total(by_place[:, None] != 0, self.inverse * by_place[:, None])


def exchange(
    matrix: Indexable, basis: Basis, place: Array, own: Array, entering: Array, dropped: Array
) -> Basis:
    """Give `place` to the entering column, or free it together with the dropped row's slot.

    `own` is the inverse's row for that place.
    """
    row_leaves = dropped.any(axis=0, keepdims=True)
    entries = matrix.entries(basis.row, entering[None]) * (basis.row >= 0)
    entries = jnp.where(row_leaves, dropped, entries)
    pivot_row, column = own / (own * entries).sum(axis=0)[None], basis.solve(entries)
    inverse = jnp.where(
        place[:, None], pivot_row[None], basis.inverse - column[:, None] * pivot_row[None]
    )
    return Basis(
        jnp.where(dropped, -1, basis.row),
        jnp.where(place, entering[None], basis.column),
        jnp.where((place & row_leaves)[:, None] | dropped[None], 0.0, inverse),
    )
