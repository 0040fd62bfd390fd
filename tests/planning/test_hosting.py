"""Hosting capacities against calculations by hand, pandapower, and runs of the scaled study."""

import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.optimize import brentq

from seculex_batch import InputError, run
from seculex_batch.cli import command
from seculex_batch.study.hosting import capacity, sample
from tests.schemes.villages import PERFECT, TERMS, charging, folder

pytestmark = pytest.mark.usefixtures("without_pages")
QUICK = ("solver=highs", "comparison.optimum=false", "comparison.causes=false")
LINE = "name,from,to,limit_kw\nTransformer,T,B,20\n"
# A has PV, and B has none but a contract that would let it export as much.
PAIR = f"{TERMS}\nA,B,-100,10\nB,B,-100,10\n"
SUN = [[4, 10, 6], [0, 0, 0]]


def hosted(tmp_path, keys, *more, file="hosting.csv"):
    run(*keys, *QUICK, "analysis=hosting", f"output={tmp_path}/out", *more)
    return pd.read_csv(tmp_path / "out" / file, index_col="scheme")


def only(*schemes):
    return "orders=none", f"analysis.schemes=[{','.join(schemes)}]"


def assert_just_below(found, expected, tolerance=0.005):
    ratio = np.asarray(found) / expected
    assert ((1 - tolerance <= ratio) & (ratio <= 1 + 1e-7)).all(), (found, expected)


def test_pv_by_hand(tmp_path):
    """A's 20 kWh peak at 10 kW, so a cap of c kW curtails 3 % at a scale of c / 9.4.

    B draws 2 kW. Without control 22 kW fit, and that is ANM's cap. Static envelopes halve the
    line, and the market gives A all of it.
    """
    keys = folder(tmp_path / "in", [[0] * 3, [2] * 3], SUN, PAIR, LINE)
    table = hosted(tmp_path, keys, *PERFECT, "orders.price_spread=0")
    assert list(table.columns[:2]) == ["pv_scale", "pv_kw"]
    assert_just_below(table.pv_scale[:4], [2.2, 22 / 9.4, 10 / 9.4, 10 / 9.4])
    assert 20 / 9.4 * 0.995 <= table.pv_scale["seculex"] <= 22 / 9.4
    np.testing.assert_allclose(table.pv_kw, 10 * table.pv_scale)
    assert table.stopped_by.tolist() == ["violation", *["curtailment"] * 4]
    assert set(table.limit) == {"Transformer export"}
    assert set(pd.read_csv(tmp_path / "out/hosting_cars.csv").stopped_by) == {"no_cars"}


def test_cars_by_hand(tmp_path):
    """A car wants 12 kWh at 6 kW in 4 hours, beside B's 2 kW. A second has not left by the end.

    ANM gives it 18 kW and its envelope 10 kW, of which 1 % may be lacking.
    """
    cars = charging([(0, 0, 4, 12, 6), (0, 4, 20, 1, 1)])
    customers = f"{TERMS}\nA,B,0,100\nB,B,0,100\n"
    keys = folder(
        tmp_path / "in", [[0] * 5, [2] * 5], [[0] * 5] * 2, customers, LINE, charging=cars
    )
    table = hosted(tmp_path, keys, *only("no_control", "anm", "static"), file="hosting_cars.csv")
    assert_just_below(table.car_scale, [3, 72 / 11.88, 40 / 11.88])
    np.testing.assert_allclose(table.charger_kw, 6 * table.car_scale)
    assert table.stopped_by.tolist() == ["violation", "shortfall", "shortfall"]
    assert set(table.limit) == {"Transformer import"}
    assert pd.read_csv(tmp_path / "out/hosting.csv").pv_scale.isna().all()


