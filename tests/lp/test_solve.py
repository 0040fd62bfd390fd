from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from seculex_batch.grid.topology.tree import Tree
from seculex_batch.lp.certificate import duality_gap, gap_allowed
from seculex_batch.lp.operator import Operator
from seculex_batch.lp.presolve.screening import independent_parts, reachable_rows
from seculex_batch.lp.solve import solve
from seculex_batch.lp.solvers import Highs, Pdhg, Simplex
from seculex_batch.lp.tree_passes import apply
from seculex_batch.status import Status
from tests.feeders import tree_network
from tests.lp.programs import batch, by_scipy, check_against_scipy, own_solvers, random_batch
from tests.reference import OPTIONS

EXACT = [
    Pdhg(rescue=False),
    Pdhg(warm_up=0, rescue=False),
    Pdhg(warm_up=200, rescue=False),
    Simplex(rescue=False),
    Highs(),
]


@pytest.mark.parametrize(
    "solver", EXACT, ids=["pdhg", "no_steps", "many_steps", "simplex", "highs"]
)
def test_degenerate_and_infeasible_programs_match_scipy(solver):
    statuses = set()
    for seed in range(15):
        matrix, lp = random_batch(seed, slack=(-4.0, 3.0))
        solution = solve(lp, solver)
        check_against_scipy(matrix, lp, solution, 1e-9)
        statuses |= set(solution.status)
        for piece, weights in solution.rays:
            slope = matrix[piece.rows].T @ weights
            least = np.minimum(slope * lp.lower[:, piece.lanes], slope * lp.upper[:, piece.lanes])
            bound = (weights * lp.rows.bound[np.ix_(piece.rows, piece.lanes)]).sum(axis=0)
            assert (weights >= 0).all() and (least.sum(axis=0) > bound).all()
    assert statuses == {Status.OPTIMAL, Status.INFEASIBLE}


def test_pdhg_alone_reaches_its_tolerance_and_is_feasible():
    for seed in range(5):
        matrix, lp = random_batch(seed, slack=(0.0, 2.0))
        solution = solve(lp, Pdhg(crossover=False, rescue=False))
        check_against_scipy(matrix, lp, solution, 1e-4)
        assert solution.effort[0].sum() > 0 and not solution.effort[1:].any()


def megawatts_beside_watts(seed):
    """A book on a feeder with a few plants and two streets: three lines, and three voltages."""
    rng = np.random.default_rng(seed)
    street = np.repeat([0, 1, 2], [6, 25, 25])
    on_street = (street == np.array([[1], [2]])) * 1.0
    along = rng.uniform(2e-6, 1e-5, 56) + np.vstack([0 * street, on_street]) * rng.uniform(
        0, 2e-3, 56
    )
    matrix = np.vstack([np.ones(56), on_street, along])
    size = 10 ** np.where(
        street[:, None] == 0, *rng.uniform([[[2]], [[-3]]], [[[3.5]], [[1]]], (2, 56, 6))
    )
    is_buy = rng.random(size.shape) < 0.6
    bound = matrix @ (size * is_buy) * rng.uniform(0, 0.3, (6, 6))
    lp = batch(
        matrix, bound, -size * ~is_buy, size * is_buy, 10 ** rng.uniform(-4, 0.5, size.shape)
    )
    scale = np.array([[8700.0], [100.0], [100.0], [1.0], [1.0], [1.0]])
    return matrix, replace(lp, rows=replace(lp.rows, scale=scale))


def test_pdhg_alone_converges_on_megawatts_beside_watts():
    for seed in range(20, 30):
        matrix, lp = megawatts_beside_watts(seed)
        solution = solve(lp, Pdhg(crossover=False, max_iterations=10_000, rescue=False))
        assert (solution.status == Status.OPTIMAL).all()
        assert (matrix @ solution.x - lp.rows.bound <= 1e-9 * lp.rows.scale).all()
        best = [-by_scipy(matrix, lp, lane).fun for lane in range(6)]
        assert (lp.objective * solution.x).sum(axis=0) == pytest.approx(best, rel=1e-4)


@own_solvers
def test_a_basis_that_outgrows_its_first_size_is_still_solved(solver):
    rng, zero = np.random.default_rng(0), np.zeros((300, 2))
    matrix = np.eye(300) + 0.001 * rng.random((300, 300))
    lp = batch(matrix, rng.uniform(1, 2, (300, 2)), zero, zero + 5, rng.uniform(1, 1.2, (300, 2)))
    solution = solve(lp, solver)
    assert ((solution.duals > 0).sum(axis=0) > 256).all()
    check_against_scipy(matrix, lp, solution, 1e-9)


