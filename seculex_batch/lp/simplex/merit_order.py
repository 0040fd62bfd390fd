"""Continuous knapsacks inside one another: each column in turn takes what its rows have left."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from seculex_batch.batch import pick
from seculex_batch.compiled.loops import compiled
from seculex_batch.lp.problem import BatchLP
from seculex_batch.tolerances import FEASIBLE, ROUNDING, TIED_LARGEST, TIED_OWN, VIOLATED

_LOTTERY_BITS = 32
_NEXT, _MORE, _NOISE = range(3)
"""By row: the nearest that may cut, from itself outwards; what is left of its little more; and
what only rounding would leave of its room."""


class Nest(NamedTuple):
    """Rows in order of falling length, so each comes after those around it."""

    parent: np.ndarray
    """The row just around each one, or −1."""
    innermost: np.ndarray
    """The last row that each column is in, or −1."""


class Knapsacks(NamedTuple):
    """(lane, row), in the units of the columns."""

    room: np.ndarray
    scale: np.ndarray
    more: np.ndarray
    """(row): an endlessly small addition to the room, which chooses among prices."""
    price: np.ndarray
    """The worth of the first column that a row cuts."""
    cuts: np.ndarray


def merit_order(
    lp: BatchLP, columns: np.ndarray, lanes: np.ndarray, worth: np.ndarray, moves: np.ndarray
) -> Int[np.ndarray, "#lane column"]:
    """Positions among the columns, by all the objectives. Rounding leaves a tie a tie.

    Each position replaces the last bits of a key, since `sort` is faster than `argsort`.
    """
    bits = (len(columns) - 1).bit_length()
    is_ranked, mask = lp.tie_breaks or lp.lottery is not None, (1 << bits) - 1
    if is_ranked:  # the worth of a fixed column must not blur the others'
        worth = worth * moves
    key = np.negative(worth.T, order="C").view(np.int64)
    key &= ~mask
    key |= np.arange(len(columns))
    key.view(float).sort(axis=1)
    if is_ranked:
        later, taken = np.zeros(worth.shape, np.int64), len(lp.tie_breaks)
        for is_preferred in lp.tie_breaks:
            later += later
            later += ~pick(is_preferred, columns, lanes)
        if lp.lottery is not None:
            later <<= _LOTTERY_BITS
            later += ((1 - lp.lottery(columns[:, None], lanes)) * (2**_LOTTERY_BITS - 1)).astype(
                np.int64
            )
            taken += _LOTTERY_BITS
        work = np.empty((2, 2 * len(columns)), np.int64)
        _order_ties(key, (key & ~mask).view(float), later, bits, taken, work)
    key &= mask
    return key


@compiled
def _order_ties(
    key: np.ndarray, cost: np.ndarray, later: np.ndarray, bits: int, taken: int, work: np.ndarray
) -> None:
    """Sort each run of tied costs by the `later` objectives, which take so many bits.

    A lottery spreads them evenly. So a count of their first bits leaves little to do.
    """
    values, first_of, mask = work[0], work[1], (1 << bits) - 1
    for lane in range(len(key)):
        own, order, first = cost[lane], key[lane], 0
        blur = TIED_LARGEST * max(abs(own[0]), abs(own[len(own) - 1]))
        for last in range(len(own)):
            if (
                last + 1 < len(own)
                and own[last + 1] <= own[last] + TIED_OWN * abs(own[last]) + blur
            ):
                continue
            run, first = order[first : last + 1], last + 1
            buckets = 2 * len(run) if len(run) > 1 else 0
            for at in range(buckets):
                first_of[at] = 0
            for at in range(buckets // 2):
                rank = later[run[at] & mask, lane]
                values[at] = rank << bits | run[at] & mask
                first_of[rank * buckets >> taken] += 1
            for at in range(1, buckets):
                first_of[at] += first_of[at - 1]
            for at in range(buckets // 2 - 1, -1, -1):
                bucket = (values[at] >> bits) * buckets >> taken
                first_of[bucket] -= 1
                run[first_of[bucket]] = values[at]
            for at in range(1, buckets // 2):
                value, place = run[at], at
                while place > 0 and run[place - 1] >> bits > value >> bits:
                    run[place], place = run[place - 1], place - 1
                run[place] = value


@compiled
def find_nest(start: np.ndarray, column: np.ndarray, order: np.ndarray, nest: Nest) -> None:
    for row in range(len(order)):
        nest.parent[row] = nest.innermost[column[start[order[row]]]]
        for at in range(start[order[row]], start[order[row] + 1]):
            nest.innermost[column[at]] = row


@compiled
def fill(
    nest: Nest,
    order: np.ndarray,
    worth: np.ndarray,
    lower: np.ndarray,
    x: np.ndarray,
    rows: Knapsacks,
    work: np.ndarray,
) -> None:
    """Lower `x` until it fits. Below zero, `cuts` says that not even `lower` does."""
    for lane in range(len(rows.room)):
        _make_room(nest, lower[:, lane], x[:, lane], rows, lane, work)
        room, scale, more, following = rows.room[lane], rows.scale[lane], work[_MORE], work[_NEXT]
        for column in order[lane % len(order)]:
            row, whole = (
                int(following[nest.innermost[column]]),
                x[column, lane] - lower[column, lane],
            )
            amount, extra = whole, 0.0
            while row >= 0 and (amount != 0 or extra != 0):
                short, tolerance = amount - room[row], FEASIBLE * scale[row]
                if short > tolerance or (short >= -tolerance and extra > more[row]):
                    if rows.cuts[lane, row] == 0:
                        rows.cuts[lane, row] = 1
                        rows.price[lane, row] = worth[column, lane % worth.shape[1]]
                    amount, extra = (
                        min(amount, room[row] * (room[row] > work[_NOISE, row])),
                        more[row],
                    )
                room[row], more[row] = room[row] - amount, more[row] - extra
                row = int(following[nest.parent[row]]) if nest.parent[row] >= 0 else -1
            if amount < whole:  # a column that is not cut keeps its last digit
                x[column, lane] = lower[column, lane] + amount


def _make_room(
    nest: Nest, lower: np.ndarray, x: np.ndarray, rows: Knapsacks, lane: int, work: np.ndarray
) -> None:
    """Take the lower bounds off each row. Most rows then hold once those inside them do."""
    room, scale, least, wanted = rows.room[lane], rows.scale[lane], work[_MORE], work[_NOISE]
    for row in range(len(room)):
        least[row] = wanted[row] = 0.0
    for column in range(len(x)):
        least[nest.innermost[column]] += lower[column]
        wanted[nest.innermost[column]] += x[column] - lower[column]
    for row in range(len(room) - 1, -1, -1):
        rows.cuts[lane, row] = -1 if room[row] - least[row] < -VIOLATED * scale[row] else 0
        room[row] = max(room[row] - least[row], 0.0)
        if nest.parent[row] >= 0:
            least[nest.parent[row]] += least[row]
            wanted[nest.parent[row]] += min(wanted[row], room[row])
    for row in range(len(room)):
        outer = work[_NEXT, nest.parent[row]] if nest.parent[row] >= 0 else -1
        work[_NEXT, row] = row if wanted[row] >= room[row] - VIOLATED * scale[row] else outer
        work[_NOISE, row], work[_MORE, row] = ROUNDING * room[row], rows.more[row] * scale[row]
