"""Solve a batch: screen its rows, hand the parts that matter to a solver, settle the prices."""

from dataclasses import replace
from functools import partial

import numpy as np

from seculex_batch.batch import pick
from seculex_batch.lp.elastic import least_violation
from seculex_batch.lp.presolve.nested import meet_nested, nested_rows
from seculex_batch.lp.presolve.row_generation import generate_rows
from seculex_batch.lp.presolve.screening import Packing, box_optimum, reachable_rows
from seculex_batch.lp.prices import little_more, with_lowest_prices
from seculex_batch.lp.problem import (
    SMALL_COLUMNS,
    BatchLP,
    Outcome,
    Part,
    Piece,
    Ray,
    Solution,
    Solver,
)
from seculex_batch.lp.ties import solve_ranked
from seculex_batch.lp.warm_start import Memory

_MANY_ROWS = 32  # in a search for a feasible point: the first ray met is then a shallow one


def solve(lp: BatchLP, solver: Solver) -> Solution:
    """Solve every lane. Check the answer with `lp.certificate` before trusting it."""
    solver, memory = Packing(solver), lp.rows.memory
    memory = memory or Memory.blank(len(lp.rows.bound), lp.lower.shape[1])
    if memory.columns is None:
        memory = memory.about(len(lp.lower)).with_columns(np.arange(len(lp.lower))[:, None])
    lp = replace(lp, rows=replace(lp.rows, memory=memory))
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
            memory=lp.rows.memory and lp.rows.memory.take(rows, columns, lanes),
            earlier=pick(x, columns, lanes) if by_merit and len(columns) > SMALL_COLUMNS else None,
        )
        is_search = lp.objective is None and lp.equal is None and not solver.inexactness
        if is_search and (lp.rows.tier[rows].any() or len(rows) > _MANY_ROWS):
            return least_violation(part, solver)
        tie_breaks = [pick(objective, columns, lanes) for objective in lp.tie_breaks]
        return solve_ranked(part, tie_breaks, lp.lottery_of(columns[:, None], lanes), solver)

    def start(x: np.ndarray, violated: np.ndarray, excess: np.ndarray) -> Solution | None:
        rows = nested_rows(lp, violated, excess)
        return meet_nested(lp, rows, x) if len(rows) else None

    x = box_optimum(lp)
    by_merit = lp.objective is not None and lp.equal is None and solver.shortcut is not None
    if by_merit and lp.rows.nests.all():  # x only falls, so no row is violated later
        return meet_nested(lp, np.arange(len(lp.rows.bound)), x)
    first = lp.likely if lp.at_once else None
    return generate_rows(
        lp.rows,
        x,
        solve_piece,
        equal=lp.equal,
        likely=lp.likely,
        first=first,
        start=start if by_merit else None,
    )
