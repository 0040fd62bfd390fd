"""Where a sum of ramps reaches a given height."""

import numpy as np
from jaxtyping import Float

Ramps = Float[np.ndarray, "ramp lane"]


def ramps_reach(
    start: Ramps, stop: Ramps, slope: Ramps, height: Float[np.ndarray, " lane"]
) -> Float[np.ndarray, " lane"]:
    """The largest t with Σ slope · (clip(t, start, stop) − start) ≤ height, up to the last stop.

    The sum is linear between its sorted knots. A binary search over them adds it up afresh each
    time, so slopes of very different sizes do not cancel as they would in a running sum.
    """
    knots = np.sort(np.concatenate([start.T, stop.T], axis=1), axis=1)
    lanes, span = np.arange(len(knots)), stop - start

    def total(t: np.ndarray) -> np.ndarray:
        risen = t - start
        return np.einsum(
            "rl,rl->l", slope, np.minimum(np.maximum(risen, 0.0, out=risen), span, out=risen)
        )

    low, high = np.zeros(len(lanes), int), np.full(len(lanes), knots.shape[1] - 1)
    while (high - low > 1).any():
        middle = (low + high) // 2
        fits = total(knots[lanes, middle]) <= height
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)
    left, right = knots[lanes, low], knots[lanes, high]
    rate = np.einsum("rl,rl->l", slope, (start <= left) & (right <= stop))
    return np.clip(left + (height - total(left)) / np.maximum(rate, 1e-200), left, right)
