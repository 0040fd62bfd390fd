"""Where a lane's pivots start: a guess at its vertex, from a point that is near it."""

from typing import NamedTuple

import numpy as np

from seculex_batch.lp.warm_start import BASIC, Vertices
from seculex_batch.tolerances import FEASIBLE, ROW_TIGHT, SOUND_BASIS

_CANDIDATES = 4  # columns for each priced row
_NEAR_BOUND, _NEAR_ZERO = 1e-2, 1e-4  # of a column's range, and of the largest cost


class Programs(NamedTuple):
    """Every lane's, with the lane as the first axis and the rows of a `SplitMatrix`."""

    bound: np.ndarray
    tolerance: np.ndarray
    equal: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def take(self, lanes: np.ndarray) -> "Programs":
        return Programs(*(values[lanes] for values in self))


class Odds(NamedTuple):
    """(#lane, row) and (#lane, column): how much each slack and each column is wanted as basic."""

    slack: np.ndarray
    column: np.ndarray

    @classmethod
    def even(cls, lps: Programs) -> "Odds":
        return cls(np.full((1, lps.bound.shape[1]), SOUND_BASIS), np.ones((1, lps.lower.shape[1])))


def from_points(lps: Programs, cost: np.ndarray, x: np.ndarray, used: np.ndarray) -> Vertices:
    """The rows that a point fills, and the columns between their bounds that give those a price."""
    is_full = np.abs(used - lps.bound) <= ROW_TIGHT / FEASIBLE * lps.tolerance
    is_inside = (x > lps.lower) & (x < lps.upper) & (cost != 0)
    return Vertices(is_full, is_inside.astype(np.int8) * -BASIC)


def from_estimates(
    lps: Programs, x: np.ndarray, y: np.ndarray, used: np.ndarray, reduced: np.ndarray
) -> tuple[Vertices, Odds]:
    """A variable is likely basic if it is far from its bounds and its reduced cost is small."""
    held, span = (y != 0) | lps.equal, lps.upper - lps.lower
    inside = np.minimum(x - lps.lower, lps.upper - x).clip(min=0) + _NEAR_BOUND * span
    odds = inside / (np.abs(reduced) + _NEAR_ZERO)
    count = np.minimum(_CANDIDATES * held.sum(axis=1, keepdims=True), odds.shape[1] - 1)
    is_likely = odds > np.take_along_axis(np.sort(odds), odds.shape[1] - 1 - count, axis=1)
    slack = (lps.bound - used).clip(min=0) + _NEAR_BOUND**2 * span.mean(axis=1, keepdims=True)
    slack_odds = np.sqrt(slack * ~lps.equal / (np.abs(y) + _NEAR_ZERO))
    slack_odds += 1e-6 * np.sqrt(odds.max(axis=1, keepdims=True)) + 1e-100
    place = np.where(x > lps.lower + span / 2, 1, -1) * np.where(is_likely, BASIC, 1)
    return Vertices(held, place.astype(np.int8)), Odds(slack_odds, np.sqrt(odds))
