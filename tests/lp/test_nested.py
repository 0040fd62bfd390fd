from dataclasses import replace

import numpy as np
import pytest

from seculex_batch.lp.certificate import duality_gap
from seculex_batch.lp.presolve import nested
from seculex_batch.lp.solve import solve
from seculex_batch.lp.solvers import Pdhg
from seculex_batch.status import Status
from tests.lp.programs import batch, check_against_scipy

SOLVER = Pdhg(rescue=False)


def marked(lp, nests=True):
    return replace(lp, rows=replace(lp.rows, nests=np.array(nests)))


def random_nest(seed, columns=40, lanes=9):
    """Rows are the spans of a random bisection, some twice, with prices that often tie."""
    rng, spans, rows = np.random.default_rng(seed), [(0, columns)], []
    while spans:
        start, stop = spans.pop()
        rows += [(start <= np.arange(columns)) & (np.arange(columns) < stop)] * rng.integers(3)
        if stop - start > 2:
            middle = rng.integers(start + 1, stop)
            spans += [(start, middle), (middle, stop)]
    matrix = 0.9 * rng.permutation(rows)[:, rng.permutation(columns)]
    lower = rng.integers(-2, 1, (columns, lanes)) * 1.0
    upper = lower + rng.integers(0, 4, lower.shape)
    share = rng.uniform(-0.01, 1.1, (len(matrix), lanes))
    bound = matrix @ lower + share * (matrix @ (upper - lower))
    return matrix, marked(batch(matrix, bound, lower, upper, rng.integers(-1, 5, lower.shape) / 4))


def test_an_inner_price_is_what_it_adds_to_the_outer_one():
    # The inner row takes 1 of a's 2, at 5. The outer then has 2 left: 1 of b's at 3 and 1 of c's
    # at 2, which sets its price. So the inner dual is 5 − 2.
    matrix, zero = np.array([[1.0, 1, 1], [1, 0, 0]]), np.zeros((3, 1))
    upper, worth = np.array([[2.0], [1], [4]]), np.array([[5.0], [3], [2]])
    solution = solve(marked(batch(matrix, np.array([[3.0], [1]]), zero, upper, worth)), SOLVER)
    assert solution.x[:, 0].tolist() == [1, 1, 1]
    assert solution.duals[:, 0].tolist() == [2, 3]


@pytest.mark.parametrize("written", [2**20, 30], ids=["at_once", "in_stages"])
@pytest.mark.parametrize("alike", [False, True], ids=["priced", "all_alike"])
def test_nested_programs_match_scipy_without_the_general_kernel(alike, written, monkeypatch):
    monkeypatch.setattr(nested, "_WRITTEN_ENTRIES", written)
    monkeypatch.delattr("seculex_batch.lp.kernels.drivers.solve_to_vertex")
    statuses = set()
    for seed in range(8):
        matrix, lp = random_nest(seed)
        lp = replace(lp, objective=np.full((40, 1), 2.0)) if alike else lp
        solution = solve(lp, SOLVER)
        check_against_scipy(matrix, lp, solution, 1e-10)
        assert (duality_gap(lp, solution)[solution.status == Status.OPTIMAL] < 1e-10).all()
        statuses |= set(solution.status)
    assert statuses == {Status.OPTIMAL, Status.INFEASIBLE}


def test_rows_that_do_not_nest_are_met_afterwards():
    for seed in range(6):
        matrix, lp = random_nest(seed)
        extra = np.random.default_rng(seed).normal(size=(2, 40))
        # Only the first two lanes can violate them, so the nested rows still go first.
        room = np.where(np.arange(9) < 2, extra @ lp.upper - 3, 1e3)
        both, nests = np.vstack([matrix, extra]), np.arange(len(matrix) + 2) < len(matrix)
        lp = batch(both, np.vstack([lp.rows.bound, room]), lp.lower, lp.upper, lp.objective)
        check_against_scipy(both, lp, solve(marked(lp, nests), SOLVER), 1e-9)
