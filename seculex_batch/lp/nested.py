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
from jaxtyping import Float, Int
from scipy import sparse

from seculex_batch.batch import cells
from seculex_batch.lp.problem import VIOLATED, BatchLP, Part, Solution, Solver, width_for
from seculex_batch.lp.ties import LITTLE_MORE, solve_ranked, still_optimal
from seculex_batch.status import Status, no_effort

_DEPTH = 64  # rows over an average column; a deeper nest leaves its outer rows to the general path
_BATCH_ENTRIES = 2**17


class Nest(NamedTuple):
    """Rows in order of depth, the outermost first."""

    rows: Int[np.ndarray, " row"]
    matrix: sparse.csr_array
    parent: Int[np.ndarray, " row"]
    """The position of the row just around each one, or −1."""
    levels: list[slice]
    """The rows of each depth. They share no column."""

    @classmethod
    def of(cls, lp: BatchLP, rows: np.ndarray) -> "Nest":
        matrix = lp.rows.matrix.rows(rows)
        order = np.argsort(-np.diff(matrix.indptr), kind="stable")
        # Down a column, each row now lies inside the one before.
        chains = sparse.csc_array(matrix[order])
        chains.sort_indices()
        rank = np.arange(chains.nnz) - np.repeat(chains.indptr[:-1], np.diff(chains.indptr))
        depth, parent, row = np.zeros(len(rows), int), np.full(len(rows), -1), order[chains.indices]
        depth[row], parent[row] = rank, np.where(rank > 0, np.roll(row, 1), -1)
        order = np.argsort(depth, kind="stable")
        position = np.append(np.argsort(order), -1)
        ends = np.searchsorted(depth[order], np.arange(depth.max() + 2))
        levels = [slice(*pair) for pair in pairwise(ends)]
        return cls(rows[order], matrix[order], position[parent[order]], levels)

    @property
    def weight(self) -> Float[np.ndarray, " row"]:
        return self.matrix.data[self.matrix.indptr[:-1]]


def nested_rows(lp: BatchLP, violated: Int[np.ndarray, " row"]) -> Int[np.ndarray, " chosen"]:
    """Those of the violated rows that can be met this way, ahead of all others."""
    rows, others = violated[lp.rows.nests[violated]], violated[~lp.rows.nests[violated]]
    if len(others):
        rows = rows[lp.rows.tier[rows] <= lp.rows.tier[others].min()]
    size = (lp.rows.matrix @ np.ones(len(lp.lower)))[rows]
    order = np.argsort(size, kind="stable")
    return rows[order[(size[order] > 0) & (size[order].cumsum() <= _DEPTH * len(lp.lower))]]


def meet_nested(lp: BatchLP, rows: np.ndarray, x: np.ndarray, solver: Solver) -> Solution:
    """Turn `x`, the optimum without rows, into the optimum with these, in place."""
    assert lp.objective is not None
    nest, count = Nest.of(lp, rows), x.shape[1]
    bound, scale = (
        np.broadcast_to(a[nest.rows], (len(rows), count)) for a in (lp.rows.bound, lp.rows.scale)
    )
    lower, none = np.ascontiguousarray(lp.lower), np.zeros((len(rows), 1))
    whole = Part(nest.matrix, bound, scale, none > 0, none, lower, lp.upper, lp.objective)
    sweep = _Sweep(nest, whole, x, solver)
    sweep.run(lp)
    duals, status, effort = sweep.duals(), sweep.status, sweep.effort

    unsure = np.flatnonzero(sweep.unsure & (status == Status.OPTIMAL))
    if lp.lottery is not None and len(unsure):
        # As everywhere, prices that are not unique are those of a little more of every row.
        part = whole.take(unsure)
        top = np.where(part.objective >= 0, part.upper, part.lower)
        looser = _Sweep(
            nest, replace(part, bound=part.bound + LITTLE_MORE * part.scale), top, solver
        )
        looser.run(replace(lp, tie_breaks=(), lottery=None))
        y = looser.duals()
        fits = (looser.status == Status.OPTIMAL) & still_optimal(part, x[:, unsure], y)
        duals[:, unsure[fits]] = y[:, fits]
        effort[:, unsure] += looser.effort
    kept = np.flatnonzero(sweep.used | duals.any(axis=1))
    kept = kept[np.argsort(nest.rows[kept])]
    return Solution(x, nest.rows[kept], duals[kept], status, effort, [])


