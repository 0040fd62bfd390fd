"""Rows that nest, like the lines of a radial feeder, are met by one pass in merit order.

All columns of such a row weigh the same in it and in the rows around it. So whatever the inner row
turns away, the outer rows would not have wanted instead, and each row is a knapsack of its own.
"""

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from seculex_batch.batch import pick, put
from seculex_batch.compiled.loops import floats, integers
from seculex_batch.lp.problem import BatchLP, Solution
from seculex_batch.lp.simplex.merit_order import Knapsacks, Nest, fill, find_nest, merit_order
from seculex_batch.status import Status, efforts, optimal_if
from seculex_batch.tolerances import VIOLATED

_MOST = 0.8  # of the lanes: picking so many out costs more than taking all
_WRITTEN_ENTRIES = 2**21  # of rows at a time; most outer rows hold once the inner ones do
_BATCH_ENTRIES = 2**18


def nested_rows(
    lp: BatchLP, violated: Int[np.ndarray, " row"], excess: Float[np.ndarray, "row lane"]
) -> Int[np.ndarray, " chosen"]:
    """Those of the violated rows that are worth meeting this way, ahead of all others."""
    nests, tier = lp.rows.nests[violated], lp.rows.tier[violated]
    if not nests.all():
        # A wider row would tie the others' parts together. And where those are violated in most
        # lanes, a row of their own tier would only be met twice.
        hit = excess > 0
        is_rare = 2 * hit[~nests].any(axis=0).sum() < hit.any(axis=0).sum()
        nests = nests & (tier < tier[~nests].min() + is_rare)
    return violated[nests]


def meet_nested(lp: BatchLP, rows: np.ndarray, x: np.ndarray, more: np.ndarray | None) -> Solution:
    """Turn `x`, the optimum without rows, into the optimum with these, in place.

    Of the prices that fit, it gives those of a little `more` of each row. An infeasible lane gets
    no ray.
    """
    matrix, count = lp.rows.matrix, x.shape[1]
    size = matrix @ np.ones(len(x))
    more = np.zeros((len(size), 1)) if more is None else more
    empty, rows = rows[size[rows] == 0], rows[size[rows] > 0]
    is_exceeded = (lp.rows.bound[empty] < -VIOLATED * lp.rows.scale[empty]).any(axis=0)
    status = optimal_if(np.broadcast_to(~is_exceeded, count), Status.INFEASIBLE)
    pending = rows[np.argsort(size[rows], kind="stable")]
    kept, prices = np.zeros(0, np.int64), np.zeros((0, count))
    while len(pending):
        violated = (matrix @ x > lp.rows.bound)[pending]
        lanes, pending = np.flatnonzero(violated.any(axis=0)), pending[violated.any(axis=1)]
        if not len(pending):
            break
        lanes = lanes if len(lanes) < _MOST * count else np.arange(count)
        last = 1 + size[pending].cumsum().searchsorted(_WRITTEN_ENTRIES)
        inner, found = _sweep(lp, pending[:last], lanes, x, more)
        used, price = (found.cuts > 0).any(axis=0), np.zeros((len(inner), count))
        price[:, lanes], pending = found.price.T, pending[last:]
        kept, prices = np.concatenate([inner[used], kept]), np.vstack([price[used], prices])
        status[lanes[(found.cuts < 0).any(axis=1)]] = Status.INFEASIBLE
    if len(priced := np.flatnonzero(prices.any(axis=1))):
        prices[priced] = _duals(matrix.rows(kept[priced]), prices[priced])
    order, pivots = np.argsort(kept), (prices > 0).sum(axis=0)
    return Solution(x, kept[order], prices[order], status, efforts(0, pivots))


def is_one_sweep(lp: BatchLP) -> bool:
    """Whether `meet_nested` takes all the rows at once, and so chooses their prices together."""
    return bool(
        lp.rows.nests.all() and (lp.rows.matrix @ np.ones(len(lp.lower))).sum() <= _WRITTEN_ENTRIES
    )


def _nest_of(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, Nest]:
    """The rows' order, the one entry of each, and their nest. Of equal rows the first is outer."""
    order = np.argsort(-np.diff(matrix.indptr), kind="stable")
    nest = Nest(np.empty(len(order), int), np.full(matrix.shape[1], -1))
    find_nest(integers(matrix.indptr), integers(matrix.indices), order, nest)
    return order, matrix.data[matrix.indptr[order]], nest


def _sweep(
    lp: BatchLP, rows: np.ndarray, lanes: np.ndarray, x: np.ndarray, more: np.ndarray
) -> tuple[np.ndarray, Knapsacks]:
    """Lower `x` in some lanes. Gives the rows in their new order, and what each has cut."""
    assert lp.objective is not None
    order, weight, nest = _nest_of(lp.rows.matrix.rows(rows))
    rows, columns = rows[order], np.flatnonzero(nest.innermost >= 0)
    nest, shape = nest._replace(innermost=nest.innermost[columns]), (len(lanes), len(rows))
    bound, scale = (pick(a[rows], None, lanes).T / weight for a in (lp.rows.bound, lp.rows.scale))
    room, scale = (np.broadcast_to(a, shape).copy() for a in (bound, scale))
    found = Knapsacks(room, scale, floats(more[rows, 0]), np.zeros(shape), np.zeros(shape, np.int8))
    step, work = max(_BATCH_ENTRIES // len(columns), 16), np.empty((3, len(rows)))
    for first in range(0, len(lanes), step):
        at, own = slice(first, first + step), lanes[first : first + step]
        worth, lower, point = (floats(pick(a, columns, own)) for a in (lp.objective, lp.lower, x))
        some = Knapsacks(room[at], scale[at], found.more, found.price[at], found.cuts[at])
        fill(
            nest,
            merit_order(lp, columns, own, worth, point > lower),
            worth,
            lower,
            point,
            some,
            work,
        )
        put(x, columns, own, point)
    return rows, found


def _duals(
    matrix: sparse.csr_array, own: Float[np.ndarray, "row lane"]
) -> Float[np.ndarray, "row lane"]:
    """What each row's price on its own adds to those of the rows around it."""
    order, weight, nest = _nest_of(matrix)
    total = np.vstack([own[order], np.zeros(own.shape[1])])
    for row, parent in enumerate(nest.parent.tolist()):
        np.maximum(total[row], total[parent], out=total[row])
    return ((total[:-1] - total[nest.parent]) / weight[:, None])[np.argsort(order)]
