"""Whole studies, judged in OpenDSS and pandapower with controls on and with reactive load."""

import numpy as np
import pytest

from seculex_batch.io.pandapower_source import quietly
from seculex_batch.status import Status
from tests.grid.judges import shared
from tests.grid.owners import NOON, OpenDssOwner, PandapowerOwner, Powers, studied, trial_powers
from tests.grid.random_feeders import random_net, random_script

QUICK = ("solver=highs", "orders.participation=1")
FULL = 0.97


def assert_secure_and_full(study, values, owner, dead_band=0.0, nearest=12):
    """`dead_band` is the share of a limit's room that resting controls may leave unused."""
    assert (values["status"] == Status.OPTIMAL).all()
    allocated = values | {side: values[f"initial_{side}"] for side in ("lower", "upper")}
    assert owner.used(trial_powers(study, values, 0, nearest, random=nearest)) <= 1
    assert FULL - dead_band <= owner.used(trial_powers(study, allocated, 0, nearest, 0)) <= 1


@pytest.mark.parametrize("seed", range(18, 28))
def test_random_feeders_in_opendss(tmp_path, seed):
    (path := tmp_path / "Master.dss").write_text(script := random_script(seed))
    network = ("network=opendss", f"network.path={path}", "physics=three_phase")
    study, values = studied(*network, *NOON, *QUICK)
    owner = OpenDssOwner(path, study.case.customers)
    assert_secure_and_full(study, values, owner, 0.2 * ("control.c " in script))


@pytest.mark.parametrize("seed", range(1, 7))
def test_random_nets_in_pandapower(tmp_path, seed):
    pandapower = pytest.importorskip("pandapower")
    with quietly():
        pandapower.to_json(net := random_net(seed), str(tmp_path / "net.json"))
    network = ("network=pandapower", f"network.path={tmp_path / 'net.json'}", "physics=ac")
    study, values = studied(*network, *NOON, *QUICK)
    owner = PandapowerOwner(net, study.case.customers)
    assert_secure_and_full(study, values, owner, 0.25 * len(net.controller), nearest=2)


@pytest.mark.parametrize(
    ("master", "keys", "judging"),
    [
        ("ieee/13Bus/IEEE13Nodeckt.dss", (), {"dead_band": 0.02}),
        ("ieee/37Bus/ieee37.dss", (), {"dead_band": 0.02}),
        ("ieee/123Bus/IEEE123Master.dss", (), {}),
        *((f"csiro_lv/{name}/Master.dss", ("network.uptake.pv=1",), {}) for name in "AGJV"),
    ],
)
def test_public_feeders_in_opendss(master, keys, judging):
    path = shared(f"data/{master}")
    study, values = studied(
        "network=opendss", f"network.path={path}", "physics=three_phase", *NOON, *keys
    )
    assert not values["rescues"].any()
    owner = OpenDssOwner(path, study.case.customers, delta="37" in master)
    assert_secure_and_full(study, values, owner, **judging)


@pytest.mark.parametrize(
    ("name", "physics"),
    [
        ("create_cigre_network_mv", "ac"),
        ("example_multivoltage", "ac"),
        ("ieee_european_lv_asymmetric", "three_phase"),
    ],
)
def test_pandapowers_own_networks(name, physics):
    with quietly():
        net = getattr(pytest.importorskip("pandapower.networks"), name)()
    network = ("network=pandapower", f"network.name={name}", f"physics={physics}")
    study, values = studied(*network, *NOON, *QUICK)
    owner = PandapowerOwner(net, study.case.customers, three_phase=physics != "ac")
    assert_secure_and_full(study, values, owner, nearest=3)


