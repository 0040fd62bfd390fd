"""Long-step dual simplex pivots on one lane, with steepest-edge pricing.

Every column is boxed, so any basis whose prices are not negative is dual feasible: each other
column goes to the bound that its reduced cost asks for.
"""

from typing import NamedTuple

import numpy as np

from seculex_batch.lp.exact.inverse import Basis, choose_basis, edge_of, enter, hold, release
from seculex_batch.lp.exact.split_matrix import SplitMatrix, add_column, row_dot, transposed_times
from seculex_batch.lp.exact.vectors import add, copy, dot, fill, index
from seculex_batch.lp.piecewise import first_knot
from seculex_batch.status import Status
from seculex_batch.tolerances import (
    COST_PERTURBATION,
    LAST_DIGIT,
    ROUNDING,
    SMALLEST_PIVOT,
    TIED_LARGEST,
)

RUNNING, OPTIMAL, INFEASIBLE, STALLED = (
    int(Status[name]) for name in ("NOT_RUN", "OPTIMAL", "INFEASIBLE", "NOT_CONVERGED")
)
OUTGROWN = -1
"""The basis needs more room."""
_PRICED_ROWS = 8  # the most violated, whose edges are measured
_FRESH_EVERY = 200  # pivots between inversions
_REPRICINGS, _REFINEMENTS = 3, 2


class Lane(NamedTuple):
    """One program with costs of at most one, and all that its pivots keep."""

    by_row: np.ndarray
    by_column: np.ndarray
    by_slot: np.ndarray
    movers: np.ndarray
    pivots: np.ndarray

    @classmethod
    def blank(cls, matrix: SplitMatrix) -> "Lane":
        height, width = len(matrix.order), len(matrix.wide_by_column)
        by_row, by_column = np.zeros((_Y_MARGIN + 1, height)), np.zeros((_MARGIN + 1, width + 1))
        # Unequal margins keep the pivots from cycling on ties.
        spread = np.arange(1.0, max(height, width + 1) + 1) ** 1.5 * 5**0.5 % 1
        margins = COST_PERTURBATION * (0.25 + spread / 2)
        by_row[_Y_MARGIN], by_column[_MARGIN] = margins[:height], margins[: width + 1]
        movers = np.zeros(max(width + 1, _PRICED_ROWS), np.uint32)
        return cls(by_row, by_column, np.zeros((3, height + 1)), movers, np.zeros(1, int))


BOUND, TOLERANCE, EQUAL, EXCESS, Y, DIRECTION, _Y_MARGIN = range(7)
"""The rows of `by_row`. After an infeasible end, `DIRECTION` is the ray."""
LOWER, UPPER, COST, PLAY, X, SIDE, REDUCED, SLOPE, _TURN, _RELIEF, _MARGIN = range(11)
"""The rows of `by_column`. `PLAY` is how far a column may lie outside its bounds. `SIDE` is +1 at
the upper bound, −1 at the lower, and 0 if basic or fixed."""
_EDGE, _TRIAL, _SPARE = range(3)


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


def optimise(matrix: SplitMatrix, basis: Basis, lane: Lane, limit: int) -> int:
    """From the basis and the sides as they are. Gives the status."""
    repricings, fresh, may_reprice = 0, -1, True
    for _ in range(2 * limit + 4):
        row, place = -1, -1
        if fresh >= 0:
            row, place = _most_violated(matrix, basis, lane)
        if row >= 0 or place >= 0:
            if lane.pivots[0] >= limit:
                break
            if basis.size[0] == len(basis.rows):
                return OUTGROWN
            if not _pivot(matrix, basis, lane, row, place):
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


def set_sides(basis: Basis, lane: Lane) -> None:
    """After a new basis: whoever has left it goes to its lower bound."""
    low, high, side = lane.by_column[LOWER], lane.by_column[UPPER], lane.by_column[SIDE]
    for column in range(len(basis.place)):
        is_at_bound = (basis.place[column] < 0) & (high[column] > low[column])
        side[column] = (1.0 if side[column] > 0 else -1.0) * is_at_bound


