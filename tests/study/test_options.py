"""Rules, markets and generators inside whole studies."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hydra.utils import get_object
from omegaconf import OmegaConf

import seculex_batch as sx
from seculex_batch.study.config.compose import CONF
from tests.study.running import feeder

DAYS = ("horizon.start=2016-05-05", "horizon.hours=48", "cluster=inline")
NARROW_BAND = ("physics.v_source=1", "physics.v_min=0.98", "physics.v_max=1.02")
NARROW_BAND += ("comparison.optimum=false", "comparison.causes=false")
RULES = (
    "per_side",
    "equal",
    "pro_rata",
    "max_total",
    "alpha_fair",
    "priority",
    "auction",
    "forecast",
)
ORDERS = "id,customer,type,bound,power,quantity,price,time\n"


@pytest.fixture
def run(tmp_path_factory):
    return lambda *given: sx.run(*given, f"output={tmp_path_factory.mktemp('run')}/out").compute()


def assert_sound(results):
    assert (results.status == sx.Status.OPTIMAL).all() and results.attrs["effort"]["rescues"] == 0
    assert results.security_margin.max() <= 1e-9
    assert (results.overload.sel(scheme="anm") <= 1e-9).all()
    inside = (results.outside_envelope == 0).all("customer")
    assert ((results.overload.sel(scheme="seculex") <= 1e-9) | ~inside).all()


def test_the_default_year_is_secure_and_prices_every_kind_of_limit(tmp_path):
    results = sx.run(f"output={tmp_path}")
    assert results.sizes["time"] == 8760 and results.sizes["customer"] == 118
    assert_sound(results)
    assert results.attrs["solver"] == "pdhg"
    assert min(results.attrs["effort"][kind] for kind in ("iterations", "pivots")) > 0
    assert results.gap.max() <= 1e-7
    priced = results.limit.values[(results.shadow_price > 1e-9).any("time").values]
    kinds = {("Trafo" in name, name.split()[-1]) for name in priced}
    assert len(kinds) == 6
    export = results.initial_lower[:, ~results.passive.to_numpy()].sum("customer")
    assert export.min() < 1.5 * export.max()

    loss = pd.read_csv(tmp_path / "summary.csv", index_col="scheme").opportunity_loss_eur
    metrics = pd.read_csv(tmp_path / "metrics.csv").iloc[0]
    best, static = metrics.optimum_loss_eur, loss["static_flexible"]
    assert 0 < best < loss[1:].min() and results.optimum_gap.sum() < 1e-3 * best
    assert static - metrics.paper_loss_eur > 0.9 * (static - best)
    assert metrics.uncongested_surplus_eur < 0.15 * metrics.buyers_pay_eur
    gained = results.stored_energy.diff("time") - (results.battery - results.battery_loss)
    assert abs(gained).max() < 1e-9


@pytest.mark.parametrize(
    "option",
    [
        *(f"allocation={rule}" for rule in RULES),
        "allocation.period=day",
        "market=continuous orders=needs",
        "settlement=marginal",
        "settlement=vcg",
        "orders=random",
    ],
)
def test_each_option_is_secure_in_ac_where_voltage_binds(option, run):
    results = run(*DAYS[:1], "horizon.hours=16", "cluster=inline", *NARROW_BAND, *option.split())
    assert_sound(results)
    assert (results.largest_total_width < 700).all()  # the transformer alone would allow 800 kW


@pytest.mark.parametrize(("period", "distinct"), [("day", 2), ("year", 1)])
def test_fixed_envelopes_fit_the_worst_product_of_their_period(period, distinct, run, tmp_path):
    # The passive load and its 20 % margin leave 70 − 1.2 × load of the 70 kW for import.
    profiles = "time,customer,load_kw,pv_kw\n" + "".join(
        f"2024-06-{when}:00,A,0,0\n2024-06-{when}:00,Z,{load},0\n"
        for when, load in (("21 22", 50), ("21 23", 55), ("22 00", 50), ("22 01", 99))
    )
    lines = "from,to,limit_kw\nT,B,70\nB,N1,\n"
    inputs = feeder(tmp_path, lines=lines, profiles=profiles)
    results = run(*inputs, f"allocation.period={period}", "blocks.size=3")
    assert results.status.values.tolist() == [1, 1, 1, sx.Status.INFEASIBLE]
    expected = [4, 4, 10 if distinct == 2 else 4, np.nan]
    assert results.initial_upper.sel(customer="A").values == pytest.approx(expected, nan_ok=True)


def test_auctioned_envelopes_go_to_the_highest_bids_within_contracts(run, tmp_path):
    customers = "customer,node,contract_lower_kw,contract_upper_kw,guaranteed_upper_kw\n"
    bids = [("A", 30, 0.05), ("A", 30, 0.09), ("Z", 50, 0.02)]
    orders = ORDERS + "".join(
        f"{i},{c},buy,upper,active,{q},{p},\n" for i, (c, q, p) in enumerate(bids)
    )
    tables = {"customers": customers + "A,B,0,42,2\nZ,B,0,50,3\n", "orders": orders}
    results = run(*feeder(tmp_path, profiles=None, **tables), "allocation=auction").isel(time=0)
    # 55 kW are for sale. A may take 40, its dearer bid first, and Z gets the other 15.
    assert results.initial_upper.values == pytest.approx([42, 18])
    assert results.allocation_payment.values == pytest.approx([30 * 0.09 + 10 * 0.05, 15 * 0.02])
    assert results.payment.values == pytest.approx(results.allocation_payment.values)


def test_a_fee_stops_the_trades_that_cannot_cover_it(run):
    results = run("study=paper", "settlement.fee=0.002").isel(time=0)
    assert results.accepted.values == pytest.approx([1, 0, 1])
    assert results.fee.values == pytest.approx([0, 0.002, 0, 0.002])
    assert results.payment.values == pytest.approx([0, 0.03, 0, -0.02])


def test_learned_bids_beat_truthful_ones_on_held_out_days(run):
    results = run(
        *DAYS[:1],
        "horizon.hours=192",
        "cluster=inline",
        "physics=dc",
        "orders=strategic",
        "orders.steps=60",
    )
    found = results.attrs["findings"]["Strategic bids on held-out products"]
    assert_sound(results)
    assert found["held-out products"] == 96
    assert found["players' profit (EUR)"] > 1 and found["players' profit if truthful (EUR)"] == 0


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["allocation=given"], "needs an envelopes.csv"),
        (["allocation=auction", "allocation.period=day"], "period must be product"),
        (["orders=strategic"], "two products or more"),
        (["orders=custom"], "orders._target_"),
        (["allocation=alpha_fair", "allocation.alpha=0"], "max_total and lexmaxmin"),
        (["settlement.fee=-1"], "zero or more"),
        (["solver.tolerance=nan"], "solver.tolerance"),
        (["+solver.toll=1"], "unknown key solver.toll"),
    ],
)
def test_options_that_do_not_fit_are_refused(overrides, message):
    with pytest.raises(sx.InputError, match=message):
        sx.load("study=paper", *overrides)


def test_a_battery_schedule_must_fit_its_capacity(tmp_path):
    customers = "customer,node,contract_lower_kw,contract_upper_kw,battery_kw,battery_kwh\n"
    hours = "".join(f"2024-06-21 0{hour}:00,A,0,0,4\n" for hour in range(3))
    profiles = "time,customer,load_kw,pv_kw,battery_kw\n" + hours
    inputs = feeder(tmp_path, customers=customers + "A,B,-9,9,5,11\n", profiles=profiles)
    with pytest.raises(sx.InputError, match="'A' needs more than its battery_kwh"):
        sx.load(*inputs)


def test_a_reactive_order_under_dc_is_refused_with_the_reason(tmp_path):
    orders = ORDERS + "7,A,buy,upper,reactive,1,0.1,2024-06-21 00:00\n"
    with pytest.raises(sx.InputError, match=r"order 7 is reactive.*dc has no reactive power"):
        sx.load(*feeder(tmp_path, orders=orders))


@pytest.mark.parametrize(
    "path",
    [
        p
        for group in ("allocation", "orders", "market", "settlement", "solver")
        for p in sorted(Path(CONF, group).glob("*.yaml"))
        if p.stem != "custom"
    ],
    ids=lambda path: f"{path.parent.name}={path.stem}",
)
def test_each_option_file_lists_the_defaults_of_its_class(path):
    values = OmegaConf.to_container(OmegaConf.load(path))
    assert dataclasses.asdict(get_object(values.pop("_target_"))()) == values


def test_inputs_that_do_not_act_as_they_read_are_listed(tmp_path):
    inputs = feeder(
        tmp_path / "in",
        lines="from,to,limit_kw,kv\nT,B,60,400\nB,N1,10,0.4\n",
        customers="customer,node,contract_lower_kw,contract_upper_kw,guaranteed_upper_kw,passive\n"
        "A,B,-30,15,3,0\nZ,N1,-30,30,9,1\n",
        envelopes="customer,lower_kw,upper_kw\nA,-5,2\nZ,0,7\n",
        voltages="time,source_pu\n2024-06-21 00:00,1.03\n",
    )
    results = sx.run(*inputs, "orders=none", f"output={tmp_path}/run")
    assert results.upper.values.tolist() == [[2, 7], [2, 7]]
    listed = "\n".join(results.attrs["assumptions"])
    assert "kv of 200 or more for 1 line (T-B)" in listed
    assert "guarantee to 1 passive customer (Z): it is ignored" in listed
    assert "cuts into the guarantee of 1 customer (A)" in listed
    assert "replaces the forecast of 1 passive customer (Z)" in listed
    assert "source voltages are ignored" in listed
