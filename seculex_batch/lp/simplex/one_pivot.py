"""One long-step dual simplex pivot, with steepest-edge pricing."""

import numpy as np

from seculex_batch.lp.simplex.breakpoints import first_knot
from seculex_batch.lp.simplex.inverse import Basis, edge_of, enter, hold, release
from seculex_batch.lp.simplex.lane import (
    BOUND,
    DIRECTION,
    EDGE,
    EQUAL,
    EXCESS,
    LOWER,
    PLAY,
    PRICED_ROWS,
    REDUCED,
    RELIEF,
    SIDE,
    SLOPE,
    TOLERANCE,
    TRIAL,
    TURN,
    UPPER,
    Lane,
    X,
    Y,
    settle,
)
from seculex_batch.lp.simplex.split_matrix import SplitMatrix, add_column, transposed_times
from seculex_batch.lp.simplex.vectors import add, copy, dot, fill, index
from seculex_batch.tolerances import (
    LAST_DIGIT,
    SMALLEST_PIVOT,
)


def _outside(lane: Lane, column: int) -> float:
    low, high, x = (
        lane.by_column[LOWER, column],
        lane.by_column[UPPER, column],
        lane.by_column[X, column],
    )
    return float(x - min(max(x, low), high))


def choose_leaving(matrix: SplitMatrix, basis: Basis, lane: Lane) -> tuple[int, int]:
    """A row or −1, and a place or −1. Sets its edge of the prices."""
    size, excess, worst = basis.size[0], lane.by_row[EXCESS], lane.movers
    edge, trial, best, found = lane.by_slot[EDGE], lane.by_slot[TRIAL], -1.0, (-1, -1)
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
            if at < PRICED_ROWS:
                worst[at] = worst[at - 1]
            at -= 1
        if at < PRICED_ROWS:
            worst[at], count = row, min(count + 1, PRICED_ROWS)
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


def pivot(matrix: SplitMatrix, basis: Basis, lane: Lane, row: int, place: int) -> bool:
    """Move the prices along the edge as far as that pays. False if there is no end to it."""
    y, excess, direction = lane.by_row[Y], lane.by_row[EXCESS], lane.by_row[DIRECTION]
    by_column, edge, size = lane.by_column, lane.by_slot[EDGE], basis.size[0]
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
    settle(matrix, basis, lane)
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
    slope, turn, relief = by_column[SLOPE], by_column[TURN], by_column[RELIEF]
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
    settle(matrix, basis, lane)
    return True
