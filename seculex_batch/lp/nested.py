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

from seculex_batch.batch import cells, pick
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
    def weight(self) -> Float[np.ndarray, "row 1"]:
        return self.matrix.data[self.matrix.indptr[:-1], None]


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
    nest, count = Nest.of(lp, rows), x.shape[1]
    lanes, lp = np.arange(count), replace(lp, lower=np.ascontiguousarray(lp.lower))
    bound = np.broadcast_to(lp.rows.bound[nest.rows], (len(rows), count))
    status, effort = np.full(count, Status.OPTIMAL, np.int8), no_effort(count)
    own, unsure = _sweep(lp, nest, bound, x, lanes, solver, status, effort)
    duals = _duals(nest, own)
    if lp.lottery is not None and len(lanes := np.flatnonzero(unsure & (status == Status.OPTIMAL))):
        # As everywhere, prices that are not unique are those of a little more of every row.
        scale = pick(lp.rows.scale[nest.rows], None, lanes)
        lower, upper, objective = (pick(a, None, lanes) for a in (lp.lower, lp.upper, lp.objective))
        top, looser = np.where(objective >= 0, upper, lower), bound[:, lanes] + LITTLE_MORE * scale
        plain, ended = replace(lp, tie_breaks=(), lottery=None), status.copy()
        y = _duals(nest, _sweep(plain, nest, looser, top, lanes, solver, ended, effort)[0])
        part = Part(nest.matrix, bound[:, lanes], scale, y < 0, y, lower, upper, objective)
        fits = (ended[lanes] == Status.OPTIMAL) & still_optimal(part, x[:, lanes], y)
        duals[:, lanes[fits]] = y[:, fits]
    kept = np.flatnonzero(~np.isnan(own).all(axis=1))
    kept = kept[np.argsort(nest.rows[kept])]
    return Solution(x, nest.rows[kept], duals[kept], status, effort, [])


def _sweep(
    lp: BatchLP,
    nest: Nest,
    bound: np.ndarray,
    x: np.ndarray,
    lanes: np.ndarray,
    solver: Solver,
    status: np.ndarray,
    effort: np.ndarray,
) -> tuple[Float[np.ndarray, "row lane"], Bool[np.ndarray, " lane"]]:
    """Each row's price on its own, NaN if it held; and the lanes in which others fit too."""
    scale = np.broadcast_to(pick(lp.rows.scale[nest.rows], None, lanes), bound.shape)
    own, unsure, weight = np.full(bound.shape, np.nan), np.zeros(len(lanes), bool), nest.weight
    for level in reversed(nest.levels):
        violated = nest.matrix[level] @ x - bound[level] > VIOLATED * scale[level]
        for row, at, columns, present in _batches(nest, level, violated):
            upper = x.take(place := columns * len(lanes) + at) * present
            lane = lanes[at]
            index = place if len(lanes) == len(status) else columns * len(status) + lane
            part = Part(
                np.ones((1, len(columns))),
                bound=(bound[row, at] / weight[row, 0])[None],
                scale=(scale[row, at] / weight[row, 0])[None],
                equal=np.zeros((1, 1), bool),
                prices=np.zeros((1, 1)),
                lower=cells(lp.lower, columns, index) * present,
                upper=upper,
                objective=cells(lp.objective, columns, index),
            )
            tie_breaks = [cells(objective, columns, index) for objective in lp.tie_breaks]
            outcome = solve_ranked(part, tie_breaks, lp.lottery_of(columns, lane), solver)
            x.put(place, outcome.x)  # padding comes first, so the real column overwrites it
            own[row, at] = outcome.y[0]
            np.maximum.at(status, lane, outcome.status.astype(np.int8))
            for kind, spent in zip(effort, outcome.effort, strict=True):
                kind += np.bincount(lane, spent, len(kind)).astype(int)
            inside = ((outcome.x > part.lower) & (outcome.x < upper)).any(axis=0)
            unsure[at[(outcome.y[0] > 0) & ~inside]] = True
    return own, unsure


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


def _duals(nest: Nest, own: np.ndarray) -> Float[np.ndarray, "row lane"]:
    """A row's dual is what its own price adds to those of the rows around it."""
    total = np.vstack([np.nan_to_num(own), np.zeros(own.shape[1])])
    for level in nest.levels:
        np.maximum(total[level], total[nest.parent[level]], out=total[level])
    return (total[:-1] - total[nest.parent]) / nest.weight
