"""Feasibility by least total violation.

A simplex method stops at the first ray it meets, and in a large part that is a shallow one. The
duals of the least violation are the deepest ray.
"""

import numpy as np
from scipy import sparse

from seculex_batch.lp.operator import largest_entries
from seculex_batch.lp.problem import Outcome, Part, Solver
from seculex_batch.status import Status, no_effort
from seculex_batch.tolerances import ELASTIC_FEASIBLE, SECURE


def least_violation(part: Part, solver: Solver) -> Outcome:
    """A row that no x can meet is a ray by itself, so only the other lanes need a program."""
    size, middle = abs(part.matrix), (part.upper + part.lower) / 2
    short = part.matrix @ middle - size @ (part.upper - middle) - part.bound
    depth = short / (size @ np.abs(middle) + ELASTIC_FEASIBLE * part.scale)
    depth *= short > SECURE * part.scale
    rays = (np.arange(len(depth))[:, None] == depth.argmax(axis=0)) / part.scale
    outcome = Outcome(middle, rays, np.full(part.lanes, Status.INFEASIBLE), no_effort(part.lanes))
    if len(lanes := np.flatnonzero(~depth.any(axis=0))):
        outcome.update(lanes, _elastic(part.take(lanes), solver))
    return outcome


def _elastic(part: Part, solver: Solver) -> Outcome:
    """Let each row be exceeded at a cost of one for each unit of its largest column."""
    unit, (rows, columns) = largest_entries(part.matrix), part.matrix.shape
    unit[unit == 0] = 1.0
    farthest = np.maximum(np.abs(part.lower), np.abs(part.upper))
    most = (abs(part.matrix) @ farthest + np.abs(part.bound)) / unit + 1.0
    matrix = sparse.hstack([sparse.csr_array(part.matrix), sparse.diags_array(-unit[:, 0])], "csr")
    elastic = Part(
        matrix,
        part.bound,
        part.scale,
        part.equal,
        part.prices,
        lower=np.vstack([part.lower, 0 * most]),
        upper=np.vstack([part.upper, most]),
        objective=np.repeat([0.0, -1.0], [columns, rows])[:, None],
        memory=part.memory and part.memory.with_slacks(),
    )
    x, y, status, effort = solver(elastic)
    violated = (x[columns:] * unit > ELASTIC_FEASIBLE * part.scale).any(axis=0)
    status = np.where(
        status == Status.OPTIMAL,
        np.where(violated, Status.INFEASIBLE, status),
        Status.NOT_CONVERGED,
    )
    return Outcome(x[:columns], y, status, effort)
