from dataclasses import replace

import numpy as np
import pytest

from seculex_batch.lp.certificate import duality_gap
from seculex_batch.lp.simplex import nested
from seculex_batch.lp.solve import solve
from seculex_batch.lp.solvers import Highs, Pdhg, Simplex
from seculex_batch.status import Status
from tests.lp.programs import batch, check_against_scipy

SOLVER = Simplex(rescue=False)
both = pytest.mark.parametrize("solver", [SOLVER, Pdhg(rescue=False)], ids=["simplex", "pdhg"])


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


@both
def test_an_inner_price_is_what_it_adds_to_the_outer_one(solver):
    # The inner row takes 1 of a's 2, at 5. The outer then has 2 left: 1 of b's at 3 and 1 of c's
    # at 2, which sets its price. So the inner dual is 5 − 2.
    matrix, zero = np.array([[1.0, 1, 1], [1, 0, 0]]), np.zeros((3, 1))
    upper, worth = np.array([[2.0], [1], [4]]), np.array([[5.0], [3], [2]])
    solution = solve(marked(batch(matrix, np.array([[3.0], [1]]), zero, upper, worth)), solver)
    assert solution.x[:, 0] == pytest.approx([1, 1, 1], abs=1e-14)
    assert solution.duals[:, 0] == pytest.approx([2, 3], abs=1e-14)


@pytest.mark.parametrize("written", [2**20, 30], ids=["at_once", "in_stages"])
@pytest.mark.parametrize("alike", [False, True], ids=["priced", "all_alike"])
def test_nested_programs_match_scipy_without_the_general_kernel(alike, written, monkeypatch):
    monkeypatch.setattr(nested, "_WRITTEN_ENTRIES", written)
    monkeypatch.delattr("seculex_batch.lp.solvers.solve_to_vertex")
    statuses = set()
    for seed in range(8):
        matrix, lp = random_nest(seed)
        lp = replace(lp, objective=np.full((40, 1), 2.0)) if alike else lp
        solution = solve(lp, SOLVER)
        check_against_scipy(matrix, lp, solution, 1e-10)
        assert (duality_gap(lp, solution)[solution.status == Status.OPTIMAL] < 1e-10).all()
        statuses |= set(solution.status)
    assert statuses == {Status.OPTIMAL, Status.INFEASIBLE}


@pytest.mark.parametrize(
    ("solver", "written", "batched"),
    [(SOLVER, 2**20, 2**15), (SOLVER, 30, 50), (Pdhg(rescue=False), 2**20, 2**15)],
)
def test_ties_and_prices_are_those_of_highs(solver, written, batched, monkeypatch):
    monkeypatch.setattr(nested, "_WRITTEN_ENTRIES", written)
    monkeypatch.setattr(nested, "_BATCH_ENTRIES", batched)
    for seed in range(3):
        matrix, lp = random_nest(seed, columns=80, lanes=5)
        draws, is_buy = np.random.default_rng(seed).random(lp.lower.shape), lp.upper > 0
        # Whole numbers fill many rows exactly, so that several sets of prices fit.
        bound = 0.9 * np.ceil(np.maximum(lp.rows.bound, matrix @ lp.lower + 0.1) / 0.9)
        lp = replace(
            lp,
            rows=replace(lp.rows, bound=bound),
            tie_breaks=(is_buy, ~is_buy),
            lottery=lambda columns, lanes, draws=draws: draws[columns, lanes],
        )
        ours, theirs = solve(lp, solver), solve(lp, Highs())
        assert (ours.status == Status.OPTIMAL).all() and ours.duals.any()
        assert ours.x == pytest.approx(theirs.x, abs=1e-8)
        prices = [matrix[each.rows].T @ each.duals for each in (ours, theirs)]
        assert prices[0] == pytest.approx(prices[1], abs=1e-8)


def one_line(solver, room, upper, worth, **more):
    upper, worth = (np.array(values, float)[:, None] for values in (upper, worth))
    lp = batch(np.ones((1, len(upper))), np.array([[room]]), 0 * upper, upper, worth, **more)
    return pytest.approx(solve(marked(lp), solver).x[:, 0].tolist(), rel=1e-14, abs=0)


@both
def test_rounding_breaks_no_tie_and_an_order_for_nothing_makes_none(solver):
    second = (np.array([[False], [True], [False]]),)
    assert one_line(solver, 1.0, [1, 1, 0], [0.1 + 0.2, 0.3, 0], tie_breaks=second) == [0, 1, 0]
    assert one_line(solver, 1.0, [1, 1, 0], [0.3001, 0.3, 1e12], tie_breaks=second) == [1, 0, 0]


@both
def test_a_gigawatt_behind_a_line_of_a_watt_costs_no_digits(solver):
    assert one_line(solver, 0.001, [1e6, 0.0005, 1e6], [2, 3, 1]) == [0.0005, 0.0005, 0]


def test_a_row_that_no_column_can_ease_is_infeasible():
    zero, bound = np.zeros((1, 2)), np.array([[1.0, 1], [0, -1]])
    solution = solve(marked(batch(np.array([[1.0], [0]]), bound, zero, zero + 2, zero + 1)), SOLVER)
    assert solution.status.tolist() == [Status.OPTIMAL, Status.INFEASIBLE]


def test_rows_that_do_not_nest_are_met_afterwards():
    for seed in range(6):
        matrix, lp = random_nest(seed)
        extra = np.random.default_rng(seed).normal(size=(2, 40))
        # Only the first two lanes can violate them, so the nested rows still go first.
        room = np.where(np.arange(9) < 2, extra @ lp.upper - 3, 1e3)
        stacked, nests = np.vstack([matrix, extra]), np.arange(len(matrix) + 2) < len(matrix)
        lp = batch(stacked, np.vstack([lp.rows.bound, room]), lp.lower, lp.upper, lp.objective)
        check_against_scipy(stacked, lp, solve(marked(lp, nests), SOLVER), 1e-9)