def true_duals(matrix: SplitMatrix, basis: Basis, lane: Lane, y: np.ndarray) -> None:
    """Also sets `SLOPE` to what each column costs at those prices."""
    size, total, priced = basis.size[0], lane.by_slot[_SPARE], lane.by_column[SLOPE]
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
    side, cost, priced, reduced = (
        by_column[SIDE],
        by_column[COST],
        by_column[SLOPE],
        by_column[REDUCED],
    )
    margin, flips = by_column[_MARGIN], 0
    for column in range(len(basis.place)):
        gain = side[column] * (cost[column] - priced[column])
        flips += gain < -TIED_LARGEST
        side[column] *= -1.0 if gain < -TIED_LARGEST else 1.0
        reduced[column] = side[column] * (abs(gain) + margin[column])
    for row in range(len(y)):
        y[row] = max(y[row], 0.0) + lane.by_row[_Y_MARGIN, row]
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
            _settle(matrix, basis, lane)


def _settle(matrix: SplitMatrix, basis: Basis, lane: Lane) -> None:
    """Move the basic columns so that the held rows are tight."""
    size, excess, held = basis.size[0], lane.by_row[EXCESS], lane.by_slot[_SPARE]
    for slot in range(size):
        held[slot] = excess[basis.rows[slot]]
    for place in range(size):
        change = dot(basis.inverse[place], held, size)
        if change != 0:
            lane.by_column[X, basis.columns[place]] -= change
            add_column(excess, -change, matrix, basis.columns[place])


def _outside(lane: Lane, column: int) -> float:
    low, high, x = (
        lane.by_column[LOWER, column],
        lane.by_column[UPPER, column],
        lane.by_column[X, column],
    )
    return float(x - min(max(x, low), high))


def _most_violated(matrix: SplitMatrix, basis: Basis, lane: Lane) -> tuple[int, int]:
    """A row or −1, and a place or −1. Sets its edge of the prices."""
    size, excess, worst = basis.size[0], lane.by_row[EXCESS], lane.movers
    edge, trial, best, found = lane.by_slot[_EDGE], lane.by_slot[_TRIAL], -1.0, (-1, -1)
    for place in range(size):
        amount, own = _outside(lane, basis.columns[place]), basis.inverse[place]
        if abs(amount) > lane.by_column[PLAY, basis.columns[place]]:
            score = amount * amount / dot(own, own, size)
            if score > best:
                best, found = score, (-1, place)
    if found[1] >= 0:
        copy(edge, basis.inverse[found[1]], size)
    count = 0
    for row in range(len(excess)):
        amount = abs(excess[row]) if lane.by_row[EQUAL, row] else excess[row]
        if amount <= lane.by_row[TOLERANCE, row] or basis.slot[row] >= 0:
            continue
        at = count
        while at > 0 and abs(excess[worst[at - 1]]) < amount:
            if at < _PRICED_ROWS:
                worst[at] = worst[at - 1]
            at -= 1
        if at < _PRICED_ROWS:
            worst[at], count = row, min(count + 1, _PRICED_ROWS)
    for at in range(count):
        row = index(worst[at])
        if excess[row] * excess[row] <= best:
            break
        edge_of(matrix, basis, row, trial)
        score = excess[row] * excess[row] / (1 + dot(trial, trial, size))
        if not score <= best:
            best, found = score, (row, -1)
            copy(edge, trial, size)
    return found


