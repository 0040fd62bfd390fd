"""The nearest feasible point of a part, one lane at a time, from a guess at its prices."""

from typing import NamedTuple

import numpy as np

from seculex_batch.compiled.loops import compiled, floats
from seculex_batch.lp.problem import BatchLP, Solution
from seculex_batch.lp.simplex.breakpoints import reach
from seculex_batch.lp.simplex.dual_simplex import OPTIMAL, STALLED
from seculex_batch.lp.simplex.split_matrix import SplitMatrix, row_dot, transposed_times
from seculex_batch.lp.simplex.vectors import add, copy, dot, fill, index
from seculex_batch.status import no_effort
from seculex_batch.tolerances import FEASIBLE, NEWTON_DAMPING, STALLED_FEASIBLE

_BOUND, _SCALE, _Y, _EXCESS, _DIRECTION, _CURVATURE, _STEP, _RIGHT = range(8)
_CENTRE, _SPREAD, _LOWER, _UPPER, _LOOSE, _X, _FREE, _SLOPE, _START, _STOP, _RATE = range(11)


class _Work(NamedTuple):
    by_row: np.ndarray
    by_column: np.ndarray
    rows: np.ndarray
    """The working rows, each row's position among those, and those whose prices are free."""
    hessian: np.ndarray
    factor: np.ndarray


def project_lanes(lp: BatchLP, spread: np.ndarray, steps: int) -> Solution:
    """From `lp.guess`. A lane whose `prices` are all zero starts from those of the lane before."""
    assert lp.guess is not None and lp.prices is not None
    matrix, (height, width) = SplitMatrix.of(lp.rows.matrix.entries), lp.rows.matrix.shape
    by_row = matrix.by_lane(lp.rows.bound), matrix.by_lane(lp.rows.scale)
    by_column = tuple(map(floats, (lp.guess, spread, lp.lower, lp.upper)))
    y = matrix.by_lane(lp.prices) / matrix.factor**2
    x, status = np.empty((width, lp.lanes)), np.empty(lp.lanes, np.int8)
    vectors = (
        np.zeros((_RIGHT + 1, height)),
        np.empty((_RATE + 1, width)),
        np.empty((3, height), int),
    )
    work = _Work(*vectors, *np.empty((2, height, height)))
    _project(matrix, by_row, by_column, work, steps, x, y, status)
    return Solution.of(x, matrix.duals(y), status, no_effort(lp.lanes))


@compiled
def _project(
    matrix: SplitMatrix,
    by_row: tuple[np.ndarray, ...],
    by_column: tuple[np.ndarray, ...],
    work: _Work,
    steps: int,
    x: np.ndarray,
    y: np.ndarray,
    status: np.ndarray,
) -> None:
    height, prices = y.shape[1], work.by_row[_Y]
    for lane in range(len(status)):
        for kind, given in enumerate(by_row):
            copy(work.by_row[kind], given[lane % len(given)], height)
        for kind, given in enumerate(by_column):
            own = lane % given.shape[1]
            for column in range(len(x)):
                work.by_column[kind, column] = given[column, own]
        if dot(y[lane], y[lane], height) > 0:
            copy(prices, y[lane], height)
        status[lane] = STALLED
        for _ in range(1 + (dot(prices, prices, height) > 0)):
            if _newton(matrix, work, steps):
                status[lane] = OPTIMAL
                break
            fill(prices, 0.0, height)
        copy(y[lane], prices, height)
        for column in range(len(x)):
            x[column, lane] = work.by_column[_X, column]


def _newton(matrix: SplitMatrix, work: _Work, steps: int) -> bool:
    by_row, by_column = work.by_row, work.by_column
    y, excess, direction, slope = by_row[_Y], by_row[_EXCESS], by_row[_DIRECTION], by_column[_SLOPE]
    # x before clipping. It is moved step by step, since large prices would cancel in one sum.
    loose, x, spread = by_column[_LOOSE], by_column[_X], by_column[_SPREAD]
    low, high, length, allowed = by_column[_LOWER], by_column[_UPPER], 1.0, FEASIBLE
    copy(loose, by_column[_CENTRE], len(x))
    fill(by_row[_CURVATURE], -1.0, len(y))
    transposed_times(matrix, y, slope)
    for _ in range(steps):
        for column in range(len(x)):
            loose[column] -= length * spread[column] * slope[column]
            x[column] = min(max(loose[column], low[column]), high[column])
        error, count = 0.0, 0
        for row in range(len(y) - 1, -1, -1):  # short rows first, since they fill in least
            excess[row], work.rows[1, row] = row_dot(matrix, row, x) - by_row[_BOUND, row], -1
            if y[row] > 0 or not excess[row] <= 0:
                error = max(abs(excess[row]) / by_row[_SCALE, row], error)
                work.rows[0, count], work.rows[1, row], count = row, count, count + 1
        if error <= allowed:
            return True
        allowed = min(1.1 * allowed, STALLED_FEASIBLE)
        # Dependent rows make the Hessian singular. Damping by the error keeps prices moderate.
        _hessian(matrix, work, count, min(max(1e-2 * error, NEWTON_DAMPING[0]), NEWTON_DAMPING[1]))
        _direction(work, count)
        transposed_times(matrix, direction, slope)
        length = _length(by_column, dot(direction, excess, len(y)))
        for row in range(len(y)):
            if direction[row] < 0:
                length = min(length, y[row] / -direction[row])
        for row in range(len(y)):
            stops = direction[row] < 0 and y[row] / -direction[row] <= length
            y[row] = 0.0 if stops else y[row] + length * direction[row]
    return False


