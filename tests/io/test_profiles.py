import numpy as np
import pandas as pd
import pytest

from seculex_batch.io.case import Horizon
from tests.io.cases import noted, values

BERLIN = {"timezone": "Europe/Berlin"}


def wide(times, a, z=1):
    return pd.DataFrame({"time": times, "A": a, "Z": z}).to_csv(index=False)


def every(minutes, count, start="2024-06-21"):
    return pd.date_range(start, periods=count, freq=f"{minutes}min")


def test_long_and_wide_tables_agree(load):
    long = load(
        profiles="time,customer,load_kw,pv_kw\n2024-06-21 13:00,Z,4,\n2024-06-21 12:00,A,1,5\n"
        "2024-06-21 12:00,Z,3,\n2024-06-21 13:00,A,2,6\n"
    )
    wide_case = load(
        profiles="time,Z,A load_kw,A_PV_kW\n2024-06-21 12:00,3,1,5\n2024-06-21 13:00,4,2,6\n"
    )
    for case in (long, wide_case):
        assert values(case.load_kw).tolist() == [[1, 2], [3, 4]]
        assert values(case.pv_kw).tolist() == [[5, 6], [0, 0]]
    assert noted(long, "gives no pv for 1 customer (Z)")


def test_wide_headings_may_differ_in_case_and_may_name_other_meters(load):
    case = load(profiles="Timestamp,z,a,Remarks\n2024-06-21 12:00,3,1,sunny\n")
    assert values(case.load_kw).tolist() == [[1], [3]]
    assert noted(case, "ignored column (Remarks)")
    assert noted(load(profiles="time,A,Z,Q\n2024-06-21,1,1,1\n"), "1 meter (Q) of no customer")


def test_energy_columns_under_other_names(load):
    rows = "".join(f"{time};{name};0,5\n" for time in every(15, 4) for name in "AZ")
    columns = {"time": "Zeit", "customer": "Zähler", "load_kwh": "Bezug"}
    case = load(settings={"columns": columns}, profiles="Zeit;Zähler;Bezug\n" + rows)
    assert case.step_minutes == 15
    assert values(case.load_kw).tolist() == [[2] * 4] * 2


def test_a_mistyped_mapping_does_not_turn_pv_into_zero(refusal):
    table = "time,customer,load_kw,Solar\n2024-06-21,A,1,5\n2024-06-21,Z,1,5\n"
    assert "no column 'pv_kw'" in refusal(settings={"columns": {"pv_kw": "Sloar"}}, profiles=table)


def test_net_power_is_split_before_it_is_averaged(load):
    case = load(Horizon(step_minutes=60), {"unit": "kwh"}, profiles=wide(every(30, 2), [2, -3]))
    assert (values(case.load_kw)[0, 0], values(case.pv_kw)[0, 0]) == (2, 3)


