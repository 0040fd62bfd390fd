"""OpenDSS scripts keep their impedances, ratings and shapes, or are refused with the cause."""

import pickle
from pathlib import Path

import numpy as np
import pytest

from seculex_batch.errors import InputError
from seculex_batch.grid.ac import Ac
from seculex_batch.grid.limits import Envelopes
from seculex_batch.grid.three_phase import ThreePhase
from seculex_batch.io.case import Horizon
from seculex_batch.io.opendss_source import OpenDss
from tests.grid import judges

pytest.importorskip("opendssdirect")

BALANCED = """
new circuit.test basekv=11 pu=1.02 mvasc3=50 mvasc1=40
new line.mv bus1=sourcebus bus2=hv r1=0.3 x1=0.2 r0=0.9 x0=0.6 c1=300 c0=300 length=3 units=km
~ normamps=150
new transformer.tx buses=[hv lv] conns=[delta wye] kvs=[11 0.42] kvas=[200 200] taps=[1.025 1]
~ xhl=4 %loadloss=1.2
new linecode.cable nphases=3 r1=0.3 x1=0.08 r0=1.2 x0=0.3 c1=0 c0=0 units=km normamps=120
new line.first bus1=mid bus2=lv linecode=cable length=0.1 units=km
new line.second bus1=mid bus2=end linecode=cable length=0.2 units=km
new load.Shop bus1=mid kv=0.4 kw=20
new load.farm bus1=end kv=0.4 kw=10 conn=delta
"""
UNBALANCED = """
new line.spur bus1=end.2 bus2=hut.2 phases=1 r1=1 x1=0.1 length=0.05 units=km normamps=60
new load.hut bus1=hut.2 phases=1 kv=0.23 kw=3
new load.welder bus1=end.1.3 phases=1 kv=0.4 kw=3 conn=delta
"""
MESH = """
new line.ring bus1=lv bus2=end linecode=cable length=0.5 units=km
new capacitor.bank bus1=mid kv=0.4 kvar=10
"""
THREE_WINDINGS = """
new transformer.tri windings=3 buses=[hv a b] conns=[delta wye wye] kvs=[11 0.4 0.4]
~ kvas=[150 100 50] xhl=6 xht=9 xlt=7 %rs=[0.5 0.6 0.9]
new load.mill bus1=a kv=0.4 kw=10
new load.pump bus1=b kv=0.4 kw=10
"""
AC, THREE_PHASE = Ac(power_factor=1), ThreePhase(power_factor=1)
BASES = "set voltagebases=[11 0.4]\ncalcvoltagebases\n"


@pytest.fixture
def read(tmp_path):
    def read(script, hours=4, **keys):
        (path := tmp_path / "my feeder.dss").write_text(script)
        return OpenDss(path=str(path), **keys).load(Horizon(hours=hours), 0), path

    return read


def extremes(physics, case, kw):
    """The lowest and highest voltage, and the highest loading."""
    grid = pickle.loads(pickle.dumps(physics(case.network, case.customers))).grid()
    excess = grid.excess(Envelopes(kw[:, None], kw[:, None]))[:, 0]
    under, over = (side.max() for side in np.split(excess[grid.limits.node >= 0], 2))
    return 0.9 * (1 - under), 1.1 * (1 + over), 1 + excess[grid.limits.branch >= 0].max()


@pytest.mark.parametrize(
    ("physics", "script", "kw"),
    [
        (AC, BALANCED, [40, 25]),
        (AC, BALANCED, [-90, 25]),
        (AC, BALANCED + MESH, [-90, 25]),
        (AC, BALANCED + THREE_WINDINGS, [40, 25, 70, -30]),
        (THREE_PHASE, BALANCED, [40, 25]),
        (THREE_PHASE, BALANCED + THREE_WINDINGS, [40, 25, 70, -30]),
        (THREE_PHASE, BALANCED + MESH + UNBALANCED, [10, -20, 12, 9]),
    ],
    ids=["ac import", "ac export", "ac mesh", "ac star", "balanced", "star", "unbalanced mesh"],
)
def test_flows_are_opendsss(read, physics, script, kw):
    case, path = read(script + BASES)
    judge = judges.OpenDss(path, case.customers.names, np.array([400, 11000]) / 3**0.5)
    voltage, loading = judge.solve(np.array(kw, float))
    expected = voltage.min(), voltage.max(), loading.max()
    assert extremes(physics, case, np.array(kw, float)) == pytest.approx(expected, abs=1e-5)


