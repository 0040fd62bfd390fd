from pipelines import meter_reading
from seculex_batch.cli import command
from seculex_batch.io.series import streaming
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


def test_the_check_shows_what_was_understood_and_writes_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    prices = "time,Price (EUR/MWh)\n2024-06-21 12:00,80\n2024-06-21 12:30,100\n"
    inputs = feeder(tmp_path / "in", profiles=METERS, prices=prices)
    settings = [
        "+network.tables.profiles.timezone=Europe/Berlin",
        "+network.tables.profiles.columns.load_kwh=[T1 Wh,T2 Wh]",
    ]
    assert command(["check", *inputs, *settings]) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert "Period: 2024-06-21 12:00 to 2024-06-21 13:00 UTC" in lines
    assert "Step: 30 minutes. Products: 2. Hours: 1" in lines
    assert "Export price: 0.08 to 0.1, mean 0.09 €/kWh" in lines
    assert {"A 2.5 3.5 15 0 0 30", "Z 0.5 0.5 30 0 0 30", "All 3 0"} <= set(lines)
    assert "- profiles.csv gives 'T1 (Wh)' in Wh, read as load." in lines
    assert [path.name for path in tmp_path.iterdir()] == ["in"]


def test_the_check_refuses_what_a_run_would(tmp_path, capsys):
    assert command(["check", *feeder(tmp_path), "allocation=given"]) == 2
    assert "needs an envelopes.csv" in capsys.readouterr().err


def test_the_check_shows_each_run_of_a_sweep(tmp_path, capsys):
    assert command(["check", "-m", *feeder(tmp_path), "horizon.hours=1,2"]) == 0
    first, second = capsys.readouterr().out.split("With horizon.hours=2:")
    assert "Products: 1." in first and "Products: 2." in second


def test_a_run_shows_its_way_through_a_large_table(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(streaming, "LARGE_BYTES", 0)
    monkeypatch.setenv("TTY_COMPATIBLE", "1")  # its bar comes inside the one for all inputs
    assert command([*feeder(tmp_path), "solver=highs", f"output={tmp_path / 'run'}"]) == 0
    assert "Reading profiles.csv, MB" in capsys.readouterr().out


def test_the_reading_benchmark_finds_the_energy_that_it_wrote():
    table = meter_reading.measure(10, 1, ["csv"], "cluster=inline", "solver=highs")
    assert table.work.tolist() == ["read csv", "read csv", "study csv"]
    assert table.rows.tolist() == [96, 960, 960]
    assert table.energy_error.max() < 1e-12 and table.largest_process_mb.min() > 20
