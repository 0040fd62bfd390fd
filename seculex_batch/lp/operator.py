"""A matrix kept as a product of sparse factors, so that a dense one is never formed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import matmul
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from seculex_batch.lp.tree_passes import Pass, Passes, apply, chained, side_by_side, transposed

Matrix: TypeAlias = sparse.sparray | np.ndarray

_SMALL_ENTRIES, _DENSE_ENTRIES, _WRITTEN_ENTRIES = 2**16, 2**18, 2**22
_FEW_ROWS = 256
_DENSE_SPEEDUP = 8  # multiplications a dense product does in the time of one sparse one


@dataclass(frozen=True)
class Operator:
    """The matrix `factors[0] @ factors[1] @ ...`."""

    factors: tuple[sparse.csr_array, ...]
    passes: Passes = ()
    """The same matrix, if it sums along a tree."""

    @classmethod
    def of(cls, *factors: "Matrix | Operator") -> "Operator":
        """The product of the factors. Neighbours are multiplied out where that saves work."""
        parts = [
            each if isinstance(each, Operator) else cls((sparse.csr_array(each),))
            for each in factors
        ]
        merged = chained([Pass(factor) for part in parts for factor in part.factors])
        has_tree = any(part.passes for part in parts)
        passes = chained([each for part in parts for each in part._chain]) if has_tree else ()
        return cls(tuple(each.matrix for each in merged), passes)

    @classmethod
    def side_by_side(cls, parts: Sequence["Operator"]) -> "Operator":
        """Each part acts on its own stretch of one vector."""
        widths, has_tree = [part.shape[1] for part in parts], any(part.passes for part in parts)
        plain = side_by_side([tuple(map(Pass, part.factors)) for part in parts], widths)
        passes = side_by_side([part._chain for part in parts], widths) if has_tree else ()
        return cls(tuple(each.matrix for each in plain), passes)

    @classmethod
    def stack(cls, parts: Sequence["Operator"]) -> "Operator":
        """The parts' rows, one above the other."""
        eye = sparse.eye_array(parts[0].shape[1], format="csr")
        return cls.of(cls.side_by_side(parts), sparse.vstack([eye] * len(parts)))

    @property
    def _chain(self) -> Passes:
        return self.passes or tuple(map(Pass, self.factors))

    @property
    def shape(self) -> tuple[int, int]:
        return self.factors[0].shape[0], self.factors[-1].shape[1]

    @property
    def entries(self) -> sparse.csr_array:
        """Written out, which costs nothing for a single factor."""
        return reduce(matmul, self.factors)

    def __matmul__(self, values: np.ndarray) -> np.ndarray:
        if (fastest := self._fastest) is None:
            return self._dense @ values
        return apply(fastest, values)

    @cached_property
    def T(self) -> "Operator":
        factors = tuple(factor.T.tocsr() for factor in reversed(self.factors))
        return Operator(factors, self.passes and transposed(self.passes))

    def at_most(self, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """A bound on each row over a box. It is exact unless the factors' entries cancel."""
        spread = apply(
            tuple(Pass(abs(matrix), edges) for matrix, edges in self._chain), upper - lower
        )
        return 0.5 * (self @ (lower + upper) + spread)

    def pattern(self) -> "Operator":
        """With every entry of every factor set to one."""
        return Operator(
            tuple(sparse.csr_array(factor != 0, dtype=float) for factor in self.factors)
        )

    def take_rows(self, index: np.ndarray) -> "Operator":
        """Some rows, still factored."""
        passes = self.passes and (Pass(self.passes[0].matrix[index]), *self.passes[1:])
        if passes and len(index) > _FEW_ROWS:  # the passes would still be the quickest
            return Operator((self.factors[0][index], *self.factors[1:]), passes)
        factors, kept = [], index
        for factor in self.factors[:-1]:
            factor = factor[kept]
            kept = np.unique(factor.indices)
            factors.append(factor[:, kept])
        return Operator(Operator.of(*factors, self.factors[-1][kept]).factors, passes)

    def take_columns(self, index: np.ndarray) -> "Operator":
        """Some columns, still factored. They may repeat."""
        last = tuple(each._replace(matrix=each.matrix[:, index]) for each in self.passes[-1:])
        return Operator((*self.factors[:-1], self.factors[-1][:, index]), self.passes[:-1] + last)

    def rows(self, index: np.ndarray) -> sparse.csr_array:
        """Some rows, written out. Long ones are kept, since a search asks for them again."""
        place, written = self._written
        if len(missing := np.unique(index[place[index] < 0])) < len(index):
            written = (
                sparse.vstack([written, self._multiplied(missing)], "csr")
                if len(missing)
                else written
            )
        else:
            written, place = self._multiplied(missing), np.full(len(place), -1)
        place = place.copy()
        place[missing] = np.arange(written.shape[0] - len(missing), written.shape[0])
        if _SMALL_ENTRIES < 8 * written.nnz < 8 * _WRITTEN_ENTRIES:
            self._written[:] = place, written
        return written[place[index]]

    def _multiplied(self, index: np.ndarray) -> sparse.csr_array:
        product = self.factors[0][index]
        for factor in self.factors[1:]:
            product = product @ factor
        product.eliminate_zeros()
        # Two transpositions sort it, faster than SciPy would again and again.
        return product.tocsc().tocsr() if product.nnz > _SMALL_ENTRIES // 8 else product

    def block(self, index: np.ndarray) -> np.ndarray | sparse.csr_array:
        """Some rows, written out; dense if the whole matrix is small."""
        rows, columns = self.shape
        return self._dense[index] if rows * columns <= _SMALL_ENTRIES else self.rows(index)

    @cached_property
    def _written(self) -> list[Any]:
        """Each row's place among those that are kept written out, or −1; and those rows."""
        return [np.full(self.shape[0], -1), sparse.csr_array((0, self.shape[1]))]

    @cached_property
    def _dense(self) -> np.ndarray:
        return self.entries.toarray()

    @cached_property
    def _fastest(self) -> Passes | None:
        """None for the dense matrix."""

        def work(passes: Passes) -> int:
            return sum(matrix.nnz + matrix.shape[0] + len(edges) // 2 for matrix, edges in passes)

        best, (rows, columns) = (
            min(tuple(map(Pass, self.factors)), self._chain, key=work),
            self.shape,
        )
        most = max(min(_DENSE_ENTRIES, _DENSE_SPEEDUP * work(best)), 3 * work(best))
        return None if rows * columns <= most else best


def dense_if_small(matrix: np.ndarray | sparse.csr_array) -> np.ndarray | sparse.csr_array:
    """SciPy's overhead for a call is more than all the work on a small matrix."""
    if isinstance(matrix, np.ndarray):
        return matrix
    return matrix.toarray() if _is_small(matrix.shape, matrix.nnz) else matrix


def touched(matrix: np.ndarray | sparse.csr_array, rows: np.ndarray) -> np.ndarray:
    """The columns in which some rows have entries."""
    if isinstance(matrix, np.ndarray):
        return np.flatnonzero(matrix[rows].any(axis=0))
    is_long = (matrix.indptr[rows + 1] - matrix.indptr[rows]).sum() > _SMALL_ENTRIES // 8
    columns = matrix[rows].indices if is_long else matrix.indices[_entries(matrix, rows)[0]]
    if _DENSE_SPEEDUP * len(columns) < matrix.shape[1]:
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
        return part if shape[0] * shape[1] > _SMALL_ENTRIES else dense_if_small(part)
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
    by_column = sparse.csc_array(matrix)
    # Two sums with irrational weights tell all unequal columns apart.
    phase = np.arange(1, matrix.shape[0] + 1)
    key = by_column.T @ (2 + np.sin(phase)) + 1j * (by_column.T @ np.cos(phase * 2**0.5))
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
