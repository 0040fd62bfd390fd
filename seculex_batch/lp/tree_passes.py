"""A second form of an operator, in which a sum along a tree is one pass over its edges.

As sparse factors such a sum takes log(depth) passes, which suits an accelerator and not a CPU.
"""

from collections.abc import Sequence
from itertools import pairwise, zip_longest
from typing import NamedTuple

import numpy as np
from scipy import sparse

from seculex_batch.compiled.jit import compiled


class Pass(NamedTuple):
    """A product with the matrix. Then, edge by edge, one row of that is added to another."""

    matrix: sparse.csr_array
    edges: np.ndarray = np.zeros((0, 2), np.int64)


Passes = tuple[Pass, ...]
"""The last is applied first. The first has no edges."""


def _is_cheaper_together(left: sparse.csr_array, right: sparse.csr_array) -> bool:
    at_most = np.diff(right.indptr)[left.indices].sum()
    return bool(at_most <= left.nnz + right.nnz + right.shape[0])


def chained(passes: Sequence[Pass]) -> Passes:
    """Neighbours are multiplied out where that saves work."""
    merged: list[Pass] = []
    for right in passes:
        while (
            merged
            and not len(right.edges)
            and _is_cheaper_together(merged[-1].matrix, right.matrix)
        ):
            left = merged.pop()
            right = Pass(left.matrix @ right.matrix, left.edges)
        merged.append(right)
    return tuple(merged)


def side_by_side(parts: Sequence[Passes], widths: Sequence[int]) -> Passes:
    """Each part acts on its own stretch of one vector."""
    layers = []
    for layer in zip_longest(*parts):
        own = [
            each or Pass(sparse.eye_array(width, format="csr"))
            for each, width in zip(layer, widths, strict=True)
        ]
        first = np.cumsum([0, *(each.matrix.shape[0] for each in own[:-1])])
        edges = np.vstack([each.edges + row for each, row in zip(own, first, strict=True)])
        layers.append(Pass(sparse.block_diag([each.matrix for each in own], format="csr"), edges))
    return tuple(layers)


def transposed(passes: Passes) -> Passes:
    inner = [
        Pass(own.matrix.T.tocsr(), after.edges[::-1, ::-1].copy())
        for own, after in pairwise(passes)
    ]
    return (Pass(passes[-1].matrix.T.tocsr()), *reversed(inner))


def apply(passes: Passes, values: np.ndarray) -> np.ndarray:
    for matrix, edges in reversed(passes):
        values = matrix @ values
        if len(edges) and values.size:
            values = np.ascontiguousarray(values)
            _add_along(edges, values.reshape(len(values), -1).view(float))
    return values


@compiled
def _add_along(edges: np.ndarray, values: np.ndarray) -> None:
    for edge in range(len(edges)):
        source, target = values[edges[edge, 0]], values[edges[edge, 1]]
        for lane in range(len(source)):
            target[lane] += source[lane]
