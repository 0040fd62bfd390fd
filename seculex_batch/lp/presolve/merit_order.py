"""Continuous knapsacks: a row of equal entries is filled in the merit order of its columns."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from seculex_batch.batch import cells
from seculex_batch.lp.problem import BatchLP
from seculex_batch.tolerances import ROUNDING, TIED_LARGEST, TIED_OWN

_LOTTERY_BITS = 32


class Knapsacks(NamedTuple):
    """Rows that share no column, each in one lane."""

    row: Int[np.ndarray, " knapsack"]
    lane: Int[np.ndarray, " knapsack"]
    columns: Int[np.ndarray, "knapsack slot"]
    """A shorter row is padded with the column after the last."""


class MeritOrder:
    """Each lane's columns in the order of all the objectives, and what is left of their spans.

    One integer holds a column's place, and below that its number, so that a plain sort ranks them.
    """

    def __init__(self, lp: BatchLP, x: Float[np.ndarray, "column lane"]) -> None:
        self.lp, self.lanes, self.number_bits = lp, x.shape[1], len(x).bit_length()
        self.span = np.zeros((len(x) + 1, self.lanes))
        np.subtract(x, lp.lower, out=self.span[:-1])
        self.key = np.empty(self.span.shape, np.int64)
        self.key[-1] = 1 << 62 | len(x)

    @cached_property
    def worth(self) -> Float[np.ndarray, "column lane"]:
        """Zero for the padding, and for a fixed column, whose worth must not blur the others'."""
        assert self.lp.objective is not None
        worth = np.zeros(self.span.shape)
        np.multiply(self.lp.objective, self.span[:-1] > 0, out=worth[:-1])
        return worth

    def rank(self, outermost: Knapsacks) -> None:
        """Give places to these columns. Those of other knapsacks are never compared with them."""
        _, lane, columns = outermost
        lp, padding = self.lp, len(self.span) - 1
        columns = np.where(columns < padding, columns, columns[:, :1])
        order, key = _falling(self.worth.take(columns * self.lanes + lane[:, None]))
        columns = columns.take(order)
        flat = columns * self.lanes + lane[:, None]
        for is_preferred in lp.tie_breaks:
            key += key
            key += ~cells(is_preferred, columns, flat)
        if lp.lottery is not None:
            taken = self.number_bits + columns.shape[1].bit_length() + len(lp.tie_breaks)
            bits = min(_LOTTERY_BITS, 62 - taken)
            key <<= bits
            key += ((1 - lp.lottery(columns.T, lane).T) * (2**bits - 1)).astype(np.int64)
        key <<= self.number_bits
        key |= columns
        self.key.ravel()[flat] = key

    def fill(self, knapsacks: Knapsacks, room: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
        """Cut the spans down to each knapsack's room. Gives the worth of the first that is cut."""
        lane, each = knapsacks.lane[:, None], np.arange(len(room))
        key = self.key.take(knapsacks.columns * self.lanes + lane)
        key.sort(axis=1)
        flat = (key & ((1 << self.number_bits) - 1)) * self.lanes + lane
        span = self.span.take(flat)
        total = span.cumsum(axis=1)
        fits = total <= (room + tolerance)[:, None]
        marginal = each, fits.argmin(axis=1)
        if self.lp.lottery is not None:
            left = room - total[each, marginal[1] - 1] * (marginal[1] > 0)
            kept = span * fits
            kept[marginal] += left * ((left > ROUNDING * room) & ~fits[marginal])
        else:  # those who are tied give way in equal shares
            place = key >> self.number_bits
            last = place[marginal][:, None]
            kept, tied = span * ((place < last) | fits[:, -1:]), span * (place == last)
            left = room - kept.sum(axis=1)
            share = left / np.maximum(tied.sum(axis=1), 1e-200)
            kept += tied * (share * ((left > ROUNDING * room) & ~fits[marginal]))[:, None]
        self.span.ravel()[flat] = kept
        return self.worth.take(flat[marginal]) * ~fits[marginal]

    def move(self, x: Float[np.ndarray, "column lane"]) -> None:
        """Lower `x` to what is left. A column that was not cut keeps its last digit."""
        span, lower = self.span[:-1], self.lp.lower
        x[...] = np.where(span < x - lower, lower + span, x)


def _falling(worth: Float[np.ndarray, "knapsack slot"]) -> tuple[np.ndarray, np.ndarray]:
    """Flat positions from the highest worth down, and their ranks. Rounding leaves a tie a tie.

    Each slot's number replaces the last bits of its worth, since `sort` is faster than `argsort`.
    """
    count, width = worth.shape
    slot_mask = (1 << (width - 1).bit_length()) - 1
    order = np.negative(worth).view(np.int64)
    order &= ~slot_mask
    order |= np.arange(width)
    order.view(float).sort(axis=1)
    cost = (order & ~slot_mask).view(float)
    order &= slot_mask
    order += width * np.arange(count)[:, None]
    blur = np.abs(cost)
    blur += TIED_LARGEST / TIED_OWN * np.maximum(blur[:, :1], blur[:, -1:])
    blur *= TIED_OWN
    blur += cost
    is_lower = np.zeros(worth.shape, bool)
    np.greater(cost.ravel()[1:], blur.ravel()[:-1], out=is_lower.ravel()[1:])
    is_lower[:, 0] = False
    return order, is_lower.cumsum(axis=1, dtype=np.int64)
