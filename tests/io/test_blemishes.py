"""A blemish with one meaning passes with a note. Any other is refused, and has a setting."""

import numpy as np
import pandas as pd
import pytest

from tests.io.cases import noted, values
from tests.io.test_misreads import one
from tests.io.test_profiles import every
from tests.io.utility_exports import LOAD_KW, ONE_HOME, table

CLEAN = table("time,customer,load_kw,pv_kw", "{t},A,{kw},0")


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (CLEAN + "2024-06-21 12:15,A,2.0,0\n", "each counts once"),
        (CLEAN + "2024-06-21 12:15,A,,\n", "each counts once"),
        (CLEAN + "2024-06-21 12:22:41,A,Null,\n", "blank rows between the readings"),
        (CLEAN + "Figures are provisional\n", "neither a time nor a value"),
        (CLEAN + "2024-06-21 12:15,Q,x,y\nnoon,R,1,1\n", "2 meters (Q, R) of no customer"),
        (CLEAN.replace(",0\n", ",-0.004\n"), "standby"),
    ],
)
def test_one_meaning(load, text, note):
    case = load(customers=ONE_HOME, profiles=text)
    assert values(case.load_kw)[0].tolist() == LOAD_KW
    assert not values(case.pv_kw).any()
    assert noted(case, note)


@pytest.mark.parametrize(
    ("text", "key", "outcomes"),
    [
        (CLEAN + "2024-06-21 12:15,A,7,0\n", "duplicates", {"first": 2, "last": 7, "sum": 9}),
        (CLEAN.replace("A,2,", "A,-2,"), "negative", {"zero": 0, "net": -2, "absolute": 2}),
        (CLEAN.replace("A,2,0", "A,2,-1"), "negative", {"zero": 2, "net": 3, "absolute": 1}),
        (CLEAN + "Total,A,11,0\n", "bad_rows", {"skip": 2}),
        (CLEAN + "2024-06-21 12:20,A,7,0\n", "bad_rows", {"skip": 2}),
        (CLEAN + "2024-06-21 12:15,A,7,0,0\n", "bad_rows", {"skip": 2}),
        (CLEAN + "2024-06-21 12:15,A,error,0\n", "bad_rows", {"skip": 2}),
    ],
)
def test_several_meanings(load, refusal, text, key, outcomes):
    message = refusal(customers=ONE_HOME, profiles=text)
    assert f"network.{key}" in message
    assert "zone" not in message
    for choice, net_kw in outcomes.items():
        case = load(settings={key: choice}, customers=ONE_HOME, profiles=text)
        assert (values(case.load_kw) - values(case.pv_kw))[0].tolist() == [1, net_kw, 3, 5]
        assert noted(case, f"network.{key}={choice}")


def test_a_gap_left_by_a_misspelt_name_shows_that_name(refusal):
    misspelt = CLEAN.replace("A,2,", "A.,2,")
    assert "The rows of A. were left out" in refusal(customers=ONE_HOME, profiles=misspelt)


def test_a_tariff_with_text_in_its_cells_is_not_left_out_of_the_sum(refusal):
    text = table("time,Import T1 (kWh),Import T2 (kWh)", "{t},{half},{half} kWh")
    assert "row 2: Import T2 (kWh) is '0.125 kWh'" in refusal(customers=ONE_HOME, profiles=text)


def test_a_file_of_strangers_alone_is_refused(refusal):
    assert "none of its meters (0A) is a customer" in refusal(profiles=CLEAN.replace(",A,", ",0A,"))


@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [
        ("Europe/Berlin", "2024-03-31", 23),
        ("Europe/London", "2024-10-27", 25),
        ("America/Denver", "2024-03-10", 23),
        ("Australia/Sydney", "2024-04-07", 25),
    ],
)
def test_a_clock_change_blames_the_zone(load, refusal, zone, day, hours):
    local = pd.date_range(day, periods=2 * hours, freq="30min", tz=zone)
    tables = one(local.tz_localize(None), 0.5)
    assert "set network.timezone" in refusal(**tables)
    assert values(load(settings={"timezone": zone}, **tables).load_kw).sum() / 2 == hours


def test_an_hour_lost_or_repeated_on_another_day_does_not(load, refusal):
    times = every(60, 24, "2024-03-24")
    assert "zone" not in refusal(**one(times.delete(2), 1))
    assert len(load(**one(times.insert(2, times[2]), 1)).time) == 24
    assert "zone" not in refusal(**one(every(60, 24, "2024-03-31").tz_localize("UTC").delete(2), 1))


def test_a_clock_change_that_is_filled_as_a_gap_is_still_named(load):
    case = load(settings={"gaps": "interpolate"}, **one(every(60, 24, "2024-03-31").delete(2), 1))
    assert noted(case, "set network.timezone")


def test_a_meter_that_keeps_standard_time_blames_the_zone_too(refusal):
    tables = one(every(60, 24, "2024-10-27"), 1)
    assert "has that hour once" in refusal(settings={"timezone": "Europe/Berlin"}, **tables)


@pytest.mark.parametrize(("value", "settings"), [(0, {}), (1, {"bad_rows": "skip"})])
def test_a_value_in_the_skipped_hour(load, value, settings):
    tables = one(every(60, 24, "2024-03-31"), np.where(np.arange(24) == 2, value, 1))
    case = load(settings={"timezone": "Europe/Berlin"} | settings, **tables)
    assert values(case.load_kw)[0].tolist() == [1] * 23
    assert noted(case, "the clocks skip")
