"""Every way of saving a table gives the clean table's case."""

import csv
import io
import re
import shutil
import sys
import unicodedata
from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from seculex_batch.io.tables import cells
from seculex_batch.io.tables.spelling import read_numbers, read_stamp
from tests.io.cases import contents, noted

EXAMPLE = Path(__file__).parents[2] / "examples" / "feeder"
CLEAN = {path.stem: path.read_text("utf-8") for path in EXAMPLE.glob("*.csv")} | {
    "orders": "id,customer,type,bound,power,quantity,price,time\n"
    "1,Müller,buy,lower,active,1.5,0.03,2025-06-21 11:00\n"
    "2,007,sell,upper,active,1.125,-0.02,2025-06-21 13:00\n",
    "envelopes": "customer,lower_kw,upper_kw\nBakery,-5.5,9\nFarm,-20,9\nMüller,-8,5\n007,-9,5\n",
    "prices": "time,import_price\n" + "".join(f"2025-06-21 {h:02}:00,0.{h}\n" for h in range(24)),
    "ratings": "time,line,limit_kw\n2025-06-21 13:00,Transformer,45.5\n",
    "voltages": "time,source_pu\n2025-06-21 13:00,1.02\n",
}
DATE = r"(\d{4})-(\d\d)-(\d\d) (\d\d:\d\d)"


def quoted(text):
    out = io.StringIO()
    csv.writer(out, quoting=csv.QUOTE_ALL).writerows(csv.reader(text.splitlines()))
    return out.getvalue()


def as_xlsx(text):
    def typed(cell):
        if re.fullmatch(DATE, cell):
            return datetime.fromisoformat(cell)
        return float(cell) if re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?", cell) else cell

    book, out = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("data")
    for row in [["Survey 2025"], [], *csv.reader(text.splitlines())]:
        sheet.append([typed(cell) for cell in row])
    book.save(out)
    return out.getvalue()


def as_parquet(text):
    frame = pd.read_csv(io.StringIO(text), dtype={"customer": "category"})
    if "time" in frame:
        frame["time"] = pd.to_datetime(frame["time"], utc=True).dt.tz_convert("Asia/Tokyo")
    return frame.to_parquet()


FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "upper case": lambda text: re.sub(r"\A.*|buy|lower|true", lambda m: m[0].upper(), text),
    "spaced headings": lambda text: re.sub(r"_kw\b", " (kW)", text),
    "stray spaces": lambda text: text.replace(",", " ,  ").replace("\n", " \n"),
    "title": lambda text: "sep=,\nFeeder 7; time of export: today\n\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n\n,,\n"),
    "trailing commas": lambda text: text.replace("\n", ",,\n"),
    "quoted": quoted,
    "dotted dates": lambda text: re.sub(DATE, r"\3.\2.\1 \4", text),
    "american dates": lambda text: re.sub(DATE, r"\2/\3/\1 \4:00", text),
    "xlsx": as_xlsx,
    "parquet": as_parquet,
}


@pytest.mark.parametrize("form", FORMS)
def test_a_saved_form_reads_like_the_clean_table(load, form):
    clean = contents(load(**CLEAN))
    for name, text in CLEAN.items():
        np.testing.assert_equal(contents(load(**CLEAN | {name: FORMS[form](text)})), clean, name)


def test_files_are_found_in_any_case_and_format(load, tmp_path):
    (tmp_path / "Lines.XLSX").write_bytes(as_xlsx("from,to,limit_kw\nT,B,7\nB,N1,\n"))
    (tmp_path / "profile.csv").write_text("misnamed")
    case = load(lines=None)
    assert case.network.limit_kw.tolist() == [7, np.inf]
    assert noted(case, "1 ignored file (profile.csv)")


def test_one_table_in_two_files_is_refused(refusal, tmp_path):
    shutil.copy(EXAMPLE / "lines.csv", tmp_path / "lines.txt")
    assert "lines.csv and lines.txt" in refusal()


@pytest.mark.parametrize(
    "save",
    [
        str,
        lambda text: pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False).to_parquet(),
    ],
)
def test_identifiers_stay_text(load, save):
    names = ["007", "7", "NA", "1e3", "871685900012345678", "871685900012345679", "=A1"]
    rows = "".join(f"{name},B,0,1\n" for name in names)
    case = load(customers=save("customer,node,contract_lower_kw,contract_upper_kw\n" + rows))
    assert case.customers.names.tolist() == names


def test_a_name_is_known_in_either_unicode_form(load):
    decomposed = unicodedata.normalize("NFD", CLEAN["orders"])
    assert load(**CLEAN | {"orders": decomposed}).orders.orders.customer[0, 0] == 2


