"""Rows that nest, like the lines of a radial feeder, are met one at a time, from the inside out.

All columns of such a row weigh the same in it and in the rows around it. So whatever the inner row
turns away, the outer rows would not have wanted instead, and each row is a program of its own.
Rows that share no column go to the solver together, as further lanes.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from seculex_batch.batch import cells
from seculex_batch.lp.problem import BatchLP, Outcome, Part, Solution, Solver, width_for
from seculex_batch.lp.ties import solve_ranked
from seculex_batch.status import Status, no_effort
from seculex_batch.tolerances import VIOLATED

_WRITTEN_ENTRIES = 2**20  # of rows at a time; most outer rows hold once the inner ones do
_BATCH_ENTRIES = 2**17


class Nest(NamedTuple):
    """Rows in order of depth, the outermost first."""

    order: Int[np.ndarray, " row"]
    """Where each row was in the matrix."""
    members: sparse.csr_array
    """The rows with every entry set to one."""
    weight: Float[np.ndarray, "row 1"]
    """What each row's entries were."""
    parent: Int[np.ndarray, " row"]
    """The position of the row just around each one, or −1."""
    levels: list[slice]
    """The rows of each depth. They share no column."""

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Nest":
        """Of two rows with the same columns, the earlier counts as the outer."""
        order = np.argsort(-np.diff(matrix.indptr), kind="stable")
        # Down a column, each row now lies inside the one before.
        chains = sparse.csc_array(matrix[order])
        chains.sort_indices()
        rank = np.arange(chains.nnz) - np.repeat(chains.indptr[:-1], np.diff(chains.indptr))
        depth = np.zeros(len(order), int)
        parent = np.full(len(order), -1)
        row = order[chains.indices]
        depth[row], parent[row] = rank, np.where(rank > 0, np.roll(row, 1), -1)
        order = np.argsort(depth, kind="stable")
        position, members = np.append(np.argsort(order), -1), matrix[order]
        weight, members.data = members.data[members.indptr[:-1], None], np.ones(members.nnz)
        ends = np.searchsorted(depth[order], np.arange(depth.max() + 2))
        levels = [slice(*pair) for pair in pairwise(ends)]
        return cls(order, members, weight, position[parent[order]], levels)

    def duals(self, own: Float[np.ndarray, "row lane"]) -> Float[np.ndarray, "row lane"]:
        """What each row's price on its own adds to those of the rows around it."""
        total = np.vstack([own, np.zeros(own.shape[1])])
        for level in self.levels:
            np.maximum(total[level], total[self.parent[level]], out=total[level])
        return (total[:-1] - total[self.parent]) / self.weight


class Pairs(NamedTuple):
    """Rows of one depth, each in a lane that violates it, as the lanes of one program."""

    row: Int[np.ndarray, " pair"]
    lane: Int[np.ndarray, " pair"]
    columns: Int[np.ndarray, "slot pair"]
    """A shorter row repeats its first column at the start."""
    real: Bool[np.ndarray, "slot pair"]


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


def meet_nested(lp: BatchLP, rows: np.ndarray, x: np.ndarray, solver: Solver) -> Solution:
    """Turn `x`, the optimum without rows, into the optimum with these, in place.

    An infeasible lane gets no ray.
    """
    lp, matrix, count = (
        replace(lp, lower=np.ascontiguousarray(lp.lower)),
        lp.rows.matrix,
        x.shape[1],
    )
    status, effort = np.full(count, Status.OPTIMAL, np.int8), no_effort(count)
    size = matrix @ np.ones(len(x))
    pending = rows[np.argsort(size[rows], kind="stable")]
    pending = pending[size[pending] > 0]
    kept, prices = np.zeros(0, np.int64), np.zeros((0, count))
    while len(pending):
        inner, pending = np.split(
            pending, [1 + size[pending].cumsum().searchsorted(_WRITTEN_ENTRIES)]
        )
        used, price = _sweep(lp, inner, x, solver, status, effort)
        kept, prices = np.concatenate([used, kept]), np.vstack([price, prices])
        if len(pending):
            pending = pending[((matrix @ x)[pending] > lp.rows.bound[pending]).any(axis=1)]
    if len(priced := np.flatnonzero(prices.any(axis=1))):
        nest = Nest.of(matrix.rows(kept[priced]))
        prices[priced[nest.order]] = nest.duals(prices[priced[nest.order]])
    order = np.argsort(kept)
    return Solution(x, kept[order], prices[order], status, effort, [])


