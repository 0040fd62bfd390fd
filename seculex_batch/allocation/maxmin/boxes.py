"""How each item's demands on the network grow with its level.

Every max-min rule is such a family of boxes, and the level is the thing to be fair about.
"""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from seculex_batch.batch import clip, pick_fields

Items = Float[np.ndarray, " item #lane"]


@dataclass(frozen=True)
class ParametricBoxes:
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
    def of(cls, **given: np.ndarray) -> "ParametricBoxes":
        """Lines that are not given are flat: at the floor, at the ceiling, and no width."""
        zero = np.zeros((len(given["floor"]), 1))
        flat = {"low_base": given["floor"], "high_base": given["ceiling"]}
        return cls(**{"low_rate": zero, "high_rate": zero, "width_rate": zero} | flat | given)

    @classmethod
    def rising(cls, floor: np.ndarray, ceiling: np.ndarray, rate: np.ndarray) -> "ParametricBoxes":
        """Each variable is at least rate·t."""
        ends = {"start": floor / rate, "end": ceiling / rate}
        return cls.of(floor=floor, ceiling=ceiling, low_base=0 * rate, low_rate=rate, **ends)

    def pinned(self) -> "ParametricBoxes":
        """Each variable is exactly its lower line."""
        return replace(self, high_base=self.low_base, high_rate=self.low_rate)

    def take(self, items: np.ndarray | None, lanes: np.ndarray) -> "ParametricBoxes":
        return pick_fields(self, items, lanes)

    def box(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        low = clip(self.low_base + self.low_rate * levels, self.floor, self.ceiling)
        return low, clip(self.high_base + self.high_rate * levels, low, self.ceiling)

    def knees(self) -> tuple[np.ndarray, np.ndarray]:
        """The levels at which the low end leaves the floor, and the high end meets the ceiling."""
        with np.errstate(divide="ignore", invalid="ignore"):
            low = np.nan_to_num((self.floor - self.low_base) / self.low_rate)
            high = np.nan_to_num((self.ceiling - self.high_base) / self.high_rate)
        return clip(low, self.start, self.end), clip(high, self.start, self.end)

    def width(self, levels: np.ndarray) -> np.ndarray:
        return self.width_rate * levels