def test_shapes_and_devices_go_to_their_loads(read):
    before = Path.cwd()
    case, _ = read(
        BALANCED
        + """
        new loadshape.day npts=4 minterval=30 mult=[1 0.5 0.2 0]
        new loadshape.metered npts=2 interval=1 mult=[7 -2] useactual=yes
        new loadshape.sun npts=2 interval=2 mult=[0.5 1]
        edit load.shop daily=day
        edit load.farm yearly=metered
        new pvsystem.roof bus1=mid kv=0.4 pmpp=10 kva=8 daily=sun
        new storage.shed bus1=mid kv=0.4 kwrated=5 kwhrated=12
        new generator.mill bus1=lv kv=0.4 kw=4
        """
    )
    assert Path.cwd() == before
    assert case.customers.names.tolist() == ["shop", "farm", "mill"]
    assert case.load_kw.block(range(4)).tolist() == [[15, 2, 15, 2], [7, 0, 7, 0], [0] * 4]
    assert case.pv_kw.block(range(4)).tolist() == [[5, 5, 8, 8], [0, 2, 0, 2], [4] * 4]
    assert case.customers.battery_kwh.tolist() == [12, 0, 0]
    assert any("sets no voltage bases" in note and "231 V" in note for note in case.assumptions)


@pytest.mark.parametrize("cut", ["edit line.second enabled=no", "open line.second 1"])
def test_what_is_switched_off_is_left_out_and_listed(read, cut):
    case, _ = read(BALANCED + BASES + cut)
    assert case.customers.names.tolist() == ["shop"] and "end" not in case.network.nodes
    assert any("load.farm" in note for note in case.assumptions)
    assert extremes(THREE_PHASE, case, np.array([30.0])) == pytest.approx(
        extremes(AC, case, np.array([30.0])), abs=1e-5
    )


def test_an_open_tie_is_no_loop(read):
    tie = "new line.tie bus1=lv bus2=end linecode=cable length=0.1 units=km\n"
    assert "tie" in read(BALANCED + tie + BASES)[0].network.branches
    assert "tie" not in read(BALANCED + tie + BASES + "open line.tie 2")[0].network.branches


def test_lines_without_a_rating_get_the_stated_one(read):
    case, _ = read(BALANCED.replace(" normamps=120", "") + BASES, line_rating_a=100)
    rating = dict(zip(case.network.branches, case.network.limit_kw, strict=True))
    assert [rating["first"], rating["mv"]] == pytest.approx(3**0.5 * np.array([40, 11 * 150]))
    assert any("2 lines" in note and "100 A" in note for note in case.assumptions)


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("! nothing", "defines no circuit"),
        ("new circuit.bare", "no load or generator"),
        (BALANCED + "new lnie.oops bus1=a", "OpenDSS says.*lnie"),
        (BALANCED + "redirect missing.dss", "missing.dss"),
        (BALANCED + "new isource.odd bus1=lv amps=5", "isource.odd cannot be modelled"),
        (BALANCED + "batchedit load..* kw=9000", "no power flow"),
        (BALANCED + UNBALANCED + "new load.big bus1=hut kv=0.4 kw=1", "load.big has no voltage"),
    ],
    ids=lambda value: value[-24:],
)
def test_faults_are_named(read, script, message):
    with pytest.raises(InputError, match=f"my feeder.dss: .*{message}"):
        read(script)


@pytest.mark.parametrize(
    ("feeder", "customers", "with_pv"), [("ieee_eu_lv", 55, 0), ("nando_lv28", 114, 35)]
)
def test_the_public_feeders_keep_their_customers(feeder, customers, with_pv):
    case = OpenDss(path=str(judges.master_file(feeder))).load(Horizon(hours=24), 0)
    assert len(case.customers) == customers and case.load_kw.block(range(24)).min() > 0
    assert case.pv_kw.block(range(24)).any(axis=1).sum() == with_pv
