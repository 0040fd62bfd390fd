"""Start with no rows, add those that are violated, and solve the parts that they form."""

from collections.abc import Callable

import numpy as np

from seculex_batch.batch import pick, put, rows_with
from seculex_batch.lp.presolve.screening import independent_parts, most_violated
from seculex_batch.lp.problem import Piece, Ray, Rows, Solution
from seculex_batch.status import Status, no_effort
from seculex_batch.tolerances import VIOLATED

Start = Callable[[np.ndarray, np.ndarray, np.ndarray], Solution | None]
"""Given x, the rows that it violates and their excess, may give the optimum over some of those."""


def generate_rows(
    rows: Rows,
    x: np.ndarray,
    solve_piece: Callable[[Piece], Solution],
    *,
    equal: np.ndarray | None = None,
    likely: np.ndarray | None = None,
    first: np.ndarray | None = None,
    start: Start | None = None,
    copies: int = 1,
) -> Solution:
    """Turn `x`, the optimum without rows, into the optimum with them, in place.

    An optimum over some rows that meets all the others is the optimum. This holds for any
    objective that is a sum over items, each with `copies` columns. Rows marked `likely` are
    added with the first violated row of their tier, and those marked `first` before all others.
    """
    count = x.shape[1]
    status, effort = np.full(count, Status.OPTIMAL, np.int8), no_effort(count)
    kept, duals = np.zeros(0, np.int64), np.zeros((0, count))
    rays: tuple[Ray, ...] = ()
    lanes = np.arange(count)
    while len(lanes):
        candidates, excess = _violations(rows, x, lanes, kept, equal)
        if not len(candidates):
            break
        if start is not None:
            begun, start = start(x, candidates, excess), None
            if begun is not None:
                x, kept, duals, status, effort, rays = begun
                lanes = lanes[excess.any(axis=0) & (status == Status.OPTIMAL)]
                continue
        if first is not None and first[candidates].any():
            added, first = np.setdiff1d(np.flatnonzero(first), kept, assume_unique=True), None
        else:
            added = most_violated(rows, candidates, excess)
        if likely is not None:
            due = np.flatnonzero(likely & (rows.tier <= rows.tier[added].max()))
            added = np.union1d(added, np.setdiff1d(due, kept, assume_unique=True))
        place = np.minimum(np.searchsorted(candidates, added), len(candidates) - 1)
        violated = (excess[place] > 0) & (candidates[place] == added)[:, None]
        at = np.searchsorted(kept, added)
        kept, duals = np.insert(kept, at, added), np.insert(duals, at, 0.0, axis=0)
        is_new = np.isin(kept, added[violated.any(axis=1)])
        for members, columns, matrix in independent_parts(rows.matrix.block(kept), is_new, copies):
            # Only the lanes that violate one of the part's new rows need solving again.
            new = np.searchsorted(added, kept[members][is_new[members]])
            piece = Piece(kept[members], columns, lanes[violated[new].any(axis=0)], matrix)
            outcome = solve_piece(piece)
            put(x, piece.columns, piece.lanes, outcome.x)
            put(duals, members, piece.lanes, outcome.duals)
            effort[:, piece.lanes] += outcome.effort
            status[piece.lanes] = np.maximum(status[piece.lanes], outcome.status)
            if (failed := outcome.status == Status.INFEASIBLE).any():
                rays += (Ray(piece._replace(lanes=piece.lanes[failed]), outcome.duals[:, failed]),)
        lanes = lanes[excess.any(axis=0) & (status[lanes] == Status.OPTIMAL)]
    return Solution(x, kept, duals, status, effort, rays)


def _violations(
    rows: Rows, x: np.ndarray, lanes: np.ndarray, kept: np.ndarray, equal: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The rows not yet kept that some lane violates, and their relative excess."""
    used = rows.matrix @ pick(x, None, lanes)
    is_beyond = used > pick(rows.bound, None, lanes)
    if equal is not None:
        is_beyond |= pick(equal, None, lanes)
    is_beyond[kept] = False
    candidates = rows_with(is_beyond)
    excess = used[candidates] - pick(rows.bound, candidates, lanes)
    if equal is not None:
        np.abs(excess, out=excess, where=pick(equal, candidates, lanes))
    excess /= pick(rows.scale, candidates, lanes)
    violated = excess > VIOLATED
    excess *= violated
    real = np.flatnonzero(violated.any(axis=1))
    return candidates[real], pick(excess, real, lanes)
