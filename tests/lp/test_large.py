"""Parts with many rows."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog, nnls

from seculex_batch.lp.certificate import duality_gap, gap_allowed
from seculex_batch.lp.projection import nearest_point
from seculex_batch.lp.simplex.split_matrix import SplitMatrix, add_column, row_dot, transposed_times
from seculex_batch.lp.solve import solve
from seculex_batch.lp.solvers import Highs, Pdhg, Simplex
from seculex_batch.lp.warm_start import BASIC, Memory, Vertices
from seculex_batch.status import Status
from tests.lp.programs import batch, check_against_scipy, own_solvers, random_batch
from tests.reference import OPTIONS

STREETS, HOUSES = 40, 15


def district(seed, lanes=6):
    """A line for each street, and the voltages along the feeder that joins the streets."""
    rng = np.random.default_rng(seed)
    resistance = rng.uniform(0.5, 1.5, STREETS).cumsum()
    voltages = np.minimum(resistance[::4, None], resistance)
    matrix = np.kron(np.vstack([np.eye(STREETS), voltages]), np.ones(HOUSES))
    upper = rng.uniform(1, 10, (STREETS * HOUSES, lanes))
    share = np.r_[np.full(STREETS, 0.5), np.full(len(voltages), 0.45)][:, None]
    bound = matrix @ upper * share * rng.uniform(0.9, 1.1, (len(matrix), lanes))
    lp = batch(matrix, bound, 0 * upper, upper, rng.random(upper.shape))
    rows = replace(lp.rows, scale=bound.max(axis=1, keepdims=True))
    return matrix, replace(lp, rows=rows, likely=np.ones(len(matrix), bool))


def test_pdhg_leaves_the_crossover_a_small_remainder():
    matrix, lp = district(0)
    warm, cold = (solve(lp, Pdhg(warm_up=count, rescue=False)) for count in (4, 0))
    for solution in (warm, cold):
        check_against_scipy(matrix, lp, solution, 1e-8)
        assert (duality_gap(lp, solution) <= gap_allowed(lp, solution, 0.0)).all()
    assert ((cold.duals > 0).sum(axis=0) > 10).all() and not cold.effort[0].any()
    assert warm.effort[0].all() and warm.effort[1].sum() < cold.effort[1].sum() / 2


@own_solvers
def test_the_streets_own_optimum_leaves_few_pivots_for_a_voltage_that_just_binds(solver):
    matrix, lp = district(2)
    is_street = np.arange(len(matrix)) < STREETS
    rows = replace(lp.rows, nests=is_street, tier=1 * ~is_street)
    alone = solve(replace(lp, rows=rows.take_rows(np.arange(STREETS)), likely=None), solver)
    bound = np.where(is_street[:, None], rows.bound, 0.999 * matrix @ alone.x)
    lp = replace(lp, rows=replace(rows, bound=bound), likely=None)
    solution = solve(lp, solver)
    check_against_scipy(matrix, lp, solution, 1e-8)
    # From a cold start, each row with a price would take a pivot.
    assert (solution.effort[1] - alone.effort[1] < (solution.duals > 0).sum(axis=0) / 2).all()


@own_solvers
def test_ties_are_ranked_as_highs_ranks_them(solver):
    _, lp = district(1)
    rng = np.random.default_rng(1)
    draws, prefers = rng.random(lp.lower.shape), rng.random((len(lp.lower), 1)) < 0.5
    lp = replace(
        lp,
        objective=np.round(2 * lp.objective),
        tie_breaks=(prefers, ~prefers),
        lottery=lambda columns, lanes: draws[columns, lanes],
    )
    ours, theirs = solve(lp, solver), solve(lp, Highs())
    assert (ours.status == Status.OPTIMAL).all() and ours.x == pytest.approx(theirs.x, abs=1e-7)


@pytest.mark.parametrize("solver", [Pdhg(), Pdhg(warm_up=0), Simplex()])
def test_degenerate_and_infeasible_programs_with_equalities_match_scipy(solver):
    statuses = set()
    for seed in range(6):
        matrix, lp = random_batch(seed, rows=36, columns=260, lanes=4, slack=(-12.0 * seed, 9.0))
        equal = np.random.default_rng(seed).random(lp.rows.bound.shape) < 0.15
        x, _, y, status, *_ = solver(replace(lp, equal=equal))
        statuses |= set(status)
        for lane, (own, bound) in enumerate(zip(equal.T, lp.rows.bound.T, strict=True)):
            cost, box = lp.objective[:, lane], np.c_[lp.lower[:, lane], lp.upper[:, lane]]
            best = linprog(-cost, matrix, bound, matrix[own], bound[own], box, options=OPTIONS)
            assert status[lane] == (Status.OPTIMAL if best.success else Status.INFEASIBLE)
            assert (y[~own, lane] >= 0).all()
            if best.success:
                excess = matrix @ x[:, lane] - bound
                assert cost @ x[:, lane] == pytest.approx(-best.fun, abs=1e-8)
                assert np.where(own, np.abs(excess), excess).max() <= 1e-9
            else:
                assert ((y[:, lane] @ matrix)[:, None] * box).min(axis=1).sum() > y[:, lane] @ bound
    assert statuses == {Status.OPTIMAL, Status.INFEASIBLE}


@own_solvers
def test_a_product_starts_from_its_own_last_vertex(solver):
    matrix, lp = district(2)
    lp = replace(lp, rows=replace(lp.rows, memory=Memory.blank(*lp.rows.bound.shape)))
    first, some = solve(lp, solver), np.array([1, 4])
    rows = lp.rows.take(some)
    rows = replace(rows, bound=rows.bound * 0.9999)
    lp = replace(
        lp, rows=rows, **{k: vars(lp)[k][:, some] for k in ("lower", "upper", "objective")}
    )
    second = solve(lp, solver)
    check_against_scipy(matrix, lp, second, 1e-8)
    assert second.effort[1].max() < first.effort[1].min() / 4


@own_solvers
def test_a_wrong_memory_changes_no_answer(solver):
    matrix, lp = district(3)
    rng, memory = np.random.default_rng(3), Memory.blank(*lp.rows.bound.shape)
    memory = memory.with_columns(np.arange(len(lp.lower))[:, None])
    place = rng.choice([-1, 1, BASIC], lp.lower.T.shape, p=[0.47, 0.47, 0.06])
    held = rng.random(lp.rows.bound.T.shape) < 0.7
    memory.about(0).keep(Vertices(held, place), np.arange(lp.lanes))
    solution = solve(replace(lp, rows=replace(lp.rows, memory=memory)), solver)
    assert not solution.effort[0].any()
    check_against_scipy(matrix, lp, solution, 1e-8)


@own_solvers
def test_the_pivot_limit_is_never_optimal(solver):
    stopped = solve(district(0)[1], replace(solver, warm_up=0, max_iterations=3))
    assert (stopped.status == Status.NOT_CONVERGED).all()


@own_solvers
def test_the_nearest_point_meets_the_conditions_of_an_optimum(solver):
    matrix, lp = district(4, lanes=3)
    centre, spread = 1.2 * lp.upper * lp.objective**0.3, lp.upper
    nearest = nearest_point(lp.rows, centre, spread, lp.lower, lp.upper, solver)
    assert (nearest.status == Status.OPTIMAL).all()
    for lane, x in enumerate(nearest.x.T):
        slack, pull = lp.rows.bound[:, lane] - matrix @ x, ((centre - nearest.x) / spread)[:, lane]
        inside, tight = (x > 0) & (x < lp.upper[:, lane]), slack < 1e-6
        prices, residual = nnls(matrix[tight][:, inside].T, pull[inside])
        left = pull - prices @ matrix[tight]
        assert slack.min() > -1e-8 and tight.sum() > 5 and residual < 1e-9
        assert (left[x == 0] <= 1e-9).all() and (left[x == lp.upper[:, lane]] >= -1e-9).all()


def test_a_split_matrix_acts_as_the_whole():
    matrix, rng = district(5)[0], np.random.default_rng(5)
    split = SplitMatrix.of(sparse.csr_array(matrix))
    whole = (matrix / np.linalg.norm(matrix, axis=1)[:, None])[split.order]
    x, y = rng.random(whole.shape[1]), rng.random(len(whole))
    priced, column = np.empty(len(x)), np.zeros(len(y))
    transposed_times(split, y, priced)
    add_column(column, 2.0, split, 41)
    assert len(split.wide) == 10
    assert [row_dot(split, row, x) for row in range(len(y))] == pytest.approx(whole @ x)
    assert priced == pytest.approx(y @ whole) and column == pytest.approx(2 * whole[:, 41])