@own_solvers
def test_each_objective_in_turn_matches_scipy_for_entries_of_any_sign(solver):
    matrix, lp = random_batch(0, rows=3, columns=25, lanes=30, slack=(0.0, 6.0))
    later = np.random.default_rng(0).random((2, *lp.lower.shape)) < 0.5
    lp = replace(lp, objective=np.round(lp.objective / 3), tie_breaks=tuple(later))
    found = solve(lp, solver)
    assert (found.status == Status.OPTIMAL).all() and found.duals.any()
    for lane, x in enumerate(found.x.T):
        rows, limits, box = (
            matrix,
            lp.rows.bound[:, lane],
            np.c_[lp.lower[:, lane], lp.upper[:, lane]],
        )
        for objective in np.vstack([lp.objective[:, lane], later[..., lane]]):
            best = linprog(-objective, rows, limits, bounds=box, options=OPTIONS).fun
            assert objective @ x == pytest.approx(-best, abs=1e-8)
            rows, limits = np.vstack([rows, -objective]), np.append(limits, best + 1e-11)


@own_solvers
def test_prices_that_differ_only_by_rounding_are_tied(solver):
    zero, second = np.zeros((2, 1)), np.array([[False], [True]])
    prices = np.array([[0.1 + 0.2], [0.3]])
    lp = batch(np.ones((1, 2)), np.ones((1, 1)), zero, zero + 1, prices, tie_breaks=(second,))
    assert solve(lp, solver).x[:, 0].tolist() == [0, 1]


@pytest.mark.parametrize("solver", [Pdhg(), Pdhg(crossover=False), Simplex()])
def test_an_iteration_limit_is_never_optimal(solver):
    _, lp = random_batch(3, slack=(0.0, 0.5))
    stopped = solve(lp, replace(solver, max_iterations=1))
    assert (stopped.status == Status.NOT_CONVERGED).any()


def test_the_certificate_measures_a_wrong_answer():
    # max 3a + 2b with a + b ≤ 1 has the optimum 3 at (1, 0), and the price 2 or 3 proves it.
    zero = np.zeros((2, 1))
    lp = batch(np.ones((1, 2)), np.ones((1, 1)), zero, zero + 1, np.array([[3.0], [2.0]]))
    solution = solve(lp, Pdhg())
    assert duality_gap(lp, solution) == pytest.approx(0, abs=1e-14)
    worse = solution._replace(x=np.array([[0.999], [0.001]]))
    assert duality_gap(lp, worse) == pytest.approx(0.001) and gap_allowed(lp, worse, 0.0) < 1e-9
    assert duality_gap(lp, solution._replace(duals=np.array([[-5.0]]))) == pytest.approx(2)


def test_presolve_keeps_only_the_row_that_matters_and_skips_free_lanes():
    zero, bound = np.zeros((3, 2)), np.array([[2.0, 9.0], [2.5, 9.0], [7.0, 7.0]])
    lp = batch(np.ones((3, 3)), bound, zero, zero + 1, zero + 1)
    solution = solve(replace(lp, rows=replace(lp.rows, family=np.zeros(3, int))), Pdhg())
    assert solution.rows.tolist() == [0]
    assert solution.x.sum(axis=0) == pytest.approx([2, 3]) and not solution.effort[:, 1].any()


def test_parts_that_share_no_column_are_separated():
    matrix = sparse.csr_array(np.kron(np.eye(3), np.ones((2, 100))))
    parts = list(independent_parts(matrix, np.array([1, 0, 0, 0, 0, 1], bool)))
    assert [(rows.tolist(), columns[0], block.shape) for rows, columns, block in parts] == [
        ([0, 1], 0, (2, 100)),
        ([4, 5], 200, (2, 100)),
    ]


def test_an_operator_acts_as_the_product_of_its_factors():
    rng = np.random.default_rng(2)
    left, right, other, x = (rng.random(shape) for shape in [(40, 2), (2, 30), (5, 30), (30, 4)])
    operator, dense = Operator.of(left, right), left @ right
    assert len(operator.factors) == 2
    assert operator @ x == pytest.approx(dense @ x)
    assert operator.T @ left == pytest.approx(dense.T @ left)
    assert operator.rows(np.array([3, 7])).toarray() == pytest.approx(dense[[3, 7]])
    assert operator.take_rows(np.array([1, 2])) @ x == pytest.approx(dense[1:3] @ x)
    assert operator.take_columns(np.array([4, 4])) @ x[:2] == pytest.approx(
        dense[:, [4, 4]] @ x[:2]
    )
    stacked = Operator.stack([operator, Operator.of(other)])
    assert stacked @ x == pytest.approx(np.vstack([dense, other]) @ x)


