"""Sweeps through Hydra's launchers and sweepers."""

import logging
import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
import xarray as xr
import yaml

from seculex_batch import open_results
from seculex_batch.cli import command
from tests.study.running import Watch, completed, feeder, posix_only

if os.name != "nt":
    # Its import closes every log handler. Under capsys, absl's would close pytest's own stderr.
    import submitit  # noqa: F401

SWEEP = ("-m", "study=paper", "settlement=pay_as_bid,marginal")
OPTUNA = ("-m", "hydra/sweeper=optuna")
CONF = Path(__file__).parents[2] / "conf"

pytestmark = [
    pytest.mark.usefixtures("without_pages"),
    # Optuna 2 warns of its own features, and of NumPy's changes since.
    pytest.mark.filterwarnings("ignore:::optuna", "ignore:::hydra_plugins"),
]

# A sweeper that needs results of its own kind, and a launcher that only queues its jobs.
PLUGINS = """
from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
from hydra._internal.core_plugins.basic_launcher import BasicLauncher
from hydra.core.config_store import ConfigStore

class Climber(BasicSweeper):
    def sweep(self, arguments):
        return max(job.return_value["score"] for job in super().sweep(arguments)[0])

class Queue(BasicLauncher):
    def launch(self, job_overrides, initial_job_idx):
        return []

store = ConfigStore.instance().store
store("climber", {"_target_": f"{__name__}.Climber", "max_batch_size": None}, "hydra/sweeper")
store("queue", {"_target_": f"{__name__}.Queue"}, "hydra/launcher")
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    logging.disable()  # as the command does
    yield
    logging.disable(logging.NOTSET)


@pytest.fixture
def loky():
    yield
    from joblib.externals.loky import get_reusable_executor

    get_reusable_executor(reuse=True).shutdown(kill_workers=True)


def test_joblib_gives_the_same_sweep_and_serves_optuna(loky, tmp_path, capsys):
    joblib = ("hydra/launcher=joblib", "hydra.launcher.n_jobs=2")
    assert command([*SWEEP, *joblib, "output=sweep"]) == 0
    assert "all 2 runs is optimal and secure" in capsys.readouterr().out
    assert command([*SWEEP, "output=basic"]) == 0
    sweep = open_results("sweep").compute()
    assert sweep.operator_surplus_eur.to_numpy() == pytest.approx([0.01, 0])
    xr.testing.assert_identical(sweep, open_results("basic").compute())
    for name in ("summary.csv", "sweep.json"):
        assert Path("sweep", name).read_text() == Path("basic", name).read_text()
    for page in ("report.html", "runs/settlement=marginal/report.html"):
        assert "optimal and secure" in Path("sweep", page).read_text("utf-8")

    search = ("objective=operator_surplus_eur", "output=search")
    assert command([*OPTUNA, *SWEEP[1:], "hydra/sweeper/sampler=grid", *joblib, *search]) == 0
    assert "settlement=marginal, with operator_surplus_eur" in capsys.readouterr().out

    assert command([*SWEEP, *joblib, "output=memory://mine"]) == 2
    assert "hydra/launcher=joblib ran nothing: its jobs cannot see" in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["basic", "search", "sweep"]


@posix_only
@pytest.mark.filterwarnings("ignore::ResourceWarning")  # submitit does not wait for its controllers
def test_submitit_reports_a_failed_run_and_the_sweep_resumes(tmp_path, capsys):
    watch = Watch(tmp_path)
    watch.tell("fail", 0)
    swept = ("orders.bid_share=0.4,0.5", "solver=highs", "output=sweep")
    arguments = ["-m", *feeder(tmp_path / "in")[:2], *watch.overrides, *swept]
    assert command([*arguments, "hydra/launcher=submitit_local"]) == 1
    assert "orders.bid_share=0.5: Failed. ZeroDivisionError" in capsys.readouterr().out
    assert len({pid for _, pid, _ in watch.seen()} - {os.getpid()}) == 2
    assert open_results("sweep").products.fillna(0).to_numpy().tolist() == [2, 0]
    logs = "".join(log.read_text() for log in tmp_path.glob("sweep/hydra/.submitit/*/*_log.out"))
    assert "a bug in the user's code" in logs

    watch.release("fail", 0)
    assert command([*arguments, "cluster=inline", "resume=true"]) == 0
    assert len(watch.seen()) == 3


def test_a_launcher_takes_a_single_run(capsys):
    joblib = ("hydra/launcher=joblib", "hydra.launcher.n_jobs=1")
    assert command(["-m", "study=paper", *joblib, "output=run"]) == 0
    assert open_results("run").lower.to_numpy()[0].tolist() == pytest.approx([0, -21, -25, -14])
    assert capsys.readouterr().out.endswith("run/report.html\n")


def test_optuna_optimises_the_named_metric_and_resumes(capsys):
    arguments = [*OPTUNA, "study=paper", "settlement.fee=interval(0.0,0.001)", "output=search"]
    arguments += ["objective=welfare_eur", "hydra.sweeper.direction=maximize"]
    assert command([*arguments, "hydra.sweeper.n_trials=2"]) == 0
    assert command([*arguments, "hydra.sweeper.n_trials=3", "resume=true"]) == 0
    said = capsys.readouterr().out
    assert said.count("Resuming: 1 of 1 blocks are done") == 2

    sweep = open_results("search").compute()
    fee = sweep["settlement.fee"]
    assert sweep.welfare_eur.dims == fee.dims == ("trial",)
    # Only the 1 kW with a spread, of 0.01 €, can bear a fee, which buyer and seller both pay.
    assert sweep.welfare_eur.to_numpy() == pytest.approx(0.01 - 2 * fee.to_numpy())
    assert pd.read_csv("search/summary.csv")["settlement.fee"].nunique() == 3
    found = yaml.safe_load(Path("search/hydra/optimization_results.yaml").read_text())
    assert found["best_params"] == {"settlement.fee": fee.min().item()}
    for text in (said, Path("search/report.html").read_text("utf-8")):
        assert f"Best: trial={fee.to_numpy().argmin()} settlement.fee=" in text


@pytest.mark.parametrize("pick", [min, max], ids=["fails first", "fails last"])
def test_a_trial_does_not_win_by_failing(tmp_path, capsys, monkeypatch, pick):
    monkeypatch.setattr("optuna.samplers._grid.random", SimpleNamespace(choice=pick))
    feeder(tmp_path / "tight", loads=(4, 20))
    feeder(tmp_path / "loose")
    arguments = [*OPTUNA, "hydra/sweeper/sampler=grid", "study=files", "cluster=inline"]
    arguments += ["inputs=tight,loose"]
    assert command([*arguments, "objective=curtailed_kwh", "output=one"]) == 3
    said, curtailed = capsys.readouterr().out, pd.read_csv("one/summary.csv", index_col="inputs")
    assert curtailed.curtailed_kwh["tight"] < curtailed.curtailed_kwh["loose"]
    assert "1 of 2 trials do not count" in said
    assert "inputs=loose, with curtailed_kwh" in said
    found = yaml.safe_load(Path("one/hydra/optimization_results.yaml").read_text())
    assert found["best_params"] == {"inputs": "loose"}


def test_optuna_takes_two_objectives_and_a_storage(capsys):
    aims = ("objective=[operator_surplus_eur,net_benefit_eur]", "hydra.sweeper.n_trials=2")
    storage = ("hydra.sweeper.storage=sqlite:///study.db", "hydra.sweeper.study_name=mine")
    both = ("hydra.sweeper.direction=[maximize,maximize]", "hydra/sweeper/sampler=grid")
    assert command([*OPTUNA, *SWEEP[1:], *aims, *both, *storage]) == 0
    # What the operator does not keep, the customers do.
    assert capsys.readouterr().out.count("On the Pareto front") == 2
    import optuna

    assert len(optuna.load_study("mine", "sqlite:///study.db").trials) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("hydra/launcher=joblib seed=1,-1", "with seed=-1: seed must be"),
        ("hydra/launcher=pigeon seed=1,2", "hydra/launcher is 'pigeon'"),
        ("seed=1,2 objective=liquidity", "add -m hydra/sweeper=optuna"),
        ("hydra/sweeper=optuna seed=1,2", "needs objective=METRIC"),
        ("hydra/sweeper=optuna seed=1,2 objective=joy", "objective is 'joy'; choose from"),
        ("hydra/sweeper=optuna seed=1,2 objective=[liquidity,shed_kwh]", "must name as many"),
        ("hydra/sweeper=optuna output=a,b objective=liquidity", "belongs to the sweep"),
        ("hydra/sweeper=optuna seed=-1,-2 objective=liquidity", "seed must be"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_launch(arguments, message, tmp_path, capsys):
    assert command(["-m", "study=paper", *arguments.split()]) == 2
    assert message in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("choice", ["hydra/sweeper=climber", "hydra/launcher=queue"])
def test_a_plug_in_that_cannot_work_is_refused_by_name(choice, tmp_path):
    (tmp_path / "hydra_plugins").mkdir()
    (tmp_path / "hydra_plugins/mine.py").write_text(PLUGINS)
    done = completed(*SWEEP, choice, cwd=tmp_path, program=("-m", "seculex_batch"))
    assert done.returncode == 2
    assert done.stderr.startswith(f"error: {choice}")
    assert not (tmp_path / "outputs").exists()


def test_a_launcher_is_refused_under_a_config_without_the_callback(tmp_path, capsys):
    shutil.copytree(CONF, tmp_path / "mine")
    config = yaml.safe_load((CONF / "config.yaml").read_text("utf-8"))
    config["hydra"].pop("callbacks", None)
    (tmp_path / "mine/config.yaml").write_text(yaml.safe_dump(config), "utf-8")
    joblib = ("hydra/launcher=joblib", "hydra.launcher.n_jobs=1")
    assert command([*SWEEP, *joblib, "--config-path", str(tmp_path / "mine")]) == 2
    assert "hydra/launcher=joblib needs the callback" in capsys.readouterr().err
