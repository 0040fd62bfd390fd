"""The feasible point nearest to a given one, by Newton's method on the dual.

Minimising Σ (x − centre)² / spread over a box gives x = clip(centre − spread · Aᵀy) at prices y, so
only the few prices are unknown. Unlike a vertex, the answer is unique.
"""

import numpy as np

from seculex_batch.batch import pick
from seculex_batch.lp.operator import dense
from seculex_batch.lp.problem import Outcome, Piece, Rows, Solution
from seculex_batch.lp.ramps import ramps_reach
from seculex_batch.lp.solve import generate_rows
from seculex_batch.status import Status, no_effort

_MET = 1e-13  # of a row's scale
_MET_AT_LAST = 1e-10  # where rounding has stopped the progress
_DAMPING = (1e-13, 1e-4)
_CHUNK_ENTRIES = 2**21


def nearest_point(
    rows: Rows, centre: np.ndarray, spread: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> Solution:
    """All arrays are (column, lane). Some point of the box must meet the rows."""

    def solve_piece(piece: Piece) -> Outcome:
        matrix, count = dense(piece.matrix), len(piece.lanes)
        outcome = Outcome(
            np.zeros((len(piece.columns), count)),
            np.zeros((len(piece.rows), count)),
            np.full(count, Status.NOT_CONVERGED),
            no_effort(count),
        )
        size = max(1, _CHUNK_ENTRIES // max(matrix.size, 1))
        for lanes in np.split(np.arange(count), range(size, count, size)):
            by_row = (pick(a, piece.rows, piece.lanes[lanes]) for a in (rows.bound, rows.scale))
            columns = (centre, spread, lower, upper)
            by_column = (pick(a, piece.columns, piece.lanes[lanes]) for a in columns)
            outcome.update(lanes, _project(matrix, *by_row, *by_column))
        return outcome

    return generate_rows(rows, np.clip(centre, lower, upper), solve_piece)


def _project(
    matrix: np.ndarray,
    bound: np.ndarray,
    scale: np.ndarray,
    centre: np.ndarray,
    spread: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
) -> Outcome:
    count = centre.shape[1]
    # x before clipping. It is moved step by step, since large prices would cancel in one sum.
    loose, y = centre.copy(), np.zeros((len(matrix), count))
    error, lanes = np.full(count, np.inf), np.arange(count)
    for step in range(100 + 10 * len(matrix)):
        low, high, here = (pick(a, None, lanes) for a in (lower, upper, loose))
        excess = matrix @ np.clip(here, low, high) - pick(bound, None, lanes)
        off = np.where(y[:, lanes] > 0, np.abs(excess), excess) / pick(scale, None, lanes)
        error[lanes] = off.max(axis=0)
        going = np.flatnonzero(error[lanes] > min(_MET * 1.1**step, _MET_AT_LAST))
        if not len(lanes := lanes[going]):
            break
        low, high, here, excess = (pick(a, None, going) for a in (low, high, here, excess))
        give, price = pick(spread, None, lanes), y[:, lanes]
        # Dependent rows make the Hessian singular. Damping by the error keeps prices moderate.
        damping = np.clip(1e-2 * error[lanes], *_DAMPING) * (matrix**2 @ give) + 1e-300
        direction = _newton(matrix, give * ((low < here) & (here < high)), damping, excess, price)
        slope = matrix.T @ direction
        with np.errstate(divide="ignore", invalid="ignore"):
            to_zero = np.where(direction < 0, price / -direction, np.inf)
        gain = (direction * excess).sum(axis=0)
        length = np.minimum(_best_length(here, give, slope, low, high, gain), to_zero.min(axis=0))
        y[:, lanes] = np.where(to_zero <= length, 0.0, price + length * direction)
        loose[:, lanes] = here - length * give * slope
    status = np.where(error <= _MET_AT_LAST, Status.OPTIMAL, Status.NOT_CONVERGED)
    return Outcome(np.clip(loose, lower, upper), y, status, no_effort(count))


def _newton(
    matrix: np.ndarray, free: np.ndarray, damping: np.ndarray, excess: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """The step in the prices that makes the priced and the violated rows tight."""
    hessian, eye = (matrix * free.T[:, None]) @ matrix.T, np.eye(len(matrix))
    hessian += eye * damping.T[:, None]
    working, direction = (y > 0) | (excess > 0), np.zeros(y.shape)
    lanes = np.arange(y.shape[1])
    while len(lanes):
        chosen = working[:, lanes].T
        system = np.where(chosen[:, None] & chosen[:, :, None], hessian[lanes], eye)
        direction[:, lanes] = np.linalg.solve(system, (excess[:, lanes].T * chosen)[..., None])[
            ..., 0
        ].T
        # A price at zero cannot fall, so its row sits this step out.
        blocked = (y == 0) & (direction < 0)
        working &= ~blocked
        lanes = np.flatnonzero(blocked.any(axis=0))
    return direction


def _best_length(
    loose: np.ndarray,
    spread: np.ndarray,
    slope: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    gain: np.ndarray,
) -> np.ndarray:
    """How far the dual keeps rising. Its rate falls from `gain` while a column is in its box."""
    speed = spread * slope
    moves = (speed != 0) & (upper > lower)
    ends = [
        np.maximum((loose - side) / np.where(moves, speed, np.inf), 0.0) for side in (lower, upper)
    ]
    return ramps_reach(np.minimum(*ends), np.maximum(*ends), speed * slope * moves, gain)
