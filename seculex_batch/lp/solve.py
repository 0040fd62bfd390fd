"""Solve a batch: screen its rows, hand the parts that matter to a solver, settle the prices."""

from dataclasses import replace
from functools import partial

import numpy as np

from seculex_batch.lp.elastic import find_feasible
from seculex_batch.lp.presolve.row_generation import generate_rows
from seculex_batch.lp.presolve.screening import box_optimum, reachable_rows, without_fixed
from seculex_batch.lp.prices import little_more, with_lowest_prices
from seculex_batch.lp.problem import BatchLP, Piece, Ray, Solution, Solver
from seculex_batch.lp.simplex.nested import is_one_sweep, meet_nested, nested_rows
from seculex_batch.lp.warm_start import MANY_ROWS, Memory


def solve(lp: BatchLP, solver: Solver) -> Solution:
    """Solve every lane. Check the answer with `lp.certificate` before trusting it."""
    memory = lp.rows.memory or Memory.blank(len(lp.rows.bound), lp.lower.shape[1])
    if memory.columns is None:
        memory = memory.about(len(lp.lower)).with_columns(np.arange(len(lp.lower))[:, None])
    lp = replace(lp, rows=replace(lp.rows, memory=memory))
    if lp.objective is None or lp.equal is not None:
        return _solve(lp, solver)
    rows = reachable_rows(lp.rows, lp.lower, lp.upper)
    by_row = {k: a[rows] for k in ("prices", "likely") if (a := getattr(lp, k)) is not None}
    near = replace(lp, rows=lp.rows.take_rows(rows), **by_row)
    if lp.lottery is None or solver.inexactness:
        solution = _solve(near, solver)
    else:
        solution = _solve(near, solver, more := little_more(lp.rows)[rows])
        if not (solver.has_loops and is_one_sweep(near)):
            solution = with_lowest_prices(near, solution, more, partial(_solve, solver=solver))
    rays = tuple(Ray(piece._replace(rows=rows[piece.rows]), y) for piece, y in solution.rays)
    return solution._replace(rows=rows[solution.rows], rays=rays)


def _solve(lp: BatchLP, solver: Solver, more: np.ndarray | None = None) -> Solution:
    def solve_piece(piece: Piece) -> Solution:
        # The optimum before the latest rows were added gives a first basis.
        is_warm = is_optimum and not solver.inexactness and len(piece.rows) > MANY_ROWS
        part = replace(lp, guess=x if is_warm else None).part(piece)
        is_search = lp.objective is None and lp.equal is None and not solver.inexactness
        return without_fixed(part, partial(find_feasible, solver=solver) if is_search else solver)

    def start(x: np.ndarray, violated: np.ndarray, excess: np.ndarray) -> Solution | None:
        rows = nested_rows(lp, violated, excess)
        return meet_nested(lp, rows, x, more) if len(rows) else None

    x = box_optimum(lp)
    is_optimum = lp.objective is not None and lp.equal is None
    by_merit = is_optimum and solver.has_loops
    if by_merit and lp.rows.nests.all():  # x only falls, so no row is violated later
        return meet_nested(lp, np.arange(len(lp.rows.bound)), x, more)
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