@pytest.mark.parametrize(("rating", "limit"), [(400, "N2 overvoltage"), (25, "T-N1 export")])
def test_without_control_against_a_bisection_in_pandapower(tmp_path, rating, limit):
    load, pv = np.array([[1, 2], [3, 0.5]]), np.array([[9, 5], [4, 7]])
    lines = f"from,to,limit_kw,r_ohm,x_ohm,kv\nT,N1,{rating},0.1,0.05,0.4\nN1,N2,400,0.2,0.04,0.4\n"
    keys = folder(tmp_path / "in", load, pv, f"{TERMS}\nA,N1,-20,10\nB,N2,-20,10\n", lines)
    table = hosted(tmp_path, keys, "physics=ac", "physics.v_max=1.05", *only("no_control"))

    net = pp.create_empty_network()
    buses = pp.create_buses(net, 3, 0.4)
    pp.create_ext_grid(net, buses[0])
    for start, (r, x, kw) in enumerate([(0.1, 0.05, rating), (0.2, 0.04, 400)]):
        pp.create_line_from_parameters(net, start, start + 1, 1, r, x, 0, kw / 400 / 3**0.5)
    pp.create_loads(net, buses[1:], 0.0)

    def excess(scale):
        found = []
        for kw in (load - scale * pv).T:
            net.load.p_mw = kw / 1000
            pp.runpp(net, numba=False)
            found += [net.res_bus.vm_pu.max() - 1.05, net.res_line.loading_percent.max() / 100 - 1]
        return max(found)

    assert_just_below(table.pv_scale["no_control"], brentq(excess, 1, 10, xtol=1e-9))
    assert table.limit["no_control"] == limit


def test_a_violation_by_load_counts_only_on_request(tmp_path):
    keys = folder(tmp_path / "in", [[0] * 3, [30, 0, 0]], [[0, 10, 6], [0] * 3], PAIR, LINE)
    keys = (*keys, *only("no_control", "anm"))
    found = hosted(tmp_path, keys).loc["no_control"]
    assert_just_below(found.pv_scale, 2)
    assert found.other_violations == 1
    strict = hosted(tmp_path, keys, "analysis.violations=all", "resume=true")
    assert strict.loc["no_control", ["pv_scale", "limit"]].tolist() == [0, "Transformer import"]
    assert strict.pv_scale["anm"] > 2


def test_passive_pv_that_leaves_no_envelopes_stops_them(tmp_path):
    """Its forecast of 10 kW, with a margin of a fifth, fills the line at a scale of 20 / 12."""
    customers = f"{TERMS},passive\nA,B,-100,10,1\nB,B,0,10,0\n"
    keys = folder(tmp_path / "in", [[0] * 3] * 2, SUN, customers, LINE)
    found = hosted(tmp_path, keys, *only("static")).loc["static"]
    assert_just_below(found.pv_scale, 20 / 12)
    assert (found.stopped_by, found.limit) == ("violation", "Transformer export")


def test_no_limit_and_a_contract_that_is_too_small(tmp_path):
    customers = f"{TERMS}\nA,B,-5,10\nB,B,0,10\n"
    keys = folder(tmp_path / "in", [[0] * 3] * 2, SUN, customers, "from,to,limit_kw\nT,B,\n")
    table = hosted(tmp_path, keys, *only("static", "anm"), "analysis.max_scale=50")
    assert table.pv_scale.to_dict() == {"anm": 50, "static": 0}
    assert table.stopped_by["anm"] == "max_scale"
    assert table.limit["static"] == "the customers' contracts"


def test_a_capacity_between_scales_that_fail(tmp_path):
    """5 kW of battery and 9.7 s of PV fit a contract of 20 s above 0.49, the line below 0.72."""
    customers = f"{TERMS},battery_kw,battery_kwh\nA,B,-20,10,5,50\n"
    keys = folder(tmp_path / "in", [[0]], [[10]], customers, "from,to,limit_kw\nT,B,12\n")
    profiles = tmp_path / "in/profiles.csv"
    pd.read_csv(profiles).assign(battery_kw=-5).to_csv(profiles, index=False)
    assert_just_below(hosted(tmp_path, keys, *only("static")).pv_scale["static"], 7 / 9.7)


