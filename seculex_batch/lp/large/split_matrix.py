"""A large part's matrix in the form that a tree gives it.

A few rows, such as voltages, reach most columns, and are kept dense. In all the others together a
column has only one entry for each limit above it.
"""

from functools import cached_property

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from seculex_batch.lp.operator import Matrix

_SPARSE_COST = 8  # of one gathered entry, in dense entries


class SplitMatrix:
    """Rows are scaled to unit length by `row_factor`. An empty row follows the last."""

    def __init__(self, matrix: Matrix) -> None:
        scaled = sparse.csr_array(matrix, copy=True)
        self.height, self.width = scaled.shape
        counts = np.diff(scaled.indptr)
        row = np.repeat(np.arange(self.height), counts)
        lengths = np.sqrt(np.bincount(row, scaled.data**2, self.height))
        self.row_factor = 1 / np.where(lengths > 0, lengths, 1.0)
        scaled.data *= self.row_factor[row]

        is_wide = counts * _SPARSE_COST > self.width
        self.wide_rows = np.flatnonzero(is_wide)
        self.wide = scaled[self.wide_rows].toarray()
        self._wide_by_column = self.wide.T.copy()
        own = ~is_wide[row]
        self._narrow = sparse.csr_array(
            (scaled.data[own], (row[own], scaled.indices[own])), (self.height + 1, self.width)
        )
        by_column = self._narrow_by_column = self._narrow.T.tocsr()
        depths = np.diff(by_column.indptr)
        filled = np.arange(max(depths.max(), 1)) < depths[:, None]
        self.narrow_rows = np.full(filled.shape, self.height)
        """(column, depth): the narrow rows that a column is in."""
        self.narrow_values = np.zeros(filled.shape)
        self.narrow_rows[filled], self.narrow_values[filled] = by_column.indices, by_column.data

    def times(self, x: Float[np.ndarray, " column"]) -> Float[np.ndarray, " row"]:
        activity = self._narrow @ x
        activity[self.wide_rows] = self.wide @ x
        return activity

    def transposed_times(self, y: Float[np.ndarray, " row"]) -> Float[np.ndarray, " column"]:
        total, weights = self._narrow_by_column @ y, y[self.wide_rows]
        used = weights.nonzero()[0]
        if 3 * len(used) > len(weights):
            total += weights @ self.wide
        elif len(used):
            total += weights[used] @ self.wide[used]
        return total

    def columns(self, index: Int[np.ndarray, " chosen"]) -> Float[np.ndarray, "chosen row"]:
        entries = np.zeros((len(index), self.height + 1))
        entries[np.arange(len(index))[:, None], self.narrow_rows[index]] = self.narrow_values[index]
        entries[:, self.wide_rows] = self._wide_by_column[index]
        return entries

    def moved(self, index: np.ndarray, change: np.ndarray) -> Float[np.ndarray, " row"]:
        """The change in every row when some columns change."""
        terms = self.narrow_values[index] * change[:, None]
        total = np.bincount(self.narrow_rows[index].ravel(), terms.ravel(), self.height + 1)
        total[self.wide_rows] = change @ self._wide_by_column[index]
        return total

    def squares_times(self, x: Float[np.ndarray, " column"]) -> Float[np.ndarray, " row"]:
        terms = self.narrow_values**2 * x[:, None]
        total = np.bincount(self.narrow_rows.ravel(), terms.ravel(), self.height + 1)
        total[self.wide_rows] = np.einsum("rc,rc,c->r", self.wide, self.wide, x)
        return total

    def gram(self, weight: Float[np.ndarray, " column"], rows: np.ndarray) -> np.ndarray:
        """A · diag(weight) · Aᵀ, for some rows in ascending order."""
        pairs, one, other = self._narrow_pairs
        place = np.full(self.height + 1, len(rows))
        place[rows] = np.arange(len(rows))
        gram = np.zeros((len(rows) + 1, len(rows) + 1))
        gram[place[one], place[other]] = pairs @ weight
        used = np.flatnonzero(place[self.wide_rows] < len(rows))
        wide, at = self.wide[used], place[self.wide_rows[used]]
        weighted = (wide * weight).T.copy()
        across = self._narrow @ weighted
        across[self.wide_rows[used]] = wide @ weighted
        gram[:-1, at], gram[at, :-1] = across[rows], across[rows].T
        return gram[:-1, :-1].copy()

    @cached_property
    def _narrow_pairs(self) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
        """(pair, column): the products of narrow rows that share a column; and those rows."""
        rows, values = self.narrow_rows, self.narrow_values
        column, one, other = np.nonzero((values != 0)[:, :, None] & (values != 0)[:, None])
        key = rows[column, one] * self.height + rows[column, other]
        keys, pair = np.unique(key, return_inverse=True)
        terms = values[column, one] * values[column, other]
        pairs = sparse.csr_array((terms, (pair, column)), shape=(len(keys), self.width))
        return pairs, *np.divmod(keys, self.height)

    def steepest(self, weight: Float[np.ndarray, " row"]) -> Float[np.ndarray, " column"]:
        """Each column's largest entry, in rows that are weighted."""
        narrow = np.abs(self.narrow_values * np.append(weight, 0.0)[self.narrow_rows]).max(axis=1)
        wide = np.abs(self.wide * weight[self.wide_rows, None]).max(axis=0, initial=0.0)
        return np.maximum(narrow, wide)
