"""The small basis of the crossover, and its inverse."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from seculex_batch.lp.matrices import Dense, Sparse


class Basis(NamedTuple):
    """`inverse` inverts the matrix at the basis's rows and columns. Free places hold −1."""

    row: Int[Array, "slot lane"]
    column: Int[Array, "place lane"]
    inverse: Float[Array, "place slot lane"]


def exchange(
    matrix: Dense | Sparse, basis: Basis, place: Array, entering: Array, dropped: Array
) -> Basis:
    """Give `place` to the entering column, or free it together with the dropped row's slot."""
    row_leaves = dropped.any(axis=0, keepdims=True)
    entries = matrix.entries(basis.row, entering[None]) * (basis.row >= 0)
    column = (basis.inverse * jnp.where(row_leaves, dropped, entries)[None]).sum(axis=1)
    pivot_row = (basis.inverse * place[:, None]).sum(axis=0) / (column * place).sum(axis=0)[None]
    inverse = jnp.where(
        place[:, None], pivot_row[None], basis.inverse - column[:, None] * pivot_row[None]
    )
    return Basis(
        jnp.where(dropped, -1, basis.row),
        jnp.where(place, entering[None], basis.column),
        jnp.where((place & row_leaves)[:, None] | dropped[None], 0.0, inverse),
    )
