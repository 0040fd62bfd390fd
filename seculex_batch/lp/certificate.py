"""Check an answer in float64 and in the problem's own units. No solver code is used here."""

import numpy as np
from jaxtyping import Bool, Float

from seculex_batch.batch import column_dot
from seculex_batch.lp.entries import dense_if_small
from seculex_batch.lp.problem import BatchLP, Solution
from seculex_batch.status import Status
from seculex_batch.tolerances import DUALITY_GAP, ROUNDING


def duality_gap(lp: BatchLP, solution: Solution) -> Float[np.ndarray, " lane"]:
    """How much more any feasible point could earn than the solution does.

    Every column is boxed, so any prices y ≥ 0 bound the optimum by y·b + Σ max(d·lower, d·upper),
    where d = c − Aᵀy. Whether the solution is feasible is a separate check.
    """
    assert lp.objective is not None
    priced = np.flatnonzero(~(solution.duals <= 0).all(axis=1))
    rows, prices = solution.rows[priced], np.maximum(solution.duals[priced], 0.0)
    reduced = dense_if_small(lp.rows.matrix.block(rows)).T @ prices
    np.subtract(lp.objective, reduced, out=reduced)
    bound = (prices * lp.rows.bound[rows]).sum(axis=0)
    gain = np.maximum(reduced, 0.0)
    bound += column_dot(gain, lp.upper)
    bound += column_dot(np.minimum(reduced, 0.0, out=gain), lp.lower)
    return bound - column_dot(lp.objective, solution.x)


def gap_allowed(lp: BatchLP, solution: Solution, inexactness: float) -> Float[np.ndarray, " lane"]:
    """The largest gap that counts as optimal: a share of the value traded, and rounding."""
    assert lp.objective is not None
    size = np.abs(lp.objective)
    traded, at_stake = column_dot(size, np.abs(solution.x)), column_dot(size, lp.upper - lp.lower)
    return (DUALITY_GAP + 100 * inexactness) * (1 + traded) + ROUNDING * at_stake


def is_optimal(
    lp: BatchLP, solution: Solution, gap: Float[np.ndarray, " lane"], inexactness: float
) -> Bool[np.ndarray, " lane"]:
    """Whether a lane is solved within `gap_allowed`. Most are below the least that it can be."""
    is_close = gap <= DUALITY_GAP
    if len(lanes := np.flatnonzero(~is_close)):
        own = solution._replace(x=solution.x[:, lanes])
        is_close[lanes] = gap[lanes] <= gap_allowed(lp.take(lanes), own, inexactness)
    return is_close & (solution.status == Status.OPTIMAL)
