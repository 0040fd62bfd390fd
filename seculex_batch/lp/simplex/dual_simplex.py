"""The dual simplex method on one lane, from any basis.

Every column is boxed, so any basis whose prices are not negative is dual feasible: each other
column goes to the bound that its reduced cost asks for.
"""

import numpy as np

from seculex_batch.lp.simplex.inverse import Basis, choose_basis, release
from seculex_batch.lp.simplex.lane import (
    BOUND,
    COST,
    DIRECTION,
    EQUAL,
    EXCESS,
    LOWER,
    MARGIN,
    REDUCED,
    SIDE,
    SLOPE,
    SPARE,
    TOLERANCE,
    UPPER,
    Y_MARGIN,
    Lane,
    X,
    Y,
    set_sides,
    settle,
)
from seculex_batch.lp.simplex.one_pivot import choose_leaving, pivot
from seculex_batch.lp.simplex.split_matrix import SplitMatrix, row_dot, transposed_times
from seculex_batch.lp.simplex.vectors import add, dot, fill
from seculex_batch.status import Status
from seculex_batch.tolerances import ROUNDING, TIED_LARGEST

OPTIMAL, INFEASIBLE, STALLED = (
    int(Status[name]) for name in ("OPTIMAL", "INFEASIBLE", "NOT_CONVERGED")
)
OUTGROWN = -1
"""The basis needs more room."""
_FRESH_EVERY = 200  # pivots between inversions
_REPRICINGS, _REFINEMENTS = 3, 2


def optimise(matrix: SplitMatrix, basis: Basis, lane: Lane, limit: int) -> int:
    """From the basis and the sides as they are. Gives the status."""
    repricings, fresh = 0, -1
    for _ in range(2 * limit + 4):
        row, place = -1, -1
        if fresh >= 0:
            row, place = choose_leaving(matrix, basis, lane)
        if row >= 0 or place >= 0:
            if lane.pivots[0] >= limit:
                break
            if basis.size[0] == len(basis.rows):
                return OUTGROWN
            if not pivot(matrix, basis, lane, row, place):
                return INFEASIBLE
            if lane.pivots[0] % _FRESH_EVERY:
                continue
        elif lane.pivots[0] == fresh:
            return OPTIMAL
        # Updates drift, so an answer counts only once it has been worked out afresh.
        may_reprice = repricings < _REPRICINGS
        if fresh >= 0 and (row >= 0 or place >= 0 or _drift(basis, lane) > 1):
            size = basis.size[0]
            if not _invert(matrix, basis, lane):
                return OUTGROWN
            may_reprice = basis.size[0] < size or (may_reprice and row < 0 and place < 0)
        if may_reprice:
            repricings += _reprice(matrix, basis, lane) and fresh >= 0
        _place(matrix, basis, lane)
        fresh = lane.pivots[0]
    return STALLED


def true_duals(matrix: SplitMatrix, basis: Basis, lane: Lane, y: np.ndarray) -> None:
    """Also sets `SLOPE` to what each column costs at those prices."""
    size, total, priced = basis.size[0], lane.by_slot[SPARE], lane.by_column[SLOPE]
    fill(y, 0.0, len(y))
    for _ in range(_REFINEMENTS):
        fill(total, 0.0, size)
        for place in range(size):
            column, narrow = basis.columns[place], matrix.by_column
            short = lane.by_column[COST, column] - dot(
                y, matrix.wide_by_column[column], len(matrix.wide)
            )
            for at in range(narrow.start[column], narrow.start[column + 1]):
                short -= narrow.value[at] * y[narrow.position[at]]
            if short != 0:
                add(total, short, basis.inverse[place], size)
        for slot in range(size):
            y[basis.rows[slot]] += total[slot]
    transposed_times(matrix, y, priced[:-1])


def _invert(matrix: SplitMatrix, basis: Basis, lane: Lane) -> bool:
    slack, weight = lane.by_row[DIRECTION], lane.by_column[SLOPE]
    for row in range(len(slack)):
        slack[row] = ROUNDING * (basis.slot[row] >= 0)
    for column in range(len(basis.place)):
        weight[column] = basis.place[column] >= 0
    fits = choose_basis(matrix, basis, slack, weight)
    set_sides(basis, lane)
    return fits


def _drift(basis: Basis, lane: Lane) -> float:
    """How far the held rows are from their bounds, in tolerances."""
    worst = 0.0
    for row in basis.rows[: basis.size[0]]:
        worst = max(worst, abs(lane.by_row[EXCESS, row]) / lane.by_row[TOLERANCE, row])
    return worst


def _reprice(matrix: SplitMatrix, basis: Basis, lane: Lane) -> bool:
    """Make the basis dual feasible for the true costs. Says whether that moved anything."""
    y, by_column, moved = lane.by_row[Y], lane.by_column, False
    while True:
        true_duals(matrix, basis, lane, y)
        lowest, slot, place = -TIED_LARGEST, -1, 0
        for at in range(basis.size[0]):
            if y[basis.rows[at]] < lowest and not lane.by_row[EQUAL, basis.rows[at]]:
                lowest, slot = y[basis.rows[at]], at
        if slot < 0:
            break
        for at in range(basis.size[0]):
            if abs(basis.inverse[at, slot]) > abs(basis.inverse[place, slot]):
                place = at
        column, moved = basis.columns[place], True
        by_column[SIDE, column] = -1.0 * (by_column[UPPER, column] > by_column[LOWER, column])
        release(basis, place, slot)
    side, cost, priced = by_column[SIDE], by_column[COST], by_column[SLOPE]
    reduced, margin, flips = by_column[REDUCED], by_column[MARGIN], 0
    for column in range(len(basis.place)):
        gain = side[column] * (cost[column] - priced[column])
        flips += gain < -TIED_LARGEST
        side[column] *= -1.0 if gain < -TIED_LARGEST else 1.0
        reduced[column] = side[column] * (abs(gain) + margin[column])
    for row in range(len(y)):
        y[row] = max(y[row], 0.0) + lane.by_row[Y_MARGIN, row]
    return moved or flips > 0


def _place(matrix: SplitMatrix, basis: Basis, lane: Lane) -> None:
    """Put each column where its side says, and work every row out afresh."""
    low, high, side = lane.by_column[LOWER], lane.by_column[UPPER], lane.by_column[SIDE]
    x, excess, bound = lane.by_column[X, :-1], lane.by_row[EXCESS], lane.by_row[BOUND]
    for column in range(len(x)):
        at_bound = high[column] if side[column] > 0 else low[column]
        x[column] = at_bound if basis.place[column] < 0 else x[column]
    for turn in range(_REFINEMENTS):
        for row in range(len(excess)):
            if turn == 0 and basis.slot[row] < 0:
                continue  # the basic columns have yet to move
            excess[row] = row_dot(matrix, row, x) - bound[row]
        if _drift(basis, lane) > 1 / 16:
            settle(matrix, basis, lane)
