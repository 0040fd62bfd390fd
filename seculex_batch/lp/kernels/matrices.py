"""A part's matrix as the kernels see it: scaled, padded, and dense or sparse."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int
from scipy import sparse

from seculex_batch.batch import rank_within
from seculex_batch.lp.exact.split_matrix import SplitMatrix

_RUIZ_PASSES = 4
_DENSE_ENTRIES = 512 * 320


class Dense(NamedTuple):
    values: Float[Array, "row column"]
    transposed: Float[Array, "column row"]
    """XLA's product with a transposed matrix is three times slower."""

    @classmethod
    def of(cls, values: Any) -> "Dense":
        return cls(values, values.T.copy())

    def times(self, x: Array) -> Array:
        return self.values @ x

    def transposed_times(self, y: Array) -> Array:
        return self.transposed @ y

    def mapped(self, change: Callable[[Array], Array]) -> "Dense":
        return Dense(change(self.values), change(self.transposed))


class Sparse(NamedTuple):
    """A few wide rows, such as voltages, and each column's entries in the other rows.

    In a tree a column has one such entry for each limit above it. Both parts are padded with zeros.
    """

    wide: Dense
    wide_row: Int[Array, " wide"]
    place: Int[Array, " row"]
    """Each row's place among the wide ones. The last of those is empty, for all other rows."""
    row: Int[Array, "depth column"]
    values: Float[Array, "depth column"]

    def times(self, x: Array) -> Array:
        return self.wide.times(x)[self.place].at[self.row].add(self.values[:, :, None] * x[None])

    def transposed_times(self, y: Array) -> Array:
        terms = (
            values[:, None] * y[row] for row, values in zip(self.row, self.values, strict=True)
        )
        return sum(terms, self.wide.transposed_times(y[self.wide_row]))

    def mapped(self, change: Callable[[Array], Array]) -> "Sparse":
        return self._replace(wide=self.wide.mapped(change), values=change(self.values))


class Scaled(NamedTuple):
    """`matrix` is diag(row_factor) · A · diag(column_factor). A dense one has a norm ≤ 1."""

    matrix: Dense | Sparse
    row_factor: Float[Array, "row 1"]
    column_factor: Float[Array, "column 1"]


def scale_and_pad(matrix: sparse.csr_array) -> Scaled:
    """Ruiz's passes, then Pock and Chambolle's. Few shapes mean few compilations."""
    height = grow(8, 4, matrix.shape[0])
    width = 128 if matrix.shape[1] <= 128 else grow(320, 2, matrix.shape[1])
    if height * width > _DENSE_ENTRIES:
        return _split(SplitMatrix.of(matrix))
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    columns, values = matrix.indices, matrix.data
    row_factor, column_factor = np.ones(height), np.ones(width)
    for norm in [np.maximum] * _RUIZ_PASSES + [np.add]:
        by_row, by_column = np.zeros(height), np.zeros(width)
        norm.at(by_row, rows, np.abs(values))
        norm.at(by_column, columns, np.abs(values))
        by_row, by_column = (np.where(a > 0, a, 1.0) ** -0.5 for a in (by_row, by_column))
        values = values * by_row[rows] * by_column[columns]
        row_factor, column_factor = row_factor * by_row, column_factor * by_column

    factors: Any = row_factor[:, None], column_factor[:, None]
    # Handing a small matrix over with each call is quicker than placing it once.
    entries: Any = np.zeros((height, width))
    entries[rows, columns] = values
    return Scaled(Dense.of(entries), *factors)


def _split(matrix: SplitMatrix) -> Scaled:
    padded = padded_sparse(matrix, matrix.order, float)
    row_factor = np.ones((len(padded.place), 1))
    row_factor[matrix.order, 0] = matrix.factor
    return Scaled(*jax.device_put((padded, row_factor, np.ones((padded.row.shape[1], 1)))))


def padded_sparse(matrix: SplitMatrix, number: np.ndarray, dtype: type) -> Sparse:
    """Each row gets its `number`. Float32 is for a few iterations, and so is padded far."""
    is_brief, (count, columns), narrow = dtype is np.float32, matrix.wide.shape, matrix.by_column
    height = grow(512, 4, len(number) + 1)
    width = grow(1024, 4 if is_brief and columns <= 4096 else 2, columns)
    wide: Any = np.zeros((grow(64 if is_brief else 16, 2, count + 1), width), dtype)
    wide_row: Any = np.zeros(len(wide), np.int32)
    place: Any = np.full(height, len(wide) - 1, np.int32)
    wide[:count, :columns], wide_row[:count] = matrix.wide, number[:count]
    place[number[:count]] = np.arange(count)
    depths = np.diff(narrow.start).astype(int)
    row: Any = np.zeros((grow(4, 2, depths.max()), width), np.int32)
    values: Any = np.zeros(row.shape, dtype)
    column = np.repeat(np.arange(columns), depths)
    cells = rank_within(column), column
    row[cells], values[cells] = number[narrow.position], narrow.value
    return Sparse(Dense.of(wide), wide_row, place, row, values)


def grow(size: int, factor: int, at_least: int) -> int:
    while size < at_least:
        size *= factor
    return size
