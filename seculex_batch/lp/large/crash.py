"""A first basis, from an approximate optimum or from the vertex of a similar program."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.linalg.lapack import dgetrf, dlaswp

from seculex_batch.lp.large.split_matrix import SplitMatrix
from seculex_batch.lp.warm_start import BASIC, Vertex
from seculex_batch.tolerances import FEASIBLE, ROW_TIGHT, SOUND_BASIS

_CANDIDATES = 4  # columns for each priced row
_NEAR_BOUND, _NEAR_ZERO = 1e-2, 1e-4  # of a column's range, and of the largest cost


class Program(NamedTuple):
    """A lane or several, with the rows of a `SplitMatrix` and costs of at most one."""

    bound: Float[np.ndarray, "*lane row"]
    tolerance: Float[np.ndarray, "*lane row"]
    equal: Bool[np.ndarray, "*lane row"]
    lower: Float[np.ndarray, "*lane column"]
    upper: Float[np.ndarray, "*lane column"]
    cost: Float[np.ndarray, "*lane column"]


class Start(NamedTuple):
    """As many rows as columns, whose entries have an inverse."""

    rows: Int[np.ndarray, " basic"]
    columns: Int[np.ndarray, " basic"]
    at_upper: Bool[np.ndarray, " column"]
    """Where a column starts if the prices leave it indifferent."""


def cold_start(matrix: SplitMatrix) -> Start:
    none = np.zeros(0, np.int64)
    return Start(none, none, np.zeros(matrix.width, bool))


def from_vertex(matrix: SplitMatrix, vertex: Vertex) -> Start:
    """The vertex may have lost rows or columns since, or have been put together from several."""
    rows, columns = np.flatnonzero(vertex.held), np.flatnonzero(vertex.place == BASIC)
    weights = np.ones(len(columns)), np.full(len(rows), SOUND_BASIS)
    return Start(*_independent(matrix, rows, columns, *weights), vertex.place > 0)


def from_point(matrix: SplitMatrix, lp: Program, x: np.ndarray) -> Start:
    """The rows that a point fills, and the columns between their bounds that give those a price."""
    columns = np.flatnonzero((x > lp.lower) & (x < lp.upper) & (lp.cost != 0))
    if not len(columns):
        return cold_start(matrix)
    is_full = np.abs(matrix.times(x) - lp.bound) <= ROW_TIGHT / FEASIBLE * lp.tolerance
    rows = np.flatnonzero(is_full[:-1])
    weights = np.ones(len(columns)), np.full(len(rows), SOUND_BASIS)
    return Start(*_independent(matrix, rows, columns, *weights), np.zeros(matrix.width, bool))


def from_estimate(matrix: SplitMatrix, lp: Program, x: np.ndarray, y: np.ndarray) -> Start:
    """A variable is likely basic if it is far from its bounds and its reduced cost is small."""
    rows, span = np.flatnonzero((y != 0) | lp.equal), lp.upper - lp.lower
    inside = np.minimum(x - lp.lower, lp.upper - x).clip(min=0) + _NEAR_BOUND * span
    odds = inside / (np.abs(lp.cost - matrix.transposed_times(y)) + _NEAR_ZERO)
    count = min(_CANDIDATES * len(rows), len(odds) - 1)
    columns = np.argpartition(-odds, count)[:count]
    slack = (lp.bound - matrix.times(x))[rows].clip(min=0) + _NEAR_BOUND**2 * span.mean()
    slack_odds = slack * ~lp.equal[rows] / (np.abs(y[rows]) + _NEAR_ZERO)
    weights = np.sqrt(odds[columns]), np.sqrt(slack_odds) + 1e-6 * np.sqrt(odds.max()) + 1e-100
    return Start(*_independent(matrix, rows, columns, *weights), x > lp.lower + span / 2)


def _independent(
    matrix: SplitMatrix,
    rows: np.ndarray,
    columns: np.ndarray,
    weight: np.ndarray,
    slack_weight: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Gaussian elimination gives each row the heaviest column left, or else a row's slack."""
    if not len(rows):
        return rows, columns[:0]
    block = np.vstack([matrix.columns(columns)[:, rows] * weight[:, None], np.diag(slack_weight)])
    order = dlaswp(np.arange(len(block), dtype=float)[:, None], dgetrf(block)[1])
    chosen = np.zeros(len(block), bool)
    chosen[order[: len(rows), 0].astype(int)] = True
    return rows[~chosen[len(columns) :]], columns[chosen[: len(columns)]]
