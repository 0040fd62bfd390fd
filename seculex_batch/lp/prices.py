"""Choose among duals that are not unique, in a way that no solver or batch can change.

The choice is the prices of a little more of every row. Of all that fit, those are the lowest in
total. Each row gets a slightly different share more, which settles interchangeable rows too.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from seculex_batch.batch import column_dot, pick, rank_within
from seculex_batch.lp.operator import Matrix, dense_if_small
from seculex_batch.lp.problem import BatchLP, Rows, Solution
from seculex_batch.status import Status

_LITTLE_MORE, _SPREAD = 1e-7, 0.01  # of a row's scale, and of that
_TIGHT = 1e-11  # of a row's scale
_GAP = 1e-11  # of the largest cost
_FAR = 1e6  # times a row's scale


def little_more(rows: Rows) -> Float[np.ndarray, "row 1"]:
    """As a share of each row's scale. It does not depend on which other families there are."""
    mixed = rows.family * 2**0.5 + rank_within(rows.family) * 3**0.5
    return _LITTLE_MORE * (1 + _SPREAD * (mixed % 1.0))[:, None]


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
    slack = bound - lp.rows.matrix @ x
    rows = np.flatnonzero((tight := slack <= _TIGHT * scale).any(axis=1))
    matrix = dense_if_small(lp.rows.matrix.block(rows))
    may_cost = _may_cost(matrix, tight[rows], (objective <= 0) & (x > lower))
    # Each row that may have a price needs a column inside its bounds to fix that price.
    fixing = ((x > lower) & (x < upper) & (objective != 0)).sum(axis=0)
    unsure = np.flatnonzero(may_cost.sum(axis=0) != fixing)
    if not len(unsure):
        return solution

    kept = np.flatnonzero(may_cost[:, unsure].any(axis=1))
    lanes, rows, matrix = lanes[unsure], rows[kept], matrix[kept]
    x, lower, upper, objective = (pick(a, None, unsure) for a in (x, lower, upper, objective))
    bound, scale, slack = (pick(a, rows, unsure) for a in (bound, scale, slack))
    bound = bound + np.where(may_cost[kept][:, unsure], more[rows], _FAR) * scale
    looser = solve(
        BatchLP(replace(lp.rows.take_rows(rows), bound=bound, scale=scale), lower, upper, objective)
    )
    y = np.zeros((len(rows), len(lanes)))
    y[looser.rows] = looser.duals
    reduced = objective - matrix.T @ y
    gap = column_dot(reduced, np.where(reduced > 0, upper, lower) - x) + column_dot(y, slack)
    fits = (looser.status == Status.OPTIMAL) & (gap <= _GAP * np.abs(objective).max(axis=0))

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