def test_a_sample_of_days_only_proposes(tmp_path, monkeypatch):
    """The day that overloads is neither the sunniest nor that of the highest peak."""
    monkeypatch.setattr(sample, "_SMALL_STUDY", 0)
    size = np.linspace(4, 10, 12)
    pv = np.outer(size, np.sin((np.arange(24) - 6) * np.pi / 12).clip(min=0)).ravel()
    load = np.full((12, 24), 12.0)
    load[5] = 0
    keys = folder(tmp_path / "in", [0 * pv, load.ravel()], [pv, 0 * pv], PAIR, LINE)
    table = hosted(tmp_path, keys, *only("no_control", "anm", "static"))

    def beyond(scale, cap):
        return (scale * pv - cap).clip(min=0).sum() / (scale * pv.sum()) - 0.03

    expected = [20 / size[5], *(brentq(beyond, 0.1, 9, cap) for cap in (20 + load.ravel(), 10))]
    assert_just_below(table.pv_scale[:3], expected, 0.02)
    record = json.loads((tmp_path / "out/hosting.json").read_text())["devices"]["pv"]["schemes"]
    assert max(each["runs"] for each in record.values()) <= 4


@pytest.mark.parametrize("scheme", ["anm", "static", "static_flexible", "seculex"])
def test_a_run_at_the_capacity_loses_what_was_reported(tmp_path, scheme):
    """With plans, a battery, forecast errors and the market, in blocks of a day."""
    pv = np.tile(np.outer([12, 5], np.sin((np.arange(24) - 6) * np.pi / 12).clip(min=0)), 2)

    def study(name, scale):
        customers = f"{TERMS},battery_kw,battery_kwh\n"
        customers += f"A,B,{-15 * scale},10,3,6\nB,B,{-15 * scale},10,0,0\n"
        keys = folder(tmp_path / name, np.ones(pv.shape), scale * pv, customers, LINE)
        return *keys, "orders=plans", "batteries.mode=self_consumption", "blocks.size=24"

    found = hosted(
        tmp_path, study("in", 1), "analysis.tolerance=0.1", f"analysis.schemes=[{scheme}]"
    ).loc[scheme]
    results = run(*study("scaled", found.pv_scale), *QUICK, f"output={tmp_path}/again")
    share = results.curtailment.sel(scheme=scheme).sum() / results.pv.sum()
    assert 0.0 < found.curtailed_share <= 0.03
    assert float(share) == pytest.approx(found.curtailed_share, rel=1e-6)


def test_a_resumed_analysis_keeps_its_searches(tmp_path, monkeypatch):
    keys = (*folder(tmp_path / "in", [[0] * 3] * 2, SUN, PAIR, LINE), *only("static", "anm"))
    search, searched = capacity.Search.__call__, []

    def failing(self):
        searched.extend(self.trials.schemes)
        if searched == ["static", "anm"]:
            raise OSError("the disk is full")
        return search(self)

    monkeypatch.setattr(capacity.Search, "__call__", failing)
    with pytest.raises(OSError, match="disk is full"):
        hosted(tmp_path, keys)
    assert not (tmp_path / "out/hosting.csv").exists()
    assert hosted(tmp_path, keys, "resume=true").pv_scale.gt(1).all()
    assert searched == ["static", "anm", "anm"]


def test_a_sweep_on_workers_gathers_the_capacities(tmp_path):
    keys = folder(tmp_path / "in", [[0] * 3] * 2, SUN, PAIR, LINE)[:2]
    upgrade = ("upgrade.line=Transformer", "upgrade.factor=1,2", "upgrade.yearly_cost=1")
    more = ("analysis=hosting", *only("no_control"), "cluster.workers=1", f"output={tmp_path}/out")
    assert not command(["-m", *keys, *QUICK, *upgrade, *more])
    table = pd.read_csv(tmp_path / "out/hosting.csv")
    assert table["upgrade.factor"].tolist() == [1, 2]
    assert_just_below(table.pv_kw, [20, 40])


@pytest.mark.parametrize(
    ("pv", "key", "cause"),
    [
        (0, "seed=0", "nothing to scale: it needs PV"),
        (1, "analysis.pv=false", "it needs cars"),
        (1, "analysis.curtailment=3", "it is a share"),
        (1, "analysis.schemes=[market]", "list some of no_control"),
        (1, "analysis.violations=none", "choose caused or all"),
    ],
)
def test_refusals(tmp_path, pv, key, cause):
    with pytest.raises(InputError, match=cause):
        hosted(tmp_path, folder(tmp_path / "in", [[1]] * 2, [[pv]] * 2, PAIR, LINE), key)
    assert not (tmp_path / "out").exists()
