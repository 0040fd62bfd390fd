"""A part's matrix as the kernels see it: [A I], with rows of unit length, padded to a few shapes.

The last columns are the rows' slacks. Added rows are empty, and added columns are fixed at zero.
A small matrix is dense. A large one is held as a tree gives it: many columns are equal, a few rows
such as voltages reach most of them, and in the other rows a column has only a few entries.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int
from scipy import sparse

from seculex_batch.compiled.kernels import grow, on_device
from seculex_batch.lp.entries import equal_columns
from seculex_batch.lp.pdhg.lanes import count, put, take

_DENSE_ENTRIES = 2**18
_SPARSE_COST = 8  # of one gathered entry, in dense entries
_LONG_BATCH = 1024  # lanes; they repay the compiling of a shape that fits them more closely
_SHORT_BATCH = 256  # lanes; handing a small matrix over with each tile is then quicker


class Dense(NamedTuple):
    values: Float[Array, "row column"]
    transposed: Float[Array, "column row"]
    """XLA's product with a transposed matrix is three times slower."""

    @classmethod
    def of(cls, values: Any) -> "Dense":
        return cls(values, values.T.copy())

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def times(self, x: Array) -> Array:
        return self.values @ x

    def transposed_times(self, y: Array) -> Array:
        return self.transposed @ y

    def column(self, index: Int[Array, " lane"]) -> Array:
        return self.transposed[index].T

    def some_columns(self, index: Int[Array, "some lane"]) -> Float[Array, "row some lane"]:
        """Of columns that are equal, all but the first may come back as zero."""
        return self.transposed[index].transpose(2, 0, 1)

    def normal(self, weight: Array, rows: Int[Array, "slot lane"]) -> Array:
        """(slot, slot, lane): A · diag(weight) · Aᵀ in each lane's own rows.

        Slots after the last in use are zero. Most often only two or three are in use.
        """

        def with_slot(slot: Array, normal: Array) -> Array:
            own = self.transposed_times((count(len(self.values)) == rows[slot]).astype(float))
            return normal.at[slot].set(take(self.times(weight * own), rows))

        used = (rows < len(self.values)).sum(axis=0).max()
        return lax.fori_loop(0, used, with_slot, jnp.zeros((len(rows), *rows.shape)))

    def mapped(self, change: Callable[[Array], Array]) -> "Dense":
        return Dense(change(self.values), change(self.transposed))


class Sparse(NamedTuple):
    """Each distinct column once: its entries in the wide rows, and a list of all others."""

    distinct: Int[Array, " column"]
    """Which distinct column each column is."""
    wide: Dense
    wide_row: Int[Array, " wide"]
    place: Int[Array, " row"]
    """Each row's place among the wide ones. The last of those is empty, for all other rows."""
    rows: Int[Array, " entry"]
    columns: Int[Array, " entry"]
    values: Float[Array, " entry"]

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.place), len(self.distinct)

    def times(self, x: Array) -> Array:
        return self._times(self._merged(x))

    def transposed_times(self, y: Array) -> Array:
        return self._transposed_times(y)[self.distinct]

    def column(self, index: Int[Array, " lane"]) -> Array:
        own = self.distinct[index]
        entries = jnp.where(self.columns[:, None] == own, self.values[:, None], 0.0)
        return self.wide.column(own)[self.place].at[self.rows].add(entries)

    def some_columns(self, index: Int[Array, "some lane"]) -> Float[Array, "row some lane"]:
        own, (some, lanes) = self.distinct[index], index.shape
        first = jnp.full((len(self.wide.transposed), lanes), some, "i4")
        first = first.at[own, count(lanes).T].min(count(some))
        wide = self.wide.some_columns(own) * (take(first, own) == count(some))
        cells = self.rows[:, None], first[self.columns], count(lanes).T
        return wide[self.place].at[cells].add(self.values[:, None], mode="drop")

    def normal(self, weight: Array, rows: Int[Array, "slot lane"]) -> Array:
        slot = put(jnp.full((len(self.place), rows.shape[1]), len(rows)), rows, count(len(rows)))
        cells = count(rows.shape[1]), slot[self.rows].T, self.columns
        size = len(self.wide.transposed) - len(self.place)  # slacks have no weight
        own = self.wide.values[self.place[rows.T], :size].at[cells].add(self.values, mode="drop")
        weighted = own * self._merged(weight)[:size].T[:, None]
        return jnp.einsum("lsc,ltc->lst", weighted, own).transpose(1, 2, 0)

    def mapped(self, change: Callable[[Array], Array]) -> "Sparse":
        return self._replace(wide=self.wide.mapped(change), values=change(self.values))

    def _merged(self, x: Array) -> Array:
        return jnp.zeros((len(self.wide.transposed), x.shape[1]), x.dtype).at[self.distinct].add(x)

    def _times(self, x: Array) -> Array:
        terms = self.values[:, None] * x[self.columns]
        return self.wide.times(x)[self.place].at[self.rows].add(terms)

    def _transposed_times(self, y: Array) -> Array:
        terms = self.values[:, None] * y[self.rows]
        return self.wide.transposed_times(y[self.wide_row]).at[self.columns].add(terms)


