import io

import pytest
from rich.console import Console

from pipelines import meter_reading
from seculex_batch.errors import InputError
from seculex_batch.study.input_check import check_inputs
from tests.study.running import feeder

METERS = "Meter,Start,T1 (Wh),T2 (Wh)\n" + "".join(
    f"{name},2024-06-21 14:{minute},{energy},250\n"
    for name, minute, energy in [
        ("A", "00", 500),
        ("A", "30", 1500),
        ("Z", "00", 0),
        ("Z", "30", 0),
    ]
)


def test_the_check_shows_what_was_understood_and_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    prices = "time,Price (EUR/MWh)\n2024-06-21 12:00,80\n2024-06-21 12:30,100\n"
    inputs = feeder(tmp_path / "in", profiles=METERS, prices=prices)
    settings = [
        "+network.tables.profiles.timezone=Europe/Berlin",
        "+network.tables.profiles.columns.load_kwh=[T1 Wh,T2 Wh]",
    ]
    check_inputs([*inputs, *settings], Console(file=(out := io.StringIO()), width=120))
    lines = [" ".join(line.split()) for line in out.getvalue().splitlines()]
    assert "Period: 2024-06-21 12:00 to 2024-06-21 13:00 UTC" in lines
    assert "Step: 30 minutes. Products: 2. Hours: 1" in lines
    assert "Export price: 0.08 to 0.1, mean 0.09 €/kWh" in lines
    assert {"A 2.5 3.5 15 0 0 30", "Z 0.5 0.5 30 0 0 30", "All 3 0"} <= set(lines)
    assert "- profiles.csv gives 'T1 (Wh)' in Wh, read as load." in lines
    assert [path.name for path in tmp_path.iterdir()] == ["in"]


def test_the_check_refuses_what_a_run_would(tmp_path):
    with pytest.raises(InputError, match=r"needs an envelopes\.csv"):
        check_inputs([*feeder(tmp_path), "allocation=given"], Console(file=io.StringIO()))


def test_the_reading_benchmark_finds_the_energy_that_it_wrote():
    table = meter_reading.measure(10, 1, ["csv"], "cluster=inline", "solver=highs")
    assert table.work.tolist() == ["read csv", "read csv", "study csv"]
    assert table.rows.tolist() == [96, 960, 960]
    assert table.energy_error.max() < 1e-12 and table.largest_process_mb.min() > 20
