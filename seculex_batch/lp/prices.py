"""Choose among duals that are not unique, by a rule that is the same for every solver and batch.

The choice is the prices of a little more of every row. Of all that fit, those are the lowest in
total. Each row gets a slightly different share more, which settles interchangeable rows too.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from seculex_batch.batch import pick, rank_within, rows_with
from seculex_batch.lp.certificate import duality_gap, gap_allowed
from seculex_batch.lp.entries import Matrix, dense_if_small
from seculex_batch.lp.problem import BatchLP, Rows, Solution
from seculex_batch.status import Status
from seculex_batch.tolerances import AT_BOUND, PRICE_PROBE, ROW_TIGHT

_SPREAD = 0.01  # of `PRICE_PROBE`
_FAR = 1e6  # times a row's scale


def little_more(rows: Rows) -> Float[np.ndarray, "row 1"]:
    """As a share of each row's scale. It does not depend on which other families there are."""
    mixed = rows.family * 2**0.5 + rank_within(rows.family) * 3**0.5
    return PRICE_PROBE * (1 + _SPREAD * (mixed % 1.0))[:, None]


def with_lowest_prices(
    lp: BatchLP, solution: Solution, more: np.ndarray, solve: Callable[[BatchLP], Solution]
) -> Solution:
    """`solution.x` must be a vertex, and `more` is `little_more` of the rows."""
    assert lp.objective is not None
    lanes = np.flatnonzero((solution.duals > 0).any(axis=0) & (solution.status == Status.OPTIMAL))
    if not len(lanes):
        return solution
    x, lower, upper, objective = (
        pick(a, None, lanes) for a in (solution.x, lp.lower, lp.upper, lp.objective)
    )
    bound, scale = (pick(a, None, lanes) for a in (lp.rows.bound, lp.rows.scale))
    tight = lp.rows.matrix @ x >= bound - ROW_TIGHT * scale
    rows = rows_with(tight)
    matrix = dense_if_small(lp.rows.matrix.block(rows))
    rounding = AT_BOUND * (upper - lower)
    raised = x > lower + rounding
    may_cost = _may_cost(matrix, tight[rows], raised & (objective <= 0))
    # Each row that may have a price needs a column inside its bounds to fix that price.
    fixing = (raised & (x < upper - rounding) & (objective != 0)).sum(axis=0)
    unsure = np.flatnonzero(may_cost.sum(axis=0) != fixing)
    if not len(unsure):
        return solution

    kept = np.flatnonzero(may_cost[:, unsure].any(axis=1))
    lanes, rows, may_cost = lanes[unsure], rows[kept], pick(may_cost, kept, unsure)
    near = lp.rows.take_rows(rows).take(lanes)
    x, lower, upper, objective = (pick(a, None, unsure) for a in (x, lower, upper, objective))
    own = BatchLP(near, lower, upper, objective)
    bound = near.bound + np.where(may_cost, more[rows], _FAR) * near.scale
    looser = solve(
        replace(own, rows=replace(near, bound=bound), likely=np.isin(rows, solution.rows))
    )
    # The new prices must prove the old answer, with room to spare for its certificate.
    proof = looser._replace(x=x)
    fits = duality_gap(own, proof) <= gap_allowed(own, proof, 0.0) / 2
    fits &= looser.status == Status.OPTIMAL

    solution.effort[:, lanes] += looser.effort
    union = np.union1d(solution.rows, rows[looser.rows])
    duals = np.zeros((len(union), len(solution.status)))
    duals[union.searchsorted(solution.rows)] = solution.duals
    duals[:, lanes[fits]] = 0.0
    duals[np.ix_(union.searchsorted(rows[looser.rows]), lanes[fits])] = looser.duals[:, fits]
    return solution._replace(rows=union, duals=duals)


def _may_cost(
    matrix: Matrix, tight: Bool[np.ndarray, "row lane"], worthless: Bool[np.ndarray, "column lane"]
) -> Bool[np.ndarray, "row lane"]:
    """A tight row has no price while a column that is worth nothing could make room in it."""
    if (eased := matrix < 0).sum():
        worthless = worthless & (eased.T @ tight.astype(float) == 0)
    return tight & ((matrix > 0) @ worthless.astype(float) == 0)
