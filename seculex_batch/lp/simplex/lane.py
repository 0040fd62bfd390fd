"""One lane's program and all that its pivots keep, in a few arrays."""

from typing import NamedTuple

import numpy as np

from seculex_batch.lp.simplex.inverse import Basis
from seculex_batch.lp.simplex.split_matrix import SplitMatrix, add_column
from seculex_batch.lp.simplex.vectors import dot
from seculex_batch.tolerances import (
    COST_PERTURBATION,
)

PRICED_ROWS = 8
"""The most violated, whose edges are measured."""


class Lane(NamedTuple):
    """The costs are at most one. The constants below name the rows of each array."""

    by_row: np.ndarray
    by_column: np.ndarray
    by_slot: np.ndarray
    movers: np.ndarray
    pivots: np.ndarray

    @classmethod
    def blank(cls, matrix: SplitMatrix) -> "Lane":
        height, width = len(matrix.order), len(matrix.wide_by_column)
        by_row, by_column = np.zeros((Y_MARGIN + 1, height)), np.zeros((MARGIN + 1, width + 1))
        # Unequal margins keep the pivots from cycling on ties.
        spread = np.arange(1.0, max(height, width + 1) + 1) ** 1.5 * 5**0.5 % 1
        margins = COST_PERTURBATION * (0.25 + spread / 2)
        by_row[Y_MARGIN], by_column[MARGIN] = margins[:height], margins[: width + 1]
        movers = np.zeros(max(width + 1, PRICED_ROWS), np.uint32)
        return cls(by_row, by_column, np.zeros((3, height + 1)), movers, np.zeros(1, int))


BOUND, TOLERANCE, EQUAL, EXCESS, Y, DIRECTION, Y_MARGIN = range(7)
"""The rows of `by_row`. After an infeasible end, `DIRECTION` is the ray."""
LOWER, UPPER, COST, PLAY, X, SIDE, REDUCED, SLOPE, TURN, RELIEF, MARGIN = range(11)
"""The rows of `by_column`. `PLAY` is how far a column may lie outside its bounds. `SIDE` is +1 at
the upper bound, −1 at the lower, and 0 if basic or fixed."""
EDGE, TRIAL, SPARE = range(3)


def allow_play(matrix: SplitMatrix, lane: Lane, tolerance: np.ndarray) -> None:
    """So little that no row would notice."""
    play, narrow = lane.by_column[PLAY], matrix.by_column
    for column in range(len(matrix.wide_by_column)):
        steepest = 1.0
        for row in range(len(matrix.wide)):
            steepest = max(steepest, abs(matrix.wide_by_column[column, row]) / tolerance[row])
        for at in range(narrow.start[column], narrow.start[column + 1]):
            steepest = max(steepest, abs(narrow.value[at]) / tolerance[narrow.position[at]])
        play[column] = 1 / steepest


def set_sides(basis: Basis, lane: Lane) -> None:
    """After a new basis: whoever has left it goes to its lower bound."""
    low, high, side = lane.by_column[LOWER], lane.by_column[UPPER], lane.by_column[SIDE]
    for column in range(len(basis.place)):
        is_at_bound = (basis.place[column] < 0) & (high[column] > low[column])
        side[column] = (1.0 if side[column] > 0 else -1.0) * is_at_bound


def settle(matrix: SplitMatrix, basis: Basis, lane: Lane) -> None:
    """Move the basic columns so that the held rows are tight."""
    size, excess, held = basis.size[0], lane.by_row[EXCESS], lane.by_slot[SPARE]
    for slot in range(size):
        held[slot] = excess[basis.rows[slot]]
    for place in range(size):
        change = dot(basis.inverse[place], held, size)
        if change != 0:
            lane.by_column[X, basis.columns[place]] -= change
            add_column(excess, -change, matrix, basis.columns[place])
