"""A second form of an operator, in which a sum along a tree is one pass over its edges.

As sparse factors such a sum takes log(depth) passes over all the nodes.
"""

from collections.abc import Sequence
from itertools import pairwise, zip_longest
from typing import NamedTuple

import numpy as np
from scipy import sparse

_STEP_COST = 200


class Pass(NamedTuple):
    """A product with the matrix. Then, step by step, some rows of that are added to others."""

    matrix: sparse.csr_array
    steps: tuple[np.ndarray, ...] = ()
    """Each has the rows to add, above the rows to add them to. No row comes twice in a step."""


Passes = tuple[Pass, ...]
"""The last is applied first. The first has no steps."""


def _is_cheaper_together(left: sparse.csr_array, right: sparse.csr_array) -> bool:
    at_most = np.diff(right.indptr)[left.indices].sum()
    return bool(at_most <= left.nnz + right.nnz + right.shape[0])


def chained(passes: Sequence[Pass]) -> Passes:
    """Neighbours are multiplied out where that saves work."""
    merged: list[Pass] = []
    for right in passes:
        while merged and not right.steps and _is_cheaper_together(merged[-1].matrix, right.matrix):
            left = merged.pop()
            right = Pass(left.matrix @ right.matrix, left.steps)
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
        moved = ([step + row for step in each.steps] for each, row in zip(own, first, strict=True))
        steps = tuple(map(np.hstack, zip_longest(*moved, fillvalue=np.zeros((2, 0), int))))
        layers.append(Pass(sparse.block_diag([each.matrix for each in own], format="csr"), steps))
    return tuple(layers)


def transposed(passes: Passes) -> Passes:
    inner = [
        Pass(own.matrix.T.tocsr(), tuple(step[::-1] for step in reversed(after.steps)))
        for own, after in pairwise(passes)
    ]
    return (Pass(passes[-1].matrix.T.tocsr()), *reversed(inner))


def apply(passes: Passes, values: np.ndarray) -> np.ndarray:
    for matrix, steps in reversed(passes):
        values = matrix @ values
        for sources, targets in steps:
            total = values.take(targets, axis=0)
            total += values.take(sources, axis=0)
            values[targets] = total
    return values


def work(passes: Passes) -> int:
    """Roughly the multiplications that take as long, for one lane of a batch."""
    return sum(
        matrix.nnz + matrix.shape[0] + sum(step.size + _STEP_COST for step in steps)
        for matrix, steps in passes
    )
