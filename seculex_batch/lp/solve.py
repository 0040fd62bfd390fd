"""Solve a batch: start with no rows, add those that are violated, solve the parts they form."""

from collections.abc import Callable

import numpy as np

from seculex_batch.batch import pick, put
from seculex_batch.lp.elastic import least_violation
from seculex_batch.lp.operator import dense_if_small
from seculex_batch.lp.presolve import Packing, box_optimum, independent_parts, nominate
from seculex_batch.lp.problem import BatchLP, Outcome, Part, Piece, Ray, Rows, Solution, Solver
from seculex_batch.lp.ties import solve_ranked
from seculex_batch.status import Status, no_effort

_VIOLATED = 1e-12  # of a row's scale; far below what counts as insecure


def solve(lp: BatchLP, solver: Solver) -> Solution:
    """Solve every lane. Check the answer with `lp.certificate` before trusting it."""

    solver = Packing(solver)

    def solve_piece(piece: Piece) -> Outcome:
        rows, columns, lanes, matrix = piece
        none = np.zeros((len(rows), 1))
        part = Part(
            matrix,
            bound=pick(lp.rows.bound, rows, lanes),
            scale=pick(lp.rows.scale, rows, lanes),
            equal=none > 0 if lp.equal is None else pick(lp.equal, rows, lanes),
            prices=none if lp.prices is None else pick(lp.prices, rows, lanes),
            lower=pick(lp.lower, columns, lanes),
            upper=pick(lp.upper, columns, lanes),
            objective=(
                np.zeros((len(columns), 1))
                if lp.objective is None
                else pick(lp.objective, columns, lanes)
            ),
        )
        if lp.objective is None and lp.rows.tier[rows].any() and not solver.inexactness:
            return least_violation(part, solver)
        tie_breaks = [pick(objective, columns, lanes) for objective in lp.tie_breaks]
        draw = lp.lottery
        lottery = None if draw is None else lambda tied: draw(columns, lanes[tied])
        return solve_ranked(part, tie_breaks, lottery, solver)

    return generate_rows(lp.rows, box_optimum(lp), solve_piece, equal=lp.equal, likely=lp.likely)


def generate_rows(
    rows: Rows,
    x: np.ndarray,
    solve_piece: Callable[[Piece], Outcome],
    *,
    equal: np.ndarray | None = None,
    likely: np.ndarray | None = None,
    copies: int = 1,
) -> Solution:
    """Turn `x`, the optimum without rows, into the optimum with them, in place.

    An optimum over some rows that meets all the others is the optimum. This holds for any
    objective that is a sum over items, each with `copies` columns. Rows marked `likely` are
    added with the first violated row of their tier.
    """
    count = x.shape[1]
    status, effort = np.full(count, Status.OPTIMAL, np.int8), no_effort(count)
    kept, duals = np.zeros(0, np.int64), np.zeros((0, count))
    rays: list[Ray] = []
    lanes = np.arange(count)
    while len(lanes):
        candidates, excess = _violations(rows, x, lanes, kept, equal)
        if not len(candidates):
            break
        added = nominate(rows, candidates, excess)
        if likely is not None:
            due = np.flatnonzero(likely & (rows.tier <= rows.tier[added].max()))
            added = np.union1d(added, np.setdiff1d(due, kept, assume_unique=True))
        place = np.minimum(np.searchsorted(candidates, added), len(candidates) - 1)
        violated = (excess[place] > 0) & (candidates[place] == added)[:, None]
        at = np.searchsorted(kept, added)
        kept, duals = np.insert(kept, at, added), np.insert(duals, at, 0.0, axis=0)
        is_new = np.isin(kept, added[violated.any(axis=1)])
        for members, columns, matrix in independent_parts(rows.matrix.rows(kept), is_new, copies):
            # Only the lanes that violate one of the part's new rows need solving again.
            new = np.searchsorted(added, kept[members][is_new[members]])
            piece = Piece(
                kept[members], columns, lanes[violated[new].any(axis=0)], dense_if_small(matrix)
            )
            outcome = solve_piece(piece)
            put(x, piece.columns, piece.lanes, outcome.x)
            put(duals, members, piece.lanes, outcome.y)
            effort[:, piece.lanes] += outcome.effort
            status[piece.lanes] = np.maximum(status[piece.lanes], outcome.status)
            if (failed := outcome.status == Status.INFEASIBLE).any():
                rays.append(Ray(piece._replace(lanes=piece.lanes[failed]), outcome.y[:, failed]))
        lanes = lanes[excess.any(axis=0) & (status[lanes] == Status.OPTIMAL)]
    return Solution(x, kept, duals, status, effort, rays)


def _violations(
    rows: Rows, x: np.ndarray, lanes: np.ndarray, kept: np.ndarray, equal: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The rows not yet kept that some lane violates, and their relative excess."""
    excess = rows.matrix @ pick(x, None, lanes)
    excess -= pick(rows.bound, None, lanes)
    if equal is not None:
        np.abs(excess, out=excess, where=pick(equal, None, lanes))
    excess[kept] = 0.0
    scale = pick(rows.scale, None, lanes)
    violated = excess > _VIOLATED * scale
    candidates = np.flatnonzero(violated.any(axis=1))
    return candidates, excess[candidates] / scale[candidates] * violated[candidates]
