"""Utilities' layouts read with no setting, in every form in which people save them."""

import gzip
import io
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

from seculex_batch.io.case import Horizon
from seculex_batch.io.folder import Folder
from tests.io.cases import noted, values
from tests.io.test_table import EXAMPLE, as_xlsx, quoted
from tests.io.utility_exports import (
    EXPORT,
    LOAD_KW,
    MARKETS,
    METERS,
    ONE_HOME,
    PRICES,
    WITH_EXPORT,
    day_row,
    table,
)

HOUR = Horizon("2024-06-21T12:00", 1, 15)


def zipped(**files):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(f"{name}.csv", text)
    return out.getvalue()


def european(text):
    return re.sub(r"(?<![\d.])(\d+)\.(\d+)(?![\d.])", r"\1,\2", text.replace(",", ";"))


FORMS = {
    "plain": str,
    "utf-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "windows, decimal commas": lambda text: european(text).replace("\n", "\r\n").encode("cp1252"),
    "upper case": str.upper,
    "lower case": lambda text: re.sub(r"\ba(?=[,_ \"\n])", "A", text.lower()),
    "a title and empty rows": lambda text: "Export of 2024-07-01\n\n" + text.replace("\n", "\n,\n"),
    "quoted, gzipped": lambda text: gzip.compress(quoted(text.replace('="A"', "A")).encode()),
    "spaces, zipped": lambda text: zipped(export=text.replace(",", " , ")),
}


@pytest.mark.parametrize("layout", METERS | WITH_EXPORT)
def test_a_meter_export(load, layout):
    text, pv = (METERS | WITH_EXPORT)[layout], EXPORT if layout in WITH_EXPORT else [0] * 4
    for form, save in FORMS.items():
        case = load(HOUR, customers=ONE_HOME, profiles=save(text))
        np.testing.assert_allclose(values(case.load_kw)[0], LOAD_KW, 1e-12, err_msg=form)
        np.testing.assert_allclose(values(case.pv_kw)[0], pv, 1e-12, err_msg=form)


@pytest.mark.parametrize("layout", MARKETS)
def test_a_price_export(load, layout):
    for form, save in FORMS.items():
        case = load(HOUR, {"import_fee": 0.2}, prices=save(MARKETS[layout]))
        np.testing.assert_allclose(values(case.export_price), [PRICES] * 2, 1e-12, err_msg=form)
        np.testing.assert_allclose(values(case.import_price)[0] - 0.2, PRICES, 1e-12, err_msg=form)


@pytest.mark.parametrize("layout", ["date and time apart", "a day of ranges", "a row of units"])
def test_a_workbook(load, layout):
    case = load(HOUR, customers=ONE_HOME, profiles=as_xlsx(METERS[layout]))
    assert values(case.load_kw)[0].tolist() == LOAD_KW


def test_a_data_frame_with_times_for_its_index(load):
    times = pd.date_range("2024-06-21 14:00", periods=4, freq="15min", tz="Europe/Rome")
    case = load(HOUR, profiles=pd.DataFrame({"A": LOAD_KW, "Z": 1.5}, times).to_parquet())
    assert values(case.load_kw).tolist() == [LOAD_KW, [1.5] * 4]


@pytest.mark.parametrize("kept", ["folder", "pattern", "zip"])
def test_one_file_for_each_meter(load, tmp_path, kept):
    files = {
        "A": METERS["a range"],
        "export_Z_june": table("time,Energy (Wh)", "{t},125"),
        "Q": METERS["a range"],
    }
    folder = tmp_path / ("profiles" if kept == "folder" else "meters")
    folder.mkdir()
    for name, text in files.items():
        (folder / f"{name}.csv").write_text(text)
    if kept == "zip":
        (tmp_path / "Profiles.zip").write_bytes(zipped(**files))
    case = load(settings={"profiles": f"{folder}/*.csv"} if kept == "pattern" else {})
    assert values(case.load_kw).tolist() == [LOAD_KW, [0.5] * 4]
    assert noted(case, "1 meter (Q.csv) of no customer")