@pytest.mark.parametrize(("data", "product"), [(1, 60), (7, 15), (10, 15), (60, 5), (45, 20)])
def test_resampling_matches_minute_by_minute_means(load, data, product):
    power = np.random.default_rng(data).uniform(0, 9, 1260 // data).round(2)
    case = load(Horizon(step_minutes=product), profiles=wide(every(data, len(power)), power))
    expected = np.repeat(power, data).reshape(-1, product).mean(axis=1)
    np.testing.assert_allclose(values(case.load_kw)[0], expected, rtol=1e-13)


def test_meters_with_different_steps_share_the_longer_one(load):
    rows = [f"{time},A,{kw}" for kw, time in enumerate(every(15, 4))]
    rows += [f"{time},Z,7" for time in every(30, 2)]
    case = load(profiles="\n".join(["time,customer,load_kw", *rows]))
    assert values(case.load_kw).tolist() == [[0.5, 2.5], [7, 7]]


@pytest.mark.parametrize("style", ["start", "end", "end by the old clock", "newest first"])
def test_a_leap_year_of_local_time_keeps_its_energy_and_its_noon(load, style):
    start = pd.date_range("2024-01-01", periods=366 * 96, freq="15min", tz="Europe/Berlin")
    wall, quarter = start.tz_localize(None), pd.Timedelta("15min")
    utc = start.tz_convert(None)
    energy = 0.25 * (1 + utc.hour + 100 * (wall.hour == 12))
    stamps = {"end": (start + quarter).tz_localize(None), "end by the old clock": wall + quarter}
    order = slice(None, None, -1 if style == "newest first" else 1)
    table = wide(stamps.get(style, wall).strftime("%d.%m.%Y %H:%M")[order], energy[order])
    settings = BERLIN | {"unit": "kwh", "stamp": "end" if style in stamps else "start"}
    case = load(Horizon(step_minutes=60), settings, profiles=table)

    np.testing.assert_array_equal(case.time, utc[::4])
    hourly = values(case.load_kw)[0]
    np.testing.assert_array_equal(hourly, energy.to_numpy().reshape(-1, 4).sum(axis=1))
    noons = pd.DatetimeIndex(case.time[hourly > 100])
    assert (len(noons), noons[0].hour, noons[180].hour) == (366, 11, 10)


def test_clock_changes_need_a_zone_and_a_skipped_hour_has_no_reading(refusal):
    autumn = [f"2024-10-27 0{hour}:00" for hour in (1, 2, 2, 3)]
    assert "set network.timezone" in refusal(profiles=wide(autumn, 1))
    spring = wide(every(60, 4, "2024-03-31"), 1)
    assert "row 4: time is '2024-03-31 02:00:00', which the clocks skip" in refusal(
        settings=BERLIN, profiles=spring
    )


def test_ambiguous_dates_name_the_setting(load, refusal):
    table = wide(["01/02/2024 12:00", "01/02/2024 13:00"], 1)
    assert "network.day_first" in refusal(profiles=table)
    for day_first, day in ((True, "2024-02-01"), (False, "2024-01-02")):
        case = load(settings={"day_first": day_first}, profiles=table)
        assert case.time[0] == np.datetime64(f"{day}T12:00")


@pytest.mark.parametrize("blank", [True, False])
def test_a_gap_is_refused_or_filled_by_the_named_policy(load, refusal, blank):
    table = wide(every(60, 4), [2, 4, np.nan, 8])
    table = table if blank else table.replace("2024-06-21 02:00:00,,1\n", "")
    assert "load of A has a gap: no value in 1 of 4 products, the first at 2024-06-21 02:00" in (
        refusal(profiles=table)
    )
    expected = {"interpolate": [2, 4, 6, 8], "zero": [2, 4, 0, 8], "skip": [2, 4, 8]}
    for policy, power in expected.items():
        case = load(settings={"gaps": policy}, profiles=table)
        assert values(case.load_kw)[0].tolist() == power
        assert noted(case, f"network.gaps={policy}")


def test_a_customer_without_rows_is_never_silently_zero(load, refusal):
    table = "time,A\n2024-06-21 12:00,1\n"
    assert "customer 'Z' has no profile" in refusal(profiles=table)
    assert noted(load(settings={"gaps": "zero"}, profiles=table), "lacks 1 customer (Z)")


def test_chosen_days_are_not_a_gap(load):
    times = every(30, 48, "2024-01-15").append(every(30, 48))
    case = load(Horizon(step_minutes=60), profiles=wide(times, np.arange(96)))
    np.testing.assert_array_equal(case.time, times[::2])
    np.testing.assert_array_equal(values(case.load_kw)[0], np.arange(0.5, 96, 2))
    assert noted(case, "separate periods")


def test_readings_hours_apart_are_snapshots_of_power_but_not_of_energy(load, refusal):
    table = wide(every(120, 2), [3, 4])
    assert values(load(profiles=table).load_kw)[0].tolist() == [3, 4]
    assert "the kWh have no interval" in refusal(settings={"unit": "kwh"}, profiles=table)


def test_the_horizon_picks_from_the_data_and_cannot_exceed_it(load, refusal):
    table = wide(every(60, 24), np.arange(24))
    case = load(Horizon("2024-06-21T10:00", 2), BERLIN, profiles=table)
    assert values(case.load_kw)[0].tolist() == [10, 11]
    assert case.time[0] == np.datetime64("2024-06-21T08:00")
    assert "but the horizon needs" in refusal(Horizon(hours=25), profiles=table)
    assert "horizon.start" in refusal(Horizon("midsummer"), profiles=table)


def test_a_stray_reading_is_refused(refusal):
    times = every(60, 5).insert(2, pd.Timestamp("2024-06-21 01:10"))
    assert "row 4: time is '2024-06-21 01:10:00', inside" in refusal(profiles=wide(times, 1))
