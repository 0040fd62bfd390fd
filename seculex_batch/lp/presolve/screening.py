"""Find the few rows that matter, and the independent parts that they fall into."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from seculex_batch.lp.operator import submatrix, touched
from seculex_batch.lp.problem import BatchLP, Outcome, Part, Rows, Shortcut, Solver

_SCREENED_LANES = 64  # with fewer, taking rows out costs more than checking them
_PACKED_COLUMNS = 128  # smaller parts share a kernel call, which costs this much anyway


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
    if max(upper.shape[1], rows.bound.shape[1]) < _SCREENED_LANES:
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
    row, column = matrix.nonzero()
    group, size = _linked(row, column % width, count, width)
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


def _linked(row: np.ndarray, item: np.ndarray, rows: int, items: int) -> tuple[np.ndarray, ...]:
    """Each row's group, and the number of items in each group. The entries come row by row."""
    starts = np.searchsorted(row, np.arange(rows + items + 1))
    graph = sparse.csr_array((np.ones(len(row)), rows + item, starts), shape=(rows + items,) * 2)
    label = connected_components(graph, directed=False)[1]
    return label[:rows], np.bincount(label[rows:], minlength=rows)


@dataclass(frozen=True)
class Packing:
    """A solver that first takes the fixed columns and the idle rows out of a large part."""

    engine: Solver

    @property
    def inexactness(self) -> float:
        return self.engine.inexactness

    @property
    def rescuer(self) -> Solver | None:
        return self.engine.rescuer

    @property
    def shortcut(self) -> Shortcut | None:
        return self.engine.shortcut

    def __call__(self, part: Part, start: np.ndarray | None = None) -> Outcome:
        if len(part.lower) <= _PACKED_COLUMNS:
            return self.engine(part, start)
        moves = np.any(part.upper > part.lower, axis=1)
        moves[0] = True  # an engine needs something to solve
        middle, half = (part.upper + part.lower) / 2, (part.upper - part.lower) / 2
        most = part.matrix @ middle + abs(part.matrix) @ half
        binds = ((most > part.bound) | part.equal).any(axis=1)
        rows = np.flatnonzero(binds)
        rows, columns = (rows if len(rows) else np.arange(1)), np.flatnonzero(moves)
        matrix = part.matrix[rows]
        packed = Part(
            submatrix(part.matrix, rows, columns),
            part.bound[rows] - matrix @ (part.lower * ~moves[:, None]),
            scale=part.scale[rows],
            equal=part.equal[rows],
            prices=part.prices[rows],
            lower=part.lower[columns],
            upper=part.upper[columns],
            objective=part.objective[columns],
            memory=part.memory and part.memory.take(rows, columns),
            is_face=part.is_face,
            earlier=None if part.earlier is None else part.earlier[columns],
        )
        outcome = self.engine(packed, None if start is None else start[columns])
        x, y = part.lower.copy(), np.zeros((len(part.bound), part.lanes))
        x[columns], y[rows] = outcome.x, outcome.y
        return outcome._replace(x=x, y=y)


def _groups(labels: np.ndarray) -> list[np.ndarray]:
    """The ascending positions of each distinct label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
