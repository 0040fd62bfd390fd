"""One objective for a batch of lanes: each goes from its start to a vertex, then to its face."""

from typing import NamedTuple

import numpy as np

from seculex_batch.compiled.loops import compiled
from seculex_batch.lp.simplex.crash import Programs
from seculex_batch.lp.simplex.dual_simplex import (
    INFEASIBLE,
    OPTIMAL,
    OUTGROWN,
    STALLED,
    optimise,
    true_duals,
)
from seculex_batch.lp.simplex.inverse import Basis, choose_basis
from seculex_batch.lp.simplex.lane import (
    BOUND,
    COST,
    DIRECTION,
    EQUAL,
    EXCESS,
    LOWER,
    SIDE,
    SLOPE,
    TOLERANCE,
    UPPER,
    Lane,
    X,
    Y,
    allow_play,
    set_sides,
)
from seculex_batch.lp.simplex.split_matrix import SplitMatrix
from seculex_batch.lp.simplex.vectors import copy
from seculex_batch.lp.warm_start import BASIC, Vertices
from seculex_batch.tolerances import ROUNDING, SOUND_BASIS, TIED_LARGEST, TIED_OWN


class Answers(NamedTuple):
    """With the lane as the first axis."""

    x: np.ndarray
    y: np.ndarray
    """The duals, or a ray."""
    status: np.ndarray
    pivots: np.ndarray
    is_tied: np.ndarray
    """Whether there may be other optima."""
    vertices: Vertices


class Turn(NamedTuple):
    """Some lanes. The other arrays have an entry for each of those, or one for all."""

    lanes: np.ndarray
    source: np.ndarray
    """The lane whose vertex each starts from."""
    cost: np.ndarray
    least_tolerance: np.ndarray
    most_pivots: int
    narrows: bool
    """Whether each program is then replaced by its optimal face."""


@compiled
def pivot_lanes(
    matrix: SplitMatrix, basis: Basis, lane: Lane, lps: Programs, turn: Turn, answers: Answers
) -> None:
    allow_play(matrix, lane, turn.least_tolerance)
    for at in range(len(turn.lanes)):
        own, unit = turn.lanes[at], 0.0
        status = STALLED
        # A basis that rounding has ruined ends the first start, but not a cold one after it.
        for is_warm in (True, False):
            unit, lane.pivots[0] = _load(lane, lps, own, turn.cost[at % len(turn.cost)]), 0
            status = OUTGROWN
            if _start(matrix, basis, lane, answers.vertices, turn, at, is_warm):
                status = optimise(matrix, basis, lane, turn.most_pivots)
            answers.pivots[own] += lane.pivots[0]
            if status == OPTIMAL and not _is_finite(basis, lane):
                status = STALLED
            if status != STALLED:
                break
        answers.status[own], answers.is_tied[own] = status, False
        if status in (OPTIMAL, INFEASIBLE):
            _answer(matrix, basis, lane, answers, own, unit)
        if status == OPTIMAL and turn.narrows:
            answers.is_tied[own] = _narrow(basis, lane, lps, own, answers.x[own])


def _load(lane: Lane, lps: Programs, own: int, objective: np.ndarray) -> float:
    """Gives the unit of cost."""
    for row in range(lps.bound.shape[1]):
        lane.by_row[BOUND, row], lane.by_row[EQUAL, row] = lps.bound[own, row], lps.equal[own, row]
        lane.by_row[TOLERANCE, row] = lps.tolerance[own, row]
    low, high, cost, unit = lps.lower[own], lps.upper[own], lane.by_column[COST], 0.0
    copy(lane.by_column[LOWER], low, len(low))
    copy(lane.by_column[UPPER], high, len(low))
    copy(lane.by_column[X], low, len(low))
    for column in range(len(low)):
        cost[column] = objective[column] * (high[column] > low[column])
    for column in range(len(low)):
        unit = max(unit, abs(cost[column]))
    for column in range(len(low) if unit > 0 else 0):
        cost[column] /= unit
    return unit


def _start(
    matrix: SplitMatrix,
    basis: Basis,
    lane: Lane,
    known: Vertices,
    turn: Turn,
    at: int,
    is_warm: bool,
) -> bool:
    held, place = known.held[turn.source[at]], known.place[turn.source[at]]
    slack, weight, side = lane.by_row[DIRECTION], lane.by_column[SLOPE], lane.by_column[SIDE]
    for row in range(len(held)):
        slack[row] = SOUND_BASIS * (held[row] & is_warm)
    for column in range(len(place)):
        side[column], weight[column] = (
            place[column] * is_warm,
            1.0 * (abs(place[column]) == BASIC),
        )
    fits = choose_basis(matrix, basis, slack, weight)
    set_sides(basis, lane)
    return fits


def _is_finite(basis: Basis, lane: Lane) -> bool:
    total = 0.0
    for place in range(basis.size[0]):
        total += lane.by_column[X, basis.columns[place]] + lane.by_row[Y, basis.rows[place]]
    return bool(np.isfinite(total))


def _answer(
    matrix: SplitMatrix, basis: Basis, lane: Lane, answers: Answers, own: int, unit: float
) -> None:
    y, x, place, side = (
        lane.by_row[DIRECTION],
        answers.x[own],
        answers.vertices.place[own],
        lane.by_column[SIDE],
    )
    if answers.status[own] == OPTIMAL:
        true_duals(matrix, basis, lane, y)
    else:
        unit = 1.0
    for row in range(len(y)):
        answers.y[own, row] = unit * (y[row] if lane.by_row[EQUAL, row] else max(y[row], 0.0))
        answers.vertices.held[own, row] = basis.slot[row] >= 0
    copy(x, lane.by_column[X], len(x))
    for column in range(len(x)):
        place[column] = side[column]
    for column in basis.columns[: basis.size[0]]:
        low, high, rounding = (
            lane.by_column[LOWER, column],
            lane.by_column[UPPER, column],
            ROUNDING * abs(x[column]),
        )
        place[column] = BASIC
        if x[column] >= high - rounding:
            x[column] = high
        if x[column] <= low + rounding:
            x[column] = low


def _narrow(basis: Basis, lane: Lane, lps: Programs, own: int, x: np.ndarray) -> bool:
    """Fix the columns with a reduced cost and the rows with a price. Says if a choice is left."""
    cost, priced, side = lane.by_column[COST], lane.by_column[SLOPE], lane.by_column[SIDE]
    low, high, free = lps.lower[own], lps.upper[own], 0
    for column in range(len(x)):
        is_level = abs(cost[column] - priced[column]) <= TIED_OWN * abs(cost[column]) + TIED_LARGEST
        low[column] = low[column] if is_level else x[column]
        high[column] = high[column] if is_level else x[column]
        free += is_level & (side[column] != 0)
    for row in range(lps.bound.shape[1]):
        lps.equal[own, row] |= lane.by_row[DIRECTION, row] > TIED_LARGEST
        excess = lane.by_row[EXCESS, row]
        lps.bound[own, row] = lane.by_row[BOUND, row] + (
            excess if lps.equal[own, row] else max(excess, 0.0)
        )
        free += (basis.slot[row] >= 0) & ~lps.equal[own, row]
    return free > 0
