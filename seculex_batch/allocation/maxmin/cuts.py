"""A Farkas ray of the rows becomes a cut on the levels, and the levels come down to it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from seculex_batch.allocation.maxmin.boxes import Items, ParametricBoxes
from seculex_batch.batch import collapse, column_dot, pick, stack_rows
from seculex_batch.lp.entries import Matrix
from seculex_batch.lp.piecewise import PiecewiseLinear, breakpoint_search
from seculex_batch.lp.problem import Ray, Rows
from seculex_batch.tolerances import CANCELLED, CUT_TIGHT, RAY_FAINT, RAY_NOISE, SECURE, VIOLATED

MANY_ITEMS, _FEW_ROWS = 256, 8


class Slopes(NamedTuple):
    """An item's least cost in a cut is convex in its level, with one knee."""

    before: Items
    knee: Items
    after: Items


@dataclass(frozen=True)
class Cut:
    """A weighted sum of rows, as a limit on levels: Σ least cost(level) ≤ capacity."""

    ray: Ray
    lanes: Int[np.ndarray, " lane"]
    boxes: ParametricBoxes
    price: Items
    """Of each item's variable."""
    width_price: Items
    capacity: Float[np.ndarray, "1 lane"]
    size: Float[np.ndarray, "1 #lane"]
    """The same weighted sum of the rows' scales."""

    @property
    def items(self) -> Int[np.ndarray, " item"]:
        return self.ray.piece.columns

    def take(self, at: np.ndarray) -> "Cut":
        """For some of its lanes."""
        if len(at) == len(self.lanes):
            return self
        piece, weights = self.ray
        ray = Ray(piece._replace(lanes=piece.lanes[at]), pick(weights, None, at))
        sums = (pick(a, None, at) for a in (self.price, self.width_price, self.capacity, self.size))
        return Cut(ray, self.lanes[at], self.boxes.take(None, at), *sums)

    def slack(self, levels: np.ndarray) -> Float[np.ndarray, "1 lane"]:
        """The capacity left when every item takes the cheapest point of its box."""
        slack = self.capacity
        if self.price.any():
            slack = slack - column_dot(
                self.price, np.where(self.price > 0, *self.boxes.box(levels))
            )
        if self.width_price.any():
            slack = slack - column_dot(self.width_price * self.boxes.width_rate, levels)
        return slack

    def is_tight(
        self, all_levels: np.ndarray, share: float = CUT_TIGHT
    ) -> Bool[np.ndarray, "1 lane"]:
        return self.slack(pick(all_levels, self.items, self.lanes)) <= share * self.size

    def is_violated(self, all_levels: np.ndarray) -> Bool[np.ndarray, "1 lane"]:
        return self.slack(pick(all_levels, self.items, self.lanes)) < -VIOLATED * self.size

    def pinned(self, all_levels: np.ndarray) -> Bool[np.ndarray, "item lane"]:
        """The variables that a tight cut leaves only the cheaper end of their boxes."""
        return self.is_tight(all_levels) & (self.price != 0)

    def slopes(self) -> Slopes:
        boxes, low_is_cheap = self.boxes, self.price > 0
        knee = np.where(low_is_cheap, *boxes.knees())
        moving = self.price * np.where(low_is_cheap, boxes.low_rate, boxes.high_rate)
        steady = self.width_price * boxes.width_rate
        before = _without_noise(steady + np.minimum(moving, 0.0), steady)
        return Slopes(before, knee, steady + np.maximum(moving, 0.0))


def is_coupled(ray: Ray) -> bool:
    """Whether its cut has many items and rows. Such a one is seldom the same in two lanes."""
    return len(ray.piece.columns) > MANY_ITEMS and ray.weights.any(axis=1).sum() > _FEW_ROWS


def cut_of(
    ray: Ray,
    lanes: np.ndarray,
    rows: Rows,
    boxes: ParametricBoxes,
    widths: Matrix | None,
    levels: np.ndarray,
    noise: float,
) -> Cut:
    """`widths` holds the entries of the items' widths in the ray's piece."""
    piece, lanes = ray.piece, lanes[ray.piece.lanes]
    bound, scale = (pick(values, piece.rows, lanes) for values in (rows.bound, rows.scale))
    share = np.abs(ray.weights) * scale

    def above(least: float) -> np.ndarray:
        return ray.weights * collapse(share > max(least, noise) * share.max(axis=0))

    def weighted(weights: np.ndarray) -> Cut:
        terms = abs(piece.matrix).T @ np.abs(weights)
        return Cut(
            Ray(piece, weights),
            lanes,
            boxes.take(piece.columns, lanes),
            price=_without_noise(piece.matrix.T @ weights, terms),
            width_price=np.zeros((len(piece.columns), 1)) if widths is None else widths.T @ weights,
            capacity=(weights * bound).sum(axis=0, keepdims=True),
            size=(np.abs(weights) * scale).sum(axis=0, keepdims=True),
        )

    # A stray weight would tie its row's items to a level that has nothing to do with them. So
    # faint ones count only where the cut has no force without them.
    cut, faint = weighted(above(RAY_FAINT)), above(RAY_NOISE)
    if (faint == cut.ray.weights).all():
        return cut
    violated = cut.slack(pick(levels, cut.items, lanes)) < -RAY_FAINT * cut.size
    return weighted(np.where(violated, cut.ray.weights, faint))


def lowered(cut: Cut, levels: np.ndarray, room: float) -> tuple[np.ndarray, np.ndarray]:
    """The levels lowered until the cut holds, and the common level at which it does.

    That root is −∞ if the cut fails even at the lowest levels. An inexact solver is left
    some room, as a share of the cut's size, so that its next LP has an interior.
    """
    start, (before, knee, after) = cut.boxes.start, cut.slopes()
    spare = cut.slack(start)
    infeasible = spare < -SECURE * cut.size
    spare = np.maximum(spare - room * cut.size, 0.0)

    # An item has a segment on each side of its knee, but most need only one.
    bend = np.where(before == after, start, knee)
    early = np.flatnonzero(((before > 0) & (bend > start)).any(axis=1))
    segments = PiecewiseLinear(np.minimum(bend, levels), levels, after)
    if len(early):
        first = (start[early], segments.start[early], before[early])
        segments = PiecewiseLinear(
            *(stack_rows(pair) for pair in zip(first, segments, strict=True))
        )
    root = breakpoint_search(segments, spare[0])[None]
    free_until = np.where(before > 0, start, np.where(after > 0, knee, np.inf))
    return np.minimum(levels, np.maximum(root, free_until)), np.where(infeasible, -np.inf, root)


def _without_noise(total: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Zero where a sum is only what rounding left of terms that cancel."""
    return total * (np.abs(total) > CANCELLED * terms)
