"""Imported networks carry the flows that pandapower computes for the originals."""

import json

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

from seculex_batch.errors import InputError
from seculex_batch.io.bundled import Bundled
from seculex_batch.io.case import Horizon
from seculex_batch.io.pandapower.conversion import convert_network
from seculex_batch.io.pandapower_source import Pandapower, pandapower_feeder, quietly
from seculex_batch.io.scenario.assembly import Scenario, build_case
from seculex_batch.io.scenario.shapes import peak_kw
from seculex_batch.io.scenario.uptake import Uptake
from seculex_batch.io.simbench_source import SimBench, simbench_feeder, simbench_net
from tests.io.cases import ac_flow, contents, noted, values

DAY = Horizon("2016-06-21", 24)
NO_UPTAKE = Uptake(pv=0, ev=0, battery=0, passive=0)
CABLE = "NAYY 4x150 SE"


@pytest.fixture(autouse=True)
def quiet():
    with quietly():
        yield


@pytest.fixture(scope="module")
def rural():
    return simbench_net("1-LV-rural3--2-sw")


def awkward():
    """Taps, off-nominal windings, parallel and open elements, a ring and a dead end."""
    net = pp.create_empty_network()
    mv = pp.create_bus(net, 20, name="MV")
    bar, twin, a, b, c, dead, off = (pp.create_bus(net, 0.4, name=n) for n in "LMABCDO")
    net.bus.loc[off, "in_service"] = False
    pp.create_ext_grid(net, mv, vm_pu=1.02)
    for low, parallel in ((bar, 2), (twin, 1)):
        pp.create_transformer_from_parameters(
            *(net, mv, low, 0.25, 20.5, 0.41, 1.3, 4, 0.8, 0.5, 150),
            **{"tap_side": "hv", "tap_neutral": 0, "tap_pos": -2, "tap_step_percent": 2.5},
            tap_changer_type="Ratio",
            parallel=parallel,
            name=f"T{parallel}",
        )
    pp.create_switch(net, bar, twin, "b")
    pp.create_switch(net, b, c, "b", z_ohm=0.01)
    pp.create_line(net, bar, a, 0.2, CABLE, parallel=2, df=0.8, name="double")
    pp.create_line(net, a, b, 0.1, CABLE, name="thick")
    pp.create_line(net, b, a, 0.15, "NAYY 4x50 SE", name="thin")
    pp.create_line(net, twin, b, 0.4, CABLE, name="ring")
    pp.create_switch(net, c, pp.create_line(net, bar, c, 3, CABLE, name="tie"), "l", closed=False)
    pp.create_line(net, a, dead, 0.1, CABLE, in_service=False, name="spare")
    pp.create_line(net, a, off, 2, CABLE, name="stub")
    pp.create_load(net, a, 0.08, 0.02, scaling=0.5, name="shop")
    pp.create_load(net, a, 0.01, name="shop")
    pp.create_load(net, dead, 0.01, name="unfed")
    pp.create_load(net, b, 0.01, in_service=False)
    pp.create_asymmetric_load(net, c, 0.01, 0.02, 0.03, name="farm")
    pp.create_sgen(net, c, 0.02)
    pp.create_storage(net, c, 0.005, 0.012)
    pp.create_sgen(net, a, 0.03, name="roof")
    return net


def assert_same_flows(net):
    pp.runpp(net, numba=False, tolerance_mva=1e-10)
    network, node = convert_network(net, None, [])[:2]
    fed = node >= 0
    assert fed.tolist() == net.res_bus.vm_pu.notna().tolist()
    withdrawal = np.zeros(len(network.nodes), complex)
    np.add.at(withdrawal, node[fed], (net.res_bus.p_mw + 1j * net.res_bus.q_mvar)[fed])
    voltage, loading = ac_flow(network, withdrawal)
    np.testing.assert_allclose(voltage[node[fed]], net.res_bus.vm_pu[fed], atol=1e-8, rtol=0)

    ours = dict(zip(network.branches, loading, strict=True))
    for kind in ("line", "trafo"):
        names = [str(name or f"{kind} {index}") for index, name in net[kind].name.items()]
        theirs = dict(zip(names, net[f"res_{kind}"].loading_percent / 100, strict=True))
        for name, share in ours.items():
            if (members := name.split(" + "))[0] in theirs:
                expected = max(theirs[member] for member in members)
                # A branch has one rating, but windings and parallel cables differ by their shunts.
                exact = kind == "line" and len(members) == 1
                assert share == pytest.approx(expected, abs=1e-5 if exact else 5e-3), name


@pytest.mark.parametrize(
    "build", [awkward, pn.mv_oberrhein, pn.case33bw, pn.create_cigre_network_lv]
)
def test_flows_survive_the_import(build):
    assert_same_flows(build())


def test_flows_survive_a_tap_on_the_low_side():
    net = awkward()
    net.trafo["tap_side"] = "lv"
    assert_same_flows(net)


def test_flows_survive_the_import_from_simbench(rural):
    assert_same_flows(rural)


