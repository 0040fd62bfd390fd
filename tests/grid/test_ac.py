"""The balanced AC model, with pandapower as the judge."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from seculex_batch.allocation.bounds import Bounds
from seculex_batch.grid.ac import Ac
from seculex_batch.grid.limits import Envelopes, worst
from seculex_batch.io.case import Horizon
from seculex_batch.io.pandapower.conversion import convert_network
from seculex_batch.io.pandapower_source import quietly
from seculex_batch.io.scenario.assembly import Scenario, build_case
from seculex_batch.io.scenario.uptake import Uptake
from seculex_batch.io.simbench_source import simbench_feeder, simbench_net
from seculex_batch.status import Status
from tests.feeders import customers_at, tree_network
from tests.grid.judges import Pandapower
from tests.grid.trading import allocated, own_corners, points, random_points, traded

CODES = [
    f"1-LV-{name}--2-sw"
    for name in ("rural1", "rural2", "rural3", "semiurb4", "semiurb5", "urban6")
]
RANDOM_POINTS = 100


@cache
def simbench(code):
    pytest.importorskip("simbench")
    net = simbench_net(code)
    case = build_case(simbench_feeder(net, code), Scenario(Uptake(passive=0)), Horizon(hours=1), 0)
    customers = replace(case.customers, power_factor=np.array(1.0))
    return case.network, customers, Pandapower(net, customers.node)


def assert_same_flow(network, customers, judge, kva):
    model = Ac()(network, customers)
    flow = model.verifier.power_flow(
        model.linear.at_node @ kva[:, None], model.linear.own.source_pu
    )
    voltage = np.sqrt(flow.voltage2[:, 0]) * model.linear.radial.gain
    assert voltage[judge.bus_node] == pytest.approx(judge.solve(kva)[0], abs=1e-8)

    grid, kw = model.grid(), kva.real[:, None]
    loading, rows = np.zeros(len(network.branches)), grid.limits.branch >= 0
    np.maximum.at(loading, grid.limits.branch[rows], 1 + grid.excess(Envelopes(kw, kw))[rows, 0])
    theirs = judge.solve(kva.real)[1]
    rated = np.isfinite(network.limit_kw)
    assert loading[rated] == pytest.approx(theirs[rated], abs=1e-6)


@pytest.mark.parametrize("code", CODES)
def test_the_power_flow_is_pandapowers(code):
    network, customers, judge = simbench(code)
    rng = np.random.default_rng(0)
    for mean in (-4, 4):
        kva = rng.normal(mean, 3, len(customers)) + 1j * rng.normal(1, 1, len(customers))
        assert_same_flow(network, customers, judge, kva)


def test_the_power_flow_is_pandapowers_with_two_sources_taps_and_open_cables():
    networks, rng = pytest.importorskip("pandapower.networks"), np.random.default_rng(0)
    with quietly():
        net = networks.mv_oberrhein()
    network = convert_network(net, None, [])[0]
    customers = customers_at(rng.integers(len(net.bus), size=100))
    kva = rng.normal(300, 300, 100) + 1j * rng.normal(50, 50, 100)
    assert_same_flow(network, customers, Pandapower(net, customers.node), kva)


def assert_secure_and_full(code, options, count):
    network, customers, judge = simbench(code)
    model = options(network, customers)
    for stage in traded(model, customers):
        assert stage.status == Status.OPTIMAL
        envelopes = stage.envelopes
        corners = [points(envelopes, np.array([0, 1])), own_corners(model.grid(), envelopes, 12)]
        inside = random_points(envelopes, count if hasattr(stage, "welfare") else 10)
        powers = np.hstack([*corners, inside]).reshape(len(options.channel_kva), len(customers), -1)
        used = judge.used(
            np.tensordot(options.channel_kva, powers, 1), options.v_min or 0.9, options.v_max or 1.1
        )
        assert 0.97 <= used.max() <= 1
    assert stage.welfare > 0


@pytest.mark.parametrize("code", CODES)
def test_envelopes_hold_in_pandapower_and_fill_the_network(code):
    assert_secure_and_full(code, Ac(), RANDOM_POINTS)


@pytest.mark.parametrize(
    "options", [Ac(v_min=0.98, v_max=1.05), Ac(power_factor=0.9), Ac(kvar_per_kw=0.4)]
)
def test_they_do_so_with_tight_voltages_and_with_reactive_power(options):
    assert_secure_and_full(CODES[1], options, 60)


def hostile_tree(seed):
    """Nine branches behind a transformer that may be nearly all reactance, with taps and shunts."""
    rng = np.random.default_rng(seed)
    parents = [0, *(int(rng.integers(max(1, i - 3), i + 1)) for i in range(1, 9))]
    impedance = rng.uniform(0.01, 0.06, 9) * np.exp(1j * rng.uniform(0.1, 1.1, 9))
    impedance[0] = rng.uniform(0.02, 0.12) * np.exp(1j * rng.choice([1.2, 1.55]))
    return replace(
        tree_network(parents, np.full(9, 100.0)),
        impedance_ohm=impedance,
        shunt_siemens=rng.choice([0, 0.004j], 9) + 0.001 * (np.arange(9) == 0),
        ratio=np.where(np.arange(9) % 4, 1, rng.uniform(0.97, 1.03, 9)),
    )


@pytest.mark.parametrize("options", [Ac(), Ac(power_factor=0.9), Ac(kvar_per_kw=0.4)])
def test_no_point_in_the_envelopes_is_worse_than_a_limits_stated_excess(options):
    understated, overstated = [], []
    for seed in range(60):
        rng, count = np.random.default_rng(seed), 4 if options.kvar_per_kw else 8
        grid = options(hostile_tree(seed), customers_at(rng.integers(1, 10, count))).grid()
        size = np.repeat([240 / count, 80 / count], count)[:8, None]
        envelopes = Envelopes(-1.5 * size * rng.random((8, 1)), size * rng.random((8, 1)) ** 2)
        corners = np.array(list(itertools.product([0, 1], repeat=8))).T
        inside = np.hstack([points(envelopes, corners), random_points(envelopes, 256, seed)])
        found = grid.excess(Envelopes(inside, inside)).max(axis=1)
        stated = grid.excess(envelopes)[:, 0]
        if options.kvar_per_kw:  # What counts is a polygon's worst side.
            is_side = grid.limits.branch >= 0
            found, stated = (
                np.append(a[is_side].reshape(16, -1).max(0), a[~is_side]) for a in (found, stated)
            )
        loaded = found > -0.7
        understated.append((found - stated)[loaded].max())
        overstated.append(np.max((stated - found)[loaded] / (1 + found[loaded])))
    assert max(understated) <= 1e-9
    assert np.median(overstated) < 0.02


def test_export_is_worst_while_the_neighbours_import():
    network = tree_network([0, 1, 1], [np.inf, 50, np.inf], 0.1)
    grid = Ac()(network, customers_at([2, 3])).grid()
    envelopes = Envelopes(np.array([[-51.0], [0]]), np.array([[0], [110.0]]))
    for corner in (envelopes.lower, envelopes.upper):
        assert grid.excess(Envelopes(corner, corner))[1] < 0
    assert grid.limits.names[1] == "line1 export" and grid.excess(envelopes)[1] > 0


def test_a_collapse_is_insecure_and_nan_stays_nan():
    grid = Ac(v_min=0.1)(tree_network([0], [np.inf], 0.16), customers_at([1])).grid()
    kw = np.array([[240.0, 260, np.nan]])  # The line delivers at most V²/4R = 250 kW.
    margin = worst(grid.excess(Envelopes(0 * kw, kw)))
    assert margin[0] < 0 and margin[1] == np.inf and np.isnan(margin[2])


def test_only_the_very_envelopes_that_a_power_flow_has_seen_keep_their_margin():
    customers = customers_at([1, 2])
    grid = Ac()(tree_network([0, 1], [10.0, 8.0], 0.05 + 0.02j), customers).grid()
    allocation, final = allocated(grid, Bounds.of(customers), products=3)
    envelopes = allocation.envelopes
    assert final.checked.margin == pytest.approx(worst(grid.excess(envelopes)), abs=1e-12)
    envelopes.upper[0, 1] += 1.0  # in place, as a careless market might
    final.checked.margin[2] = -7.0
    margin = final.checked.margin_of(envelopes, grid)
    assert margin[0] < 0 and margin[1] > 0.05 and margin[2] == -7.0
    assert final.take(np.array([0])).checked is None
