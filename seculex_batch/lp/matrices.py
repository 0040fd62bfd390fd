"""A part's matrix as the kernels see it: scaled, padded, and dense or sparse."""

from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy import sparse

_RUIZ_PASSES = 4
_REMEMBERED_ENTRIES = 2**13
_SPARSE_ABOVE = 2**17  # padded entries
_SPARSE_COST = 16  # of one gathered entry, in dense entries


class Dense(NamedTuple):
    values: Float[Array, "row column"]

    def times(self, x: Array) -> Array:
        return self.values @ x

    def transposed_times(self, y: Array) -> Array:
        return self.values.T @ y

    def entries(self, rows: Array, columns: Array) -> Array:
        return self.values[rows, columns]


class Sparse(NamedTuple):
    """Each column's entries, padded with zeros: in a tree, one for each limit above it."""

    row: Int[Array, "depth column"]
    values: Float[Array, "depth column"]
    row_numbers: Int[Array, " row"]

    def times(self, x: Array) -> Array:
        total = jnp.zeros((len(self.row_numbers), x.shape[1]))
        return total.at[self.row].add(self.values[:, :, None] * x[None])

    def transposed_times(self, y: Array) -> Array:
        return (self.values[:, :, None] * y[self.row]).sum(axis=0)

    def entries(self, rows: Array, columns: Array) -> Array:
        rows, columns = jnp.broadcast_arrays(rows, columns)
        return jnp.where(self.row[:, columns] == rows[None], self.values[:, columns], 0).sum(axis=0)


class Scaled(NamedTuple):
    """`matrix` is diag(row_factor) · A · diag(column_factor), and its norm is at most one."""

    matrix: Dense | Sparse
    row_factor: Float[Array, "row 1"]
    column_factor: Float[Array, "column 1"]


def padded_shape(rows: int, columns: int) -> tuple[int, int]:
    """Few distinct shapes mean few compilations."""
    return _grow(8, 4, rows), _grow(128, 2, columns)


def scale_and_pad(matrix: np.ndarray | sparse.csr_array) -> Scaled:
    """The matrix on the current device. The same small ones come up again and again."""
    if isinstance(matrix, np.ndarray) and matrix.size <= _REMEMBERED_ENTRIES:
        return _remembered(matrix.tobytes(), matrix.shape, jax.config.values["jax_default_device"])
    return _equilibrate(sparse.csr_array(matrix))


@lru_cache(maxsize=512)
def _remembered(entries: bytes, shape: tuple[int, int], device: object) -> Scaled:
    return _equilibrate(sparse.csr_array(np.frombuffer(entries).reshape(shape)))


def _equilibrate(matrix: sparse.csr_array) -> Scaled:
    """Ruiz's passes, then Pock and Chambolle's."""
    height, width = padded_shape(*matrix.shape)
    rows, columns = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)), matrix.indices
    values, row_factor, column_factor = matrix.data, np.ones(height), np.ones(width)
    for norm in [np.maximum] * _RUIZ_PASSES + [np.add]:
        by_row, by_column = np.zeros(height), np.zeros(width)
        norm.at(by_row, rows, np.abs(values))
        norm.at(by_column, columns, np.abs(values))
        by_row, by_column = (np.where(a > 0, a, 1.0) ** -0.5 for a in (by_row, by_column))
        values = values * by_row[rows] * by_column[columns]
        row_factor, column_factor = row_factor * by_row, column_factor * by_column

    depth = _grow(4, 2, np.bincount(columns).max(initial=0))
    packed: Dense | Sparse
    if height * width > _SPARSE_ABOVE and _SPARSE_COST * depth < height:
        by = sparse.csc_array((values, (rows, columns)), shape=(height, width))
        column = np.repeat(np.arange(width), np.diff(by.indptr))
        place = (np.arange(by.nnz) - by.indptr[column], column)
        row, entries = np.zeros((depth, width), np.int32), np.zeros((depth, width))
        row[place], entries[place] = by.indices, by.data
        packed = Sparse(*jax.device_put((row, entries, np.arange(height))))
    else:
        entries = np.zeros((height, width))
        entries[rows, columns] = values
        packed = Dense(jax.device_put(entries))
    return Scaled(packed, *jax.device_put((row_factor[:, None], column_factor[:, None])))


def _grow(size: int, factor: int, at_least: int) -> int:
    while size < at_least:
        size *= factor
    return size
