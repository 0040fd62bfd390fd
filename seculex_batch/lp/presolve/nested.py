"""Rows that nest, like the lines of a radial feeder, are met one at a time, from the inside out.

All columns of such a row weigh the same in it and in the rows around it. So whatever the inner row
turns away, the outer rows would not have wanted instead, and each row is a knapsack of its own.
Rows that share no column are filled together.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from seculex_batch.lp.presolve.merit_order import Knapsacks, MeritOrder
from seculex_batch.lp.problem import BatchLP, Solution
from seculex_batch.status import EFFORTS, Status, no_effort
from seculex_batch.tolerances import FEASIBLE, VIOLATED

_WRITTEN_ENTRIES = 2**20  # of rows at a time; most outer rows hold once the inner ones do
_BATCH_ENTRIES = 2**15  # these stay in the cache
_NARROW = 32  # shorter rows share a batch, whatever their lengths


class Nest(NamedTuple):
    """Rows in order of depth, the outermost first, and then of falling length."""

    order: Int[np.ndarray, " row"]
    """Where each row was in the matrix."""
    matrix: sparse.csr_array
    """In its own order."""
    weight: Float[np.ndarray, "row 1"]
    """Each row's one entry."""
    parent: Int[np.ndarray, " row"]
    """The position of the row just around each one, or −1."""
    levels: list[slice]
    """The rows of each depth. They share no column."""
    innermost: Int[np.ndarray, " column"]
    """The position of the last row that each column is in, or −1."""

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Nest":
        """Of two rows with the same columns, the earlier counts as the outer."""
        ends, count = matrix.indptr.tolist(), matrix.shape[0]
        order = np.argsort(-np.diff(matrix.indptr), kind="stable")
        innermost, parent, depth = np.full(matrix.shape[1], -1), [-1] * count, [-1] * (count + 1)
        for row in order.tolist():
            columns = matrix.indices[ends[row] : ends[row + 1]]
            parent[row] = int(innermost[columns[0]])
            depth[row], innermost[columns] = depth[parent[row]] + 1, row
        order = order[np.argsort(np.take(depth, order), kind="stable")]
        position, weight = np.append(np.argsort(order), -1), matrix.data[matrix.indptr[order], None]
        levels = [slice(*pair) for pair in pairwise([0, *np.bincount(depth[:-1]).cumsum()])]
        parents = position[np.take(parent, order)]
        return cls(order, matrix, weight, parents, levels, position[innermost])

    def totals(self, values: np.ndarray, most: np.ndarray | None = None) -> np.ndarray:
        """Each row's sum of its columns, if no row passes more than its `most` on to the next."""
        is_member = self.innermost >= 0
        entries = np.ones(is_member.sum()), self.innermost[is_member], np.r_[0, is_member.cumsum()]
        totals = sparse.csc_array(entries, shape=self.matrix.shape) @ values
        rows, parent = list(totals), self.parent.tolist()
        for row in range(len(rows) - 1, self.levels[0].stop - 1, -1):
            passed = rows[row] if most is None else np.minimum(rows[row], most[row])
            rows[parent[row]] += passed
        return totals

    def any_inside(self, marked: Bool[np.ndarray, "row lane"]) -> Bool[np.ndarray, "outer lane"]:
        """For each outermost row, whether it or a row inside it is marked."""
        outer = np.where(self.parent < 0, np.arange(len(marked)), self.parent)
        while (outer != (outer := outer[outer])).any():
            pass
        row, lane = _positions(marked)
        found = np.zeros_like(marked[self.levels[0]])
        found[outer[row], lane] = True
        return found

    def shares(self, own: Float[np.ndarray, "row lane"]) -> Float[np.ndarray, "column lane"]:
        """The product of the shares of all the rows that a column is in."""
        total = np.vstack([own, np.ones(own.shape[1])])
        for level in self.levels:
            total[level] *= total[self.parent[level]]
        return total[self.innermost]

    def knapsacks(self, chosen: Bool[np.ndarray, "row lane"]) -> Iterator[Knapsacks]:
        """From the inside out, in batches of one depth and like length."""
        (row, lane), matrix = _positions(chosen), self.matrix
        starts, sizes = matrix.indptr[self.order, None], np.diff(matrix.indptr)[self.order, None]
        shorter = 1 + np.flatnonzero(np.diff(np.frexp((sizes[:, 0] - 1) // _NARROW)[1]))
        firsts = [0, *(level.stop for level in self.levels), *shorter]
        for start, stop in reversed(list(pairwise(np.unique(row.searchsorted(firsts)).tolist()))):
            step = max(1, _BATCH_ENTRIES // sizes[row[start], 0])
            for first in range(start, stop, step):
                own = slice(first, min(first + step, stop))
                rows = slice(row[first], row[own][-1] + 1)
                slot = np.arange(sizes[rows.start, 0])
                columns = matrix.indices.take(starts[rows] + slot, mode="clip").astype(np.int64)
                columns[slot >= sizes[rows]] = matrix.shape[1]
                yield Knapsacks(row[own], lane[own], columns.take(row[own] - rows.start, axis=0))

    def duals(self, own: Float[np.ndarray, "row lane"]) -> Float[np.ndarray, "row lane"]:
        """What each row's price on its own adds to those of the rows around it."""
        total = np.vstack([own, np.zeros(own.shape[1])])
        for level in self.levels:
            np.maximum(total[level], total[self.parent[level]], out=total[level])
        return (total[:-1] - total[self.parent]) / self.weight


def _positions(marked: Bool[np.ndarray, "row lane"]) -> tuple[np.ndarray, np.ndarray]:
    """`nonzero`, which is several times slower in two dimensions."""
    return np.divmod(np.flatnonzero(marked), marked.shape[1])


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


def meet_nested(lp: BatchLP, rows: np.ndarray, x: np.ndarray) -> Solution:
    """Turn `x`, the optimum without rows, into the optimum with these, in place.

    An infeasible lane gets no ray.
    """
    matrix, count = lp.rows.matrix, x.shape[1]
    status, effort = np.full(count, Status.OPTIMAL, np.int8), no_effort(count)
    size = matrix @ np.ones(len(x))
    empty, rows = rows[size[rows] == 0], rows[size[rows] > 0]
    is_exceeded = lp.rows.bound[empty] < -VIOLATED * lp.rows.scale[empty]
    np.copyto(status, Status.INFEASIBLE.value, where=is_exceeded.any(axis=0))

    def violated(rows: np.ndarray) -> np.ndarray:
        return rows[(matrix @ x > lp.rows.bound)[rows].any(axis=1)] if len(rows) else rows

    pending = rows[np.argsort(size[rows], kind="stable")]
    kept, prices = np.zeros(0, np.int64), np.zeros((0, count))
    while len(pending := violated(pending)):
        inner, pending = np.split(
            pending, [1 + size[pending].cumsum().searchsorted(_WRITTEN_ENTRIES)]
        )
        used, price = _sweep(lp, inner, x, status, effort)
        kept, prices = np.concatenate([used, kept]), np.vstack([price, prices])
    if len(priced := np.flatnonzero(prices.any(axis=1))):
        nest = Nest.of(matrix.rows(kept[priced]))
        prices[priced[nest.order]] = nest.duals(prices[priced[nest.order]])
    order = np.argsort(kept)
    return Solution(x, kept[order], prices[order], status, effort, [])


def _sweep(
    lp: BatchLP, rows: np.ndarray, x: np.ndarray, status: np.ndarray, effort: np.ndarray
) -> tuple[Int[np.ndarray, " used"], Float[np.ndarray, "used lane"]]:
    """Update `x`, the status and the effort. Gives the rows that cut, and each one's own price."""
    nest = Nest.of(lp.rows.matrix.rows(rows))
    rows = rows[nest.order]
    bound, scale = (values[rows] / nest.weight for values in (lp.rows.bound, lp.rows.scale))
    room, order = bound - nest.totals(lp.lower), MeritOrder(lp, x)
    status[(room < -VIOLATED * scale).any(axis=0)] = Status.INFEASIBLE
    np.maximum(room, 0.0, out=room)
    # How much each row has to cut does not depend on whom the rows inside it have cut.
    wanted = nest.totals(order.span[:-1], room)
    cuts = wanted > room + VIOLATED * scale
    used = np.flatnonzero(cuts.any(axis=1))

    if (worth := _common_worth(lp)) is not None:
        # With nothing to choose between them, columns give way in equal shares.
        order.span[:-1] *= nest.shares(np.divide(room, wanted, out=np.ones(room.shape), where=cuts))
        price = worth * cuts
    else:
        price, tolerance = np.zeros(room.shape), np.broadcast_to(FEASIBLE * scale, room.shape)
        for outermost in nest.knapsacks(nest.any_inside(cuts)):
            order.rank(outermost)
        for knapsacks in nest.knapsacks(cuts):
            cell = knapsacks.row, knapsacks.lane
            price[cell] = order.fill(knapsacks, room[cell], tolerance[cell])
        effort[EFFORTS.index("pivots")] += cuts.sum(axis=0)
    order.move(x)
    return rows[used], price[used]


def _common_worth(lp: BatchLP) -> float | None:
    """The objective of every column that can move, if that is one number and decides all."""
    assert lp.objective is not None
    if lp.objective.shape[1] > 1 or lp.tie_breaks or lp.lottery is not None:
        return None
    worth = np.unique(lp.objective[(lp.upper > lp.lower).any(axis=1)])
    return float(worth[0]) if len(worth) == 1 and worth[0] > 0 else None
