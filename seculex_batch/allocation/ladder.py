"""A ladder says how each item's demands on the network grow with its level.

Every max-min rule is a ladder: the item's level is the thing to be fair about.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from seculex_batch.batch import pick, pick_fields

Items = Float[np.ndarray, " item #lane"]

_CANCELLED = 1e-10  # a sum this far below its terms is rounding noise


@dataclass(frozen=True)
class Ladder:
    """At level t in [start, end], an item's variable lies between two lines, clipped to a range.

    low = low_base + low_rate·t, high likewise, and the item also carries a width
    width_rate·t. A higher level is never easier on the network.
    """

    start: Items
    end: Items
    floor: Items
    ceiling: Items
    low_base: Items
    low_rate: Items
    high_base: Items
    high_rate: Items
    width_rate: Items

    @classmethod
    def of(cls, **given: np.ndarray) -> "Ladder":
        """Lines that are not given are flat: at the floor, at the ceiling, and no width."""
        zero = np.zeros((len(given["floor"]), 1))
        flat = {"low_base": given["floor"], "high_base": given["ceiling"]}
        return cls(**{"low_rate": zero, "high_rate": zero, "width_rate": zero} | flat | given)

    @classmethod
    def rising(cls, floor: np.ndarray, ceiling: np.ndarray, rate: np.ndarray) -> "Ladder":
        """Each variable is at least rate·t."""
        ends = {"start": floor / rate, "end": ceiling / rate}
        return cls.of(floor=floor, ceiling=ceiling, low_base=0 * rate, low_rate=rate, **ends)

    def pinned(self) -> "Ladder":
        """Each variable is exactly its lower line."""
        return replace(self, high_base=self.low_base, high_rate=self.low_rate)

    def take(self, items: np.ndarray | None, lanes: np.ndarray) -> "Ladder":
        return pick_fields(self, items, lanes)

    def box(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        low = _clip(self.low_base + self.low_rate * levels, self.floor, self.ceiling)
        return low, _clip(self.high_base + self.high_rate * levels, low, self.ceiling)

    def width(self, levels: np.ndarray) -> np.ndarray:
        return self.width_rate * levels


class Slopes(NamedTuple):
    """An item's least cost in a cut is convex in its level, with one knee."""

    before: Items
    knee: Items
    after: Items


@dataclass(frozen=True)
class Cut:
    """A weighted sum of rows, as a limit on levels: Σ least cost(level) ≤ capacity."""

    items: Int[np.ndarray, " item"]
    lanes: Int[np.ndarray, " lane"]
    ladder: Ladder
    price: Items
    """Of each item's variable."""
    width_price: Items
    capacity: Float[np.ndarray, "1 lane"]
    size: Float[np.ndarray, "1 lane"]
    """The same weighted sum of the rows' scales."""

    def take(self, lanes: np.ndarray) -> "Cut":
        arrays = (self.price, self.width_price, self.capacity, self.size)
        picked = (pick(array, None, lanes) for array in arrays)
        return Cut(self.items, self.lanes[lanes], self.ladder.take(None, lanes), *picked)

    def slack(self, levels: np.ndarray) -> Float[np.ndarray, "1 lane"]:
        """The capacity left when every item takes the cheapest point of its box."""
        low, high = self.ladder.box(levels)
        cost = self.price * np.where(self.price > 0, low, high)
        if self.width_price.any():
            cost += self.width_price * self.ladder.width(levels)
        return self.capacity - cost.sum(axis=0)

    def slopes(self) -> Slopes:
        ladder, low_is_cheap = self.ladder, self.price > 0
        with np.errstate(divide="ignore", invalid="ignore"):
            leaves_floor = np.nan_to_num((ladder.floor - ladder.low_base) / ladder.low_rate)
            meets_ceiling = np.nan_to_num((ladder.ceiling - ladder.high_base) / ladder.high_rate)
        knee = _clip(np.where(low_is_cheap, leaves_floor, meets_ceiling), ladder.start, ladder.end)
        moving = self.price * np.where(low_is_cheap, ladder.low_rate, ladder.high_rate)
        steady = self.width_price * ladder.width_rate
        before = without_noise(steady + np.minimum(moving, 0.0), steady)
        return Slopes(before, knee, steady + np.maximum(moving, 0.0))


def without_noise(total: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Zero where a sum is only what rounding left of terms that cancel."""
    return total * (np.abs(total) > _CANCELLED * terms)


def _clip(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return np.minimum(np.maximum(values, low), high)