def _pivot(matrix: SplitMatrix, basis: Basis, lane: Lane, row: int, place: int) -> bool:
    """Move the prices along the edge as far as that pays. False if there is no end to it."""
    y, excess, direction = lane.by_row[Y], lane.by_row[EXCESS], lane.by_row[DIRECTION]
    by_column, edge, size = lane.by_column, lane.by_slot[_EDGE], basis.size[0]
    amount = excess[row] if row >= 0 else _outside(lane, basis.columns[place])
    sign, total = 1.0 if amount > 0 else -1.0, 1.0 * (row >= 0)
    fill(direction, 0.0, len(direction))
    for slot in range(size):
        total += abs(edge[slot])
    # A price that falls to zero stops the step; a column whose reduced cost does just flips.
    noise, step, dropped = SMALLEST_PIVOT * total, np.inf, -1
    for slot in range(size):
        held, rate = basis.rows[slot], -sign * edge[slot]
        direction[held] = rate * (abs(rate) >= LAST_DIGIT * total)
        if rate < -noise and not lane.by_row[EQUAL, held] and y[held] / -rate < step:
            step, dropped = y[held] / -rate, slot
    if row >= 0:
        direction[row] = sign
    transposed_times(matrix, direction, by_column[SLOPE, :-1])
    turn, flips, entering = _ratio_test(lane, abs(amount), noise, step)
    lane.pivots[0] += 1
    if entering < 0 and dropped < 0:
        return _give_way(matrix, basis, lane, turn)

    step = max(turn if entering >= 0 else step, 0.0)
    add(by_column[REDUCED], -step, by_column[SLOPE], len(basis.place))
    add(y, step, direction, len(y))
    for column in lane.movers[:flips]:
        by_column[SIDE, column] *= -1.0
        end = by_column[UPPER if by_column[SIDE, column] > 0 else LOWER, column]
        add_column(excess, end - by_column[X, column], matrix, index(column))
        by_column[X, column] = end
    if row >= 0:
        place, y[row] = hold(basis, row, edge), step
    else:
        column = basis.columns[place]
        by_column[SIDE, column] = sign * (by_column[UPPER, column] > by_column[LOWER, column])
        by_column[REDUCED, column] = sign * step
        by_column[X, column] = by_column[UPPER if sign > 0 else LOWER, column]
        add_column(excess, -amount, matrix, column)
    if entering >= 0:
        enter(matrix, basis, place, entering)
        by_column[SIDE, entering] = 0.0
    else:
        release(basis, place, dropped)
    _settle(matrix, basis, lane)
    return True


def _ratio_test(lane: Lane, amount: float, noise: float, most: float) -> tuple[float, int, int]:
    """The step, how many of the `movers` flip before it, and the column that enters.

    If that is −1, all flips before the step `most` fall short, and by how much comes first.
    """
    by_column, movers, count = lane.by_column, lane.movers, 0
    low, high, side, reduced = (
        by_column[LOWER],
        by_column[UPPER],
        by_column[SIDE],
        by_column[REDUCED],
    )
    slope, turn, relief = by_column[SLOPE], by_column[_TURN], by_column[_RELIEF]
    for column in range(len(side) - 1):
        speed = side[column] * slope[column]
        movers[count] = column
        count += (speed > noise) & (side[column] * reduced[column] < most * speed)
    for at in range(count):
        own = movers[at]
        turn[at], relief[at] = reduced[own] / slope[own], abs(slope[own]) * (high[own] - low[own])
    step, short = first_knot(turn, relief, count, amount)
    if step == np.inf:
        return short, count, -1
    flips, entering = 0, -1
    for at in range(count):
        own = movers[at]
        movers[flips], own_turn = own, reduced[own] / slope[own]
        flips += own_turn < step
        if own_turn == step and short > 0:
            if entering >= 0:
                movers[flips], flips = entering, flips + 1
            entering, short = index(own), short - abs(slope[own]) * (high[own] - low[own])
    return step, flips, entering


def _give_way(matrix: SplitMatrix, basis: Basis, lane: Lane, short: float) -> bool:
    """Every flip together falls short. That is a ray, unless it is only rounding."""
    direction, tolerance, bound = lane.by_row[DIRECTION], lane.by_row[TOLERANCE], lane.by_row[BOUND]
    allowed = 0.0
    for row in range(len(bound)):
        allowed += abs(direction[row]) * tolerance[row]
    if short > allowed:
        return False
    for row in range(len(bound)):
        if direction[row] != 0:
            give = tolerance[row] * max(1.5 * short / allowed, 0.01) + LAST_DIGIT * abs(bound[row])
            give = give if direction[row] > 0 else -give
            bound[row] += give
            lane.by_row[EXCESS, row] -= give
    _settle(matrix, basis, lane)
    return True
