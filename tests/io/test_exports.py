import numpy as np
import pandas as pd
import pytest
import xarray as xr

from seculex_batch.errors import InputError
from seculex_batch.io import exports
from seculex_batch.io.exports import export
from tests.io.cases import values

NAMES = ["007", "=1+1", "NA"]


@pytest.fixture
def results(monkeypatch):
    """Three half hours, of which the first is insecure, written one at a time."""
    monkeypatch.setattr(exports, "CELLS_AT_ONCE", 1)
    nothing = [np.nan] * 3
    by_customer = {
        "lower": [nothing, [-20 / 3, 0.0012, 1], [-2, -1, 1]],
        "upper": [nothing, [14.9999999, 15, 1], [2, 1, 1]],
        "payment": [nothing, [0.1, -0.12, 0], [0, 0, 0]],
    }
    by_order = {
        "order_id": [[5, -1], [1, 2], [3, -1]],
        "order_customer": [[0, -1], [0, 1], [0, -1]],
        "order_type": [[0, 0], [0, 1], [0, 0]],
        "order_bound": [[0, 0], [0, 1], [0, 0]],
        "order_power": np.zeros((3, 2), int),
        "order_quantity": [[1.0, 0], [6, 6], [1, 0]],
        "order_price": [[1.0, 0], [0.02, 0.02], [0, 0]],
        "accepted": [[1.0, 0], [5, 6], [0, 0]],
    }
    flags = {"flag_values": [1, 3], "flag_meanings": "optimal insecure"}
    return xr.Dataset(
        {name: (("time", "customer"), rows) for name, rows in by_customer.items()}
        | {name: (("time", "order"), rows) for name, rows in by_order.items()}
        | {"status": ("time", [3, 1, 1], flags), "passive": ("customer", [False, False, True])},
        {"time": pd.date_range("2024-06-21", periods=3, freq="30min"), "customer": NAMES},
        {"step_minutes": 30},
    )


def test_limits_are_rounded_inward_and_text_stays_text(results, tmp_path):
    export(results, tmp_path, "csv")
    assert (tmp_path / "limits.csv").read_text().splitlines() == [
        "site_id,start_time,duration_seconds,import_limit_watts,export_limit_watts",
        "007,2024-06-21T00:30:00Z,1800,14999,6666",
        "'=1+1,2024-06-21T00:30:00Z,1800,15000,-2",
        "007,2024-06-21T01:00:00Z,1800,2000,2000",
        "'=1+1,2024-06-21T01:00:00Z,1800,1000,1000",
    ]


def test_trades_and_payments(results, tmp_path):
    export(results, tmp_path, "parquet")
    trades = pd.read_parquet(tmp_path / "trades.parquet")
    assert trades.drop(columns="time").to_numpy().tolist() == [
        [1, "007", "buy", "lower", "active", 6, 0.02, 5],
        [2, "=1+1", "sell", "upper", "active", 6, 0.02, 6],
    ]
    assert (trades.time == pd.Timestamp("2024-06-21T00:30Z")).all()
    payments = pd.read_parquet(tmp_path / "payments.parquet")
    assert payments.payment_eur.tolist() == [0.1, -0.12, 0, 0, 0, 0]


def test_insecure_products_are_reported(results, tmp_path, caplog):
    report = tmp_path / "withheld.csv"
    assert report in export(results, tmp_path, "csv")
    assert report.read_text() == "time,status\n2024-06-21T00:00:00Z,insecure\n"
    assert "for want of secure envelopes: 1." in caplog.text
    assert len(export(results.isel(time=[1, 2]), tmp_path, "csv")) == 4
    assert not report.exists()


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_exported_envelopes_read_back_exactly(results, tmp_path, load, format):
    export(results, tmp_path, format)
    rows = "".join(f"{name},B,-30,15\n" for name in NAMES)
    case = load(customers="customer,node,contract_lower_kw,contract_upper_kw\n" + rows)
    np.testing.assert_array_equal(case.time, results.time[1:])
    np.testing.assert_array_equal(values(case.lower_kw).T, results.lower[1:])
    np.testing.assert_array_equal(values(case.upper_kw).T, results.upper[1:])
    assert case.step_minutes == 30


def test_an_unknown_format_is_refused(results, tmp_path):
    with pytest.raises(InputError, match="choose from csv, parquet"):
        export(results, tmp_path, "xml")
