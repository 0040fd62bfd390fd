"""Feasibility by least total violation.

A simplex method stops at the first ray it meets, and in a large part that is a shallow one. The
duals of the least violation are the deepest ray.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from seculex_batch.batch import rows_with
from seculex_batch.lp.entries import dense_if_small, largest_entries
from seculex_batch.lp.operator import Operator
from seculex_batch.lp.problem import BatchLP, Solution, Solver
from seculex_batch.status import Status, no_effort
from seculex_batch.tolerances import ELASTIC_FEASIBLE, SECURE

_MANY_ROWS = 32  # with fewer, the first ray is deep enough


def find_feasible(lp: BatchLP, solver: Solver) -> Solution:
    """A row that no x can meet is a ray by itself, so only the other lanes need a program."""
    rows, matrix, middle = (
        lp.rows,
        dense_if_small(lp.rows.matrix.entries),
        (lp.upper + lp.lower) / 2,
    )
    size = abs(matrix)
    short = matrix @ middle - size @ (lp.upper - middle) - rows.bound
    depth = short * (short > SECURE * rows.scale)
    if len(hopeless := rows_with(depth > 0)):
        depth[hopeless] /= size[hopeless] @ np.abs(middle) + ELASTIC_FEASIBLE * rows.scale[hopeless]
    rays = (np.arange(len(depth))[:, None] == depth.argmax(axis=0)) / rows.scale
    solution = Solution.of(middle, rays, np.full(lp.lanes, Status.INFEASIBLE), no_effort(lp.lanes))
    if not len(lanes := np.flatnonzero(~depth.any(axis=0))):
        return solution
    if rows.tier.any() or len(depth) > _MANY_ROWS:
        return solution.merged(lanes, _least_violation(lp.take(lanes), solver))
    return solution.merged(lanes, solver(lp.take(lanes)))


def _least_violation(lp: BatchLP, solver: Solver) -> Solution:
    """Let each row be exceeded at a cost of one for each unit of its largest column."""
    rows, matrix = lp.rows, lp.rows.matrix.entries
    unit, (height, width) = largest_entries(matrix), matrix.shape
    unit[unit == 0] = 1.0
    farthest = np.maximum(np.abs(lp.lower), np.abs(lp.upper)).max(axis=1, keepdims=True)
    most = np.broadcast_to(
        (abs(matrix) @ farthest + np.abs(rows.bound)) / unit + 1.0, (height, lp.lanes)
    )
    slacks = sparse.csr_array((-unit[:, 0], np.arange(height), np.arange(height + 1)))
    relaxed = Operator((sparse.hstack([matrix, slacks], "csr"),))
    found = solver(
        BatchLP(
            replace(rows, matrix=relaxed, memory=rows.memory and rows.memory.with_slacks()),
            lower=np.vstack([lp.lower, 0 * most]),
            upper=np.vstack([lp.upper, most]),
            objective=np.repeat([0.0, -1.0], [width, height])[:, None],
        )
    )
    violated = (found.x[width:] * unit > ELASTIC_FEASIBLE * rows.scale).any(axis=0)
    status = np.where(violated, Status.INFEASIBLE, Status.OPTIMAL)
    status[found.status != Status.OPTIMAL] = Status.NOT_CONVERGED
    return found._replace(x=found.x[:width], status=status)
