"""The certificate of max-min fairness. Of the search it takes only weights, and trusts none.

Any weights y ≥ 0 on the rows give a knapsack that all feasible levels t meet:

    Σ min over x in box(tᵢ) of (yA)ᵢ·x  +  (yW)ᵢ·width(tᵢ)  ≤  y·b.

Lower everyone above some level to it. If an item at or above that level then cannot afford one more
step from the slack that is left, it cannot rise unless someone no better off loses: it is blocked.
Feasible levels are lexicographically max-min exactly when every item is blocked or at the top.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from seculex_batch.allocation.maxmin.boxes import Items, ParametricBoxes
from seculex_batch.batch import column_dot, pick, put
from seculex_batch.lp.entries import submatrix, touched
from seculex_batch.lp.operator import Operator
from seculex_batch.lp.problem import Rows
from seculex_batch.tolerances import BLOCKED_SLACK_KW, BLOCKED_STEP_KW, CANCELLED, CUT_ROUNDING


class Witness(NamedTuple):
    """Weights on some rows, and the level at which they are claimed to block."""

    rows: Int[np.ndarray, " row"]
    lanes: Int[np.ndarray, " lane"]
    weights: Float[np.ndarray, " row #lane"]
    level: Float[np.ndarray, "1 #lane"]


class Knapsack(NamedTuple):
    """A witness, multiplied out on the problem's own rows."""

    items: Int[np.ndarray, " item"]
    lanes: Int[np.ndarray, " lane"]
    price: Items
    width_price: Items
    capacity: Float[np.ndarray, "1 #lane"]
    size: Float[np.ndarray, "1 #lane"]
    level: Float[np.ndarray, "1 #lane"]

    def take(self, at: np.ndarray) -> "Knapsack":
        return Knapsack(self.items, self.lanes[at], *(pick(a, None, at) for a in self[2:]))


def knapsacks(
    witnesses: Sequence[Witness], rows: Rows, widths: Operator | None, equal: np.ndarray | None
) -> list[Knapsack]:
    """Only a row that must hold with equality may have a negative weight."""
    if not witnesses:
        return []
    used = np.unique(np.concatenate([witness.rows for witness in witnesses]))
    blocks = [operator.block(used) for operator in (rows.matrix, widths) if operator is not None]
    found, last = [], None
    for own, lanes, weights, level in witnesses:
        if (weights < 0).any():
            signed = False if equal is None else pick(equal, own, lanes)
            weights = np.where(signed, weights, np.maximum(weights, 0.0))
        if last is None or not np.array_equal(own, last):
            at, last = used.searchsorted(own), own
            items = np.unique(np.concatenate([touched(block, at) for block in blocks]))
            entries, *of_widths = (submatrix(block, at, items) for block in blocks)
        price = entries.T @ weights
        price *= np.abs(price) > CANCELLED * (abs(entries).T @ np.abs(weights))
        width_price = of_widths[0].T @ weights if of_widths else np.zeros((len(items), 1))
        capacity = (weights * pick(rows.bound, own, lanes)).sum(axis=0, keepdims=True)
        size = (np.abs(weights) * pick(rows.scale, own, lanes)).sum(axis=0, keepdims=True)
        found.append(Knapsack(items, lanes, price, width_price, capacity, size, level))
    return found


def prove_blocked(
    proofs: Sequence[Knapsack],
    boxes: ParametricBoxes,
    levels: Float[np.ndarray, "item lane"],
    lanes: np.ndarray,
    inexactness: Float[np.ndarray, " #lane"] | float,
) -> Bool[np.ndarray, "item lane"]:
    """Who, in these lanes, cannot gain `BLOCKED_STEP_KW` unless someone no better off loses.

    That is proven for limits that are tighter by twice `inexactness`, as a share of their scale.
    """
    tighter = np.broadcast_to(2 * inexactness, levels.shape[1])
    blocked, wanted = np.zeros(levels.shape, bool), np.zeros(levels.shape[1], bool)
    wanted[lanes] = True
    for items, every_lane, *by_lane in proofs:
        if not len(chosen := np.flatnonzero(wanted[every_lane])):
            continue
        own = every_lane[chosen]
        sums = [pick(a, None, chosen) for a in by_lane]
        box, level = boxes.take(items, own), pick(levels, items, own)
        proven = blocked_by(sums, box, level, tighter[own])
        put(blocked, items, own, pick(blocked, items, own) | proven)
    return blocked


def blocked_by(
    sums: Sequence[np.ndarray], box: ParametricBoxes, level: np.ndarray, tighter: np.ndarray | float
) -> Bool[np.ndarray, "item lane"]:
    """`sums` are one knapsack's fields, from its price on."""
    price, width_price, capacity, size, root = sums
    lowered = np.maximum(np.minimum(level, root), box.start)
    steady = width_price * box.width_rate
    slack = capacity - tighter * size - column_dot(steady, lowered)
    speed = np.maximum(np.maximum(box.low_rate, np.abs(box.high_rate)), 1e-100)
    step, slope = BLOCKED_STEP_KW / speed, steady
    if price.any():
        slack = slack - column_dot(price, np.where(price > 0, *box.box(lowered)))
        slope = steady + price * _cheap_end_rate(box, level + 0.5 * step, price > 0)
        slope = slope * (np.abs(slope) > CANCELLED * steady)
    # Slack that small is rounding, unless the item weighs so little that it could live on it.
    least = np.maximum(slack - CUT_ROUNDING * size, slack * (BLOCKED_STEP_KW / BLOCKED_SLACK_KW))
    return (level >= root - 0.5 * step) & (slope * step > np.maximum(least, 0.0))


def _cheap_end_rate(box: ParametricBoxes, level: np.ndarray, is_low: np.ndarray) -> np.ndarray:
    """How fast the lower or the upper end of each box moves with its level."""
    low_moves = box.low_base + box.low_rate * level > box.floor
    high_moves = box.high_base + box.high_rate * level < box.ceiling
    return np.where(is_low, box.low_rate * low_moves, box.high_rate * high_moves)
