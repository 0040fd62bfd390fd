"""Steps, units, registers and zones: what could be misread is read right, or refused."""

import numpy as np
import pandas as pd
import pytest

from seculex_batch.io.case import Horizon
from tests.io.cases import noted, values
from tests.io.test_layouts import HOUR
from tests.io.test_profiles import every, wide
from tests.io.utility_exports import LOAD_KW, MARKETS, METERS, ONE_HOME, PRICES, table

DAY = Horizon("2024-06-21", 24)


def own(name, **settings):
    return {"tables": {name: settings}}


def one(times, numbers, heading="load_kwh"):
    text = pd.DataFrame({"time": times, "customer": "A", heading: numbers}).to_csv(index=False)
    return {"customers": ONE_HOME, "profiles": text}


@pytest.mark.parametrize("stamp", ["start", "end"])
@pytest.mark.parametrize(
    "steps",
    [
        [60] * 30 + [15] * 8,
        [60] * 3 + [15] * 96,
        [15] * 12 + [60] * 3 + [15] * 12,
        [30] * 8 + [5] * 24 + [60] * 4,
        [15] * 8 + [30] * 4,
    ],
    ids=lambda steps: "-".join(map(str, dict.fromkeys(steps))),
)
def test_a_steady_load_stays_steady_when_the_step_changes(load, steps, stamp):
    minutes = np.cumsum(steps) - np.array(steps) * (stamp == "start")
    times = pd.Timestamp("2024-06-21") + pd.to_timedelta(minutes, "min")
    case = load(Horizon(step_minutes=60), {"stamp": stamp}, **one(times, np.array(steps) / 20))
    assert case.time[0] == np.datetime64("2024-06-21")
    np.testing.assert_allclose(values(case.load_kw)[0], np.full(sum(steps) // 60, 3), 1e-12)
    assert noted(case, "changes its step")


@pytest.mark.parametrize("lost", [[9], [9, 11], [9, 11, 13], [9, 10, 11], [1], [94]])
def test_lost_rows_are_a_gap_and_not_a_longer_step(refusal, lost):
    message = refusal(**one(every(15, 96).delete(lost), 0.25))
    assert f"no value in {len(lost)} of 96 products" in message


@pytest.mark.parametrize(("stamp", "filled"), [("start", 0), ("end", 3)])
def test_an_hourly_meter_in_a_table_of_quarters_keeps_its_energy(load, stamp, filled):
    times = every(15, 16, "2024-06-21 00:15" if stamp == "end" else "2024-06-21")
    text = wide(times, np.where(np.arange(16) % 4 == filled, 2, np.nan), 0.25)
    case = load(settings={"unit": "kwh", "stamp": stamp, "gaps": "interpolate"}, profiles=text)
    assert values(case.load_kw).tolist() == [[2] * 4, [1] * 4]


def test_daily_totals_after_hourly_readings_are_not_an_hours_energy(refusal):
    times = every(60, 24).append(every(1440, 3, "2024-06-22"))
    assert "the kWh have no interval" in refusal(**one(times, [1] * 24 + [24] * 3))


def test_a_column_beside_export_is_not_left_out(refusal):
    text = table("time,Energy (kWh),Export (kWh)", "{t},{kwh},0")
    assert "network.columns" in refusal(customers=ONE_HOME, profiles=text)


def test_a_fixed_interval_makes_a_longer_step_a_gap(refusal):
    times = every(60, 4).append(every(15, 16, "2024-06-21 04:00"))
    settings = own("profiles", interval_minutes=15)
    assert "no value in 12 of 32" in refusal(settings=settings, **one(times, 0.25))


def test_prices_that_change_their_step_are_not_smeared(load):
    times = every(60, 22).append(every(15, 8, "2024-06-21 22:00"))
    prices = pd.DataFrame({"time": times, "import_price": [0.4, 0.2] * 15}).to_csv(index=False)
    hourly = values(load(DAY, prices=prices).import_price)[0]
    np.testing.assert_allclose(hourly, [0.4, 0.2] * 11 + [0.3, 0.3], 1e-12)


@pytest.mark.parametrize("ours", ["load_kwh", "load_kw", "net_kwh"])
def test_a_mapped_column_keeps_the_unit_that_the_file_states(load, ours):
    columns = {"columns": {ours: "Energy (Wh)"}}
    case = load(settings=columns, customers=ONE_HOME, profiles=METERS["watt-hours"])
    assert values(case.load_kw)[0].tolist() == LOAD_KW


def test_a_mapped_column_of_a_small_table_keeps_its_unit_too(load):
    case = load(
        settings={"columns": {"limit_kw": "Rating (MW)"}},
        lines="from,to,Rating (MW)\nT,B,0.25\nB,N1,2\n",
    )
    assert case.network.limit_kw.tolist() == [250, 2000]
    case = load(HOUR, ratings=table("time,line,limit_mw", "{t},T-B,0.5"))
    assert values(case.limit_kw)[0].tolist() == [500] * 4


def test_readings_far_beyond_the_contract_name_the_cause_and_the_way_past(load, refusal):
    tables = one(every(60, 4), [400, 900, 300, 500])
    message = refusal(**tables)
    for words in ("900 kW at 2024-06-21 01:00", "30 kW", "Wh", "network.implausible=accept"):
        assert words in message
    assert values(load(settings={"implausible": "accept"}, **tables).load_kw).max() == 900
    for settings in (own("profiles", unit="Wh"), {"unit": "wh"}):
        assert values(load(settings=settings, **tables).load_kw).max() == 0.9


def test_a_value_without_a_unit_is_not_guessed(refusal):
    assert "'Value' names no unit" in refusal(**one(every(60, 4), 1, "Value"))
    gas = table("time,Usage,Units", "{t},1,therms")
    assert "'therms' is no unit of power" in refusal(customers=ONE_HOME, profiles=gas)


@pytest.mark.parametrize(("cell", "unit"), [("{mwh}", "EUR/MWh"), ("{cents}", "ct/kWh")])
def test_prices_far_beyond_any_tariff_name_the_cause_and_the_way_past(load, refusal, cell, unit):
    prices = table("time,import_price", "{t}," + cell)
    assert "far beyond any tariff" in (message := refusal(HOUR, prices=prices))
    assert unit in message
    case = load(HOUR, own("prices", unit=unit), prices=prices)
    np.testing.assert_allclose(values(case.import_price)[0], PRICES, 1e-12)
    assert noted(load(HOUR, own("prices", implausible="accept"), prices=prices), "far beyond")


def test_a_flat_price_in_cents_is_refused(refusal):
    assert "a flat price of 30 €/kWh" in refusal(settings={"import_price": 30})


def test_another_currency_needs_a_rate(load, refusal):
    prices = table("time,Unit rate (p/kWh)", "{t},20")
    assert "GBP, not EUR; set +network.tables.prices.exchange_rate" in refusal(HOUR, prices=prices)
    case = load(HOUR, own("prices", exchange_rate=1.25), prices=prices)
    assert values(case.export_price)[0].tolist() == [0.25] * 4


def test_a_register_that_could_be_a_load_is_refused_by_that_name(load, refusal):
    tables = one(every(60, 25), np.arange(25) / 2)
    assert "like a meter's register; set network.registers" in refusal(**tables)
    assert values(load(settings={"registers": True}, **tables).load_kw)[0].tolist() == [0.5] * 24
    assert values(load(settings={"registers": False}, **tables).load_kw)[0, -1] == 12


@pytest.mark.parametrize("energy", [[1, 1.01, 1.02, 1.03], [0, 0, 1, 4], [40, 41, 42, 43]])
def test_a_load_that_happens_to_rise_is_no_register(load, energy):
    assert values(load(**one(every(60, 4), energy)).load_kw)[0].tolist() == energy


def test_a_register_that_stands_still_is_known_by_its_neighbours(load):
    case = load(profiles=wide(every(60, 4), 640.5, [900, 901, 903, 903.5]))
    assert values(case.load_kw).tolist() == [[0, 0, 0], [1, 2, 0.5]]


def test_a_register_keeps_its_energy_across_a_gap_but_not_across_a_new_meter(load, refusal):
    counted = 5000 + np.arange(25.0)
    lost = one(every(60, 25).delete([5, 6]), np.delete(counted, [5, 6]))
    assert "no value in 3 of 24" in refusal(**lost)
    assert values(load(settings={"gaps": "interpolate"}, **lost).load_kw)[0].tolist() == [1] * 24
    replaced = one(every(60, 25), np.where(counted > 5019, counted - 5020, counted))
    assert "row 22: the register falls" in refusal(**replaced)
    assert values(load(settings={"gaps": "zero"}, **replaced).load_kw).sum() == 23


def test_each_table_has_its_own_clock_and_a_start_is_never_shifted(load):
    profiles = table("time,A,Z", "{end},{kw},1", hours_ahead=2)
    prices = table("Start time,import_price", "{t},{price}", hours_ahead=3)
    shared = {"stamp": "end", "timezone": "Europe/Paris"}
    case = load(
        None, shared | own("prices", timezone="Europe/Riga"), profiles=profiles, prices=prices
    )
    assert case.time[0] == np.datetime64("2024-06-21T12:00")
    assert values(case.import_price)[0].tolist() == PRICES
    prices = table("time,import_price", "{t},{price}")
    case = load(None, own("profiles", **shared), profiles=profiles, prices=prices)
    assert values(case.import_price)[0].tolist() == PRICES


def test_prices_that_miss_the_meters_by_their_offset_blame_the_zone(refusal):
    profiles = table("time,A,Z", "{t},1,1", hours_ahead=2)
    assert "set network.timezone" in refusal(profiles=profiles, prices=MARKETS["two sequences"])
    profiles = table("time,A,Z", "{t},1,1", hours_ahead=5)
    assert "zone" not in refusal(profiles=profiles, prices=MARKETS["two sequences"])


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"tables": {"meters": {}}}, "network.tables.meters: the tables are"),
        (own("prices", zone="UTC"), "unknown key network.tables.prices.zone"),
        (own("prices", unit="EUR"), "network.tables.prices.unit is 'EUR'"),
        (own("lines", gaps="zero"), "unknown key network.tables.lines.gaps"),
        (own("lines", columns={"time": "t"}), "'time' is no column of lines"),
        (own("lines", columns={"name": "id"}), "no column id for 'name'"),
        (own("profiles", interval_minutes=0), "from 1 to 60"),
    ],
)
def test_a_bad_setting_of_one_table_is_named(refusal, settings, cause):
    assert cause in refusal(settings=settings)


def test_a_zone_that_is_not_understood_is_not_taken_for_utc(load, refusal):
    tables = {"customers": ONE_HOME}
    tables["profiles"] = table("Start,Time Zone,kW", "{t},Eastern,{kw}", hours_ahead=-4)
    assert "Time Zone holds Eastern, no known time zone" in refusal(**tables)
    named = load(None, {"timezone": "America/New_York"}, **tables)
    tables["profiles"] = tables["profiles"].replace("Eastern", "-04:00")
    assert named.time[0] == load(**tables).time[0] == np.datetime64("2024-06-21T12:00")


def test_a_register_that_begins_empty_says_so(load):
    text = table("time,Import kWh", "{t},{t1}", count=5).replace("7300.5", "")
    case = load(customers=ONE_HOME, profiles=text)
    assert values(case.load_kw)[0].tolist() == [2, 3, 5] and noted(case, "empty register readings")
