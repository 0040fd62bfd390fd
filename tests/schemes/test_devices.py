"""Batteries and cars, by hand, and by an energy balance."""

import numpy as np
import pytest
import xarray as xr

import seculex_batch as sx
from seculex_batch.customers import stepping
from tests.grid.owners import studied
from tests.schemes.villages import PERFECT, TERMS, charging, folder, village

NO_CONTROL, ANM, STATIC, FLEXIBLE, SECULEX = range(5)
BATTERY = f"{TERMS},battery_kw,battery_kwh,battery_efficiency\nA,B,-15,15,5,10,{{}}\n"
PLAIN = f"{TERMS},lost_load_price\nA,B,-15,15,2\n"


def values_of(keys, *more):
    return studied(*keys, "solver=highs", *more)[1]


def test_a_battery_gives_only_what_it_holds(tmp_path):
    """The load never leaves room to charge."""
    keys = folder(tmp_path, [[6] * 72], [[0] * 72], BATTERY.format(0.8))
    values = values_of(keys, *PERFECT)
    assert values["shedding"].sum(axis=(1, 2)) == pytest.approx([0, 72, 72, 68, 68])
    assert values["stored_energy"][SECULEX, 0, :5] == pytest.approx([3.75, 2.5, 1.25, 0, 0])
    assert values["optimum_shedding"].sum() == pytest.approx(68)


def test_a_battery_takes_only_what_fits(tmp_path):
    values = values_of(folder(tmp_path, [[0] * 72], [[6] * 72], BATTERY.format(1)), *PERFECT)
    assert values["curtailment"].sum(axis=(1, 2)) == pytest.approx([0, 72, 72, 67, 67])
    assert values["optimum_curtailment"].sum() == pytest.approx(67)


def test_self_consumption_stores_the_surplus_for_the_load(tmp_path):
    keys = folder(tmp_path, [[0, 0, 0, 4, 4, 4]], [[4, 4, 4, 0, 0, 0]], BATTERY.format(0.8))
    values = values_of(keys, "batteries.mode=self_consumption", "batteries.morning_charge=0.2")
    assert values["battery"][NO_CONTROL, 0] == pytest.approx([4, 4, 2, -4, -4, 0])
    assert values["stored_energy"][NO_CONTROL, 0] == pytest.approx([5.2, 8.4, 10, 5, 0, 0])
    assert values["energy_bill"][NO_CONTROL].sum() == pytest.approx(4 * 0.3 - 2 * 0.08)


def test_a_plan_keeps_room_for_noon(tmp_path):
    """Left to itself the battery is full by ten, and the 9 kWh beyond the line are lost."""
    pv = [0] * 6 + [2, 3, 4, 5, 8, 8, 8, 5, 3] + [0] * 9
    keys = (
        *folder(tmp_path, [[0] * 24], [pv], BATTERY.format(1)),
        "batteries.mode=self_consumption",
    )
    assert values_of(keys, "orders=none")["curtailment"][FLEXIBLE].sum() == pytest.approx(9)
    assert values_of(keys, "orders=plans", *PERFECT)["curtailment"][
        FLEXIBLE
    ].sum() == pytest.approx(0)


def test_a_car_waits_and_lacks_only_what_never_fitted(tmp_path):
    cars = charging([(0, 1, 5, 14, 11), (0, 6, 8.5, 20, 11)])
    values = values_of(folder(tmp_path, [[1] * 10], [[0] * 10], PLAIN, charging=cars), *PERFECT)
    assert values["charging"][NO_CONTROL, 0] == pytest.approx([0, 11, 3, 0, 0, 0, 11, 9, 0, 0])
    for scheme in range(ANM, SECULEX + 1):
        assert values["charging"][scheme, 0] == pytest.approx([0, 4, 4, 4, 2, 0, 4, 4, 4, 0])
        assert values["shedding"][scheme, 0] == pytest.approx([0] * 8 + [8, 0])
        assert values["opportunity_loss"][scheme].sum() == pytest.approx(16)
    assert values["optimum_loss"].sum() == pytest.approx(16)


