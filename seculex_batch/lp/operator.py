"""A matrix kept as a product of sparse factors, so that a dense one is never formed."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import matmul
from typing import Any

import numpy as np
from scipy import sparse

from seculex_batch.lp.entries import DENSE_SPEEDUP, SMALL_ENTRIES, Matrix
from seculex_batch.lp.tree_passes import (
    Pass,
    Passes,
    apply,
    chained,
    side_by_side,
    transposed,
    work,
)

_DENSE_ENTRIES, _WRITTEN_ENTRIES = 2**18, 2**22
_FEW_ROWS = 256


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
            tuple(Pass(abs(matrix), steps) for matrix, steps in self._chain), upper - lower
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
        missing = np.unique(index[place[index] < 0])
        if len(missing) == len(index):
            place, written = np.full(len(place), -1), self._multiplied(missing)
        elif len(missing):
            place, written = (
                place.copy(),
                sparse.vstack([written, self._multiplied(missing)], "csr"),
            )
        place[missing] = np.arange(written.shape[0] - len(missing), written.shape[0])
        if SMALL_ENTRIES // 8 < written.nnz < _WRITTEN_ENTRIES:
            self._written[:] = place, written
        return written[place[index]]

    def _multiplied(self, index: np.ndarray) -> sparse.csr_array:
        product = self.factors[0][index]
        for factor in self.factors[1:]:
            product = product @ factor
        product.eliminate_zeros()
        # Two transpositions sort it, faster than SciPy would again and again.
        return product.tocsc().tocsr() if product.nnz > SMALL_ENTRIES // 8 else product

    def block(self, index: np.ndarray) -> np.ndarray | sparse.csr_array:
        """Some rows, written out; dense if the whole matrix is small."""
        rows, columns = self.shape
        return self._dense[index] if rows * columns <= SMALL_ENTRIES else self.rows(index)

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
        best = min(tuple(map(Pass, self.factors)), self._chain, key=work)
        most = max(min(_DENSE_ENTRIES, DENSE_SPEEDUP * work(best)), 3 * work(best))
        return None if self.shape[0] * self.shape[1] <= most else best
