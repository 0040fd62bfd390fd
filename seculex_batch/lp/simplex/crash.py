"""Where a lane's pivots start: a guess at its vertex, from a point that is near it."""

from typing import NamedTuple

import numpy as np

from seculex_batch.lp.warm_start import BASIC, Vertices
from seculex_batch.tolerances import FEASIBLE, ROW_TIGHT


class Programs(NamedTuple):
    """Every lane's, with the lane as the first axis and the rows of a `SplitMatrix`."""

    bound: np.ndarray
    tolerance: np.ndarray
    equal: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def take(self, lanes: np.ndarray) -> "Programs":
        return Programs(*(values[lanes] for values in self))


def from_points(lps: Programs, cost: np.ndarray, x: np.ndarray, used: np.ndarray) -> Vertices:
    """The rows that a point fills, and the columns between their bounds that give those a price."""
    is_full = np.abs(used - lps.bound) <= ROW_TIGHT / FEASIBLE * lps.tolerance
    is_inside = (x > lps.lower) & (x < lps.upper) & (cost != 0)
    return Vertices(is_full, is_inside.astype(np.int8) * -BASIC)
