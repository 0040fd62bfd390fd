"""Batches of linear programs, and SciPy's answers to them."""

import numpy as np
import pytest
from scipy.optimize import linprog

from seculex_batch.lp.operator import Operator
from seculex_batch.lp.problem import BatchLP, Rows
from seculex_batch.lp.solvers import Pdhg, Simplex
from seculex_batch.status import Status
from tests.reference import OPTIONS

own_solvers = pytest.mark.parametrize(
    "solver", [Pdhg(rescue=False), Simplex(rescue=False)], ids=["pdhg", "simplex"]
)


def batch(matrix, bound, lower, upper, objective, **more):
    count = np.arange(len(bound))
    rows = Rows(Operator.of(matrix), bound, np.ones((len(bound), 1)), count, 0 * count)
    return BatchLP(rows, lower, upper, objective, **more)


def random_batch(seed, rows=7, columns=20, lanes=12, slack=(-1.5, 2.0)):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-2, 4, (rows, columns)) * (rng.random((rows, columns)) < 0.4) * 1.0
    lower = rng.integers(-2, 1, (columns, lanes)) * 1.0
    upper = lower + rng.integers(0, 3, (columns, lanes))
    bound = matrix @ (lower + upper) / 2 + rng.uniform(*slack, (rows, lanes))
    return matrix, batch(matrix, bound, lower, upper, rng.integers(-3, 4, (columns, lanes)) * 1.0)


def by_scipy(matrix, lp, lane):
    bounds = np.c_[lp.lower[:, lane], lp.upper[:, lane]]
    cost, bound = -np.broadcast_to(lp.objective, lp.lower.shape)[:, lane], lp.rows.bound[:, lane]
    return linprog(cost, matrix, bound, bounds=bounds, options=OPTIONS)


def check_against_scipy(matrix, lp, solution, tolerance):
    for lane in range(lp.lower.shape[1]):
        expected, x = by_scipy(matrix, lp, lane), solution.x[:, lane]
        assert solution.status[lane] == (Status.OPTIMAL if expected.success else Status.INFEASIBLE)
        if expected.success:
            assert (lp.objective * solution.x)[:, lane].sum() == pytest.approx(
                -expected.fun, abs=tolerance
            )
            assert (matrix @ x - lp.rows.bound[:, lane]).max() <= 1e-9