Matrix = Dense | Sparse


class Padded(NamedTuple):
    matrix: Matrix
    entries: np.ndarray | sparse.csr_array
    """A, on the host, with rows of unit length."""
    counts: Int[np.ndarray, " row"]
    """Of each row's entries."""
    factor: Float[np.ndarray, "row 1"]
    """What each row was multiplied by."""
    height: int
    width: int
    """With the slacks."""

    @classmethod
    def of(cls, given: sparse.csr_array, lanes: int) -> "Padded":
        """`lanes` is the length of the batch that the part is from."""
        (rows, columns), counts = given.shape, np.diff(given.indptr)
        row = np.repeat(np.arange(rows), counts)
        length = np.sqrt(np.bincount(row, given.data**2, rows))
        factor = 1 / np.where(length > 0, length, 1.0)
        scaled = given.data * factor[row]
        height, width = _shape(rows, columns, lanes)
        if height * width > _DENSE_ENTRIES:
            entries = sparse.csr_array((scaled, given.indices, given.indptr), given.shape)
            matrix = on_device(_sparse(entries, height, width))
        else:
            values = np.eye(height, width, width - height)
            values[row, given.indices] = scaled
            entries, matrix = values[:rows, :columns], Dense.of(values)
            if lanes > _SHORT_BATCH:
                matrix = on_device(matrix)
        return cls(matrix, entries, counts, factor[:, None], height, width)


def _shape(rows: int, columns: int, lanes: int) -> tuple[int, int]:
    """Each shape takes seconds to compile, so there are few."""
    if lanes >= _LONG_BATCH and rows <= 24 and columns <= 88:
        height = 8 if rows <= 8 else 24
        return height, height + 88
    width = 128 if columns <= 128 else grow(320, 4 if columns <= 5120 else 2, columns)
    if 32 < rows <= 64 and width <= 320:
        return 64, 64 + width
    height = grow(32 if width <= 1280 else 128, 4, rows) if rows <= 512 else grow(1024, 2, rows)
    return height, height + width


def _sparse(entries: sparse.csr_array, height: int, width: int) -> Sparse:
    first, own = equal_columns(entries)
    merged = sparse.coo_array(entries[:, first])
    (rows, kinds), row, column = merged.shape, merged.row, merged.col
    is_wide = np.bincount(row, minlength=rows) * _SPARSE_COST > kinds
    wide_rows, listed = np.flatnonzero(is_wide), ~is_wide[row]
    # After the given distinct columns come an empty one and the slacks.
    distinct: Any = np.full(width, kinds, np.int32)
    distinct[: len(own)], distinct[-height:] = own, kinds + 1 + np.arange(height)
    size = height + grow((width - height) // 4, 2, kinds + 1)
    wide = np.zeros((grow(min(height // 4, 128), 4, len(wide_rows) + 1), size))
    place: Any = np.full(height, len(wide) - 1, np.int32)
    place[wide_rows] = np.arange(len(wide_rows))
    wide[place[row[~listed]], column[~listed]] = merged.data[~listed]
    lists = (
        np.append(row[listed], np.arange(height)).astype(np.int32),
        np.append(column[listed], distinct[-height:]).astype(np.int32),
        np.append(merged.data[listed], np.ones(height)),
    )
    length = grow(2 * size, 2, len(lists[0]))
    wide_row: Any = np.pad(wide_rows.astype(np.int32), (0, len(wide) - len(wide_rows)))
    padded: Any = (np.pad(each, (0, length - len(each))) for each in lists)
    return Sparse(distinct, Dense.of(wide), wide_row, place, *padded)
