"""Every number of the paper's example, through the ordinary pipeline."""

import numpy as np
import pandas as pd
import pytest

import seculex_batch as sx


@pytest.mark.parametrize(
    ("override", "tolerance"),
    [
        ("solver=pdhg", 1e-9),
        ("solver=highs", 1e-9),
        ("solver.crossover=false", 1e-4),
        ("market=continuous", 1e-9),
    ],
)
def test_the_papers_numbers(override, tolerance, tmp_path):
    def close(expected):
        return pytest.approx(expected, abs=tolerance)

    whole = sx.run("study=paper", override, f"output={tmp_path}/run")
    result = whole.isel(time=0).compute()
    assert result.status == sx.Status.OPTIMAL and result.security_margin <= 1e-9
    assert whole.attrs["effort"]["rescues"] == 0
    assert result.initial_lower.values == close([0, -20, -20, -20])
    assert result.initial_upper.values == close([15] * 4)
    assert result.lower.values == close([0, -21, -25, -14])
    assert result.upper.values == close([15] * 4)
    assert result.order_id.values.tolist() == [1, 2, 3]
    assert result.accepted.values == close([1, 5, 6])
    assert result.remaining.values == close([0, 1, 0])
    assert result.payment.values == close([0, 0.03, 0.10, -0.12])
    assert result.welfare.item() == close(0.01)
    assert result.curtailment.sel(scheme="anm").values == close([0, 3, 3, 3])

    table = pd.read_csv(tmp_path / "run" / "summary.csv", index_col="scheme")
    assert table.curtailed_kwh.tolist() == close([0, 9, 17, 7, 1])
    assert np.round(table.utilisation_percent).tolist() == [100, 87, 76, 90, 99]
    assert table.opportunity_loss_eur.tolist()[1:4] == close([0.36, 0.50, 0.30])
    assert table.violations.tolist() == [1, 0, 0, 0, 0]


def test_the_needs_generator_writes_the_papers_book():
    exact = ("orders.participation=1", "orders.forecast_error=0", "orders.price_spread=0")
    study = sx.load("study=paper", "orders=needs", *exact)
    book = sx.clear(study, sx.allocate(study)).orders.query("bound == 'lower'")
    assert book.customer.tolist() == ["C2", "C3", "C4"]
    assert book.type.tolist() == ["buy", "buy", "sell"]
    assert book.quantity.tolist() == pytest.approx([1, 6, 6])
    assert book.price.tolist() == pytest.approx([0.03, 0.02, 0.02])
