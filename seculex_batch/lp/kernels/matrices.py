"""A part's matrix as the kernels see it: scaled, padded, and dense or sparse."""

from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy import sparse

_RUIZ_PASSES = 4
_REMEMBERED_ENTRIES = 2**13
_SPARSE_ABOVE = 2**17  # padded entries
_SPARSE_COST = 12  # of one gathered entry, in dense entries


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

    def entries(self, rows: Array, columns: Array) -> Array:
        rows, columns = jnp.broadcast_arrays(rows, columns)
        narrow = jnp.where(self.row[:, columns] == rows[None], self.values[:, columns], 0)
        return narrow.sum(axis=0) + self.wide.entries(self.place[rows], columns)


class Scaled(NamedTuple):
    """`matrix` is diag(row_factor) · A · diag(column_factor), and its norm is at most one."""

    matrix: Dense | Sparse
    row_factor: Float[Array, "row 1"]
    column_factor: Float[Array, "column 1"]


def padded_shape(rows: int, columns: int, close: bool) -> tuple[int, int]:
    """Few shapes mean few compilations. So all small parts share one, unless it must be `close`."""
    height, width = _grow(8 if close else 32, 4, rows), _grow(128 if close else 256, 2, columns)
    # In a large part the padding costs more than a compilation does.
    if width >= 4096 and columns <= 3 * width // 4:
        width = 3 * width // 4
    return height, width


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
    if height * width > _SPARSE_ABOVE:
        packed = _packed(sparse.csr_array((values, (rows, columns)), shape=(height, width)))
        return Scaled(*jax.device_put((packed, *factors)))
    # Handing a small matrix over with each call is quicker than placing it once.
    entries: Any = np.zeros((height, width))
    entries[rows, columns] = values
    return Scaled(Dense.of(entries), *factors)


def _packed(matrix: sparse.csr_array) -> Dense | Sparse:
    height, width = matrix.shape
    is_wide = np.diff(matrix.indptr) * _SPARSE_COST > width
    narrow = sparse.csc_array(sparse.diags_array(1.0 * ~is_wide) @ matrix)
    narrow.eliminate_zeros()
    depth, count = _grow(4, 2, np.diff(narrow.indptr).max()), _grow(16, 2, is_wide.sum() + 1)
    if count + _SPARSE_COST * depth > height:
        return Dense.of(matrix.toarray())
    wide_row: Any = np.resize(np.append(np.flatnonzero(is_wide), 0), count)
    wide: Any = matrix[wide_row].toarray() * (np.arange(count) < is_wide.sum())[:, None]
    place: Any = np.where(is_wide, is_wide.cumsum() - 1, count - 1)
    column = np.repeat(np.arange(width), np.diff(narrow.indptr))
    cell = (np.arange(narrow.nnz) - narrow.indptr[column], column)
    row: Any = np.zeros((depth, width), np.int32)
    values: Any = np.zeros((depth, width))
    row[cell], values[cell] = narrow.indices, narrow.data
    return Sparse(Dense.of(wide), wide_row, place, row, values)


def _grow(size: int, factor: int, at_least: int) -> int:
    while size < at_least:
        size *= factor
    return size
