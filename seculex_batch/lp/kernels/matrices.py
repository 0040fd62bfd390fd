"""A part's matrix as the kernels see it: scaled, padded, and dense or sparse."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, Int
from scipy import sparse

from seculex_batch.lp.large.split_matrix import SplitMatrix
from seculex_batch.lp.problem import SMALL_COLUMNS, SMALL_ROWS

_RUIZ_PASSES = 4
_REMEMBERED_ENTRIES = 2**13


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

    def entries(self, rows: Array, columns: Array) -> Array:
        return self.values[rows, columns]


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


def padded_shape(rows: int, columns: int, close: bool) -> tuple[int, int]:
    """Few shapes mean few compilations. So all small parts share one, unless it must be `close`."""
    return grow(32, 4, rows), 128 if close and columns <= 128 else grow(SMALL_COLUMNS, 2, columns)


def scale_and_pad(matrix: np.ndarray | sparse.csr_array, close: bool = True) -> Scaled:
    """The same small matrices come up again and again."""
    if isinstance(matrix, np.ndarray) and matrix.size <= _REMEMBERED_ENTRIES:
        return _remembered(matrix.tobytes(), matrix.shape, close)
    return _equilibrate(matrix, close)


@lru_cache(maxsize=512)
def _remembered(entries: bytes, shape: tuple[int, int], close: bool) -> Scaled:
    return _equilibrate(np.frombuffer(entries).reshape(shape), close)


def _equilibrate(matrix: np.ndarray | sparse.csr_array, close: bool) -> Scaled:
    """Ruiz's passes, then Pock and Chambolle's."""
    height, width = padded_shape(matrix.shape[0], matrix.shape[1], close)
    if height * width > SMALL_ROWS * SMALL_COLUMNS:
        return _split(SplitMatrix(matrix))
    if isinstance(matrix, np.ndarray):
        (rows, columns), values = np.nonzero(matrix), matrix[matrix != 0]
    else:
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
    padded = padded_sparse(matrix, float)
    row_factor = np.ones((len(padded.place), 1))
    row_factor[: matrix.height, 0] = matrix.row_factor
    return Scaled(*jax.device_put((padded, row_factor, np.ones((padded.row.shape[1], 1)))))


def padded_sparse(matrix: SplitMatrix, dtype: type) -> Sparse:
    """Float32 is for a few iterations, which cost less than compiling. So it is padded far."""
    is_brief = dtype is np.float32
    height = grow(512, 4, matrix.height + 1)
    width = grow(1024, 4 if is_brief and matrix.width <= 4096 else 2, matrix.width)
    count, (columns, depth) = len(matrix.wide_rows), matrix.narrow_rows.shape
    wide: Any = np.zeros((grow(64 if is_brief else 16, 2, count + 1), width), dtype)
    wide_row: Any = np.zeros(len(wide), np.int32)
    place: Any = np.full(height, len(wide) - 1, np.int32)
    wide[:count, :columns], wide_row[:count] = matrix.wide, matrix.wide_rows
    place[matrix.wide_rows] = np.arange(count)
    row: Any = np.zeros((grow(4, 2, depth), width), np.int32)
    values: Any = np.zeros(row.shape, dtype)
    row[:depth, :columns], values[:depth, :columns] = matrix.narrow_rows.T, matrix.narrow_values.T
    return Sparse(Dense.of(wide), wide_row, place, row, values)


def grow(size: int, factor: int, at_least: int) -> int:
    while size < at_least:
        size *= factor
    return size