def test_files_that_overlap_in_time_join_and_one_of_them_tells_the_order_of_dates(load, tmp_path):
    (tmp_path / "profiles").mkdir()
    times = pd.date_range("2024-03-12", periods=48, freq="h").strftime("%m/%d/%Y %H:%M")
    frame = pd.DataFrame({"time": times, "A": np.arange(48) % 7, "Z": 1})
    frame[:24].to_csv(tmp_path / "profiles/1.csv", index=False)
    frame[20:].to_csv(tmp_path / "profiles/2.csv.gz", index=False)
    case = load()
    assert case.time[0] == np.datetime64("2024-03-12")
    assert values(case.load_kw)[0].tolist() == frame.A.tolist()


def test_a_file_of_one_meter_needs_its_customer_named_if_there_are_several(load, refusal):
    text, zero = METERS["a range"], {"gaps": "zero"}
    assert "network.tables.profiles.customer" in refusal(profiles=text)
    case = load(settings=zero | {"tables": {"profiles": {"customer": "Z"}}}, profiles=text)
    assert values(case.load_kw).tolist() == [[0] * 4, LOAD_KW]


@pytest.mark.parametrize(("day", "hours"), [("31/03/2024", 23), ("27/10/2024", 25)])
def test_hours_numbered_from_midnight_follow_the_length_of_the_day(load, day, hours):
    rows = "".join(f"A;{day};{hour};0,{hour % 9}\n" for hour in range(1, hours + 1))
    text = "CUPS;Fecha;Hora;Consumo_kWh\n" + rows
    case = load(settings={"timezone": "Europe/Madrid"}, customers=ONE_HOME, profiles=text)
    assert case.time[0] == pd.to_datetime(day, dayfirst=True).tz_localize("CET").to_datetime64()
    assert values(case.load_kw)[0].tolist() == [hour % 9 / 10 for hour in range(1, hours + 1)]


@pytest.mark.parametrize("midnight", ["24:00", "00:00"])
def test_a_day_that_runs_from_one_to_midnight_is_stamped_at_the_end(load, midnight):
    hours = [*(f"{hour:02}:00" for hour in range(1, 24)), midnight]
    rows = [f"2024-06-{day},{clock},{n % 5}" for day in (21, 22) for n, clock in enumerate(hours)]
    case = load(customers=ONE_HOME, profiles="\n".join(["Date,Time,kWh", *rows]))
    assert case.time[0] == np.datetime64("2024-06-21")
    assert values(case.load_kw)[0].tolist() == [n % 5 for n in range(24)] * 2


def test_nem12_is_in_market_time_and_its_null_data_is_a_gap(load, refusal):
    text = WITH_EXPORT["NEM12"]
    assert load(customers=ONE_HOME, profiles=text).time[0] == np.datetime64("2024-06-20T14:00")
    null = text.replace("400,1,48,S14", "400,1,46,A,,\n400,47,48,N")
    assert "pv of A has a gap: no value in 2 of 48" in refusal(customers=ONE_HOME, profiles=null)
    short = text.replace(",Wh,15,", ",Wh,30,")
    assert "row 3: does not have the 48 values" in refusal(customers=ONE_HOME, profiles=short)
    assert "register" in refusal(profiles="100,NEM13,202406230900,MDP,RETAILER\n250,A\n900")


def test_nem12_reactive_channels_are_netted(load):
    more = [
        f"200,A,,,{s},,M7,kVArh,15,\n{day_row('300,20240621', k)},A"
        for s, k in (("Q1", 0.5), ("K1", 0.25))
    ]
    text = WITH_EXPORT["NEM12"].replace("\n900", "\n" + "\n".join(more))
    assert values(load(HOUR, customers=ONE_HOME, profiles=text).load_kvar)[0].tolist() == LOAD_KW


def test_an_explicit_mapping_wins_and_may_add_columns_up(load):
    text = table("time,when,id,customer,load_kw,x,y", "{t:%H:%M},{t},A,Z,9,{half},{half}")
    columns = {"time": "when", "customer": "id", "load_kwh": ["x", "y"]}
    settings = {"tables": {"profiles": {"columns": columns}}}
    case = load(settings=settings, customers=ONE_HOME, profiles=text)
    assert values(case.load_kw)[0].tolist() == LOAD_KW


