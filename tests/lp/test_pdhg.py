"""The JAX engine: that its paths run, on any device, and without Numba."""

import importlib
import pkgutil
from collections import namedtuple
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import sparse

import seculex_batch
from seculex_batch.compiled import kernels
from seculex_batch.customers.stepping import run_steps
from seculex_batch.grid.balanced import power_flow
from seculex_batch.grid.balanced.radial import Radial
from seculex_batch.lp.certificate import duality_gap, gap_allowed
from seculex_batch.lp.pdhg import engine
from seculex_batch.lp.pdhg.iteration import Lanes, estimate
from seculex_batch.lp.pdhg.matrices import Dense, Padded, Sparse
from seculex_batch.lp.projection import nearest_point
from seculex_batch.lp.solve import solve
from seculex_batch.lp.solvers import Pdhg, Simplex
from seculex_batch.market.bidding.learning import adam_step
from seculex_batch.status import Status
from tests.feeders import tree_network
from tests.grid.owners import studied
from tests.lp.programs import batch, check_against_scipy
from tests.lp.test_nested import random_nest
from tests.schemes.villages import village

SOLVER = Pdhg(rescue=False)
Now = namedtuple("Now", "kw")


def town(seed, lanes=3, streets=100, houses=14):
    """A line for each street, and a few voltages. The houses of a street are alike in pairs."""
    rng = np.random.default_rng(seed)
    along = np.repeat(rng.uniform(0.5, 1.5, (4, streets * houses // 2)), 2, axis=1)
    matrix = np.vstack([np.kron(np.eye(streets), np.ones(houses)), along, 2 * along[:1] + 0.1])
    matrix = np.vstack([matrix, np.eye(30, streets * houses)])
    upper = rng.uniform(1, 10, (streets * houses, lanes))
    bound = matrix @ upper * rng.uniform(0.6, 1.3, (len(matrix), lanes))
    bound[streets : streets + 5] = 0.75 * matrix[streets : streets + 5] @ upper
    lp = batch(matrix, bound, 0 * upper, upper, rng.random(upper.shape))
    return matrix, replace(lp, rows=replace(lp.rows, scale=bound.max(axis=1, keepdims=True)))


def test_a_large_matrix_is_held_as_the_tree_gives_it():
    matrix, rng = town(0)[0], np.random.default_rng(0)
    padded = Padded.of(sparse.csr_array(matrix), lanes=1)
    whole = np.eye(padded.height, padded.width, padded.width - padded.height)
    whole[: len(matrix), : matrix.shape[1]] = matrix / np.linalg.norm(matrix, axis=1)[:, None]
    x, y = rng.random((padded.width, 2)), rng.random((padded.height, 2))
    weight, rows = x * (np.arange(padded.width) < matrix.shape[1])[:, None], np.array([[3], [101]])
    held = padded.matrix
    assert isinstance(held, Sparse)
    assert sum(leaf.size for leaf in jax.tree.leaves(held)) < whole.size / 4
    with kernels.settings(), jax.numpy_rank_promotion("allow"):
        assert np.asarray(held.times(x)) == pytest.approx(whole @ x)
        assert np.asarray(held.transposed_times(y)) == pytest.approx(whole.T @ y)
        some = np.array([7, padded.width - 1])
        assert np.asarray(held.column(some)) == pytest.approx(whole[:, some])
        own = whole[rows[:, 0]]
        normal = np.asarray(held.normal(weight[:, :1], rows))[..., 0]
        assert normal == pytest.approx(own * weight[:, 0] @ own.T)


def test_pdhg_gives_a_large_part_most_of_its_basis():
    matrix, lp = town(1)
    warm, cold = SOLVER(lp), replace(SOLVER, warm_up=0)(lp)
    for solution in (warm, cold):
        check_against_scipy(matrix, lp, solution, 1e-7)
        assert (duality_gap(lp, solution) <= gap_allowed(lp, solution, 0.0)).all()
    assert (warm.effort[0] == 64).all() and not cold.effort[0].any()
    assert warm.effort[1].sum() < cold.effort[1].sum() / 2


def test_a_few_steps_name_most_rows_that_have_a_price():
    rng, (rows, columns, lanes) = np.random.default_rng(0), (9, 64, 100)
    matrix = np.vstack([np.kron(np.eye(8), np.ones(8)), np.ones(columns)])
    upper, cost = rng.uniform(1, 5, (columns, lanes)), rng.random((columns, lanes))
    bound = matrix @ upper * rng.uniform(0.4, 1.1, (rows, lanes))
    solution = SOLVER(batch(matrix, bound, 0 * upper, upper, cost))
    lp = Lanes(bound, bound, bound < 0, 0 * bound, 0 * upper, upper, cost)
    y = kernels.Kernel(estimate)(Dense.of(matrix), lp, upper, np.int32(8)).y
    is_priced, is_violated = solution.duals > 0, matrix @ upper > bound
    assert (solution.effort[0] == 8).all() and (y > 0)[is_priced].mean() > 0.9
    assert (y > 0)[is_violated & ~is_priced].mean() < 0.5


def test_more_priced_rows_than_slots_go_round_again():
    rng, zero = np.random.default_rng(0), np.zeros((30, 2))
    matrix = np.eye(30) + 0.01 * rng.random((30, 30))
    lp = batch(matrix, rng.uniform(1, 2, (30, 2)), zero, zero + 5, rng.uniform(1, 1.2, (30, 2)))
    solution = solve(lp, SOLVER)
    assert (solution.duals > 0).all()
    check_against_scipy(matrix, lp, solution, 1e-9)
    nearest = nearest_point(lp.rows, zero + 5, zero + 1, zero - 5, zero + 5, SOLVER)
    assert (nearest.duals > 0).all() and nearest.effort[0].all()
    assert nearest.x == pytest.approx(np.linalg.solve(matrix, lp.rows.bound), abs=1e-10)


def test_the_nearest_point_of_a_large_part_is_the_compiled_loops():
    _, lp = town(2)
    lp = replace(lp, guess=1.1 * lp.upper, prices=np.zeros(lp.rows.bound.shape))
    ours, theirs = (solver.project(lp, lp.upper, 200) for solver in (SOLVER, Simplex()))
    assert (ours.status == Status.OPTIMAL).all() and ((ours.duals > 0).sum(axis=0) > 12).all()
    assert ours.x == pytest.approx(theirs.x, abs=1e-8)


def test_large_lanes_share_a_tile_as_on_a_gpu(monkeypatch):
    matrix, lp = town(1)
    towards = replace(lp, guess=1.1 * lp.upper, prices=np.zeros(lp.rows.bound.shape))
    alone, tiles = (SOLVER(lp), SOLVER.project(towards, lp.upper, 200)), []
    monkeypatch.setattr(engine, "lanes_for", lambda *_, **__: tiles.append(2) or 2)
    together = SOLVER(lp), SOLVER.project(towards, lp.upper, 200)
    check_against_scipy(matrix, lp, together[0], 1e-7)
    assert len(tiles) == 2 and together[1].x == pytest.approx(alone[1].x, abs=1e-8)
    assert together[0].effort[1].sum() < 1.5 * alone[0].effort[1].sum()


def test_a_projection_without_a_feasible_point_is_never_optimal():
    zero = np.zeros((2, 2))
    lp = batch(np.array([[1.0, 1], [-1, -1]]), np.array([[1.0, 1], [-2, 0]]), zero, zero + 3, None)
    nearest = nearest_point(lp.rows, zero + 2, zero + 1, lp.lower, lp.upper, SOLVER)
    assert nearest.status.tolist() == [Status.NOT_CONVERGED, Status.OPTIMAL]
    assert nearest.x[:, 1] == pytest.approx([0.5, 0.5])


def flows_by_level(monkeypatch):
    """A power flow as a CPU does it, and as an accelerator does."""
    rng = np.random.default_rng(0)
    network = tree_network(rng.integers(0, 1 + np.arange(40)), np.full(40, np.inf), 0.01)
    flow = power_flow.PowerFlow(Radial.of(network))
    load = rng.normal(size=(41, 200)) + 1j * rng.normal(size=(41, 200))
    for on_cpu in (True, False):
        monkeypatch.setattr(power_flow, "on_cpu", lambda on_cpu=on_cpu: on_cpu)
        yield flow(load, np.ones((1, 1))), flow.heaviest_path(load)


def test_on_an_accelerator_a_power_flow_goes_by_levels(monkeypatch):
    (by_node, one), (by_level, other) = flows_by_level(monkeypatch)
    assert by_level.solved.all() and np.ptp(by_node.voltage2) > 1e-3
    assert by_level.voltage2 == pytest.approx(by_node.voltage2, abs=1e-12)
    assert by_level.sent == pytest.approx(by_node.sent, abs=1e-9) and one == pytest.approx(other)


def test_every_kernel_lowers_for_cuda(tmp_path, monkeypatch):
    lowered, real = {}, kernels.Kernel._version

    def version(kernel, arguments, constants):
        if (key := (kernel, jax.tree.structure(arguments), *constants.values())) not in lowered:
            traced = kernel.traced(*arguments, **constants)
            lowered[key] = traced.lower(lowering_platforms=("cuda",)).as_text()
        return real(kernel, arguments, constants)

    monkeypatch.setattr(kernels.Kernel, "_version", version)
    studied(*village(tmp_path, 0, days=2).keys, "solver=pdhg")
    large = town(0, lanes=1)[1]
    SOLVER(large)
    SOLVER.project(replace(large, guess=large.upper, prices=0 * large.rows.bound), large.upper, 9)
    Pdhg(crossover=False)(random_nest(0, columns=8)[1])
    list(flows_by_level(monkeypatch))
    adam_step(np.ones(3), None)
    run_steps(lambda xp, fixed, state, now: (state, now), (), (), Now(np.zeros(1024)))

    package = Path(seculex_batch.__file__).parent
    defined = set()
    for module in pkgutil.walk_packages([str(package)], "seculex_batch."):
        source = Path(module.module_finder.find_spec(module.name).origin).read_text("utf-8")
        assert module.name == kernels.__name__ or "jax.jit" not in source
        if "@Kernel" in source:
            members = vars(importlib.import_module(module.name)).values()
            defined |= {each for each in members if isinstance(each, kernels.Kernel)}
    assert len(defined) == 8 and defined == {kernel for kernel, *_ in lowered}
    assert not any("callback" in text or "lapack" in text for text in lowered.values())
