"""A scaling for each lane that puts megawatts and watts on one footing.

With C = diag(√range), a column's step is in proportion to its range. A row's step is shared with
the rows that it overlaps: for u = 1 / ‖row of AC‖, R² = u / (|A| C² |A|ᵀ u). Gershgorin's theorem
then gives ‖RAC‖ ≤ 1, and a line's row is not slowed by dozens of voltages that are nearly parallel.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from seculex_batch.lp.kernels.lanes import Lanes
from seculex_batch.lp.kernels.matrices import Dense, Sparse
from seculex_batch.lp.kernels.pdhg import Point


class Preconditioned(NamedTuple):
    """The matrix RAC. A fixed column has a factor of zero, and is counted in the rows' bounds."""

    matrix: Dense | Sparse
    row_factor: Float[Array, "row lane"]
    column_factor: Float[Array, "column lane"]

    @classmethod
    def of(
        cls, matrix: Dense | Sparse, span: Float[Array, "column lane"], idle: float
    ) -> "Preconditioned":
        """`idle` is the factor of a row in which nothing can move."""
        size, length2 = matrix.mapped(jnp.abs), matrix.mapped(jnp.square).times(span)
        moves = length2 > 0
        inverse_length = jnp.where(moves, length2, 1.0) ** -0.5
        overlap = size.times(span * size.transposed_times(inverse_length * moves))
        row_factor = jnp.sqrt(inverse_length / jnp.where(moves, overlap, 1.0))
        return cls(matrix, jnp.where(moves, row_factor, idle), jnp.sqrt(span))

    def times(self, x: Array) -> Array:
        return self.row_factor * self.matrix.times(self.column_factor * x)

    def transposed_times(self, y: Array) -> Array:
        return self.column_factor * self.matrix.transposed_times(self.row_factor * y)

    def lanes(self, lp: Lanes) -> Lanes:
        """In the scaled units, with each column measured from its lower bound."""
        rows, columns = self.row_factor, self.column_factor
        return Lanes(
            (lp.bound - self.matrix.times(lp.lower)) * rows,
            lp.scale * rows,
            lp.equal,
            lp.prices / jnp.where(rows > 0, rows, jnp.inf),
            jnp.zeros_like(columns),
            jnp.maximum(lp.upper - lp.lower, 0.0) / jnp.where(columns > 0, columns, jnp.inf),
            lp.objective * columns,
        )

    def unscaled(self, lp: Lanes, z: Point) -> tuple[Array, Array]:
        return lp.lower + z.x * self.column_factor, z.y * self.row_factor
