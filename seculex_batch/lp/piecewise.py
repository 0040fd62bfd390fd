"""Breakpoint search: where a rising function of pieces reaches a given height.

A binary search over the sorted knots finds the piece. The function is summed afresh at each knot,
so that slopes of very different sizes never cancel.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from seculex_batch.batch import column_dot, stack_rows

BySegment = Float[np.ndarray, " segment #lane"]
ByLane = Float[np.ndarray, " lane"]


class PiecewiseLinear(NamedTuple):
    """The function Σ slope · (clip(t, start, stop) − start)."""

    start: BySegment
    stop: BySegment
    slope: BySegment


def breakpoint_search(segments: PiecewiseLinear, height: ByLane) -> ByLane:
    """The largest t at which the function is no higher than `height`, up to the last stop."""
    start, stop, slope = segments
    # Many segments have the same ends in every lane, and each knot fewer is a pass less.
    ends = (_distinct(start), _distinct(stop))
    knots, lanes = np.sort(stack_rows(ends).T.copy(), axis=1), np.arange(len(height))
    own = lanes if len(knots) > 1 else 0

    def value_at(knot: np.ndarray) -> np.ndarray:
        risen = np.minimum(knots[own, knot], stop)
        risen -= start
        return column_dot(slope, np.maximum(risen, 0.0, out=risen))

    # The function is zero at the first knot.
    first, last = (knots == knots[:, :1]).sum(axis=1) - 1, knots.shape[1] - 1
    low, high = np.broadcast_to(first, len(lanes)), np.full(len(lanes), last + 1)
    value = np.zeros(len(lanes))
    while (high - low > 1).any():
        middle = (low + high) // 2
        fits = (there := value_at(middle)) <= height
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)
        value = np.where(fits, there, value)
    left, right = knots[own, low], knots[own, np.minimum(high, last)]
    rate = column_dot(slope, (start <= left) & (stop > left))
    more = np.divide(np.maximum(height - value, 0.0), rate, out=right - left, where=rate > 0)
    return np.minimum(left + more, right)


def _distinct(knots: BySegment) -> np.ndarray:
    """Without the rows that repeat another in every lane."""
    _, first, same = np.unique(knots.sum(axis=1), return_index=True, return_inverse=True)
    if 2 * len(first) > len(knots):
        return knots
    differs = (knots != knots[first[same]]).any(axis=1)  # an equal sum is only a hint
    differs[first] = True
    return knots[differs]