def test_a_planned_car_and_battery_take_the_cheap_hours(tmp_path):
    prices = "time,import_price\n" + "".join(
        f"2024-06-01 0{h}:00,{p}\n" for h, p in enumerate([0.4, 0.4, 0.1, 0.1, 0.5, 0.5])
    )
    keys = folder(
        tmp_path,
        [[0, 0, 0, 0, 2, 2]],
        [[0] * 6],
        BATTERY.format(1),
        "from,to,limit_kw\nT,B,50\n",
        charging=charging([(0, 0, 6, 6, 7)]),
        prices=prices,
    )
    more = "orders=plans", "batteries.mode=self_consumption", "batteries.morning_charge=0"
    values = values_of(keys, *more, *PERFECT)
    assert values["energy_bill"][[NO_CONTROL, SECULEX]].sum(axis=(1, 2)) == pytest.approx(
        [6 * 0.4 + 4 * 0.5, 10 * 0.1]
    )


@pytest.mark.parametrize(
    ("car", "cause"),
    [
        ((0, 3, 2, 5, 7), "not after the arrival"),
        ((0, 1, 2, 9, 7), "asks for 9 kWh, but max_kw gives 7"),
        ((1, 1, 2, 5, 7), "unknown customer"),
        ((0, 1, 2, 5, 0), "must be positive"),
    ],
)
def test_an_impossible_car_is_refused(tmp_path, car, cause):
    with pytest.raises(sx.InputError, match=cause):
        sx.load(*folder(tmp_path, [[1] * 4], [[0] * 4], PLAIN, charging=charging([car])))


def assert_balanced(results, homes):
    r = {name: results[name].to_numpy() for name in results if "time" in results[name].dims}
    shed = r["shedding"] - r["car_shortfall"]
    cars = r["charging"] - r["charging"][NO_CONTROL]
    flows = r["load"] + cars - shed - r["pv"] + r["curtailment"] + r["battery"]
    assert r["net_power"] == pytest.approx(flows, abs=1e-9)
    gained = np.diff(r["stored_energy"], axis=1, prepend=np.tile(homes.capacity / 2, (5, 1, 1)))
    assert gained == pytest.approx(r["battery"] - r["battery_loss"], abs=1e-9)
    least = np.maximum(
        r["battery"] * (1 - homes.efficiency), r["battery"] * (1 - 1 / homes.efficiency)
    )
    assert (r["battery_loss"] >= least - 1e-9).all() and least.sum() > 1
    assert ((r["stored_energy"] >= 0) & (r["stored_energy"] <= homes.capacity)).all()
    asked = np.bincount([car[0] for car in homes.cars], [car[3] for car in homes.cars], 6)
    assert (r["charging"] + r["car_shortfall"]).sum(axis=1) == pytest.approx(
        np.tile(asked, (5, 1)), abs=1e-9
    )
    assert r["car_shortfall"][STATIC].sum() > 1 and (r["overload"][ANM:] <= 1e-9).all()


@pytest.mark.parametrize(
    ("seed", "minutes", "keys"),
    [(0, 60, ("orders=needs",)), (1, 15, ("orders=plans", "batteries.mode=self_consumption"))],
)
def test_energy_balances_whatever_the_blocks_and_after_a_resume(tmp_path, seed, minutes, keys):
    homes = village(tmp_path / "in", seed, minutes=minutes)
    keys = (*homes.keys, *keys, "solver=highs")
    whole = sx.run(*keys, f"output={tmp_path}/whole").compute()
    assert_balanced(whole, homes)
    parts = (*keys, "blocks.size=19", f"output={tmp_path}/parts")
    xr.testing.assert_allclose(sx.run(*parts).compute(), whole, atol=1e-7)
    for block in (1, 3, 4):
        (tmp_path / f"parts/results.zarr/status/c/{block}").unlink()
    resumed = sx.run(*(key for key in parts if key != "cluster=inline"), "resume=true").compute()
    assert_balanced(resumed, homes)
    xr.testing.assert_allclose(resumed, whole, atol=1e-7)


def test_the_compiled_scan_gives_what_the_loop_does(tmp_path, monkeypatch):
    keys = (
        *village(tmp_path, 2, minutes=15).keys,
        "batteries.mode=self_consumption",
        "comparison.optimum=false",
    )
    looped = values_of(keys, "orders=plans")
    monkeypatch.setattr(stepping, "_WORTH_COMPILING", 256)
    scanned = values_of(keys, "orders=plans")
    for name in ("stored_energy", "charging", "shedding"):
        assert scanned[name] == pytest.approx(looped[name], abs=1e-9)
