"""Matrices that are written out: dense where that is quicker, and otherwise by rows."""

from typing import TypeAlias

import numpy as np
from scipy import sparse

Matrix: TypeAlias = sparse.sparray | np.ndarray

SMALL_ENTRIES = 2**16
DENSE_SPEEDUP = 8
"""The multiplications that a dense product does in the time of one sparse one."""


def dense_if_small(matrix: np.ndarray | sparse.csr_array) -> np.ndarray | sparse.csr_array:
    """SciPy's overhead for a call is more than all the work on a small matrix."""
    if isinstance(matrix, np.ndarray):
        return matrix
    return matrix.toarray() if _is_small(matrix.shape, matrix.nnz) else matrix


def touched(matrix: np.ndarray | sparse.csr_array, rows: np.ndarray) -> np.ndarray:
    """The columns in which some rows have entries."""
    if isinstance(matrix, np.ndarray):
        return np.flatnonzero(matrix[rows].any(axis=0))
    is_long = (matrix.indptr[rows + 1] - matrix.indptr[rows]).sum() > SMALL_ENTRIES // 8
    columns = matrix[rows].indices if is_long else matrix.indices[_entries(matrix, rows)[0]]
    if DENSE_SPEEDUP * len(columns) < matrix.shape[1]:
        return np.unique(columns)
    return np.flatnonzero(np.bincount(columns))


def submatrix(
    matrix: np.ndarray | sparse.csr_array, rows: np.ndarray, columns: np.ndarray
) -> np.ndarray | sparse.csr_array:
    """Dense if it is small. The columns are ascending.

    SciPy's own indexing takes time for every column of the whole matrix.
    """
    if isinstance(matrix, np.ndarray):
        return matrix[rows][:, columns]
    shape = len(rows), len(columns)
    if (matrix.indptr[rows + 1] - matrix.indptr[rows]).sum() > max(matrix.shape[1], 2**12):
        part = (
            matrix if len(rows) == matrix.shape[0] and (np.diff(rows) > 0).all() else matrix[rows]
        )
        part = part if len(columns) == matrix.shape[1] else part[:, columns]
        return part if shape[0] * shape[1] > SMALL_ENTRIES else dense_if_small(part)
    own, row = _entries(matrix, rows)
    position = np.searchsorted(columns, matrix.indices[own])
    wanted = np.append(columns, -1)[position] == matrix.indices[own]
    cells, values = (row[wanted], position[wanted]), matrix.data[own[wanted]]
    if not _is_small(shape, len(values)):
        return sparse.csr_array((values, cells), shape=shape)
    block = np.zeros(shape)
    block[cells] = values
    return block


def _entries(matrix: sparse.csr_array, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions of some rows' entries, and which of those rows each is in."""
    starts, lengths = matrix.indptr[rows], matrix.indptr[rows + 1] - matrix.indptr[rows]
    row = np.repeat(np.arange(len(rows)), lengths)
    return np.arange(len(row)) + (starts - lengths.cumsum() + lengths)[row], row


def dense(matrix: Matrix) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def equal_columns(matrix: Matrix) -> tuple[np.ndarray, np.ndarray]:
    """The first of each set of equal columns, and each column's set."""
    # Two sums with irrational weights tell all unequal columns apart.
    phase = np.arange(1, matrix.shape[0] + 1)
    key = matrix.T @ (2 + np.sin(phase)) + 1j * (matrix.T @ np.cos(phase * 2**0.5))
    return np.unique(key, return_index=True, return_inverse=True)[1:]


def largest_entries(matrix: np.ndarray | sparse.csr_array) -> np.ndarray:
    """Each row's largest magnitude, as a column."""
    if isinstance(matrix, np.ndarray):
        return np.abs(matrix).max(axis=1, keepdims=True, initial=0.0)
    largest, filled = np.zeros((matrix.shape[0], 1)), np.diff(matrix.indptr) > 0
    largest[filled, 0] = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1][filled])
    return largest


def _is_small(shape: tuple[int, int], entries: int) -> bool:
    return shape[0] * shape[1] <= max(2**12, 4 * entries)
