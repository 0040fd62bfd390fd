"""Each experiment and benchmark runs, on a small problem."""

import runpy
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest

from pipelines import (
    extract_simbench,
    feeder_scaling,
    optimum_benchmark,
    release_benchmark,
    solver_benchmark,
    stage_benchmark,
    yearly_study,
)
from pipelines.rule_sweep import RULES
from seculex_batch.io.scenario.feeder import EXTRACT
from tests.study.running import completed

DAY = ("physics=dc", "horizon.start=2016-05-25", "horizon.hours=24")


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "entries",
    [
        partial(solver_benchmark.clearing, *DAY, without=("MPAX", "PDHG alone")),
        partial(solver_benchmark.allocation, *DAY),
        partial(solver_benchmark.continuous, *DAY),
        partial(solver_benchmark.clearing_stage, 24, 24),
    ],
    ids=lambda entries: entries.func.__name__,
)
def test_the_solver_benchmarks_peers_agree_with_ours(entries, monkeypatch):
    monkeypatch.setattr(solver_benchmark, "TURNS", 1)
    monkeypatch.setitem(solver_benchmark.WORK, "small", entries)
    table = pd.DataFrame(solver_benchmark.measure("small"))
    assert table.solver.str.startswith("HiGHS").any() and (table.products > 0).all()
    assert not table.unsolved.any() and table.largest_difference.max() < 0.02


def test_power_grid_model_finds_our_voltages():
    pytest.importorskip("power_grid_model")
    ours, *others = (entry().answers for _, entry in solver_benchmark.power_flows(*DAY))
    assert np.ptp(ours) > 0.01 and all(np.abs(each - ours).max() < 1e-8 for each in others)


def test_the_stage_benchmark_reads_a_runs_stages():
    measured = stage_benchmark.measure(stage_benchmark.ROOT, *DAY, "solver=highs")
    assert 0 < measured["clearing"] < measured["blocks"] and not measured["not_optimal"]


def test_the_release_benchmark_sets_each_tree_beside_the_first():
    trees = dict.fromkeys(("ours", "again"), stage_benchmark.ROOT)
    table = release_benchmark.measure(trees, ["--help"], warm_turns=1)
    assert table.work.tolist() == ["empty caches"] * 2 + ["full caches"] * 2
    assert table.ratio[1::2].tolist() == list(table.seconds[1::2] / table.seconds[::2].values)


def test_a_whole_run_is_watched():
    measured = feeder_scaling.watch("study=paper")
    assert measured["peak_mb"] > 50 and measured["rescues"] == 0


def test_the_yearly_study_draws_its_figure(tmp_path, capsys):
    yearly_study.main([*DAY, "cluster=inline"], tmp_path / "figure.png", seeds=2)
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
    assert "optimum_loss_eur" in capsys.readouterr().out


def test_the_optimum_benchmark_compares_the_same_answer():
    table = optimum_benchmark.measure(["horizon.start=2016-05-25", "horizon.hours=24"])
    ours, theirs = table.loss_eur[::2].values, table.loss_eur[1::2].values
    assert theirs.min() > 1 and ours == pytest.approx(theirs, rel=0.01)
    assert ours[0] == pytest.approx(theirs[0], rel=1e-3)


def test_the_rule_sweep_compares_every_rule(tmp_path):
    root = str(EXTRACT.parents[3])
    program, env = ("-m", "pipelines.rule_sweep"), {"PYTHONPATH": root}
    done = completed("study=paper", "output=sweep", cwd=tmp_path, program=program, env=env)
    assert done.returncode == 0, done.stderr
    assert pd.read_csv("sweep/summary.csv").allocation.tolist() == RULES.split(",")


def test_bids_are_learned_under_each_settlement(monkeypatch):
    short = ("horizon.hours=4", "horizon.start=2016-05-25T10:00", "orders.steps=1", "solver=highs")
    monkeypatch.setattr(sys, "argv", ["", "physics=dc", *short])
    runpy.run_module("pipelines.bid_learning", run_name="__main__")
    assert pd.read_csv("outputs/benchmarks/bid_learning.csv")["held-out products"].eq(2).all()


def test_the_bundled_feeder_is_what_simbench_gives(tmp_path):
    pytest.importorskip("simbench")
    extract_simbench.main(tmp_path / "again.npz")
    with np.load(tmp_path / "again.npz") as again, np.load(EXTRACT) as shipped:
        assert set(again) == set(shipped)
        for name in set(again) - {"notes"}:
            same = np.allclose if again[name].dtype.kind in "fc" else np.array_equal
            assert same(again[name], shipped[name]), name
