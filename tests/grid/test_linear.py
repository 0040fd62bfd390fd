"""DC and LinDistFlow, against calculations by hand and pandapower's DC power flow."""

import pickle
import subprocess
import sys
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from seculex_batch.errors import InputError
from seculex_batch.grid.ac import Ac
from seculex_batch.grid.dc import Dc
from seculex_batch.grid.limits import Envelopes, verify_limits
from seculex_batch.grid.lindistflow import LinDistFlow
from seculex_batch.grid.three_phase import ThreePhase
from seculex_batch.io.pandapower.conversion import convert_network
from seculex_batch.io.pandapower_source import quietly
from tests.feeders import customers_at, tree_network
from tests.grid.judges import Pandapower


def gains(limits):
    return dict(zip(limits.names, limits.signed() @ np.eye(limits.channels), strict=True))


def ring(impedance_ohm=0.1j):
    """Three equal lines in a triangle, and a spur from node 2."""
    network = tree_network([0, 1, 2, 0], [10, 10, 10, 10], impedance_ohm)
    nodes = {"nodes": network.nodes[:4], "node_kv": network.node_kv[:4]}
    return replace(network, to_node=np.array([1, 2, 3, 2]), **nodes)


def test_a_ring_divides_a_withdrawal_by_reactance():
    rows = gains(Dc()(ring(), customers_at([1, 3])).grid().limits)
    assert rows["line0 import"] == pytest.approx([2 / 3, 1 / 3])
    assert rows["line1 import"] == pytest.approx([-1 / 3, 1 / 3])
    assert rows["line3 export"] == pytest.approx([-1 / 3, -2 / 3])
    assert rows["line2 import"].tolist() == [0, 1]


def test_a_ring_is_worst_at_a_mixed_corner():
    network = replace(ring(), limit_kw=np.array([99, 5, 99, 99.0]))
    limits, most = Dc()(network, customers_at([1, 3])).grid().limits, np.full((2, 1), 9.0)
    assert all(verify_limits(limits, Envelopes(p, p)) < 0 for p in (most, -most))
    assert verify_limits(limits, Envelopes(-most, most)) == pytest.approx(6 / 5 - 1)


def meshed(name):
    networks = pytest.importorskip("pandapower.networks")
    with quietly():
        net = getattr(networks, name)()
    net.switch["closed"], net.line["in_service"], net.line["max_i_ka"] = True, True, 0.4
    net.trafo["shift_degree"] = 0.0
    return net


@pytest.mark.parametrize("name", ["case33bw", "mv_oberrhein", "create_cigre_network_mv"])
def test_meshed_flows_are_pandapowers(name):
    net, rng = meshed(name), np.random.default_rng(0)
    network = convert_network(net, None, [])[0]
    assert len(network.branches) >= len(network.nodes)
    customers = customers_at(rng.integers(len(network.nodes), size=60))
    kw, judge = rng.uniform(-300, 500, 60), Pandapower(net, customers.node)
    net.load["p_mw"] = kw / 1000
    net.trafo["pfe_kw"] = net.trafo["i0_percent"] = 0.0
    network = convert_network(net, None, [])[0]
    with quietly():
        judge.library.rundcpp(net, numba=False)
    theirs = 1000 * np.abs(np.concatenate([net.res_line.p_from_mw, net.res_trafo.p_hv_mw]))
    limits, ours = Dc()(network, customers).grid().limits, np.zeros(len(network.branches))
    ours[limits.branch] = np.abs(limits.signed() @ kw)
    assert ours == pytest.approx(theirs, abs=1e-6)


def test_voltage_rows_by_hand_behind_a_tap():
    # 0.16 Ω at 400 V is 1e-3 p.u. on 1 kVA. The tap lifts the idle voltage to 1.02 / 0.96.
    network = replace(tree_network([0, 1], [50, np.inf], 0.16 + 0.08j), ratio=np.array([0.96, 1]))
    model = LinDistFlow(v_source=1.02, power_factor=0.8)(network, customers_at([1, 2]))
    limits, fall = model.grid().limits, 1e-3 + 0.75 * 0.5e-3
    rows, bound = gains(limits), dict(zip(limits.names, limits.bound[:, 0], strict=True))
    assert rows["line0 import"] == pytest.approx([1.25, 1.25])
    assert rows["n2 undervoltage"] == pytest.approx([fall / 0.9, 2 * fall / 0.9])
    assert rows["n1 overvoltage"] == pytest.approx([-fall / 1.1, -fall / 1.1])
    assert bound["n2 overvoltage"] == pytest.approx((1.1**2 - 1.0625**2) / 2.2)
    assert limits.units.tolist() == ["kVA"] * 2 + ["p.u."] * 4
    assert limits.node.tolist() == [-1, -1, 1, 2, 1, 2]
    assert limits.branch.tolist() == [0, 0, -1, -1, -1, -1]


