import numpy as np
import pandas as pd
import pytest

from seculex_batch import run
from seculex_batch.report import digest
from seculex_batch.report.digest import Digest
from seculex_batch.report.summary import Figures
from seculex_batch.report.words import numbers
from tests.study.running import INLINE, feeder


def test_the_papers_metrics_by_hand(tmp_path):
    run("study=paper", f"output={tmp_path}")
    assert pd.read_csv(tmp_path / "metrics.csv").iloc[0].dropna().to_dict() == pytest.approx(
        {
            "jain_import": 1,
            "jain_export": 1,
            "bids_filled": 6 / 7,
            "buyers_pay_eur": 0.13,
            "uncongested_surplus_eur": 0,
            # C4's battery stops exporting and takes 3 kW, which makes room for all the PV.
            **dict.fromkeys(("optimum_curtailed_kwh", "optimum_shed_kwh", "optimum_loss_eur"), 0),
            # ANM cuts 3 kW each. C3 then earns 0.92 € for 0.90, and C4 0.54 for 0.40.
            "worse_off_than_anm": 2,
            "worse_off_than_static": 0,
            "jain_index": 120**2 / (4 * (15**2 + 3 * 35**2)),
            "smallest_width_kw": 15,
            "total_width_kw": 120,
            "price_of_fairness": 0,
            "liquidity": (1 + 5 + 6) / (1 + 6 + 6),
            "operator_surplus_eur": 0.01,
            "net_benefit_eur": 0.50 - 0.04 - 0.01,
            "worse_off": 0,
            "upgrade_cost_eur": 0,
            "products": 1,
            "not_optimal": 0,
            "rescues": 0,
        },
        abs=1e-6,
    )
    # C2, C3 and C4 lose 0.06, 0.24 and 0.20 € under static envelopes; with trading C3 loses 0.04.
    benefits = pd.read_csv(tmp_path / "benefits.csv", index_col="customer")
    assert benefits.net_benefit_eur.tolist() == pytest.approx([0, 0.03, 0.10, 0.32])
    assert benefits.bought_kw.tolist() == pytest.approx([0, 1, 5, 0])
    summary = pd.read_csv(tmp_path / "summary.csv", index_col="scheme")
    assert summary.utilisation_percent.round().tolist() == [100, 87, 76, 90, 99]
    assert summary.violations.tolist() == [1, 0, 0, 0, 0]


def test_the_price_of_fairness_by_hand(tmp_path):
    """One limit for all is held to 10 kW by Z's line, though A could take 30 either way."""
    customers = "customer,node,contract_lower_kw,contract_upper_kw\nA,B,-30,30\nZ,N1,-30,30\n"
    inputs = feeder(tmp_path / "in", customers=customers, profiles=None)
    figures = Figures.of(Digest.of(run(*inputs, "allocation=equal", f"output={tmp_path}/run")))
    assert figures.metrics["price_of_fairness"] == pytest.approx(1 - 40 / 80)
    assert np.isnan([figures.metrics[name] for name in ("liquidity", "net_benefit_eur")]).all()
    assert figures.summary.index.tolist() == ["seculex"]


def test_sums_leave_out_failed_products_and_passive_widths(tmp_path):
    inputs = feeder(tmp_path / "in", loads=(4, 20, 5))
    results = run(*inputs, "horizon.step_minutes=30", f"output={tmp_path}/run")
    figures = Figures.of(Digest.of(results))
    # A wants to export 39 kW on a contract of 30, in four half hours.
    assert figures.summary.curtailed_kwh["static"] == pytest.approx(9 * 2)
    assert figures.metrics["smallest_width_kw"] == pytest.approx(45)
    assert (figures.metrics["products"], figures.metrics["not_optimal"]) == (4, 2)


def test_slices_add_up_to_the_whole(tmp_path, monkeypatch):
    results = run(
        *INLINE, "allocation=auction", "settlement.fee=0.001", f"output={tmp_path}"
    ).compute()
    monkeypatch.setattr(digest, "_CELLS", 1)
    sliced = Digest.of(results)
    loss = results.opportunity_loss.sum("time")
    for_trades = (results.payment - results.allocation_payment).sum("time")
    benefit = loss.sel(scheme="static") - loss.sel(scheme="seculex") - for_trades
    assert results.allocation_payment.sum() > 0
    np.testing.assert_allclose(sliced.by_customer.net_benefit_eur, benefit, atol=1e-9)
    np.testing.assert_allclose(
        sliced.by_limit.highest_price, results.shadow_price.max("time"), atol=1e-9
    )
    np.testing.assert_allclose(
        sliced.by_time.curtailed_kwh, results.curtailment.sum("customer"), atol=1e-9
    )


@pytest.mark.parametrize(
    ("values", "texts"),
    [
        ([0, 9, np.nan], ["0", "9", "–"]),
        ([0.5, -1e-12, -0.12], ["0.50", "0.00", "−0.12"]),
        ([12345.6, 0.4], ["12,346", "0"]),
        ([0.00042], ["0.00042"]),
    ],
)
def test_numbers_read_well(values, texts):
    assert numbers(values) == texts


def test_a_run_without_a_solved_product_claims_no_count_of_violations(tmp_path):
    run(*feeder(tmp_path / "in", loads=(40, 50)), f"output={tmp_path}/run")
    summary = pd.read_csv(tmp_path / "run/summary.csv")
    assert summary.violations.isna().all() and (summary.products == 0).all()


@pytest.mark.filterwarnings("error::FutureWarning")
def test_a_network_without_limits_gives_the_contracts_and_no_warning(tmp_path):
    inputs = feeder(tmp_path / "in", lines="from,to,limit_kw\nT,B,\nB,N1,\n")
    assert run(*inputs, f"output={tmp_path}/run").lower.values[:, 0].tolist() == [-30, -30]
