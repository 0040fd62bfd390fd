import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import seculex_batch as sx

COLUMNS = ["id", "customer", "type", "bound", "power", "quantity", "price"]


@pytest.fixture(scope="module")
def study():
    return sx.load("study=paper")


def test_the_papers_four_functions(study):
    envelopes = sx.allocate(study)
    assert sx.verify_limits(study, envelopes).item() == pytest.approx(0, abs=1e-12)
    cleared = sx.clear(study, envelopes)
    assert cleared.envelopes.lower.values[0] == pytest.approx([0, -21, -25, -14])
    assert cleared.orders.remaining.tolist() == pytest.approx([0, 1, 0])
    assert sx.settle(cleared).values[0] == pytest.approx([0, 0.03, 0.10, -0.12])
    assert sx.settle(cleared, "marginal").values[0] == pytest.approx([0, 0.02, 0.10, -0.12])


def test_envelopes_are_joined_on_their_labels(study):
    envelopes = sx.allocate(study).isel(time=0, customer=[3, 1, 0, 2]).copy(deep=True)
    envelopes.lower.loc["C2"] = -29.0
    assert sx.verify_limits(study, envelopes).item() == pytest.approx(9 / 60)
    refused = sx.clear(study, envelopes)
    assert refused.envelopes.status == sx.Status.INSECURE and sx.settle(refused).isnull().all()
    with pytest.raises(sx.InputError, match="customer C4 is missing"):
        sx.verify_limits(study, envelopes.drop_sel(customer="C4"))


def test_orders_from_a_table_are_checked_like_a_file(study):
    rows = [
        [1, "C1", "buy", "upper", "active", 4, 0.1],
        [2, "C2", "sell", "upper", "active", 9, 0.05],
    ]
    orders = pd.DataFrame(rows, columns=COLUMNS)
    cleared = sx.clear(study, sx.allocate(study), orders)
    assert cleared.envelopes.upper.values[0] == pytest.approx([19, 11, 15, 15])
    with pytest.raises(sx.InputError, match="C9"):
        sx.clear(study, sx.allocate(study), orders.assign(customer="C9"))
    with pytest.raises(sx.InputError, match="price"):
        sx.clear(study, sx.allocate(study), orders.assign(price=np.nan))


def test_every_public_name_exists_and_solving_changes_no_jax_setting():
    code = (
        "import jax, seculex_batch as sx\n"
        "before = dict(jax.config.values)\n"
        "assert all(getattr(sx, name) for name in sx.__all__)\n"
        "sx.allocate(sx.load('study=paper'))\n"
        "assert jax.config.values == before"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_missing_envelope_does_not_pass_as_secure(study):
    envelopes = sx.allocate(study).copy(deep=True)
    envelopes.lower[0, 2] = np.nan
    assert sx.verify_limits(study, envelopes).item() == np.inf


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda e: e.reindex(customer=[*e.customer.values, "C9"]), "C9 is not in the study"),
        (lambda e: e.isel(customer=[0, 1, 2, 3, 3]), "C4 is there twice"),
        (lambda e: e.expand_dims(seed=2), "select one value along 'seed'"),
        (lambda e: e.assign(upper=np.inf), "infinite limit"),
        (lambda e: e.to_dataframe(), "must be an xarray.Dataset"),
    ],
)
def test_envelopes_that_do_not_fit_the_study_are_refused(study, spoil, message):
    with pytest.raises(sx.InputError, match=message):
        sx.verify_limits(study, spoil(sx.allocate(study)))


def test_a_list_of_overrides_is_refused():
    with pytest.raises(sx.InputError, match="each override as its own text"):
        sx.run(["study=paper"])