def _sweep(
    lp: BatchLP,
    rows: np.ndarray,
    x: np.ndarray,
    solver: Solver,
    status: np.ndarray,
    effort: np.ndarray,
) -> tuple[Int[np.ndarray, " used"], Float[np.ndarray, "used lane"]]:
    """Update `x`, the status and the effort. Gives the rows that cut, and each one's own price."""
    nest = Nest.of(lp.rows.matrix.rows(rows))
    rows = rows[nest.order]
    bound, scale = (
        np.broadcast_to(values[rows] / nest.weight, (len(rows), len(status)))
        for values in (lp.rows.bound, lp.rows.scale)
    )
    price, used, worth = np.zeros(bound.shape), np.zeros(len(bound), bool), _common_worth(lp)
    for level in reversed(nest.levels):
        members = nest.members[level]
        excess = members @ x - bound[level]
        violated = excess > VIOLATED * scale[level]
        used[level] = violated.any(axis=1)
        if worth is not None:
            short = _share_out(members, excess * violated, x, lp.lower) > VIOLATED * scale[level]
            price[level], status[short.any(axis=0)] = worth * violated, Status.INFEASIBLE
            continue
        for pairs in _pairs(members, violated):
            cell = level.start + pairs.row, pairs.lane
            outcome = _meet(lp, pairs, bound[cell], scale[cell], x, solver)
            price[cell] = outcome.y[0]
            np.maximum.at(status, pairs.lane, outcome.status.astype(np.int8))
            for total, spent in zip(effort, outcome.effort, strict=True):
                np.add.at(total, pairs.lane, spent)
    return rows[used], price[used]


def _pairs(members: sparse.csr_array, violated: np.ndarray) -> Iterator[Pairs]:
    """In batches whose rows are padded to the same width."""
    row, lane = np.nonzero(violated)
    starts, sizes = members.indptr[:-1], np.diff(members.indptr)
    widths = np.array([width_for(size) for size in sizes.tolist()])[row]
    for width in np.unique(widths).tolist():
        chosen, step = np.flatnonzero(widths == width), max(8, _BATCH_ENTRIES // width)
        for batch in np.split(chosen, range(step, len(chosen), step)):
            rows, counts = np.unique(row[batch], return_counts=True)
            slot = np.arange(-sizes[rows].max(), 0)[:, None] + sizes[rows]
            columns = members.indices[starts[rows] + np.maximum(slot, 0)].astype(int)
            padded = (values.repeat(counts, axis=1) for values in (columns, slot >= 0))
            yield Pairs(row[batch], lane[batch], *padded)


def _meet(
    lp: BatchLP, pairs: Pairs, bound: np.ndarray, scale: np.ndarray, x: np.ndarray, solver: Solver
) -> Outcome:
    """Solve the pairs' programs, in which `x` is the upper bound, and move `x` to the answer."""
    assert lp.objective is not None
    columns, flat, none = pairs.columns, pairs.columns * x.shape[1] + pairs.lane, np.zeros((1, 1))
    box = lp.lower.take(flat) * pairs.real, x.take(flat) * pairs.real
    first, *later = (cells(values, columns, flat) for values in (lp.objective, *lp.tie_breaks))
    part = Part(np.ones((1, len(columns))), bound[None], scale[None], none > 0, none, *box, first)
    outcome = solve_ranked(part, later, lp.lottery_of(columns, pairs.lane), solver)
    x.put(flat, outcome.x)  # a real column comes after its copies, and so overwrites them
    return outcome


def _common_worth(lp: BatchLP) -> float | None:
    """The objective of every column that can move, if that is one number and decides all."""
    assert lp.objective is not None
    if lp.objective.shape[1] > 1 or lp.tie_breaks or lp.lottery is not None:
        return None
    worth = np.unique(lp.objective[(lp.upper > lp.lower).any(axis=1)])
    return float(worth[0]) if len(worth) == 1 and worth[0] > 0 else None


def _share_out(
    members: sparse.csr_array, excess: np.ndarray, x: np.ndarray, lower: np.ndarray
) -> Float[np.ndarray, "row lane"]:
    """With nothing to choose between them, columns give way in equal shares. Gives what is left."""
    relief = members @ x - members @ lower
    rows = np.flatnonzero(excess.any(axis=1))
    share = np.minimum(excess[rows] / np.maximum(relief[rows], 1e-200), 1.0)
    columns, sizes = members[rows].indices, np.diff(members.indptr)[rows]
    x[columns] -= (x[columns] - lower[columns]) * share.repeat(sizes, axis=0)
    return excess - relief
