"""The certificate of max-min fairness. It takes weighted sums of rows and uses no solver code."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from seculex_batch.allocation.cuts import Cut
from seculex_batch.batch import pick, put

_STEP_KW, _MOST_KW = 1e-7, 1e-3
_ROUNDING = 1e-12  # of a cut's size


def prove_blocked(
    cuts: Sequence[tuple[Cut, np.ndarray]],
    levels: Float[np.ndarray, "item lane"],
    lanes: np.ndarray,
    inexactness: float,
) -> Bool[np.ndarray, "item lane"]:
    """Who, in these lanes, cannot gain 1e-7 kW unless someone no better off loses.

    Take a cut with its root, and lower everyone above the root to it. If an item at or above
    the root then cannot afford the step from the slack that is left, it is blocked. Feasible
    levels are lexicographically max-min exactly when every item is blocked or at the top.
    """
    blocked, wanted = np.zeros(levels.shape, bool), np.zeros(levels.shape[1], bool)
    wanted[lanes] = True
    for whole, roots in cuts:
        chosen = np.flatnonzero(wanted[whole.lanes])
        if not len(chosen):
            continue
        cut, root = whole.take(chosen), roots[:, chosen]
        ladder, level = cut.ladder, pick(levels, cut.items, cut.lanes)
        slack = cut.slack(np.maximum(np.minimum(level, root), ladder.start))
        slack -= 2 * inexactness * cut.size
        before, knee, after = cut.slopes()
        speed = np.maximum(np.maximum(ladder.low_rate, np.abs(ladder.high_rate)), 1e-100)
        step = _STEP_KW / speed
        cost = np.where(level < knee - 0.5 * step, before, after) * step
        # Slack that small is rounding, unless the item weighs so little that it could live on it.
        least = np.maximum(slack - _ROUNDING * cut.size, slack * (_STEP_KW / _MOST_KW))
        proven = (level >= root - 0.5 * step) & (cost > np.maximum(least, 0.0))
        put(blocked, cut.items, cut.lanes, pick(blocked, cut.items, cut.lanes) | proven)
    return blocked
