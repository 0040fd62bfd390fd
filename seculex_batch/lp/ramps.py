"""Where a sum of ramps reaches a given height."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from seculex_batch.batch import column_dot, pick

ByRamp = Float[np.ndarray, " ramp #lane"]
ByLane = Float[np.ndarray, " lane"]

_NEWTON_STEPS = 5
_REACHED = 4e-15  # of the height: what rounding leaves of a sum
_WORTH_A_GUESS = 2**13  # ramps × lanes


class Ramps(NamedTuple):
    """The function Σ slope · (clip(t, start, stop) − start)."""

    start: ByRamp
    stop: ByRamp
    slope: ByRamp

    def take(self, lanes: np.ndarray) -> "Ramps":
        return Ramps(*(pick(values, None, lanes) for values in self))

    def total(self, t: ByLane) -> ByLane:
        """Added up afresh, so that slopes of very different sizes cannot cancel."""
        risen = np.minimum(t, self.stop)
        risen -= self.start
        return column_dot(self.slope, np.maximum(risen, 0.0, out=risen))

    def rate(self, t: ByLane) -> ByLane:
        """The slope just after t."""
        return column_dot(self.slope, (self.start <= t) & (t < self.stop))


def ramps_reach(ramps: Ramps, height: ByLane, guess: ByLane | None = None) -> ByLane:
    """The largest t at which the ramps are no higher than `height`, up to the last stop."""
    if guess is None or ramps.start.size < _WORTH_A_GUESS:
        return _search(ramps, height)
    t, lanes = guess.copy(), np.arange(len(height))
    rest, here, unsolved = ramps, t, np.ones(len(height), bool)
    for _ in range(_NEWTON_STEPS):
        short, rate = height[lanes] - rest.total(here), rest.rate(here)
        reached = (np.abs(short) <= _REACHED * height[lanes]) & (rate > 0)
        t[lanes], unsolved[lanes] = here, ~reached
        here = np.where(reached, here, here + short / np.where(rate > 0, rate, np.inf))
        # Leaving lanes out costs as much as a step does.
        if 2 * len(going := np.flatnonzero(~reached & (rate > 0))) < len(lanes):
            lanes, rest, here = lanes[going], rest.take(going), here[going]
        if not len(lanes):
            break
    if len(lanes := np.flatnonzero(unsolved)):
        t[lanes] = _search(ramps.take(lanes), height[lanes])
    return t


def _search(ramps: Ramps, height: ByLane) -> ByLane:
    """The sum is linear between its sorted knots, so search those."""
    knots = np.sort(np.hstack(np.broadcast_arrays(ramps.start.T, ramps.stop.T)), axis=1)
    shared = len(knots) == 1 == ramps.slope.shape[1]
    lanes = np.arange(len(height)) * (len(knots) > 1)

    def at_knots(position: np.ndarray, *, rate: bool = False) -> ByLane:
        function = ramps.rate if rate else ramps.total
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
