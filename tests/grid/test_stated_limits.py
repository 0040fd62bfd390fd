"""Whatever a model states is a limit. The expected kW are worked by hand, less the 1 % margin."""

import numpy as np
import pytest

from seculex_batch.errors import InputError
from seculex_batch.io.pandapower_source import quietly
from seculex_batch.status import Status
from tests.grid.owners import NOON, studied

STIFF = "new circuit.c basekv={} pu=1 mvasc3=1e6 mvasc1=1e6\n"
LOW = STIFF.format(0.4)
WIRE = "r1=1e-4 x1=0 r0=1e-4 x0=0 c1=0 c0=0 length=1"
SHOP = "new load.shop bus1=shop kv=0.4 kw=900 pf=1\n"
BASES = "set voltagebases=[11 0.4 0.20785]\ncalcvoltagebases\n"
KW_PER_AMPERE = 0.4 * 3**0.5
CABLE = f"new line.cable bus1=sourcebus bus2=shop {WIRE} normamps=50\n"
TRANSFORMER = (
    STIFF.format(11)
    + "new transformer.t buses=[sourcebus shop] conns=[delta wye] kvs=[11 0.4] xhl=1"
    + " %loadloss=0.01 "
)
SPLIT_PHASE = (
    STIFF.format(11)
    + "new transformer.t phases=1 windings=3 buses=[sourcebus.1.0 shop.1.0 shop.0.2]\n"
    "~ kvs=[6.351 0.12 0.12] kvas=[20 20 10] %rs=[0.01 0.01 0.01] xhl=1 xht=1 xlt=1\n"
)
RESISTIVE = "new line.cable bus1=sourcebus bus2=shop r1=0.5 x1=0 r0=0.5 x0=0 c1=0 c0=0 length=1\n"
SUN = "new generator.sun bus1=shop kv=0.4 kw=90 pf=1\n"


def envelopes(*overrides):
    _, values = studied(*overrides, *NOON, "orders=none", "solver=highs")
    assert values["status"] == Status.OPTIMAL
    return values["lower"].sum(), values["upper"].sum()


@pytest.fixture
def script(tmp_path):
    def run(text, *keys):
        (path := tmp_path / "Master.dss").write_text(text)
        return envelopes("network=opendss", f"network.path={path}", "physics=three_phase", *keys)

    return run


def just_under(kw):
    return pytest.approx(0.988 * kw, abs=(0.012 + 1e-9) * kw)


@pytest.mark.parametrize("physics", ["three_phase", "ac", "lindistflow"])
@pytest.mark.parametrize(
    ("text", "kw"),
    [
        (LOW + CABLE + SHOP.replace("pf=1", "pf=0.6"), 0.6 * 50 * KW_PER_AMPERE),
        (TRANSFORMER + "kvas=[300 300] normhkva=140\n" + SHOP, 140),
        (TRANSFORMER + "kvas=[300 80]\n" + SHOP, 80),
        (
            LOW + "new reactor.r bus1=sourcebus bus2=shop r=1e-4 x=0.01 normamps=70\n" + SHOP,
            70 * KW_PER_AMPERE,
        ),
        (LOW + CABLE + CABLE.replace("cable", "twin") + SHOP, 100 * KW_PER_AMPERE),
    ],
    ids=["power factor", "normhkva", "small winding", "reactor", "parallel"],
)
def test_ratings(script, text, kw, physics):
    assert script(text + BASES, f"physics={physics}")[1] == just_under(kw)


@pytest.mark.parametrize(
    ("load", "kw"),
    [("shop.1.2 kv=0.24", 20), ("shop.1 kv=0.12", 20), ("shop.2 kv=0.12", 10)],
)
def test_each_winding_of_a_centre_tap_has_its_rating(script, load, kw):
    text = f"{SPLIT_PHASE}new load.shop phases=1 bus1={load} kw=60 pf=1\n{BASES}"
    assert script(text)[1] == just_under(kw)


def test_a_stated_400_a_is_no_default(script):
    stated = LOW + CABLE.replace("=50", "=400") + SHOP + BASES
    assert script(stated, "network.line_rating_a=900")[1] == just_under(400 * KW_PER_AMPERE)
    unstated = stated.replace(" normamps=400", "")
    assert script(unstated, "network.line_rating_a=900")[1] == just_under(900 * KW_PER_AMPERE)


def test_an_open_delta_carries_its_line_current(script):
    text = STIFF.format(11) + "".join(
        f"new transformer.{name} phases=1 buses=[sourcebus.{ends} shop.{ends}] conns=[delta delta]"
        " kvs=[11 0.4] kvas=[50 50] xhl=1 %loadloss=0.01\n"
        for name, ends in (("ab", "1.2"), ("cb", "3.2"))
    )
    load = SHOP.replace("pf=1", "pf=1 conn=delta")
    assert script(text + load + BASES)[1] == just_under(50 * 3**0.5)


