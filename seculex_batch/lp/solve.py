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
    BatchLP,
    Outcome,
    Part,
    Piece,
    Ray,
    Solution,
    Solver,
)
from seculex_batch.lp.ties import solve_ranked
from seculex_batch.lp.warm_start import Memory, recalled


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