def test_customers_are_loads_and_what_is_left_out_is_listed():
    feeder = pandapower_feeder(awkward())
    assert feeder.names.tolist() == ["shop", "shop #2", "farm", "roof"]
    np.testing.assert_allclose(peak_kw([feeder.load]), [40, 10, 60, 0])
    np.testing.assert_allclose(peak_kw([feeder.pv]), [0, 0, 20, 30])
    assert (feeder.battery_kw[2], feeder.battery_kwh[2]) == (5, 12)
    assert "no zero-sequence data" in feeder.network.no_circuit
    for words in ("(spare)", "(unfed)", "1 bus (D)", "T2 + T1", "Kept open"):
        assert words in " ".join(feeder.notes)


def test_a_file_gives_the_same_case_as_the_name(tmp_path):
    pp.to_json(pn.case33bw(), str(tmp_path / "net.json"))
    by_name = Pandapower(name="case33bw", line_rating_a=200).load(DAY, 0)
    by_file = Pandapower(path=str(tmp_path / "net.json"), line_rating_a=200).load(DAY, 0)
    np.testing.assert_allclose(values(by_file.load_kw), values(by_name.load_kw))
    np.testing.assert_equal(contents(by_file.customers), contents(by_name.customers))
    np.testing.assert_allclose(by_file.network.limit_kw, [3**0.5 * 12.66 * 200] * 32)
    assert noted(by_name, "no real rating for 32 lines")


def test_tables_attach_to_an_imported_network(tmp_path):
    pp.to_json(awkward(), str(tmp_path / "net.json"))
    (tmp_path / "meter.csv").write_text("time,farm\n2024-06-21 12:00,70\n2024-06-21 13:00,-9\n")
    (tmp_path / "tariff.csv").write_text(
        "time,import_price\n2024-06-21 12:00,1\n2024-06-21 13:00,2"
    )
    paths = {"path": "net.json", "profiles": "meter.csv", "prices": "tariff.csv"}
    case = Pandapower(**{key: str(tmp_path / name) for key, name in paths.items()}).load(
        Horizon(), 0
    )
    assert values(case.load_kw)[2].tolist() == [70, 0]
    assert values(case.pv_kw)[2].tolist() == [0, 9]
    assert values(case.load_kw)[0].all()
    assert case.customers.contract_upper_kw[2] == 75
    assert values(case.import_price)[0].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda net: pp.create_dcline(net, 3, 4, 0.1, 0, 0, 1, 1, name="link"), r"\(link\) cannot"),
        (lambda net: net.trafo.update({"shift_degree": {0: 0}}), "loop with a phase shift"),
        (lambda net: net.line.update({"length_km": {1: np.inf}}), "'thick' has a missing"),
        (lambda net: net.ext_grid.drop(0, inplace=True), "no ext_grid"),
        (lambda net: net.load.update({"bus": {0: 99}}), "bus 99 does not exist"),
    ],
)
def test_what_would_make_results_wrong_is_refused_by_name(change, cause):
    net = awkward()
    change(net)
    with pytest.raises(InputError, match=cause):
        pandapower_feeder(net)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("from,to\n", "not a network saved by pandapower"),
        ("[1, 2]", "not a network saved by pandapower"),
        (json.dumps({"_module": "this", "_class": "s", "_object": ""}), "asks to import 'this'"),
    ],
)
def test_a_file_that_is_no_network_is_refused(tmp_path, text, cause):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match=cause):
        Pandapower(path=str(tmp_path / "net.json")).load(DAY, 0)


@pytest.mark.parametrize("source", [Pandapower(), Pandapower(name="runpp"), SimBench(code="x")])
def test_an_unknown_name_is_refused(source):
    with pytest.raises(InputError, match=r"network\.(name|code)"):
        source.load(DAY, 0)


def test_simbench_profiles_are_placed_in_utc(rural):
    horizon = Horizon("2016-06-21T10:00Z", 0.25, 15)
    case = build_case(simbench_feeder(rural, "rural3"), Scenario(NO_UPTAKE), horizon, 0)
    at_noon = {
        name: t.set_index("time").loc["21.06.2016 12:00"] for name, t in rural.profiles.items()
    }
    load = rural.load.p_mw @ at_noon["load"][rural.load.profile + "_pload"].to_numpy()
    pv = rural.sgen.p_mw @ at_noon["renewables"][rural.sgen.profile].to_numpy()
    assert values(case.load_kw).sum() == pytest.approx(1000 * load)
    assert values(case.pv_kw).sum() == pytest.approx(1000 * pv)


def test_the_bundled_feeder_is_what_simbench_holds(rural):
    bundled = Bundled(NO_UPTAKE).load(DAY, 0)
    fresh = build_case(simbench_feeder(rural, "rural3"), Scenario(NO_UPTAKE), DAY, 0)
    np.testing.assert_equal(contents(bundled.network), contents(fresh.network))
    assert bundled.customers.names.tolist() == fresh.customers.names.tolist()
    np.testing.assert_allclose(values(bundled.load_kw), values(fresh.load_kw), atol=1e-5)
    np.testing.assert_allclose(values(bundled.pv_kw), values(fresh.pv_kw), atol=1e-5)
