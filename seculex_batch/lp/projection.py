"""The feasible point nearest to a given one, by Newton's method on the dual.

Minimising Σ (x − centre)² / spread over a box gives x = clip(centre − spread · Aᵀy) at prices y, so
only the few prices are unknown. Unlike a vertex, the answer is unique.
"""

import numpy as np

from seculex_batch.batch import clip, pick, put
from seculex_batch.lp.large.lane_projection import project_lanes
from seculex_batch.lp.operator import dense
from seculex_batch.lp.piecewise import PiecewiseLinear, breakpoint_search
from seculex_batch.lp.presolve.row_generation import generate_rows
from seculex_batch.lp.problem import Outcome, Piece, Rows, Solution
from seculex_batch.lp.warm_start import Memory
from seculex_batch.status import Status, no_effort
from seculex_batch.tolerances import FEASIBLE, NEWTON_DAMPING, STALLED_FEASIBLE

_CHUNK_ENTRIES = 2**21
_BATCHED_WORK = 2**20  # rows² × columns; beyond it a lane's own rows are worth picking out


def nearest_point(
    rows: Rows,
    centre: np.ndarray,
    spread: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    max_steps: int | None = None,
) -> Solution:
    """All arrays are (column, lane). A lane with no feasible point ends not converged.

    That takes many steps to find out. With `max_steps` it is quick, but slow lanes end so too.
    """
    memory = (rows.memory or Memory.blank(len(rows.bound), centre.shape[1])).about("projection")

    def solve_piece(piece: Piece) -> Outcome:
        (height, width), count = piece.matrix.shape, len(piece.lanes)
        steps = max_steps or 100 + 10 * height
        data = [pick(a, piece.rows, piece.lanes) for a in (rows.bound, rows.scale)]
        data += [pick(a, piece.columns, piece.lanes) for a in (centre, spread, lower, upper)]
        if height**2 * width > _BATCHED_WORK:
            own = memory.take(piece.rows, lanes=piece.lanes)
            outcome = project_lanes(piece.matrix, steps, own.recall_prices(), *data)
            own.keep_prices(outcome.y)
            return outcome
        matrix, size = dense(piece.matrix), max(1, _CHUNK_ENTRIES // max(height * width, 1))
        chunks = np.split(np.arange(count), range(size, count, size))
        found = [_project(matrix, steps, *(pick(a, None, at) for a in data)) for at in chunks]
        return Outcome(*(np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True)))

    return generate_rows(rows, np.clip(centre, lower, upper), solve_piece, first=memory.coupled)


def _project(
    matrix: np.ndarray,
    steps: int,
    bound: np.ndarray,
    scale: np.ndarray,
    centre: np.ndarray,
    spread: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
) -> Outcome:
    count = centre.shape[1]
    status, lanes = np.full(count, Status.NOT_CONVERGED), np.arange(count)
    outcome = Outcome(
        np.empty(centre.shape), np.zeros((len(matrix), count)), status, no_effort(count)
    )
    # x before clipping. It is moved step by step, since large prices would cancel in one sum.
    loose, y = centre, outcome.y.copy()
    for step in range(steps):
        x = clip(loose, lower, upper)
        excess = matrix @ x - bound
        error = (np.where(y > 0, np.abs(excess), excess) / scale).max(axis=0)
        met = error <= min(FEASIBLE * 1.1**step, STALLED_FEASIBLE)
        if met.any() or step == steps - 1:
            put(outcome.x, None, lanes, x)
            outcome.y[:, lanes], status[lanes[met]] = y, Status.OPTIMAL
            if met.all() or step == steps - 1:
                break
            going = np.flatnonzero(~met)
            lanes, error = lanes[going], error[going]
            bound, scale, spread, lower, upper, loose, y, excess = (
                pick(a, None, going) for a in (bound, scale, spread, lower, upper, loose, y, excess)
            )
        # Dependent rows make the Hessian singular. Damping by the error keeps prices moderate.
        damping = np.clip(1e-2 * error, *NEWTON_DAMPING) * (matrix**2 @ spread) + 1e-300
        direction = _newton(
            matrix, spread * ((lower < loose) & (loose < upper)), damping, excess, y
        )
        slope = matrix.T @ direction
        with np.errstate(divide="ignore", invalid="ignore"):
            to_zero = np.where(direction < 0, y / -direction, np.inf)
        speed, gain = spread * slope, (direction * excess).sum(axis=0)
        length = np.minimum(
            _best_length(loose, speed, slope, lower, upper, gain), to_zero.min(axis=0)
        )
        y = np.where(to_zero <= length, 0.0, y + length * direction)
        loose = np.subtract(loose, np.multiply(speed, length, out=speed), out=speed)
    return outcome


def _newton(
    matrix: np.ndarray, free: np.ndarray, damping: np.ndarray, excess: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """The step in the prices that makes the priced and the violated rows tight."""
    working = (y > 0) | (excess > 0)
    if working.sum(axis=0).max() == 1:
        return working * excess / (matrix**2 @ free + damping)
    hessian, eye = (matrix * free.T[:, None]) @ matrix.T, np.eye(len(matrix))
    hessian += eye * damping.T[:, None]
    direction, lanes = np.zeros(y.shape), np.arange(y.shape[1])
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
    speed: np.ndarray,
    slope: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    gain: np.ndarray,
) -> np.ndarray:
    """How far the dual keeps rising. Its rate falls from `gain` while a column is in its box."""
    divisor = speed if speed.all() else np.where(speed == 0, np.inf, speed)
    one, other = (loose - lower) / divisor, (loose - upper) / divisor
    start, stop = np.minimum(one, other), np.maximum(one, other, out=one)
    segments = PiecewiseLinear(
        np.maximum(start, 0.0, out=start), np.maximum(stop, 0.0, out=stop), speed * slope
    )
    return breakpoint_search(segments, gain, guess=np.ones(len(gain)))
