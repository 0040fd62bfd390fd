"""Breakpoint search in one lane, for compiled loops: where a rising function reaches a height.

Each turn splits the pieces at one of their knots, and keeps those on the side of the answer. So it
takes a few passes over them, and no sort.
"""

import numpy as np

from seculex_batch.compiled.loops import any_order


def reach(
    start: np.ndarray, stop: np.ndarray, slope: np.ndarray, count: int, height: float
) -> float:
    """`lp.piecewise.breakpoint_search` in one lane, which overwrites the segments.

    No term is ever subtracted, so slopes of very different sizes cannot cancel.
    """
    low, high, value, rate = np.inf, -np.inf, 0.0, 0.0
    for at in range(count):
        low, high = min(low, start[at]), max(high, stop[at])
    while True:
        kept = 0
        for at in range(count):
            first, last, own = start[at], stop[at], slope[at]
            start[kept], stop[kept], slope[kept] = first, last, own
            counts = (own > 0) & (first < high) & (first < last)
            is_done = (first <= low) & ((last <= low) | (last >= high))
            value += own * (min(last, low) - first) if counts & is_done else 0.0
            rate += own if counts & is_done & (last > low) else 0.0
            kept += counts & ~is_done
        count = kept
        if not count:
            return min(low + max(height - value, 0.0) / rate, high) if rate > 0 else high
        knot = start[count // 2] if start[count // 2] > low else stop[count // 2]
        if value + rate * (knot - low) + _risen(start, stop, slope, count, knot) <= height:
            value, low = value + rate * (knot - low), knot
        elif knot < high:
            high = knot
        else:  # a knot that is not a number
            return np.nan


@any_order
def _risen(start: np.ndarray, stop: np.ndarray, slope: np.ndarray, count: int, t: float) -> float:
    total = 0.0
    for at in range(count):
        risen = (t if t < stop[at] else stop[at]) - start[at]
        total += slope[at] * (risen if risen > 0 else 0.0)
    return total


@any_order
def first_knot(
    knot: np.ndarray, jump: np.ndarray, count: int, height: float
) -> tuple[float, float]:
    """The same for a staircase: the knot at which it gets there, and how short it is just before.

    The knot is infinite if it never does.
    """
    best, short = np.inf, height
    while count:
        one, two, three = knot[0], knot[count // 2], knot[count - 1]
        middle, before, there = max(min(one, two), min(max(one, two), three)), 0.0, 0.0
        for at in range(count):
            before += jump[at] if knot[at] < middle else 0.0
            there += jump[at] if knot[at] == middle else 0.0
        if before + there < height:
            height, side = height - (before + there), 1.0
        elif before < height:
            return middle, height - before
        else:
            best, short, side = middle, height, -1.0
        kept = 0
        for at in range(count):
            own = knot[at]
            knot[kept], jump[kept] = own, jump[at]
            kept += side * (own - middle) > 0
        count = kept
    return best, height if best == np.inf else min(short, height)