def test_one_column_serves_two_purposes(load):
    columns = {"import_price": "spot", "export_price": "spot", "node": "customer"}
    customers = "customer,contract_lower_kw,contract_upper_kw\nB,-1,1\nN1,-1,1\n"
    prices = MARKETS["one unnamed price"]
    case = load(HOUR, {"columns": columns}, customers=customers, prices=prices)
    assert values(case.import_price).tolist() == values(case.export_price).tolist() == [PRICES] * 2
    assert case.network.nodes[case.customers.node].tolist() == ["B", "N1"]


def test_two_columns_that_mean_the_same_are_not_added_up(load, refusal):
    text = table("Start,Usage,Units,Usage,Units", "{t},1.5,kWh,{wh},Wh")
    assert "'Usage' and 'Usage #2'; map one" in refusal(customers=ONE_HOME, profiles=text)
    case = load(settings={"columns": {"load_kwh": "Usage #2"}}, customers=ONE_HOME, profiles=text)
    assert values(case.load_kw)[0].tolist() == LOAD_KW


def test_series_side_by_side_each_have_their_own_length(load):
    rows = "{t},-,-,{kwh},15min"
    text = table("Start,Usage,Interval,Usage,Interval", rows).replace("-,-", "2.75,60min", 1)
    for heading in ("Usage", "Usage #2"):
        settings = {"columns": {"load_kwh": heading}}
        case = load(Horizon(step_minutes=60), settings, customers=ONE_HOME, profiles=text)
        assert values(case.load_kw).tolist() == [[2.75]]


def test_rows_of_an_unknown_channel_are_named_in_a_setting(load, refusal):
    text = table("time,Flow,kWh", "{t},Import,{kwh}", "{t},Export,0", "{t},X9,0.125")
    assert "row 4: is 'X9' load, pv" in refusal(customers=ONE_HOME, profiles=text)
    settings = {"tables": {"profiles": {"channels": {"x9": "pv"}}}}
    text = text.replace("Export,0", "Import,")
    case = load(settings=settings, customers=ONE_HOME, profiles=text)
    assert values(case.pv_kw)[0].tolist() == EXPORT


def test_a_remark_beside_our_own_columns_is_no_channel(load):
    text = table("time,customer,type,unit,load_kw", "{t},A,PV home,4B,{kw}", "{t},Z,consumer,5C,1")
    assert values(load(profiles=text).load_kw).tolist() == [LOAD_KW, [1] * 4]


def test_one_of_several_areas_or_columns_is_chosen(load, refusal):
    rows = table("time,area,price", "{t},N,{price}", "{t},S,0.5")
    columns = table("time,N [EUR/MWh],S [EUR/MWh]", "{t},{mwh},500")
    assert "network.tables.prices.where" in refusal(HOUR, prices=rows)
    assert "has several prices" in refusal(HOUR, prices=columns)
    chosen = {rows: {"where": {"area": "N"}}, columns: {"columns": {"value": "N [EUR/MWh]"}}}
    for prices, own in chosen.items():
        case = load(HOUR, {"tables": {"prices": own}}, prices=prices)
        np.testing.assert_allclose(values(case.export_price)[0], PRICES, 1e-12)


def test_the_example_of_a_utilitys_export():
    folder = Folder(folder=str(EXAMPLE.with_name("utility")), timezone="Europe/Brussels")
    case = folder.load(Horizon(), 0)
    assert case.time[0] == np.datetime64("2025-06-21T08:00")
    assert values(case.pv_kw).max(axis=1).tolist() == [7.2, 5.8]
    assert values(case.export_price)[0, 0] == pytest.approx(0.0624)


def test_australian_prices_are_dollars_per_mwh_at_the_end_of_market_time(load, refusal):
    prices = table(
        "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE",
        "SA1,{end:%Y/%m/%d %X},1400.5,{mwh},TRADE",
        hours_ahead=10,
    )
    assert "the prices are in AUD" in refusal(HOUR, prices=prices)
    case = load(HOUR, {"tables": {"prices": {"exchange_rate": 0.5}}}, prices=prices)
    np.testing.assert_allclose(2 * values(case.export_price)[0], PRICES, 1e-12)
