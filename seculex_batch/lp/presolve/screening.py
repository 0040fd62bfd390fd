"""Find the few rows that matter, and the independent parts that they fall into."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from seculex_batch.lp.entries import submatrix, touched
from seculex_batch.lp.problem import BatchLP, Piece, Rows, Solution

_SCREENED_LANES, _SCREENED_ENTRIES = 64, 2**17  # with fewer, it costs more than checking the rows
_PACKED_COLUMNS = 128  # smaller parts share a call, which costs this much anyway
_WORTH_PACKING = 0.75  # the share of the columns that can move


def box_optimum(lp: BatchLP) -> Float[np.ndarray, "column lane"]:
    """The answer if there were no rows."""
    if lp.objective is None:
        if lp.guess is None:
            return 0.5 * (lp.lower + lp.upper)
        return np.minimum(np.maximum(lp.guess, lp.lower), lp.upper)
    falls = lp.objective < 0
    x = np.array(lp.upper, float, order="C")
    if falls.any():
        np.copyto(x, lp.lower, where=falls)
    return x


def reachable_rows(rows: Rows, lower: np.ndarray, upper: np.ndarray) -> Int[np.ndarray, " row"]:
    """The rows that might bind, judged at once for a box that holds every lane's."""
    lanes = max(upper.shape[1], rows.bound.shape[1])
    if lanes < _SCREENED_LANES and lanes * len(rows.bound) < _SCREENED_ENTRIES:
        return np.arange(len(rows.bound))
    most = rows.matrix.at_most(lower.min(axis=1), upper.max(axis=1))
    return np.flatnonzero(~(most < rows.bound.min(axis=1)))


def most_violated(
    rows: Rows, candidates: Int[np.ndarray, " row"], excess: Float[np.ndarray, "row lane"]
) -> Int[np.ndarray, " chosen"]:
    """Of the lowest tier among the candidates, each lane's most violated row of each family.

    `excess` is relative, and zero where a row holds.
    """
    lowest = np.flatnonzero(rows.tier[candidates] == rows.tier[candidates].min())
    chosen = []
    for members in _groups(rows.family[candidates[lowest]]):
        block = excess[lowest[members]]
        if len(members) > 1:
            members = members[np.unique(block.argmax(axis=0)[block.any(axis=0)])]
        chosen.append(candidates[lowest[members]])
    return np.sort(np.concatenate(chosen))


def independent_parts(
    matrix: np.ndarray | sparse.csr_array, wanted: Bool[np.ndarray, " row"], copies: int = 1
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray | sparse.csr_array]]:
    """Rows, columns and entries of each group of rows that shares no column with the others.

    Groups without a wanted row are left out. If the columns are several `copies` of the same
    items, one after another, an item's columns stay together.
    """
    count, width = matrix.shape[0], matrix.shape[1] // copies
    group, size = _linked(matrix, width)
    pack_of, pack, filled = np.full(count, -1), 0, 0
    for label in np.unique(group[wanted]).tolist():
        if filled + size[label] > _PACKED_COLUMNS:
            pack, filled = pack + 1, 0
        pack_of[label], filled = pack, filled + size[label]
    for rows in _groups(pack_of[group]):
        if pack_of[group[rows[0]]] >= 0:
            columns = touched(matrix, rows)
            if copies > 1:
                columns = (np.unique(columns % width) + width * np.arange(copies)[:, None]).ravel()
            yield rows, columns, submatrix(matrix, rows, columns)


def _linked(matrix: np.ndarray | sparse.csr_array, items: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's group, named by its first row; and the number of items in each group."""
    if isinstance(matrix, np.ndarray):
        row, column = matrix.nonzero()
    else:
        row, column = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)), matrix.indices
    count, item = matrix.shape[0], column % items if items < matrix.shape[1] else column
    # Every row of an item is joined to one of them, which leaves few distinct pairs.
    chosen = np.full(items, -1)
    chosen[item] = row
    other = chosen[item]
    is_new = np.diff(other, prepend=-1).astype(bool) | np.diff(row, prepend=-1).astype(bool)
    row, other, group = row[is_new], other[is_new], np.arange(count)
    while len(apart := np.flatnonzero(group[row] != group[other])):
        row, other = group[row[apart]], group[other[apart]]
        np.minimum.at(group, np.maximum(row, other), np.minimum(row, other))
        while (group != (group := group[group])).any():
            pass
    return group, np.bincount(group[chosen[chosen >= 0]], minlength=count)


def without_fixed(lp: BatchLP, engine: Callable[[BatchLP], Solution]) -> Solution:
    """Solve a part without the columns that are fixed in every lane, if there are many."""
    moves = np.any(lp.upper > lp.lower, axis=1)
    moves[0] = True  # an engine needs something to solve
    if len(moves) <= _PACKED_COLUMNS or moves.mean() > _WORTH_PACKING:
        return engine(lp)
    matrix, columns = lp.rows.matrix.entries, np.flatnonzero(moves)
    left = replace(lp.rows, bound=lp.rows.bound - matrix @ (lp.lower * ~moves[:, None]))
    piece = Piece(np.arange(matrix.shape[0]), columns, np.arange(lp.lanes), matrix[:, columns])
    solution, x = engine(replace(lp, rows=left).part(piece)), np.array(lp.lower)
    x[columns] = solution.x
    return solution._replace(x=x)


def _groups(labels: np.ndarray) -> list[np.ndarray]:
    """The ascending positions of each distinct label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