def test_ratings_and_source_voltage_vary_by_product():
    model = LinDistFlow()(tree_network([0], [50], 0.16), customers_at([1]))
    limits = model.grid(np.array([[40.0, 200]]), np.array([[1.0, 0.95]])).limits
    most = (limits.bound / (limits.matrix @ np.array([[1.0], [1e-9]]))).min(axis=0)
    assert most == pytest.approx([40, (0.95**2 - 0.81) / 2e-3])


def test_the_polygon_lies_inside_the_rating_and_nearly_fills_it():
    model = LinDistFlow(kvar_per_kw=0.5)(tree_network([0], [50], 1e-4), customers_at([1]))
    angle = np.radians(np.arange(0, 360, 0.25))
    kva = 50 * np.stack([np.cos(angle), np.sin(angle)])
    excess = model.grid().excess(Envelopes(kva, kva))[:16].max(axis=0)
    assert excess.min() > -1e-12 and excess.max() < 0.02
    assert excess[[0, 720]] == pytest.approx(0, abs=1e-12)
    assert len(set(model.limits.names)) == len(model.limits.names)


@pytest.mark.parametrize(
    ("physics", "network", "message"),
    [
        (Dc(), ring(np.nan), "'line1' closes a loop, so line 'line0' needs a positive x_ohm"),
        (Ac(), tree_network([0], [1]), "'line0' needs r_ohm"),
        (
            ThreePhase(),
            ring(),
            "only OpenDSS models and pandapower networks with zero-sequence data",
        ),
    ],
)
def test_a_network_that_a_model_cannot_represent_is_refused(physics, network, message):
    with pytest.raises(InputError, match=message):
        physics(network, customers_at([1]))


@pytest.mark.parametrize(
    "keys",
    [
        {"v_min": 1.2},
        {"v_max": 253},
        {"v_source": np.nan},
        {"power_factor": 0},
        {"kvar_per_kw": -1},
        {"kvar_per_kw": 0.3, "power_factor": 0.9},
    ],
)
def test_impossible_keys_are_refused(keys):
    with pytest.raises(InputError, match=next(iter(keys))):
        Ac(**keys)


def test_a_model_is_built_and_pickled_without_jax():
    code = (
        "import pickle, sys\n"
        "from seculex_batch.grid.ac import Ac\n"
        "model = Ac()(*pickle.load(sys.stdin.buffer))\n"
        "pickle.loads(pickle.dumps(model)).grid()\n"
        "sys.exit('jax' in sys.modules)"
    )
    inputs = pickle.dumps((tree_network([0], [50], 0.1), customers_at([1])))
    assert subprocess.run([sys.executable, "-c", code], input=inputs).returncode == 0


@pytest.mark.parametrize(
    ("physics", "ring", "count"),
    [(Dc(), False, 8), (Dc(), True, 2), (LinDistFlow(), False, 8)],
    ids=["dc", "meshed", "lindistflow"],
)
def test_the_rows_marked_as_nesting_do_nest(physics, ring, count):
    network = tree_network([0, 1, 1, 3], [50, 20, 30, 10], impedance_ohm=0.1 + 0.05j)
    if ring:  # the last line closes a loop instead, which leaves only the first one radial
        fewer = {"nodes": network.nodes[:4], "node_kv": network.node_kv[:4]}
        network = replace(network, to_node=np.array([1, 2, 3, 2]), **fewer)
    limits = physics(network, customers_at([1, 2, 3, 3 if ring else 4])).grid().limits
    rows = limits.matrix.rows(np.flatnonzero(limits.nests)).toarray()
    assert len(rows) == count
    for one, other in combinations(rows, 2):
        if one @ other:
            assert (one >= other).all() or (one <= other).all()
            assert len(set(one) | set(other) | {0.0}) == 2
