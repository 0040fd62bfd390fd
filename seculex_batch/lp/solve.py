"""Solve a batch: start with no rows, add those that are violated, solve the parts they form."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from seculex_batch.batch import pick, put
from seculex_batch.lp.elastic import least_violation
from seculex_batch.lp.memory import Memory, recalled
from seculex_batch.lp.nested import meet_nested, nested_rows
from seculex_batch.lp.presolve import (
    Packing,
    box_optimum,
    independent_parts,
    nominate,
    reachable_rows,
)
from seculex_batch.lp.prices import little_more, with_lowest_prices
from seculex_batch.lp.problem import (
    VIOLATED,
    BatchLP,
    Outcome,
    Part,
    Piece,
    Ray,
    Rows,
    Solution,
    Solver,
)
from seculex_batch.lp.ties import solve_ranked
from seculex_batch.status import Status, no_effort


def solve(lp: BatchLP, solver: Solver) -> Solution:
    """Solve every lane. Check the answer with `lp.certificate` before trusting it."""
    solver = Packing(solver)
    if lp.objective is None or lp.equal is not None:
        return _solve(lp, solver)
    rows = reachable_rows(lp.rows, lp.lower, lp.upper)
    by_row = {k: a[rows] for k in ("prices", "likely") if (a := getattr(lp, k)) is not None}
    near = replace(lp, rows=lp.rows.take_rows(rows), **by_row)
    solution = _solve(near, solver)
    if lp.lottery is not None and not solver.inexactness:
        more = little_more(lp.rows)[rows]
        solution = with_lowest_prices(near, solution, more, partial(_solve, solver=solver))
    rays = [Ray(piece._replace(rows=rows[piece.rows]), weights) for piece, weights in solution.rays]
    return solution._replace(rows=rows[solution.rows], rays=rays)


def _solve(lp: BatchLP, solver: Solver) -> Solution:
    one_aim = lp.objective is None or (lp.objective.shape[1] == 1 and not lp.tie_breaks)
    memory = None
    if one_aim and lp.lottery is None and lp.equal is None:
        memory = lp.memory or Memory.blank(*lp.rows.matrix.shape)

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
        if memory is not None and lp.rows.tier[rows].any() and not solver.inexactness:
            elastic = lp.objective is None
            own = np.concatenate([columns, len(lp.lower) + rows]) if elastic else columns
            with recalled(memory, rows, own) as known:
                part = replace(part, memory=known)
                return least_violation(part, solver) if elastic else solver(part)
        tie_breaks = [pick(objective, columns, lanes) for objective in lp.tie_breaks]
        return solve_ranked(part, tie_breaks, lp.lottery_of(columns[:, None], lanes), solver)

    def start(x: np.ndarray, violated: np.ndarray, excess: np.ndarray) -> Solution | None:
        if lp.objective is None or lp.equal is not None or solver.shortcut is None:
            return None
        rows = nested_rows(lp, violated, excess)
        return meet_nested(lp, rows, x, solver) if len(rows) else None

    x = box_optimum(lp)
    return generate_rows(lp.rows, x, solve_piece, equal=lp.equal, likely=lp.likely, start=start)


def generate_rows(
    rows: Rows,
    x: np.ndarray,
    solve_piece: Callable[[Piece], Outcome],
    *,
    equal: np.ndarray | None = None,
    likely: np.ndarray | None = None,
    start: Callable[[np.ndarray, np.ndarray, np.ndarray], Solution | None] | None = None,
    copies: int = 1,
) -> Solution:
    """Turn `x`, the optimum without rows, into the optimum with them, in place.

    An optimum over some rows that meets all the others is the optimum. This holds for any
    objective that is a sum over items, each with `copies` columns. Rows marked `likely` are
    added with the first violated row of their tier. Given `x`, the rows that it violates and
    their excess, `start` may give the optimum over some of those.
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
        begun, start = start and start(x, candidates, excess), None
        if begun is not None:
            x, kept, duals, status, effort, rays = begun
            lanes = lanes[excess.any(axis=0) & (status == Status.OPTIMAL)]
            continue
        added = nominate(rows, candidates, excess)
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
    candidates = np.flatnonzero(np.fmax.reduce(excess, axis=1) > VIOLATED * rows.scale.min(axis=1))
    excess = pick(excess, candidates, lanes)
    excess /= pick(rows.scale, candidates, lanes)
    violated = excess > VIOLATED
    excess *= violated
    real = np.flatnonzero(violated.any(axis=1))
    return candidates[real], pick(excess, real, lanes)
