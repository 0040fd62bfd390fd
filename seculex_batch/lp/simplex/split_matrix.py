"""A part's matrix in the form that a tree gives it.

A few rows, such as voltages, reach most columns, and are kept dense. In all the others together a
column has only one entry for each limit above it.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from seculex_batch.compiled.loops import compiled, floats, integers
from seculex_batch.lp.simplex.vectors import add, dot, fill

_SPARSE_COST = 8  # of one gathered entry, in dense entries


class Entries(NamedTuple):
    """Compressed rows, or compressed columns."""

    start: np.ndarray
    position: np.ndarray
    value: np.ndarray


class SplitMatrix(NamedTuple):
    """Rows are in order of falling length, so the wide ones come first. Each has unit norm."""

    order: np.ndarray
    """Where each row was."""
    factor: np.ndarray
    """What each row was multiplied by."""
    wide: np.ndarray
    wide_by_column: np.ndarray
    by_row: Entries
    """Of the other rows."""
    by_column: Entries

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "SplitMatrix":
        counts, (height, width) = np.diff(matrix.indptr), matrix.shape
        is_wide = counts * _SPARSE_COST > width
        wide, narrow = is_wide.sum(), counts[~is_wide].sum()
        by_row, by_column = (
            Entries(np.zeros(size + 1, np.uint64), np.empty(narrow, np.uint32), np.empty(narrow))
            for size in (height, width)
        )
        order, dense = np.argsort(-counts, kind="stable"), np.zeros((wide, width))
        split = cls(order, np.ones(height), dense, np.empty((width, wide)), by_row, by_column)
        _split(
            Entries(integers(matrix.indptr), integers(matrix.indices), floats(matrix.data)), split
        )
        split.wide_by_column[:] = dense.T
        return split

    def by_lane(self, values: np.ndarray) -> np.ndarray:
        """From (row, lane) in the units of the given rows, to (lane, row) in those of these."""
        return np.multiply(values[self.order].T, self.factor, order="C")

    def duals(self, y: np.ndarray) -> np.ndarray:
        """From (lane, row) back to the prices of the given rows."""
        return (y * self.factor).T[np.argsort(self.order)]


@compiled
def _split(given: Entries, matrix: SplitMatrix) -> None:
    rows, columns, count = matrix.by_row, matrix.by_column, 0
    height, width = len(matrix.order), matrix.wide.shape[1]
    for row in range(height):
        first, last = given.start[matrix.order[row]], given.start[matrix.order[row] + 1]
        position, value = given.position[first:last], given.value[first:last]
        norm = np.sqrt(dot(value, value, len(value)))
        factor = matrix.factor[row] = 1 / norm if norm > 0 else 1.0
        for at in range(len(value)):
            if row < len(matrix.wide):
                matrix.wide[row, position[at]] = factor * value[at]
            else:
                rows.position[count], rows.value[count] = position[at], factor * value[at]
                columns.start[position[at]] += np.uint64(1)
                count += 1
        rows.start[row + 1] = count
    for column in range(width):
        columns.start[column + 1] += columns.start[column]
    for row in range(height):
        for at in range(rows.start[row], rows.start[row + 1]):
            columns.start[rows.position[at]] -= np.uint64(1)
            own = columns.start[rows.position[at]]
            columns.position[own], columns.value[own] = row, rows.value[at]


def sparse_dot(entries: Entries, line: int, values: np.ndarray) -> float:
    total = 0.0
    for at in range(entries.start[line], entries.start[line + 1]):
        total += entries.value[at] * values[entries.position[at]]
    return total


def sparse_add(target: np.ndarray, times: float, entries: Entries, line: int) -> None:
    for at in range(entries.start[line], entries.start[line + 1]):
        target[entries.position[at]] += times * entries.value[at]


def row_dot(matrix: SplitMatrix, row: int, x: np.ndarray) -> float:
    if row < len(matrix.wide):
        return dot(matrix.wide[row], x, len(x))
    return sparse_dot(matrix.by_row, row, x)


def transposed_times(matrix: SplitMatrix, y: np.ndarray, total: np.ndarray) -> None:
    fill(total, 0.0, len(total))
    for row in range(len(y)):
        if y[row] == 0:
            continue
        if row < len(matrix.wide):
            add(total, y[row], matrix.wide[row], len(total))
        else:
            sparse_add(total, y[row], matrix.by_row, row)


def add_column(activity: np.ndarray, times: float, matrix: SplitMatrix, column: int) -> None:
    add(activity, times, matrix.wide_by_column[column], len(matrix.wide))
    sparse_add(activity, times, matrix.by_column, column)