@pytest.mark.parametrize("earth", ["sourcebus.1.0", "sourcebus.1.4"])
def test_a_neutral_earthed_at_one_end_carries_the_return(script, earth):
    text = LOW + "new reactor.earth phases=1 bus1=sourcebus.4 bus2=sourcebus.0 r=1e-5 x=0\n" * (
        "4" in earth
    )
    text += (
        f"new line.pair phases=2 bus1={earth} bus2=shop.1.4 rmatrix=[0.2|0 0.2] xmatrix=[0|0 0]"
        " cmatrix=[0|0 0] length=1\nnew load.shop phases=1 bus1=shop.1.4 kv=0.23 kw=30 pf=1\n"
    )
    # P = v (1 − v) V² / R at v = 0.9, over 0.4 Ω.
    assert script(text + BASES)[1] == just_under(0.09 * 400**2 / 3 / 0.4 / 1000)


def exported_kw(source_pu, limit_pu=1.1, volts=400):
    return limit_pu * (limit_pu - source_pu) * volts**2 / 0.5 / 1000


def test_the_source_follows_its_shape_unless_a_key_replaces_it(script):
    shaped = LOW + "new loadshape.s npts=1 interval=24 mult=[1.06]\nedit vsource.source daily=s\n"
    text = shaped + RESISTIVE + SUN + BASES
    assert -script(text)[0] == just_under(exported_kw(1.06))
    assert -script(text, "physics.v_source=1.02")[0] == just_under(exported_kw(1.02))


def test_without_bases_the_supplys_rating_is_one_per_unit(script):
    assert -script(LOW + RESISTIVE + SUN)[0] == just_under(exported_kw(1.0))


@pytest.mark.parametrize("physics", ["three_phase", "ac"])
@pytest.mark.parametrize("solve", ["", "solve\n"])
def test_a_regulator_may_rest_at_the_top_of_its_band(script, physics, solve):
    text = (
        LOW + "new transformer.r buses=[sourcebus head] kvs=[0.4 0.4] kvas=[9000 9000] xhl=0.01\n"
        "new regcontrol.r transformer=r winding=2 vreg=240 band=6 ptratio=1\n"
        + RESISTIVE.replace("sourcebus", "head")
        + SUN
        + BASES
    )
    top = 243 / (400 / 3**0.5)
    assert -script(text + solve, f"physics={physics}")[0] == just_under(exported_kw(top))
    assert -script(text, f"physics={physics}", "physics.controls=false")[0] == just_under(
        exported_kw(1.0)
    )


def test_a_regulator_runs_out_of_taps(script):
    text = (
        LOW
        + RESISTIVE.replace("bus2=shop", "bus2=foot")
        + "new transformer.r buses=[foot shop] kvs=[0.4 0.4] kvas=[9000 9000] xhl=0.01\n"
        "~ wdg=2 maxtap=1.02 mintap=0.98\n"
        "new regcontrol.r transformer=r winding=2 vreg=231 band=2 ptratio=1\n"
        "new line.tail bus1=shop bus2=far r1=0.5 x1=0 r0=0.5 x0=0 c1=0 c0=0 length=1\n"
        + SUN.replace("shop", "far")
        + BASES
    )
    # With the current i behind the regulator, 1.1 = 0.98 (1 + 0.98 r i) + r i.
    drop = (1.1 - 0.98) / (1 + 0.98**2)
    assert -script(text)[0] == just_under(1.1 * drop * 400**2 / 0.5 / 1000)


def test_a_bank_that_cannot_stay_on_raises_no_voltage(script):
    """On, it would lift the voltage by 15 %; but it then sees 60 kvar come back, and opens."""
    text = (
        LOW + "new line.cable bus1=sourcebus bus2=shop r1=0.01 x1=0.4 r0=0.01 x0=0.4 c1=0 c0=0\n"
        "~ length=1\nnew capacitor.bank bus1=shop kv=0.4 kvar=60\n"
        "new capcontrol.c capacitor=bank element=line.cable terminal=1 type=kvar ptratio=1\n"
        "~ ctratio=1 on=30 off=-45\nnew load.shop bus1=shop kv=0.4 kw=15 pf=1\n" + BASES
    )
    assert script(text) == (0, 15)


def test_a_control_that_is_not_modelled_is_named(script):
    text = (
        LOW
        + CABLE
        + "new pvsystem.roof bus1=shop kv=0.4 pmpp=5 kva=5\nnew expcontrol.slow\n"
        + BASES
    )
    with pytest.raises(InputError, match=r"expcontrol\.slow.*physics\.controls=false"):
        script(text)
    assert script(text, "physics.controls=false")[0] == -5


def test_files_are_found_as_on_windows(script, tmp_path):
    (tmp_path / "Parts").mkdir()
    (tmp_path / "Parts" / "CABLE.DSS").write_text(CABLE)
    text = LOW + "redirect parts\\cable.dss\n" + SHOP + BASES
    assert script(text)[1] == just_under(50 * KW_PER_AMPERE)