class _Sweep:
    """One pass over the rows from the inside out, which lowers `x` in place."""

    def __init__(self, nest: Nest, whole: Part, x: np.ndarray, solver: Solver) -> None:
        self.nest, self.whole, self.x, self.solver = nest, whole, x, solver
        self.status = np.full(whole.lanes, Status.OPTIMAL, np.int8)
        self.effort = no_effort(whole.lanes)
        self.price = np.zeros(whole.bound.shape)
        """Of each row on its own, for a unit of a column."""
        self.used = np.zeros(len(nest.rows), bool)
        self.unsure = np.zeros(whole.lanes, bool)
        """The lanes in which other prices fit too."""

    def run(self, ranking: BatchLP) -> None:
        """Ties are broken as in `ranking`."""
        whole, worth = self.whole, _common_worth(self.whole, ranking)
        for level in reversed(self.nest.levels):
            matrix = self.nest.matrix[level]
            excess = matrix @ self.x - whole.bound[level]
            violated = excess > VIOLATED * whole.scale[level]
            self.used[level] = violated.any(axis=1)
            if worth is None:
                for batch in _batches(self.nest, level, violated):
                    self._meet(ranking, *batch)
            else:
                self._scale_down(matrix, excess * violated, whole.scale[level])
                self.price[level] = worth * violated

    def duals(self) -> Float[np.ndarray, "row lane"]:
        """A row's dual is what its own price adds to those of the rows around it."""
        nest, total = self.nest, np.vstack([self.price, np.zeros(self.whole.lanes)])
        for level in nest.levels:
            np.maximum(total[level], total[nest.parent[level]], out=total[level])
        return (total[:-1] - total[nest.parent]) / nest.weight[:, None]

    def _scale_down(self, matrix: sparse.csr_array, excess: np.ndarray, scale: np.ndarray) -> None:
        """With nothing to choose between the columns, they give way in equal shares."""
        relief = matrix @ self.x - matrix @ self.whole.lower
        self.status[(excess > relief + VIOLATED * scale).any(axis=0)] = Status.INFEASIBLE
        share = np.minimum(excess / np.maximum(relief, 1e-200), 1.0)
        rows = np.flatnonzero(share.any(axis=1))
        columns, share = (
            matrix[rows].indices,
            share[rows].repeat(np.diff(matrix.indptr)[rows], axis=0),
        )
        self.x[columns] -= (self.x[columns] - self.whole.lower[columns]) * share

    def _meet(
        self,
        ranking: BatchLP,
        row: np.ndarray,
        lane: np.ndarray,
        columns: np.ndarray,
        real: np.ndarray,
    ) -> None:
        whole, flat, weight = self.whole, columns * self.whole.lanes + lane, self.nest.weight[row]
        part = Part(
            np.ones((1, len(columns))),
            bound=(whole.bound[row, lane] / weight)[None],
            scale=(whole.scale[row, lane] / weight)[None],
            equal=np.zeros((1, 1), bool),
            prices=np.zeros((1, 1)),
            lower=whole.lower.take(flat) * real,
            upper=self.x.take(flat) * real,
            objective=cells(whole.objective, columns, flat),
        )
        tie_breaks = [cells(objective, columns, flat) for objective in ranking.tie_breaks]
        outcome = solve_ranked(part, tie_breaks, ranking.lottery_of(columns, lane), self.solver)
        self.x.put(flat, outcome.x)  # padding comes first, so the real column overwrites it
        self.price[row, lane] = outcome.y[0]
        np.maximum.at(self.status, lane, outcome.status.astype(np.int8))
        for total, spent in zip(self.effort, outcome.effort, strict=True):
            np.add.at(total, lane, spent)
        inside = ((outcome.x > part.lower) & (outcome.x < part.upper)).any(axis=0)
        self.unsure[lane[(outcome.y[0] > 0) & ~inside]] = True


def _common_worth(whole: Part, ranking: BatchLP) -> float | None:
    """The objective of every column that can move, if that is one number and decides all."""
    if whole.objective.shape[1] > 1 or ranking.tie_breaks or ranking.lottery is not None:
        return None
    worth = np.unique(whole.objective[(whole.upper > whole.lower).any(axis=1)])
    return float(worth[0]) if len(worth) == 1 and worth[0] > 0 else None


def _batches(nest: Nest, level: slice, violated: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
    """Each violation's row and lane, its columns padded to a common width, and which are real."""
    row, lane = np.nonzero(violated)
    starts, sizes = nest.matrix.indptr[:-1][level], np.diff(nest.matrix.indptr)[level]
    widths = np.array([width_for(size) for size in sizes.tolist()])[row]
    for width in np.unique(widths).tolist():
        chosen, step = np.flatnonzero(widths == width), max(8, _BATCH_ENTRIES // width)
        for pairs in np.split(chosen, range(step, len(chosen), step)):
            rows, counts = np.unique(row[pairs], return_counts=True)
            slot = np.arange(-sizes[rows].max(), 0)[:, None] + sizes[rows]
            columns = nest.matrix.indices[starts[rows] + np.maximum(slot, 0)].astype(int)
            padded = (a.repeat(counts, axis=1) for a in (columns, slot >= 0))
            yield level.start + row[pairs], lane[pairs], *padded
