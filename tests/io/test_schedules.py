import numpy as np
import pytest

from seculex_batch.io.case import Horizon
from tests.io.cases import noted, values

TWO_HOURS = Horizon("2024-06-21T12:00", 2)


def entsoe(day, rows):
    lines = [f'"{day} {start} - {day} {end}","{price}","EUR"' for start, end, price in rows]
    return "\n".join(['"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|BE"', *lines])


def test_entsoe_spring_has_a_blank_row(load):
    rows = [("01:00", "02:00", "50.10"), ("02:00", "03:00", ""), ("03:00", "04:00", "-20.00")]
    horizon = Horizon("2022-03-27T00:00Z", 2)
    case = load(horizon, {"import_fee": 0.2}, prices=entsoe("27.03.2022", rows))
    np.testing.assert_allclose(values(case.export_price), [[0.0501, -0.02]] * 2)
    np.testing.assert_allclose(values(case.import_price), [[0.2501, 0.18]] * 2)


def test_entsoe_autumn_has_two_rows_and_may_change_its_step(load):
    quarters = [("02:00", "02:15"), ("02:15", "02:30"), ("02:30", "02:45"), ("02:45", "03:00")]
    rows = [("01:00", "02:00", 5)]
    rows += [(*quarter, 10 * index) for index, quarter in enumerate(quarters * 2)]
    case = load(Horizon("2022-10-29T23:00Z", 3), prices=entsoe("30.10.2022", rows))
    np.testing.assert_allclose(values(case.export_price)[0], [0.005, 0.015, 0.055])


def test_entsoe_with_slashes_seconds_and_named_clocks(load):
    prices = (
        "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Price (EUR/MWh)\n"
        "01/02/2025 00:00:00 (CET) - 01/02/2025 01:00:00 (CET),BZN|BE,Without Sequence,120.5,\n"
    )
    assert values(load(Horizon("2025-01-31T23:00Z"), prices=prices).import_price)[0] == [0.1205]


def test_entsoe_without_a_value_is_a_gap_only_inside_the_horizon(load, refusal):
    prices = entsoe("21.06.2024", [("14:00", "15:00", 40), ("15:00", "16:00", "-")])
    assert "no value in 1 of 2 products" in refusal(TWO_HOURS, {"gaps": "zero"}, prices=prices)
    assert values(load(Horizon("2024-06-21T12:00"), prices=prices).export_price)[0] == [0.04]


@pytest.mark.parametrize(("old", "new"), [("[EUR/", "[GBP/"), ('"EUR"', '"PLN"')])
def test_another_currency_is_refused(refusal, old, new):
    prices = entsoe("21.06.2024", [("14:00", "15:00", 40)]).replace(old, new)
    assert "EUR" in refusal(Horizon("2024-06-21T12:00"), prices=prices)


def test_prices_by_customer_leave_the_others_flat(load):
    prices = "time,customer,export_price\n2024-06-21 12:00,Z,-0.05\n2024-06-21 13:00,Z,0.02\n"
    case = load(TWO_HOURS, prices=prices)
    assert values(case.export_price).tolist() == [[0.08, 0.08], [-0.05, 0.02]]
    assert case.import_price is None
    assert noted(case, "no export_price for 1 customer (A)")


def test_a_product_takes_its_lowest_rating_and_else_the_lines_own(load):
    ratings = "time,T-B\n2024-06-21 12:00,80\n2024-06-21 12:30,70\n"
    case = load(TWO_HOURS, ratings=ratings)
    assert values(case.limit_kw).tolist() == [[70, 60], [25.5, 25.5]]


def test_an_unrated_line_stays_unlimited(load):
    lines = "from,to,limit_kw\nT,B,\nB,N1,\n"
    case = load(TWO_HOURS, lines=lines, ratings="time,line,limit_kw\n2024-06-21 13:00,T-B,9\n")
    (before, rated), other = values(case.limit_kw).tolist()
    assert (rated, other) == (9, [np.inf, np.inf])
    assert np.inf > before > 10 * case.customers.contract_upper_kw.sum()


def test_source_voltage_by_product(load, refusal):
    case = load(TWO_HOURS, voltages="time,source_pu\n2024-06-21 13:00,1.03\n")
    assert values(case.source_pu).tolist() == [[1, 1.03]]
    elsewhen = "time,source_pu\n2020-01-01 13:00,1.03\n"
    assert "no row lies in the study's products" in refusal(TWO_HOURS, voltages=elsewhen)


def test_a_source_voltage_in_volts_is_refused(refusal):
    volts = "time,source_pu\n2024-06-21 13:00,230\n"
    assert "row 2: source_pu is '230'; it is in p.u." in refusal(TWO_HOURS, voltages=volts)
