"""Breakpoint search: where a rising piecewise-linear function reaches a given height."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from seculex_batch.batch import column_dot, pick
from seculex_batch.tolerances import SUM_ROUNDING

BySegment = Float[np.ndarray, " segment #lane"]
ByLane = Float[np.ndarray, " lane"]

_NEWTON_STEPS = 5
_WORTH_A_GUESS = 2**13  # segments × lanes


class PiecewiseLinear(NamedTuple):
    """The function Σ slope · (clip(t, start, stop) − start)."""

    start: BySegment
    stop: BySegment
    slope: BySegment

    def take(self, lanes: np.ndarray) -> "PiecewiseLinear":
        return PiecewiseLinear(*(pick(values, None, lanes) for values in self))

    def total(self, t: ByLane) -> ByLane:
        """Added up afresh, so that slopes of very different sizes cannot cancel."""
        risen = np.minimum(t, self.stop)
        risen -= self.start
        return column_dot(self.slope, np.maximum(risen, 0.0, out=risen))

    def rate(self, t: ByLane) -> ByLane:
        """The slope just after t."""
        return column_dot(self.slope, (self.start <= t) & (t < self.stop))


def breakpoint_search(
    segments: PiecewiseLinear, height: ByLane, guess: ByLane | None = None
) -> ByLane:
    """The largest t at which the function is no higher than `height`, up to the last stop."""
    if guess is None or segments.start.size < _WORTH_A_GUESS:
        return _search(segments, height)
    t, lanes = guess.copy(), np.arange(len(height))
    rest, here, unsolved = segments, t, np.ones(len(height), bool)
    for _ in range(_NEWTON_STEPS):
        short, rate = height[lanes] - rest.total(here), rest.rate(here)
        reached = (np.abs(short) <= SUM_ROUNDING * height[lanes]) & (rate > 0)
        t[lanes], unsolved[lanes] = here, ~reached
        here = np.where(reached, here, here + short / np.where(rate > 0, rate, np.inf))
        # Leaving lanes out costs as much as a step does.
        if 2 * len(going := np.flatnonzero(~reached & (rate > 0))) < len(lanes):
            lanes, rest, here = lanes[going], rest.take(going), here[going]
        if not len(lanes):
            break
    if len(lanes := np.flatnonzero(unsolved)):
        t[lanes] = _search(segments.take(lanes), height[lanes])
    return t


def _search(segments: PiecewiseLinear, height: ByLane) -> ByLane:
    """The sum is linear between its sorted knots, so search those."""
    knots = np.sort(np.hstack(np.broadcast_arrays(segments.start.T, segments.stop.T)), axis=1)
    shared = len(knots) == 1 == segments.slope.shape[1]
    lanes = np.arange(len(height)) * (len(knots) > 1)

    def at_knots(position: np.ndarray, *, rate: bool = False) -> ByLane:
        function = segments.rate if rate else segments.total
        if not shared:
            return function(knots[lanes, position])
        distinct, same = np.unique(position, return_inverse=True)
        return function(knots[0, distinct])[same]

    low, high = np.zeros(len(lanes), int), np.full(len(lanes), knots.shape[1] - 1)
    while (high - low > 1).any():
        middle = (low + high) // 2
        fits = at_knots(middle) <= height
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)
    left, right = knots[lanes, low], knots[lanes, high]
    rise = (height - at_knots(low)) / np.maximum(at_knots(low, rate=True), 1e-200)
    return np.clip(left + rise, left, right)
