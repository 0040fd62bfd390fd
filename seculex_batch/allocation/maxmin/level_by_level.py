"""A whole water-filling for each lane in one compiled loop, on the rows that have mattered so far.

On three phases or in a loop a product has dozens of levels, and each takes several small programs.
Only the cuts come out of here. The search meets and certifies them as it does any others.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from seculex_batch.allocation.maxmin.boxes import ParametricBoxes
from seculex_batch.compiled.loops import compiled, floats
from seculex_batch.lp.entries import dense
from seculex_batch.lp.operator import Operator
from seculex_batch.lp.problem import Piece, Ray, Rows
from seculex_batch.lp.simplex.breakpoints import reach
from seculex_batch.lp.simplex.dual_simplex import INFEASIBLE, optimise
from seculex_batch.lp.simplex.inverse import Basis, choose_basis
from seculex_batch.lp.simplex.lane import (
    BOUND,
    DIRECTION,
    EQUAL,
    LOWER,
    SLOPE,
    TOLERANCE,
    UPPER,
    Lane,
    allow_play,
    set_sides,
)
from seculex_batch.lp.simplex.split_matrix import SplitMatrix, transposed_times
from seculex_batch.lp.simplex.vectors import add, copy, dot, fill
from seculex_batch.tolerances import CANCELLED, FEASIBLE

_MOST_LEVELS, _MOST_CUTS, _MOST_PIVOTS = 96, 200, 1000  # of a lane, a level and a program
# The rows of `item`: the fields of the boxes, their knees, and what the search keeps.
_START, _END, _FLOOR, _CEILING, _LOW_BASE, _LOW_RATE, _HIGH_BASE, _HIGH_RATE = range(8)
_WIDTH_RATE, _LOW_KNEE, _HIGH_KNEE, _LEVEL, _IS_OPEN, _WIDTH, _WIDTH_PRICE = range(8, 15)
_FREE_UNTIL, _HELD_FROM = range(15, 17)  # the level at which it weighs on a cut, and on the last


class _Given(NamedTuple):
    """The rows are those of the `SplitMatrix`."""

    boxes: tuple[np.ndarray, ...]
    bound: np.ndarray
    tolerance: np.ndarray
    equal: np.ndarray
    widths: np.ndarray


def level_cuts(
    rows: Rows,
    kept: np.ndarray,
    boxes: ParametricBoxes,
    widths: Operator | None,
    equal: np.ndarray | None,
) -> tuple[list[Ray], np.ndarray]:
    """Every lane's lowest cut, then its second, and so on; and its pivots.

    A lane that rounding stops has only its first few.
    """
    entries, count = sparse.csr_array(rows.matrix.block(kept)), rows.bound.shape[1]
    matrix, (height, items) = SplitMatrix.of(entries), entries.shape
    is_equal = np.zeros((len(rows.bound), 1)) if equal is None else equal
    bound, tolerance, is_equal = (
        floats(np.broadcast_to(matrix.by_lane(values[kept]), (count, height)))
        for values in (rows.bound, FEASIBLE * rows.scale, is_equal)
    )
    of_widths = (
        np.zeros((0, items)) if widths is None else matrix.by_lane(dense(widths.block(kept))).T
    )
    by_item = tuple(map(floats, (*vars(boxes).values(), *boxes.knees())))
    given = _Given(by_item, bound, tolerance, is_equal, floats(of_widths))
    weights, pivots = np.zeros((min(items, _MOST_LEVELS), count, height)), np.zeros(count, int)
    work = np.zeros((_HELD_FROM + 1, items)), np.empty((3, 2 * items))
    _fill_lanes(
        matrix, Basis.with_room(matrix, height), Lane.blank(matrix), given, work, weights, pivots
    )
    rays, written = [], dense(entries)
    for layer in weights:
        if not len(lanes := np.flatnonzero(layer.any(axis=1))):
            break
        own = matrix.duals(layer[lanes])
        used = np.flatnonzero(own.any(axis=1))
        rays.append(Ray(Piece(kept[used], np.arange(items), lanes, written[used]), own[used]))
    return rays, pivots


@compiled
def _fill_lanes(
    matrix: SplitMatrix,
    basis: Basis,
    lane: Lane,
    given: _Given,
    work: tuple[np.ndarray, np.ndarray],
    weights: np.ndarray,
    pivots: np.ndarray,
) -> None:
    item, segments = work
    for own in range(len(pivots)):
        for kind, values in enumerate(given.boxes):
            for at in range(len(values)):
                item[kind, at] = values[at, own % values.shape[1]]
        copy(lane.by_row[TOLERANCE], given.tolerance[own], len(basis.slot))
        copy(lane.by_row[EQUAL], given.equal[own], len(basis.slot))
        allow_play(matrix, lane, given.tolerance[own])
        fill(item[_IS_OPEN], 1.0, len(basis.place))
        for level in range(len(weights)):
            fill(lane.by_row[DIRECTION], 0.0, len(basis.slot))
            choose_basis(matrix, basis, lane.by_row[DIRECTION], lane.by_column[SLOPE])
            common = np.inf
            for _ in range(_MOST_CUTS):
                _set_level(lane, item, given.bound[own], given.widths, common)
                set_sides(basis, lane)
                lane.pivots[0] = 0
                status = optimise(matrix, basis, lane, _MOST_PIVOTS)
                pivots[own] += lane.pivots[0]
                if status != INFEASIBLE:
                    break
                lower = _root(matrix, lane, item, given.bound[own], given.widths, segments)
                if not lower < common:
                    break
                common = lower
                copy(weights[level, own], lane.by_row[DIRECTION], len(basis.slot))
                copy(item[_HELD_FROM], item[_FREE_UNTIL], len(basis.place))
            if not (common < np.inf and _settled(item, common)):
                break


def _set_level(
    lane: Lane, item: np.ndarray, bound: np.ndarray, widths: np.ndarray, common: float
) -> None:
    for at in range(item.shape[1]):
        if item[_IS_OPEN, at]:
            item[_LEVEL, at] = min(max(common, item[_START, at]), item[_END, at])
        level, floor, ceiling = item[_LEVEL, at], item[_FLOOR, at], item[_CEILING, at]
        low = min(max(item[_LOW_BASE, at] + item[_LOW_RATE, at] * level, floor), ceiling)
        high = min(max(item[_HIGH_BASE, at] + item[_HIGH_RATE, at] * level, low), ceiling)
        lane.by_column[LOWER, at], lane.by_column[UPPER, at] = low, high
        item[_WIDTH, at] = item[_WIDTH_RATE, at] * level
    copy(lane.by_row[BOUND], bound, len(bound))
    for row in range(len(widths)):
        lane.by_row[BOUND, row] -= dot(widths[row], item[_WIDTH], item.shape[1])


def _root(
    matrix: SplitMatrix,
    lane: Lane,
    item: np.ndarray,
    bound: np.ndarray,
    widths: np.ndarray,
    segments: np.ndarray,
) -> float:
    """The common level of the open items at which the ray's cut just holds; NaN if none."""
    ray, price, count = lane.by_row[DIRECTION], lane.by_column[SLOPE, :-1], item.shape[1]
    for row in range(len(ray)):
        ray[row] = ray[row] if lane.by_row[EQUAL, row] else max(ray[row], 0.0)
    transposed_times(matrix, ray, price)
    fill(item[_WIDTH_PRICE], 0.0, count)
    for row in range(len(widths)):
        add(item[_WIDTH_PRICE], ray[row], widths[row], count)
    spare, noise = dot(ray, bound, len(ray)), CANCELLED * np.sqrt(dot(ray, ray, len(ray)))
    _set_level(lane, item, bound, widths[:0], -np.inf)
    for at in range(count):
        is_low, start, end = price[at] > 0, item[_START, at], item[_END, at]
        spare -= price[at] * lane.by_column[LOWER if is_low else UPPER, at]
        spare -= item[_WIDTH_PRICE, at] * item[_WIDTH, at]
        rate = item[_LOW_RATE if is_low else _HIGH_RATE, at]
        knee = item[_LOW_KNEE if is_low else _HIGH_KNEE, at]
        moving = price[at] * (abs(price[at]) > noise) * rate * item[_IS_OPEN, at]
        steady = item[_WIDTH_PRICE, at] * item[_WIDTH_RATE, at] * item[_IS_OPEN, at]
        before, after = steady + min(moving, 0.0), steady + max(moving, 0.0)
        before *= before > CANCELLED * steady
        segments[0, at], segments[1, at], segments[2, at] = start, knee, before
        segments[0, count + at], segments[1, count + at], segments[2, count + at] = knee, end, after
        item[_FREE_UNTIL, at] = start if before > 0 else knee if after > 0 else np.inf
    if spare < -noise:
        return np.nan
    return reach(segments[0], segments[1], segments[2], 2 * count, max(spare, 0.0))


def _settled(item: np.ndarray, common: float) -> bool:
    """Those who weigh on the last cut stay at its level. Says whether there are any."""
    settled = False
    for at in range(item.shape[1]):
        if item[_IS_OPEN, at] and item[_HELD_FROM, at] <= max(common, item[_START, at]):
            item[_LEVEL, at] = min(max(common, item[_START, at]), item[_END, at])
            item[_IS_OPEN, at], settled = False, True
    return settled