def _hessian(matrix: SplitMatrix, work: _Work, count: int, damping: float) -> None:
    """A · diag(the spread of the columns inside their bounds) · Aᵀ, for the working rows."""
    by_column, rows, columns, hessian = (
        work.by_column,
        matrix.by_row,
        matrix.by_column,
        work.hessian,
    )
    loose, free, spread, weighted = (
        by_column[_LOOSE],
        by_column[_FREE],
        by_column[_SPREAD],
        by_column[_RATE],
    )
    low, high, curvature = by_column[_LOWER], by_column[_UPPER], work.by_row[_CURVATURE]
    for column in range(len(free)):
        free[column] = spread[column] * (
            (low[column] < loose[column]) & (loose[column] < high[column])
        )
    for at in range(count):
        row, line = work.rows[0, at], hessian[at]
        fill(line, 0.0, at + 1)
        if row < len(matrix.wide):
            wide = matrix.wide[row]
            for weight in (spread, free):
                for column in range(len(free)):
                    weighted[column] = weight[column] * wide[column]
                if curvature[row] < 0:
                    curvature[row] = dot(weighted, wide, len(free))
            for other in range(at + 1):
                line[other] = row_dot(matrix, work.rows[0, other], weighted)
        else:
            curvature[row] = 0.0
            for own in range(rows.start[row], rows.start[row + 1]):
                column, value = index(rows.position[own]), rows.value[own]
                curvature[row] += value * value * spread[column]
                for each in range(columns.start[column], columns.start[column + 1]):
                    other = work.rows[1, columns.position[each]]
                    if 0 <= other <= at:
                        line[other] += value * free[column] * columns.value[each]
        line[at] += damping * curvature[row] + 1e-300
        for other in range(at):
            hessian[other, at] = line[other]


def _direction(work: _Work, count: int) -> None:
    """Newton's step, in which all the prices that would turn negative go to zero together.

    Where that is no ascent, only those that are at zero already are held there.
    """
    y, excess, step, right = (
        work.by_row[_Y],
        work.by_row[_EXCESS],
        work.by_row[_STEP],
        work.by_row[_RIGHT],
    )
    rows, free = work.rows[0], work.rows[2]
    for stops_any in (True, False):
        size, kept = count + 1, count
        for at in range(count):
            free[at], step[at] = at, 0.0
        while kept < size:
            size = kept
            for at in free[:size]:
                step[at] = 0.0
            for at in range(size):
                right[at] = excess[rows[free[at]]] - dot(work.hessian[free[at]], step, count)
            _solve(work, size)
            kept = 0
            for at in range(size):
                own, price = free[at], y[rows[free[at]]]
                stops = price + right[at] < 0 and (stops_any or price == 0)
                step[own], free[kept] = -price if stops else right[at], own
                kept += not stops
        gain = 0.0
        for at in range(count):
            gain += step[at] * (excess[rows[at]] - 0.25 * dot(work.hessian[at], step, count))
        if gain > 0:
            break
    fill(work.by_row[_DIRECTION], 0.0, len(y))
    for at in range(count):
        work.by_row[_DIRECTION, rows[at]] = step[at]


def _solve(work: _Work, size: int) -> None:
    """Gaussian elimination on the Hessian's upper triangle, in the free rows."""
    factor, right, free = work.factor, work.by_row[_RIGHT], work.rows[2]
    for at in range(size):
        for other in range(at, size):
            factor[at, other] = work.hessian[free[at], free[other]]
    for at in range(size):
        own = factor[at]
        own[at] = max(own[at], NEWTON_DAMPING[0] * work.hessian[free[at], free[at]], 1e-300)
        for other in range(at + 1, size):
            if own[other] != 0:
                add(factor[other, other:], -own[other] / own[at], own[other:], size - other)
                right[other] -= own[other] / own[at] * right[at]
    for at in range(size - 1, -1, -1):
        right[at] = (
            right[at] - dot(factor[at, at + 1 :], right[at + 1 :], size - at - 1)
        ) / factor[at, at]


def _length(by_column: np.ndarray, gain: float) -> float:
    """How far the dual keeps rising. Its rate falls from `gain` while a column is in its box."""
    loose, slope, spread = by_column[_LOOSE], by_column[_SLOPE], by_column[_SPREAD]
    start, stop, rate = by_column[_START], by_column[_STOP], by_column[_RATE]
    low, high = by_column[_LOWER], by_column[_UPPER]
    for column in range(len(loose)):
        speed = spread[column] * slope[column]
        per_speed = 1 / speed if speed != 0 else 0.0
        one, other = (
            (loose[column] - low[column]) * per_speed,
            (loose[column] - high[column]) * per_speed,
        )
        start[column], stop[column] = max(min(one, other), 0.0), max(max(one, other), 0.0)
        rate[column] = speed * slope[column]
    return reach(start, stop, rate, len(loose), gain)