@pytest.mark.parametrize("rows", [3, 12])
@own_solvers
def test_a_long_batch_matches_scipy_though_its_rows_are_screened_and_tried_one_by_one(rows, solver):
    matrix, lp = random_batch(rows, rows=rows, lanes=80, slack=(-3.0, 12.0))
    bound = lp.rows.bound + 1e3 * (np.arange(rows) == 1)[:, None]
    lp = replace(lp, rows=replace(lp.rows, bound=bound))
    assert reachable_rows(lp.rows, lp.lower, lp.upper).tolist() == [0, *range(2, rows)]
    solution = solve(lp, solver)
    check_against_scipy(matrix, lp, solution, 1e-9)
    assert (duality_gap(lp, solution)[solution.status == Status.OPTIMAL] < 1e-9).all()


def test_rows_joined_only_through_others_are_one_part():
    chain = (np.eye(300) + np.eye(300, k=1))[np.random.default_rng(0).permutation(299)]
    ((rows, columns, block),) = independent_parts(sparse.csr_array(chain), np.arange(299) == 7)
    assert len(rows) == 299 and len(columns) == 300 and (block.toarray() == chain).all()


@own_solvers
def test_a_row_that_falls_short_only_by_rounding_does_not_stall_the_pivots(solver):
    # x can just fill the row, whose bound is so large that a tiny allowance would be lost in it.
    rng, zero = np.random.default_rng(0), np.zeros((3, 200))
    lower = zero + rng.uniform(5, 30, zero.shape)
    upper, bound = lower + rng.random(zero.shape), lower.sum(axis=0, keepdims=True)
    outcome = solver(batch(np.ones((1, 3)), bound, lower, upper, zero + 1))
    assert (outcome.status == Status.OPTIMAL).all() and outcome.x == pytest.approx(lower, abs=1e-12)


def test_sums_along_a_tree_are_the_same_in_one_pass_as_in_factors():
    rng = np.random.default_rng(0)
    parents = np.maximum(np.arange(900) - rng.integers(0, 4, 900), 0)
    tree = Tree.of(tree_network(parents, np.ones(900)))
    below = np.eye(901)
    for node in range(900, 0, -1):
        below[parents[node - 1]] += below[node]
    drop = sparse.diags_array(weight := rng.random(901))
    both = Operator.stack([tree.subtree_sum, Operator.of(tree.path_sum, drop, tree.subtree_sum)])
    dense, rows = np.vstack([below, below.T * weight @ below]), np.arange(0, 1802, 3)
    for operator, expected in (
        (both, dense),
        (both.T, dense.T),
        (both.take_rows(rows).take_columns(rows // 2), dense[rows][:, rows // 2]),
    ):
        x = rng.random((expected.shape[1], 3))
        assert sum(step.shape[1] for each in operator.passes for step in each.steps) == 3 * 900
        assert apply(operator.passes, x) == pytest.approx(expected @ x)
        assert Operator(operator.factors) @ x == pytest.approx(expected @ x)
        for some in (np.arange(0, 400, 2), np.arange(300, 0, -3)):  # the second finds some kept
            assert np.allclose(operator.rows(some).toarray(), expected[some])


@own_solvers
def test_nearly_parallel_rows_with_ties_end_where_highs_ends(solver):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        matrix = rng.random(60) * (1 + 10 ** rng.uniform(-7, -2) * rng.normal(size=(40, 60)))
        size, is_buy, draws = 10 ** rng.uniform(-3, 2, (60, 4)), *rng.random((2, 60, 4))
        lower, upper = -size * (is_buy > 0.6), size * (is_buy <= 0.6)
        bound = (matrix @ upper) * rng.uniform(0, 0.2) * (rng.random((40, 4)) < 0.8)
        ties = {"tie_breaks": (upper > 0, lower < 0), "lottery": lambda c, at, d=draws: d[c, at]}
        lp = batch(matrix, bound, lower, upper, rng.integers(0, 4, (60, 4)) / 10, **ties)
        lp = replace(lp, rows=replace(lp.rows, scale=100 * lp.rows.scale))
        ours, theirs = solve(lp, solver), solve(lp, Highs())
        assert (ours.status == Status.OPTIMAL).all() and ours.x == pytest.approx(theirs.x, abs=1e-5)
        assert (duality_gap(lp, ours) <= gap_allowed(lp, ours, 0.0)).all()
