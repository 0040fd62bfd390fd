"""A lane's basis: the rows that are held at their bounds, and as many columns between theirs."""

from typing import NamedTuple

import numpy as np

from seculex_batch.lp.simplex.split_matrix import SplitMatrix
from seculex_batch.lp.simplex.vectors import add, dot, fill

_CANDIDATES = 4  # columns for each row, of which a first basis may choose


class Basis(NamedTuple):
    """`inverse[place, slot]` inverts the entries at `rows[slot]` and `columns[place]`."""

    size: np.ndarray
    """Its one entry says how much of the rest is in use."""
    rows: np.ndarray
    columns: np.ndarray
    slot: np.ndarray
    """Of each row of the matrix, or −1."""
    place: np.ndarray
    inverse: np.ndarray
    work: np.ndarray

    @classmethod
    def with_room(cls, matrix: SplitMatrix, rows: int) -> "Basis":
        """For so many rows, and the one more that a pivot holds for a moment."""
        room, (width, _) = rows + 1, matrix.wide_by_column.shape
        candidates = max(min(_CANDIDATES * room, width), room)
        indices = np.zeros(1, int), np.zeros(room, int), np.zeros(candidates, int)
        positions = np.full(len(matrix.order), -1), np.full(width, -1)
        return cls(
            *indices, *positions, np.empty((room, room)), np.empty(max(room, 2) * candidates)
        )


def choose_basis(matrix: SplitMatrix, basis: Basis, slack: np.ndarray, weight: np.ndarray) -> bool:
    """Gauss–Jordan elimination gives each row the heaviest column left, if that beats its slack.

    Only rows and columns with a weight above zero take part. False if there are too many rows.
    """
    rows, columns, slot, place = basis.rows, basis.columns, basis.slot, basis.place
    height, width = 0, 0
    for row in range(len(slot) - 1, -1, -1):  # short rows first, since they fill in least
        slot[row] = -1
        if slack[row] > 0:
            if height == len(rows) - 1:
                return False
            rows[height], height = row, height + 1
    for column in range(len(place)):
        place[column] = -1
        if weight[column] > 0 and width < len(columns):
            columns[width], place[column], width = column, width, width + 1
    for at in range(height):
        _entries(matrix, basis, rows[at], basis.work[at * width :], width)

    for at in range(height):
        own, heaviest, chosen = basis.work[at * width :], slack[rows[at]], -1
        for each in range(width):
            if place[columns[each]] >= 0 and abs(own[each]) * weight[columns[each]] > heaviest:
                heaviest, chosen = abs(own[each]) * weight[columns[each]], each
        if chosen < 0:
            continue
        slot[rows[at]], place[columns[chosen]], pivot = chosen, -1, own[chosen]
        own[chosen] = 1.0
        for each in range(width):
            own[each] /= pivot
        for other in range(height):
            line = basis.work[other * width :]
            times = line[chosen]
            if other != at and times != 0:
                line[chosen] = 0.0
                add(line, -times, own, width)
    _keep_chosen(basis, height, width)
    return True


def _keep_chosen(basis: Basis, height: int, width: int) -> None:
    """So far `slot` holds each chosen row's column in the table."""
    rows, columns, slot, size = basis.rows, basis.columns, basis.slot, 0
    for at in range(height):
        if slot[rows[at]] >= 0:
            own, line, count = basis.work[at * width :], basis.inverse[size], 0
            for other in range(height):
                if slot[rows[other]] >= 0:
                    line[count], count = own[slot[rows[other]]], count + 1
            size += 1
    for each in range(width):
        basis.place[columns[each]] = -1
    size = 0
    for at in range(height):
        chosen = slot[rows[at]]
        if chosen >= 0:
            basis.work[size], rows[size] = columns[chosen], rows[at]
            slot[rows[size]], size = size, size + 1
    for at in range(size):
        columns[at] = int(basis.work[at])
        basis.place[columns[at]] = at
    basis.size[0] = size


def _entries(matrix: SplitMatrix, basis: Basis, row: int, found: np.ndarray, count: int) -> None:
    """A row's entries in the first so many of the basis's columns."""
    if row < len(matrix.wide):
        for at in range(count):
            found[at] = matrix.wide[row, basis.columns[at]]
        return
    fill(found, 0.0, count)
    entries = matrix.by_row
    for at in range(entries.start[row], entries.start[row + 1]):
        place = basis.place[entries.position[at]]
        if place >= 0:
            found[place] = entries.value[at]


def edge_of(matrix: SplitMatrix, basis: Basis, row: int, edge: np.ndarray) -> None:
    """The weights at which the held rows match another row, in the basic columns."""
    size = basis.size[0]
    _entries(matrix, basis, row, basis.work, size)
    fill(edge, 0.0, size)
    for place in range(size):
        if basis.work[place] != 0:
            add(edge, basis.work[place], basis.inverse[place], size)


def hold(basis: Basis, row: int, edge: np.ndarray) -> int:
    """Add a row, with its slack as a basic column. Gives the place of that."""
    size, inverse = basis.size[0], basis.inverse
    for at in range(size):
        inverse[size, at], inverse[at, size] = -edge[at], 0.0
    inverse[size, size], basis.rows[size], basis.columns[size] = 1.0, row, -1
    basis.slot[row], basis.size[0] = size, size + 1
    return int(size)


def enter(matrix: SplitMatrix, basis: Basis, place: int, column: int) -> None:
    size, narrow = basis.size[0], matrix.by_column
    solved, entries = basis.work, basis.work[size:]
    for slot in range(size):
        row = basis.rows[slot]
        entries[slot] = matrix.wide_by_column[column, row] if row < len(matrix.wide) else 0.0
    for at in range(narrow.start[column], narrow.start[column + 1]):
        slot = basis.slot[narrow.position[at]]
        if slot >= 0:
            entries[slot] = narrow.value[at]
    for at in range(size):
        solved[at] = dot(basis.inverse[at], entries, size)
    _exchange(basis, place)
    basis.columns[place], basis.place[column] = column, place


def release(basis: Basis, place: int, slot: int) -> None:
    """Take a column and a row out. The last of each fills the gap."""
    last, inverse = basis.size[0] - 1, basis.inverse
    for at in range(last + 1):
        basis.work[at] = inverse[at, slot]
    _exchange(basis, place)
    for at in range(last + 1):
        inverse[place, at] = inverse[last, at]
    for at in range(last + 1):
        inverse[at, slot] = inverse[at, last]
    row, basis.size[0] = basis.rows[slot], last
    basis.rows[slot], basis.slot[basis.rows[last]] = basis.rows[last], slot
    basis.slot[row] = -1
    if place < last:
        basis.columns[place], basis.place[basis.columns[last]] = basis.columns[last], place


def _exchange(basis: Basis, place: int) -> None:
    """`work` holds what enters, in terms of the basis."""
    size, own, solved = basis.size[0], basis.inverse[place], basis.work
    if basis.columns[place] >= 0:
        basis.place[basis.columns[place]] = -1
    for slot in range(size):
        own[slot] /= solved[place]
    for at in range(size):
        if at != place and solved[at] != 0:
            add(basis.inverse[at], -solved[at], own, size)
