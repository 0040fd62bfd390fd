import re

import pandas as pd
import pytest

from seculex_batch import InputError, open_results, run
from seculex_batch.cli import command
from tests.study.running import INLINE, Watch, completed, feeder


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_paper_prints_its_table_and_nothing_else(tmp_path):
    done = completed("study=paper", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert re.search(r"Curtailed PV \(kWh\) +0 +9 +17 +7 +1\n", done.stdout)
    assert "optimal and secure" in done.stdout
    assert "HiGHS rescues" not in done.stdout
    assert "The paper gives no contracts" in done.stdout
    (output,) = (tmp_path / "outputs").iterdir()
    assert done.stdout.endswith(f"Report: {output}/report.html\n")
    assert [path.name for path in tmp_path.iterdir()] == ["outputs"]
    assert pd.read_csv(output / "summary.csv").curtailed_kwh.tolist() == pytest.approx(
        [0, 9, 17, 7, 1]
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solver.toll=1", "unknown key solver.toll"),
        ("+solver.toll=1", "unknown key solver.toll"),
        ("allocation=fairest", "allocation is 'fairest'; choose from alpha_fair, auction"),
        ("seed=1,2", "add -m"),
        ("seed", "cannot read 'seed' as key=value"),
        ("seed=${nothing}", "seed"),
        ("export=xml", "choose csv, parquet or csip_aus"),
        ("cluster=local cluster.workers=0", "cluster.workers must be at least 1"),
        ("cluster=local horizon.hours=-1", "horizon.hours must be positive"),
        ("cluster=remote", "needs cluster.address"),
        ("cluster=remote cluster.address=pigeon://127.0.0.1:1", "unknown address scheme"),
        ("study=files inputs=nowhere", "nowhere"),
        ("resume=true", "resume=true needs output"),
        ("resume=true output=nowhere", "no run to resume"),
        ("output=pigeon://loft", "Protocol not known"),
        ("--config-dir nowhere", "not found"),
        ("-m seed=1,-1", "with seed=-1: seed must be"),
        ("-m seed=1,2,1", "same value twice"),
        ("-m output=a,b", "belongs to the sweep"),
    ],
)
def test_bad_configuration_gets_one_line_and_leaves_nothing(arguments, message, capsys, tmp_path):
    given = [] if "study=" in arguments else ["study=paper"]
    assert command(given + arguments.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("error: ")
    assert message in line
    assert not any(tmp_path.iterdir())


def test_a_refusal_from_the_first_block_leaves_nothing(tmp_path, capsys):
    watch = Watch(tmp_path)
    watch.tell("refuse", 0)
    assert command([*INLINE, *watch.overrides, "output=deep/run"]) == 2
    assert capsys.readouterr().err == "error: these customers cannot bid\n"
    assert not (tmp_path / "deep").exists()


def test_an_output_that_is_a_file_is_refused(tmp_path, capsys):
    (tmp_path / "taken").write_text("mine")
    assert command(["study=paper", "output=taken"]) == 2
    assert "cannot write to" in capsys.readouterr().err
    assert (tmp_path / "taken").read_text() == "mine"


def test_an_infeasible_hour_names_its_line_and_the_others_complete(tmp_path, capsys):
    assert command([*feeder(tmp_path / "in", loads=(4, 12.5, 5)), "output=run"]) == 3
    said = capsys.readouterr().out
    assert "No secure envelopes in 1 of 3 hours" in said
    # 12.5 kW and the passive margin of a fifth make 15 kW, on a line of 10.
    assert "exceed B-N1 import by up to 50 % (first at 2024-06-21 01:00 UTC)" in said
    assert open_results("run").status.to_numpy().tolist() == [1, 2, 1]


def test_given_envelopes_that_are_never_secure_still_get_a_report(tmp_path, capsys):
    given = "customer,lower_kw,upper_kw\nA,-30,15\nZ,-20,5\n"
    assert command([*feeder(tmp_path / "in", envelopes=given), "output=run"]) == 3
    said = capsys.readouterr().out
    assert "Insecure in 2 hours: the given envelopes exceed B-N1 export by up to 100 %" in said
    assert "B-N1 export" in (tmp_path / "run/report.html").read_text(encoding="utf-8")


def test_the_audit_reports_violations(capsys):
    assert command([*INLINE, "audit=ac", "horizon.hours=2"]) == 0
    assert "AC audit of the envelopes as traded: violations in 2 of 2" in capsys.readouterr().out


def test_own_options_are_used_but_one_named_like_ours_is_refused(tmp_path, capsys):
    group = tmp_path / "mine/orders"
    group.mkdir(parents=True)
    for name in ("silent", "file"):
        (group / f"{name}.yaml").write_text("_target_: seculex_batch.market.orders.NoOrders\n")
    assert command(["--config-dir", "mine", "study=paper", "orders=silent", "output=run"]) == 0
    assert open_results("run").welfare.compute().item() == 0
    assert command(["--config-dir", "mine", "study=paper"]) == 2
    assert capsys.readouterr().err.startswith(f"error: {group}/file.yaml has the name of a built")
    with pytest.raises(InputError, match="has the name of a built-in"):
        run("study=paper", f"hydra.searchpath=[file://{group.parent}]")


def test_the_folders_files_give_way_to_the_choices_in_an_own_study(tmp_path):
    (tmp_path / "mine/study").mkdir(parents=True)
    (tmp_path / "mine/study/own.yaml").write_text(
        "# @package _global_\n"
        "defaults:\n  - files\n  - override /allocation: equal\n  - override /orders: random\n"
    )
    customers = "customer,node,contract_lower_kw,contract_upper_kw\nA,B,-30,30\nZ,N1,-30,30\n"
    envelopes = "customer,lower_kw,upper_kw\nA,-1,1\nZ,-1,1\n"
    _, *inputs = feeder(tmp_path / "in", customers=customers, profiles=None, envelopes=envelopes)
    assert command(["--config-dir", "mine", "study=own", *inputs, "output=run"]) == 0
    results = open_results("run")
    assert results.initial_upper.values[0] == pytest.approx([10, 10])
    assert results.attrs["config"]["orders"]["_target_"].endswith("RandomOrders")


@pytest.mark.parametrize(("format", "read"), [("csv", pd.read_csv), ("parquet", pd.read_parquet)])
def test_export_writes_tables(format, read, capsys):
    assert command(["study=paper", f"export={format}", "output=run"]) == 0
    assert read(f"run/exports/envelopes.{format}").lower_kw.tolist() == pytest.approx(
        [0, -21, -25, -14]
    )
    assert f"exports/limits.{format}" in capsys.readouterr().out


def test_help_gives_examples_that_compose(capsys):
    with pytest.raises(SystemExit):
        command(["--help"])
    text = capsys.readouterr().out
    assert "Exit status" in text
    examples = re.findall(r"^  seculex-batch (\w+=.*?)  ", text, re.MULTILINE)
    assert len(examples) >= 5
    for example in examples:
        with pytest.raises(SystemExit, match="0"):
            command([*example.split(), "--cfg", "job"])


def test_run_is_quiet_and_raises(capfd):
    results = run("study=paper")
    assert results.payment.to_numpy()[0].tolist() == pytest.approx([0, 0.03, 0.10, -0.12])
    with pytest.raises(InputError, match="unknown key sead"):
        run("sead=1")
    assert capfd.readouterr() == ("", "")
