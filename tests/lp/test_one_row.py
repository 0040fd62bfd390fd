import numpy as np
import pytest
from scipy.optimize import linprog

from seculex_batch.lp.kernels.one_row import solve_by_one_row
from seculex_batch.lp.problem import Part
from seculex_batch.status import Status
from tests.reference import OPTIONS


def by_one_row(matrix, bound, lower, upper, *objectives, max_steps=100):
    none, one = np.zeros((len(matrix), 1)), np.ones((len(matrix), 1))
    part = Part(matrix, bound, one, none > 0, none, lower, upper, objectives[0])
    return solve_by_one_row(part, objectives[1:], 4, max_steps)


def column(*values):
    return np.array(values, float)[:, None]


def test_each_objective_in_turn_matches_scipy_for_entries_of_any_sign():
    rng = np.random.default_rng(0)
    matrix, lower = rng.integers(-2, 4, (1, 25)) * 1.0, rng.integers(-2, 1, (25, 30)) * 1.0
    upper = lower + rng.integers(0, 3, lower.shape)
    bound = matrix @ (lower + upper) / 2 + rng.uniform(-12, 25, (1, 30))
    objectives = rng.integers(-1, 3, (3, *lower.shape)) * 1.0
    outcome = by_one_row(matrix, bound, lower, upper, *objectives)
    assert (outcome.status == Status.OPTIMAL).all() and 0 < (outcome.y > 0).sum() < 30
    for lane in range(30):
        rows, limits, box = matrix, bound[:, lane], np.c_[lower[:, lane], upper[:, lane]]
        for objective in objectives[..., lane]:
            best = linprog(-objective, rows, limits, bounds=box, options=OPTIONS).fun
            assert objective @ outcome.x[:, lane] == pytest.approx(-best, abs=1e-8)
            rows, limits = np.vstack([rows, -objective]), np.append(limits, best + 1e-11)


def test_prices_that_differ_only_by_rounding_are_tied():
    first, zero = column(0.1 + 0.2, 0.3), column(0, 0)
    outcome = by_one_row(np.ones((1, 2)), column(1), zero, zero + 1, first, column(0, 1))
    assert outcome.x[:, 0].tolist() == [0, 1]


def test_a_lane_that_needs_two_rows_is_left_and_one_that_no_point_fits_is_infeasible():
    zero, bound = np.zeros((2, 3)), np.array([[0.5, 0.5, -1], [9, 0.5, 9]])
    outcome = by_one_row(np.eye(2), bound, zero, zero + 1, zero + 2)
    assert outcome.status.tolist() == [Status.OPTIMAL, Status.NOT_CONVERGED, Status.INFEASIBLE]
    assert outcome.x[:, 0].tolist() == [0.5, 1] and outcome.y[:, 0].tolist() == [2, 0]
    assert outcome.y[0, 2] > 0 == outcome.y[1, 2]


def test_prices_of_every_size_are_found_and_a_search_cut_short_is_not_optimal():
    worth, zero = np.logspace(-40, 40, 81)[:, None], np.zeros((81, 1))
    found = by_one_row(np.ones((1, 81)), column(70.5), zero, zero + 1, worth)
    assert found.status == Status.OPTIMAL and found.y[0, 0] == pytest.approx(
        1e-30, rel=1e-12, abs=0
    )
    stopped = by_one_row(np.ones((1, 81)), column(70.5), zero, zero + 1, worth, max_steps=1)
    assert stopped.status == Status.NOT_CONVERGED
