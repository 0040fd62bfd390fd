import html
import re
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest

from seculex_batch import InputError, open_results, run
from seculex_batch.cli import command
from seculex_batch.report import plot_sweep
from seculex_batch.study.config.multirun import folder_name
from tests.study.running import DAYS, INLINE, Watch, assert_same, completed, feeder


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_swept_keys_are_the_dimensions(tmp_path, capsys):
    swept = ["settlement=pay_as_bid,marginal", "-m", "solver.warm_up=0,4"]
    assert command(["study=paper", *swept, "output=sweep"]) == 0
    assert "all 4 runs is optimal and secure under DC physics" in capsys.readouterr().out
    assert [path.name for path in tmp_path.iterdir()] == ["sweep"]
    sweep = open_results("sweep").compute()
    assert sweep.curtailed_kwh.dims == ("settlement", "solver.warm_up", "scheme")
    assert all({"units", "long_name"} <= set(v.attrs) for v in sweep.variables.values())
    one = sweep.sel({"solver.warm_up": 4})
    # At the marginal price of 0.02 €/kW, the 6 kW bought pay exactly for the 6 kW sold.
    assert one.operator_surplus_eur.to_numpy() == pytest.approx([0.01, 0])
    assert one.curtailed_kwh.sel(settlement="marginal").to_numpy() == pytest.approx(
        [0, 9, 17, 7, 1]
    )
    assert one.customer_benefit_eur.sel(customer="C2").to_numpy() == pytest.approx([0.03, 0.04])
    assert open_results(f"sweep/{one.folder.values[1]}").config["solver"]["warm_up"] == 4

    table = pd.read_csv("sweep/summary.csv")
    assert table.settlement.tolist() == ["pay_as_bid"] * 2 + ["marginal"] * 2
    assert table.operator_surplus_eur.tolist() == pytest.approx([0.01, 0.01, 0, 0])
    (axes,) = plot_sweep(sweep).axes
    traded, static = (line.get_xydata() for line in axes.lines)
    assert np.concatenate([traded[0], static[0]]) == pytest.approx([1, 12 / 13, 17, 12 / 13])
    assert "marginal, 0\nmarginal, 4" in axes.get_legend().texts[0].get_text()
    links = re.findall(r'href="(.*?)"', (tmp_path / "sweep/report.html").read_text("utf-8"))
    assert [(tmp_path / "sweep" / unquote(html.unescape(link))).exists() for link in links] == [
        True
    ] * 4

    for arguments, refusal in (
        (swept, "already holds results"),
        (["resume=true"], "holds a sweep"),
        ([*swept, "resume=true", "seed=1"], "seed was 0, and is now 1"),
    ):
        assert command(["study=paper", *arguments, "output=sweep"]) == 2
        assert refusal in capsys.readouterr().err


def test_a_failed_run_loses_nothing_and_the_sweep_resumes(tmp_path):
    watch = Watch(tmp_path)
    watch.tell("fail", 16)
    arguments = ["-m", *DAYS, *watch.overrides, "orders.bid_share=0.4,0.5,0.6", "output=sweep"]
    done = completed(*arguments, "cluster.workers=1", cwd=tmp_path)
    assert done.returncode == 1
    assert "orders.bid_share=0.5: Failed. ZeroDivisionError: a bug in the user's" in done.stdout
    assert len({pid for _, pid, _ in watch.seen()}) == 1, "the runs share one worker"
    sweep = open_results("sweep").compute()
    assert (sweep.welfare_eur > 0).to_numpy().tolist() == [True, False, True]
    assert [bool(text) for text in sweep.failure.to_numpy()] == [False, True, False]
    low, high = (open_results(f"sweep/{folder}") for folder in sweep.folder.to_numpy()[[0, 2]])
    assert low.order_quantity.equals(high.order_quantity), "the runs share their random draws"

    watch.release("fail", 16)
    before = len(watch.seen())
    assert command([*arguments, "cluster=inline", "resume=true"]) == 0
    redone = {first for first, _, _ in watch.seen()[before:]}
    assert {16} <= redone <= {16, 24, 32, 40}
    assert (open_results("sweep").welfare_eur > 0).all()
    assert_same(open_results("sweep/runs/orders.bid_share=0.5"), run(*INLINE, "output=alone"))


def test_a_sweep_goes_on_past_infeasible_hours_and_across_feeders(tmp_path, capsys):
    feeder(tmp_path / "tight", loads=(4, 20), names=("A", "Y"))
    feeder(tmp_path / "loose")
    feeder(
        tmp_path / "bare",
        profiles=None,
        customers="customer,node,contract_lower_kw,contract_upper_kw\nA,B,-9,9\n",
    )
    arguments = ["-m", "study=files", "inputs=tight,loose,bare", "cluster=inline", "output=sweep"]
    assert command(arguments) == 3
    assert "inputs=tight: Infeasible in 1 hour" in capsys.readouterr().out
    sweep = open_results("sweep").compute()
    assert sweep.not_optimal.to_numpy().tolist() == [1, 0, 0]
    assert sweep.customer_benefit_eur.notnull().to_numpy().tolist() == [
        [True, True, False],
        [True, False, True],
        [False, False, False],
    ]
    with pytest.raises(InputError, match="not the results of a sweep"):
        plot_sweep(open_results("sweep/runs/inputs=loose"))


def test_odd_values_get_folders_of_their_own():
    names = [folder_name({"inputs": value}) for value in ("../a", ".._a", "..?a", "x" * 500)]
    assert len(set(names)) == len(names)
    assert all(re.fullmatch(r"[\w=.-]{1,140}", name) for name in names)