@pytest.mark.parametrize(
    ("keys", "expected_kw"),
    [("allocation.symmetric=true", 5.76), ("physics.security=two_corners", 8.00)],
)
def test_the_australian_feeder_exports_what_bisections_in_opendss_give(tmp_path, keys, expected_kw):
    folder = shared("data/nando_lv28")
    active = (folder / "active_customers.csv").read_text().split()[1:]
    loads = [line.split() for line in (folder / "Customers.txt").read_text().splitlines()]
    names = [words[1].removeprefix("load.") for words in loads if words]
    rows = [f"{name},0,-10,14" if name in active else f"{name},1,," for name in names]
    table = tmp_path / "customers.csv"
    table.write_text("\n".join(["customer,passive,contract_lower_kw,contract_upper_kw", *rows]))
    study, values = studied(
        *("network=opendss", f"network.path={folder / 'Master.txt'}", "physics=three_phase"),
        *(f"network.customer_table={table}", f"network.voltages={folder / 'source_voltages.csv'}"),
        *("horizon.start=2016-01-01T11:00", "horizon.hours=3", "horizon.step_minutes=15"),
        *(f"physics.v_min={216 / 230}", "allocation=equal", "allocation.passive_margin=0"),
        *("orders=none", "solver=highs", keys),
    )
    exported = -values["lower"][np.isin(study.case.customers.names, active)].mean()
    assert exported == pytest.approx(expected_kw, rel=0.05)


@pytest.mark.parametrize("group", ["Dyn", "YNyn", "Yzn"])
def test_three_phase_flows_are_pandapowers(tmp_path, group):
    pp = pytest.importorskip("pandapower")
    with quietly():
        net = pp.create_empty_network()
        high, low, end = (pp.create_bus(net, kv) for kv in (20, 0.4, 0.4))
        pp.create_ext_grid(net, high, s_sc_max_mva=60, rx_max=0.1, x0x_max=1, r0x0_max=0.1)
        zero = {"vk0_percent": 4, "vkr0_percent": 1.2, "mag0_percent": 100, "mag0_rx": 0}
        pp.create_transformer_from_parameters(
            *(net, high, low, 0.16, 20, 0.4, 1.2, 4, 0, 0, 0 if group == "YNyn" else 150),
            **zero | {"vector_group": group, "si0_hv_partial": 0.9},
        )
        cable = {"r0_ohm_per_km": 1.2, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 0}
        pp.create_line_from_parameters(net, low, end, 0.4, 0.3, 0.08, 0, 0.2, **cable)
        for phase in "abc":
            pp.create_asymmetric_load(net, end, **{f"p_{phase}_mw": 0.03}, name=phase)
        pp.to_json(net, str(tmp_path / "net.json"))
    network = "network=pandapower", f"network.path={tmp_path / 'net.json'}"
    study, values = studied(*network, "physics=three_phase", *NOON, *QUICK)
    assert_secure_and_full(study, values, PandapowerOwner(net, study.case.customers, True), 0, 4)


def test_a_switched_shunt_and_a_generator_at_a_power_factor_in_pandapower(tmp_path):
    pp = pytest.importorskip("pandapower")
    from pandapower.control import DiscreteShuntController

    with quietly():
        net = pp.create_empty_network()
        source, end = pp.create_buses(net, 2, 0.4)
        pp.create_ext_grid(net, source)
        pp.create_line_from_parameters(net, source, end, 1, 0.6, 0.5, 0, 1)
        pp.create_load(net, end, 0.06, 0.01, name="farm")
        pp.create_sgen(net, end, 0.06, -0.012)
        pp.create_shunt(net, end, -0.004, step=1, max_step=3)
        DiscreteShuntController(net, 0, vm_set_pu=1.0, tol=0.03)
        pp.to_json(net, str(tmp_path / "net.json"))
    network = "network=pandapower", f"network.path={tmp_path / 'net.json'}"
    study, values = studied(*network, "physics=ac", *NOON, *QUICK)
    owner = PandapowerOwner(net, study.case.customers)
    corners = Powers(*(a[:, :2] for a in trial_powers(study, values, nearest=0, random=0)))
    owner.used(corners)
    assert ((owner.shares[:, 0] > FULL) & (owner.shares[:, 0] <= 1)).all()
