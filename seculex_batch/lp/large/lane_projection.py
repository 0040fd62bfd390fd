"""The nearest feasible point in a large part, one lane at a time, from a guess at its prices."""

import numpy as np
from scipy.linalg.lapack import dposv

from seculex_batch.batch import clip
from seculex_batch.lp.large.split_matrix import SplitMatrix
from seculex_batch.lp.operator import Matrix
from seculex_batch.lp.problem import Outcome
from seculex_batch.status import Status, no_effort
from seculex_batch.tolerances import FEASIBLE, NEWTON_DAMPING, STALLED_FEASIBLE

_LONGEST, _CLOSE_ENOUGH, _SEARCH_STEPS = 1e3, 1e-2, 60  # of Newton's step; of the first rate


def project_lanes(entries: Matrix, steps: int, guess: np.ndarray, *data: np.ndarray) -> Outcome:
    """`data` are the bound, scale, centre, spread, lower and upper, with lanes last.

    A lane whose `guess` is all zero starts from the prices of the lane before.
    """
    matrix, count = SplitMatrix(entries), guess.shape[1]
    factor, padding = matrix.row_factor[:, None], ((0, 1), (0, 0))
    bound, scale = (np.pad(a * factor, padding, constant_values=1.0) for a in data[:2])
    arrays = np.pad(guess / factor, padding), bound, scale, *data[2:]
    by_lane = [np.broadcast_to(a.T.copy(), (count, len(a))) for a in arrays]
    x, y = np.empty((count, matrix.width)), np.zeros((count, len(bound)))
    status, latest = np.full(count, Status.NOT_CONVERGED), y[0].copy()
    for lane, (own, *rest) in enumerate(zip(*by_lane, strict=True)):
        start = own if own.any() else latest
        for prices in (start, 0 * start)[: 1 + start.any()]:
            if (found := _newton(matrix, steps, prices, *rest)) is not None:
                (x[lane], y[lane]), status[lane], latest = found, Status.OPTIMAL, found[1]
                break
        else:
            x[lane] = clip(rest[2], *rest[4:])
    return Outcome(x.T, y.T[:-1] * factor, status, no_effort(count))


def _newton(
    matrix: SplitMatrix,
    steps: int,
    y: np.ndarray,
    bound: np.ndarray,
    scale: np.ndarray,
    centre: np.ndarray,
    spread: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
) -> tuple[np.ndarray, np.ndarray] | None:
    loose, curvature = centre - spread * matrix.transposed_times(y), matrix.squares_times(spread)
    for step in range(steps):
        x = clip(loose, lower, upper)
        excess = matrix.times(x) - bound
        error = (np.where(y > 0, np.abs(excess), excess) / scale).max()
        if error <= min(FEASIBLE * 1.1**step, STALLED_FEASIBLE):
            return x, y
        working = ((y > 0) | (excess > 0)).nonzero()[0]
        hessian = matrix.gram(spread * ((lower < loose) & (loose < upper)), working)
        damping = np.clip(1e-2 * error, *NEWTON_DAMPING) * curvature[working] + 1e-300
        hessian[np.diag_indices(len(working))] += damping
        direction = np.zeros(len(y))
        direction[working] = _direction(hessian, excess[working], y[working])
        slope, falls = matrix.transposed_times(direction), direction < 0
        speed, to_zero = spread * slope, np.full(len(y), np.inf)
        to_zero[falls] = y[falls] / -direction[falls]
        line = loose, speed, slope, lower, upper
        length = _length(*line, direction @ excess, min(to_zero.min(), _LONGEST))
        y = np.where(to_zero <= length, 0.0, y + length * direction)
        loose = loose - length * speed
    return None


def _direction(hessian: np.ndarray, excess: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Newton's step, in which all the prices that would turn negative go to zero together.

    Where that is no ascent, only those that are at zero already are held there.
    """
    for may_stop in (np.ones(len(y), bool), y == 0):
        stopped, direction = np.zeros(len(y), bool), np.zeros(len(y))
        while len(free := (~stopped).nonzero()[0]):
            direction, rows = -y * stopped, hessian[free]
            _, solved, failed = dposv(rows[:, free], excess[free] - rows @ direction)
            direction[free] = excess[free] / hessian[free, free] if failed else solved
            if not (negative := (y + direction < 0) & may_stop).any():
                break
            stopped |= negative
            direction[negative] = -y[negative]
        if direction @ excess > 0.25 * direction @ hessian @ direction:
            break
    return direction


def _length(
    loose: np.ndarray,
    speed: np.ndarray,
    slope: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    gain: float,
    most: float,
) -> float:
    """About as far as the dual keeps rising. Its rate is `gain` at first, and falls from there."""
    least, room = lower - loose, upper - loose
    start = clip(0 * loose, least, room)
    low, high, length = 0.0, np.inf, min(1.0, most)
    for _ in range(_SEARCH_STEPS):
        rate = gain + slope @ (clip(speed * -length, least, room) - start)
        if abs(rate) <= _CLOSE_ENOUGH * gain or (rate > 0 and length == most):
            return length
        low, high = (length, high) if rate > 0 else (low, length)
        if high == np.inf:
            length = min(4 * length, most)
        else:
            length = (low * high) ** 0.5 if low else length * min(gain / (gain - rate), 0.5)
    return low or length