def test_a_code_page_is_assumed_aloud_or_named(load):
    lines = "from,to,limit_kw\nПС,B,60\nB,N1,5\n".encode("cp1251")
    assert noted(load(lines=lines), "Windows-1252")
    assert load(settings={"encoding": "cp1251"}, lines=lines).network.nodes[0] == "ПС"


def test_an_ambiguous_number_names_the_setting(load, refusal):
    lines = "from;to;limit_kw\n1.1;B;1.250\nB;N1;60\n"
    assert "row 2: limit_kw is '1.250', which can be read two ways" in refusal(lines=lines)
    assert load(settings={"decimal": "comma"}, lines=lines).network.limit_kw[0] == 1250
    assert load(settings={"decimal": "point"}, lines=lines).network.limit_kw[0] == 1.25
    assert load(lines=lines.replace("60", "60,5")).network.limit_kw[0] == 1250


def test_the_decimal_setting_leaves_stored_numbers_alone(load):
    lines = as_xlsx("from,to,limit_kw\nT,B,1.125\nB,N1,60\n")
    assert load(settings={"decimal": "comma"}, lines=lines).network.limit_kw[0] == 1.125


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [
        ("1,234.5", 1234.5, np.nan),
        ("1.234,5", np.nan, 1234.5),
        ("−1 234,5", np.nan, -1234.5),
        ("0,125", np.nan, 0.125),
        ("1,5E-3", np.nan, 0.0015),
        ("1_000", np.nan, np.nan),
    ],
)
def test_number_spellings(text, point, comma):
    np.testing.assert_equal(read_numbers([text]), ([point], [comma]))


@pytest.mark.parametrize(
    "text",
    [
        "2024-06-21T13:00:00.000",
        "2024/6/21 13:00",
        "21.06.24 13:00",
        "21-Jun-2024 13:00",
        "Fri, 21 June 2024 1:00 PM",
        "June 21, 2024 1 pm",
        "20240621T130000",
        "202406211300",
        "2024-06-21 12:59:59.999",
    ],
)
def test_date_spellings(text):
    assert read_stamp(text).day_first == datetime(2024, 6, 21, 13)


@pytest.mark.parametrize("text", ["2024-02-30", "2024-06-21 25:00", "45464.5", "12:00", "noon"])
def test_what_is_no_date(text):
    assert read_stamp(text) is None


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("", "the file is empty"),
        ("from,to,limit_kw\n", "there are no rows"),
        ("from,to\nT,B\n", "no column 'limit_kw'"),
        ("from,to,To,limit_kw\nT,B,B,1\n", "two columns are 'to'"),
        ("from,to,limit_kw\nT,B,60,5\nB,N1,1\n", "row 2: has 4 cells"),
        ("from,to,limit_kw\nT,B,60\nB,N1", "row 3: has 2 cells"),
        ('from,to,limit_kw\nT,"B,60\nB,N1,5\n', "row 2: a quotation mark is not closed"),
        ("from,to,limit_kw,r_ohms\nT,B,60,1\nB,N1,1,1\n", "is it 'r_ohm'?"),
        (b"\x89PNG\r\n\x1a\n\0\0", "not a CSV, xlsx or Parquet file"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
        (b"PAR1 cut short", "not a readable Parquet"),
        (as_xlsx("from,to,limit_kw\nT,B,=6*10\nB,N1,5\n"), "cell C4 is a formula without a value"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "bytes",
)
def test_a_broken_file_is_refused(refusal, lines, cause):
    message = refusal(lines=lines)
    assert "lines.csv" in message
    assert cause in message


def test_faults_are_listed_up_to_a_cap(refusal):
    message = refusal(lines="Title\n\nfrom,to,limit_kw\n" + "T,B,much\n" * 50)
    assert "has 50 faults" in message
    assert re.findall(r"row (\d+)", message) == [str(row) for row in range(4, 24)]
    assert message.endswith("and 30 more")


def test_a_file_over_the_limit_is_refused_unread(refusal, tmp_path):
    with (tmp_path / "lines.csv").open("wb") as file:
        file.truncate(cells.MAX_BYTES + 1)
    assert "over the limit" in refusal(lines=None)


@pytest.mark.parametrize("save", [str, as_xlsx, as_parquet])
def test_too_many_cells_are_refused(refusal, monkeypatch, save):
    monkeypatch.setattr(cells, "MAX_CELLS", 20)
    assert "over the limit of 20 cells" in refusal(lines=save(CLEAN["lines"]))


def test_a_missing_extra_gives_the_install_command(refusal, monkeypatch):
    workbook = as_xlsx(CLEAN["lines"])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    assert 'pip install ".[excel]"' in refusal(lines=workbook)
