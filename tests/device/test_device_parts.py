import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import sparse

from seculex_batch.allocation.maxmin.widths import width_boxes
from seculex_batch.device.passes import Passes, placed
from seculex_batch.device.proofs import Witnesses, is_fair, welfare_gap
from seculex_batch.device.tracing import on_arrays
from seculex_batch.grid.balanced import backward_forward
from seculex_batch.grid.balanced.power_flow import PowerFlow
from seculex_batch.grid.balanced.radial import Radial
from seculex_batch.grid.limits import Envelopes
from seculex_batch.grid.topology.tree import Tree
from seculex_batch.lp.kernels import lanes
from seculex_batch.lp.operator import Operator
from tests.feeders import tree_network


@pytest.fixture(autouse=True)
def in_float64():
    with jax.enable_x64(True), jax.numpy_rank_promotion("allow"):
        yield


def random_tree(seed, lines):
    rng = np.random.default_rng(seed)
    parents = [int(rng.integers(0, 3) if i % 3 else i) % (i + 1) for i in range(lines)]
    return Tree.of(tree_network(parents, np.ones(lines)))


def test_passes_give_the_product_of_the_factors():
    tree, rng = random_tree(0, 70), np.random.default_rng(0)
    falls = sparse.diags_array(rng.normal(size=71) * (rng.random(71) < 0.8))
    voltages = Operator.of(tree.path_sum, falls, tree.customer_sum(rng.integers(0, 71, 30)))
    for operator in (voltages, voltages.T, Operator.of(sparse.eye_array(3, 5))):
        values = rng.normal(size=(operator.shape[1], 2))
        found = jax.jit(lambda passes, x: passes @ x)(Passes.of(operator), values)
        assert np.asarray(found) == pytest.approx(operator @ values, abs=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_a_step_of_the_power_flow_follows_the_parents_and_holds_no_siblings(seed):
    tree = random_tree(seed, 200)
    steps, visited = [np.unique(nodes) for nodes in tree.levels], [0]
    for nodes in steps:
        assert np.isin(tree.parent[nodes], visited).all()
        assert len(np.unique(tree.parent[nodes])) == len(nodes)
        visited += nodes.tolist()
    assert sorted(visited) == list(range(201)) and len(steps) < 100


def test_on_an_accelerator_a_power_flow_goes_by_levels_in_one_wide_batch(monkeypatch):
    rng = np.random.default_rng(0)
    network = tree_network(rng.integers(0, 1 + np.arange(40)), np.full(40, np.inf), 0.01)
    flow, source_pu = PowerFlow(Radial.of(network)), np.ones((1, 1))
    load = rng.normal(size=(41, 200)) + 1j * rng.normal(size=(41, 200))
    by_node, sweep, calls = flow(load, source_pu), backward_forward.sweep, []
    monkeypatch.setattr(lanes, "on_cpu", lambda: False)
    monkeypatch.setattr(backward_forward, "sweep", lambda *a: calls.append(a) or sweep(*a))
    by_level = flow(load, source_pu)
    ((branches, wide, _),) = calls
    assert len(branches.order) < 20 and wide.shape[-1] == 256 and by_level.solved.all()
    assert by_level.voltage2 == pytest.approx(by_node.voltage2, abs=1e-12)
    assert (
        by_level.sent == pytest.approx(by_node.sent, abs=1e-9) and np.ptp(by_node.voltage2) > 1e-3
    )


def test_a_formula_that_branches_on_values_is_refused():
    with pytest.raises(TypeError, match="branches on its values"):
        on_arrays(lambda x: x if x.sum() > 0 else -x, jnp.ones(2))


def test_only_the_fair_widths_are_certified():
    """Two customers share 10 kW of import and have no export. Each lane claims other widths."""
    widths = jnp.array([[5.0, 6.0, 4.9, 5.0], [5.0, 4.0, 4.9, 5.0]])
    zero = np.zeros((2, 1))
    boxes = width_boxes(Envelopes(zero, zero), Envelopes(zero, zero + 20), zero + 1)
    transposed, bound = placed(Operator.of(np.array([[1.0, 1, 0, 0]])).T), jnp.full((1, 4), 10.0)
    weights = jnp.array([[[1.0, 1.0, 1.0, -1.0]]])
    claim = Witnesses(0 * weights.astype(int), weights, widths.max(axis=0)[None], jnp.ones(4, int))
    fair = jax.jit(lambda: is_fair(transposed, bound, bound, boxes, widths, claim))()
    assert fair.tolist() == [True, False, False, False]


def test_only_the_best_trade_is_certified():
    """Bids of 3 and 2 € for 1 kW each, with 1 kW to spare at a price of 2 €."""
    x = jnp.array([[1.0, 0.0, 2.0], [0.0, 1.0, -1.0]])
    price, one = jnp.array([[3.0] * 3, [2.0] * 3]), jnp.ones((2, 3))
    gap, proven = jax.jit(welfare_gap)(price, 0 * one, one, x, 2 * one, 2 * one[0])
    assert gap[:2].tolist() == [0, 1] and proven.tolist() == [True, False, False]
