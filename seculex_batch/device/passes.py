"""A product of sparse factors, such as the sums along a tree, as a loop of equal passes.

Each pass appends weighted sums of four earlier values to a buffer. So nothing is scattered, which
is slow on a CPU and rounds differently from run to run on a GPU, and any matrix is one loop.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from seculex_batch.batch import rank_within
from seculex_batch.lp.operator import Operator

_TERMS = 4
_DENSE_ENTRIES = 2**18  # up to here one product is as quick as the passes, and compiles at once


class Passes(NamedTuple):
    """The buffer holds a zero, then each pass's sums, then the input."""

    source: Int[Array | np.ndarray, "passes term sum"]
    weight: Float[Array | np.ndarray, "passes term sum"]
    result: Int[Array | np.ndarray, " row"]

    @classmethod
    def of(cls, operator: Operator) -> "Passes":
        source, weight, depth, result = _sums(operator)
        inputs, counts = 1 + operator.shape[1], np.bincount(depth)
        width = max(8, len(depth) // max(2 * len(counts), 1))
        # Sums of one depth need none of each other, and fill whole passes.
        ends = np.cumsum([0, *(-(-counts // width) * width)])
        place = ends[depth] + rank_within(depth)
        total = max(ends[-1], width)
        position = np.concatenate([[0], total + np.arange(1, inputs), 1 + place]).astype(np.int32)
        sources, weights = np.zeros((total, _TERMS), np.int32), np.zeros((total, _TERMS))
        sources[place], weights[place] = position[source], weight
        source, weight = (a.reshape(-1, width, _TERMS).swapaxes(1, 2) for a in (sources, weights))
        return cls(source.copy(), weight.copy(), position[result])

    @property
    def rows(self) -> int:
        return len(self.result)

    def __matmul__(self, values: Float[Array, "column lane"]) -> Float[Array, "row lane"]:
        count, _, width = self.source.shape

        def append(buffer: Array, own: tuple) -> tuple[Array, None]:
            start, source, weight = own
            sums = sum(weight[k, :, None] * _rows_of(buffer, source[k]) for k in range(_TERMS))
            return lax.dynamic_update_slice_in_dim(
                buffer, sums, start, 0, allow_negative_indices=False
            ), None

        passes = 1 + width * np.arange(count), self.source, self.weight.astype(values.dtype)
        buffer = jnp.pad(values, ((1 + count * width, 0), (0, 0)))
        return _rows_of(lax.scan(append, buffer, passes)[0], self.result)


class Written(NamedTuple):
    entries: Float[Array | np.ndarray, "row column"]

    @property
    def rows(self) -> int:
        return len(self.entries)

    def __matmul__(self, values: Float[Array, "column lane"]) -> Float[Array, "row lane"]:
        return jnp.matmul(self.entries.astype(values.dtype), values, precision="highest")


def placed(operator: Operator) -> Passes | Written:
    """The operator as a kernel takes it."""
    rows, columns = operator.shape
    if rows * columns <= _DENSE_ENTRIES:
        return Written(operator @ np.eye(columns))
    return Passes.of(operator)


def _rows_of(values: Array, index: Any) -> Array:
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _sums(operator: Operator) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The terms, weights and depth of each sum, and the value that each row ends up as.

    Values are numbered: zero, the inputs, the sums.
    """
    value, inputs = 1 + np.arange(operator.shape[1]), 1 + operator.shape[1]
    sources, weights, depth = (
        [np.zeros((0, _TERMS), int)],
        [np.zeros((0, _TERMS))],
        np.full(inputs, -1),
    )
    for factor in reversed(operator.factors):
        entries = factor.tocoo()
        kept = (entries.data != 0) & (value[entries.col] > 0)
        row, term, weight = entries.row[kept], value[entries.col[kept]], entries.data[kept]
        value = np.zeros(factor.shape[0], int)
        while True:
            done = (np.bincount(row)[row] == 1) & (weight == 1)
            value[row[done]] = term[done]
            row, term, weight = row[~done], term[~done], weight[~done]
            if not len(row):
                break
            slot = rank_within(row) % _TERMS
            own = np.cumsum(slot == 0) - 1
            sources.append(np.zeros((own[-1] + 1, _TERMS), int))
            weights.append(np.zeros(sources[-1].shape))
            sources[-1][own, slot], weights[-1][own, slot] = term, weight
            row, term = row[slot == 0], len(depth) + np.arange(own[-1] + 1)
            weight, depth = np.ones(len(row)), np.append(depth, 1 + depth[sources[-1]].max(axis=1))
    return np.vstack(sources), np.vstack(weights), depth[inputs:], value
