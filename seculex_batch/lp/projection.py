"""The feasible point nearest to a given one, by Newton's method on the dual.

Minimising Σ (x − centre)² / spread over a box gives x = clip(centre − spread · Aᵀy) at prices y, so
only the few prices are unknown. Unlike a vertex, the answer is unique.
"""

from dataclasses import replace

import numpy as np

from seculex_batch.batch import clip, pick
from seculex_batch.lp.presolve.row_generation import generate_rows
from seculex_batch.lp.problem import BatchLP, Piece, Rows, Solution, Solver
from seculex_batch.lp.warm_start import Memory
from seculex_batch.status import Status


def nearest_point(
    rows: Rows,
    centre: np.ndarray,
    spread: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    solver: Solver,
    max_steps: int | None = None,
) -> Solution:
    """All arrays are (column, lane). A lane with no feasible point ends not converged.

    That takes many steps to find out. With `max_steps` it is quick, but slow lanes end so too.
    """
    memory = (rows.memory or Memory.blank(len(rows.bound), centre.shape[1])).about("projection")
    lp = BatchLP(replace(rows, memory=memory), lower, upper, guess=centre)

    def solve_piece(piece: Piece) -> Solution:
        own = memory.take(piece.rows, lanes=piece.lanes)
        part = replace(lp.part(piece), prices=own.recall_prices())
        steps = max_steps or 100 + 10 * len(piece.rows)
        solution = solver.project(part, pick(spread, piece.columns, piece.lanes), steps)
        own.keep_prices(np.where(solution.status == Status.OPTIMAL, solution.duals, 0.0))
        return solution

    return generate_rows(rows, clip(centre, lower, upper), solve_piece, first=memory.coupled)