def test_a_source_without_resistance_is_no_fault(script):
    text = "new circuit.c basekv=0.4 r1=0 x1=1e-5 r0=0 x0=1e-5\n" + CABLE + SHOP + BASES
    assert script(text, "physics=ac")[1] == just_under(50 * KW_PER_AMPERE)


@pytest.fixture
def net():
    """A 0.5 Ω cable to a bus with 90 kW of load, and a way to study it."""
    pp = pytest.importorskip("pandapower")
    with quietly():
        net = pp.create_empty_network()
        source, shop = pp.create_buses(net, 2, 0.4)
        pp.create_ext_grid(net, source)
        pp.create_line_from_parameters(net, source, shop, 1, 0.5, 1e-6, 0, 1)
        pp.create_load(net, shop, 0.09)
        yield net


@pytest.fixture
def saved(net, tmp_path):
    def run(*keys):
        pytest.importorskip("pandapower").to_json(net, str(tmp_path / "net.json"))
        network = "network=pandapower", f"network.path={tmp_path / 'net.json'}"
        return envelopes(*network, "physics=ac", *keys)

    return run


def imported_kw(limit_pu, ohm=0.5):
    return limit_pu * (1 - limit_pu) * 400**2 / ohm / 1000


def test_a_bus_keeps_its_band_unless_a_key_replaces_it(net, saved):
    net.bus["min_vm_pu"] = 0.96
    assert saved()[1] == just_under(imported_kw(0.96))
    assert saved("physics.v_min=0.92")[1] == just_under(imported_kw(0.92))


def test_a_switch_keeps_its_rating(net, saved):
    pp = pytest.importorskip("pandapower")
    net.line["r_ohm_per_km"] = 1e-4
    pp.create_switch(net, 0, 0, "l", in_ka=0.03)
    assert saved()[1] == just_under(30 * KW_PER_AMPERE)


def test_a_generator_at_zero_has_its_rating(net, saved):
    pytest.importorskip("pandapower").create_sgen(net, 1, 0.0, max_p_mw=0.012)
    assert saved()[0] == -12


@pytest.mark.parametrize("physics", ["ac", "lindistflow"])
def test_a_ring_and_a_shunt(net, saved, physics):
    pp = pytest.importorskip("pandapower")
    middle = pp.create_bus(net, 0.4)
    for end in (0, 1):
        pp.create_line_from_parameters(net, end, middle, 1, 0.25, 1e-6, 0, 1)
    pp.create_shunt(net, 1, 0.0, 0.01)
    lossless = (1 - 0.9**2) / 2 * 400**2 / 0.25 / 1000 - 10
    expected = imported_kw(0.9, 0.25) - 10 * 0.9**2 if physics == "ac" else lossless
    assert saved(f"physics={physics}")[1] == pytest.approx(expected, rel=0.03)


def test_a_network_with_no_power_flow_or_no_power_gets_its_cause(net, saved):
    net.load["p_mw"] = 90.0
    with pytest.raises(InputError, match=r"no power flow.*MW"):
        saved()
    net.load["p_mw"] = 0.0
    with pytest.raises(InputError, match="every device of the network is 0 kW"):
        saved()


@pytest.mark.parametrize("capacitance", [0, 280])
def test_nearly_dependent_rows_do_not_stall_the_allocation(tmp_path, monkeypatch, capacitance):
    """Line capacitance leaves entries near 1e-8, which are kept here on purpose."""
    from seculex_batch.grid.nodal import sensitivities

    monkeypatch.setattr(sensitivities, "_FAINT", 0.0)
    text = TRANSFORMER.replace("shop", "n0").replace("xhl=1", "xhl=4") + "kvas=[50 50]\n"
    for i in range(9):
        text += (
            f"new line.l{i} bus1=n{i // 2} bus2=n{i + 1} r1=0.3 x1=0.08 r0=0.3 x0=0.08 length=0.04"
            f" c1={capacitance} c0={capacitance} normamps={60 if i < 2 else 200}\n"
            f"new load.h{i} bus1=n{i + 1}.{1 + i * i % 3} phases=1 kv=0.23 kw=3 pf={0.9 + i / 90}\n"
        )
    (path := tmp_path / "Master.dss").write_text(text + BASES)
    network = "network=opendss", f"network.path={path}", "network.uptake.pv=1"
    found = [
        studied(*network, "physics=three_phase", "orders=none", *NOON, *keys)[1]
        for keys in (["solver.rescue=false"], ["solver=highs"])
    ]
    assert found[0]["status"] == Status.OPTIMAL
    ours, reference = (np.sort((v["initial_upper"] - v["initial_lower"])[:, 0]) for v in found)
    assert ours == pytest.approx(reference, rel=0.02)
