import json
import shutil
from dataclasses import replace
from pathlib import Path

import fsspec
import numpy as np
import pytest
import xarray as xr

from seculex_batch import InputError, open_results, open_trades, run
from seculex_batch.io.case import Horizon, Series
from seculex_batch.io.folder import Paper
from seculex_batch.report.publish import publish_run
from seculex_batch.store.location import Location
from seculex_batch.study.fingerprint import fingerprint
from tests.study.running import INLINE, assert_same, feeder

VERSION_1 = Path(__file__).parents[1] / "fixtures/version_1.zip"


@pytest.fixture
def version_1(tmp_path):
    shutil.unpack_archive(VERSION_1, tmp_path / "old")
    return tmp_path / "old"


def test_plain_xarray_opens_a_store_that_describes_itself(tmp_path):
    names = ("007", "NA")
    run(*feeder(tmp_path / "in", names=names), f"output={tmp_path}/run")
    results = xr.open_zarr(tmp_path / "run/results.zarr", consolidated=False, decode_times=False)
    for name, variable in results.variables.items():
        assert {"units", "long_name"} <= set(variable.attrs), name
    assert tuple(results.customer.to_numpy()) == names
    assert results.curtailment.dims == ("scheme", "time", "customer")
    assert results.status.flag_meanings == "not_run optimal infeasible insecure not_converged"
    assert results.format_version == 1
    assert results.config["study"] == "files"
    assert min(results.seconds[stage] for stage in ("allocation", "clearing", "writing")) > 0
    assert results.seconds["compile"] >= 0
    on = results.limit_branch.sel(limit="B-N1 export").compute().item()
    assert results.node[
        [int(results.branch_from[on]), int(results.branch_to[on])]
    ].values.tolist() == ["B", "N1"]


@pytest.mark.parametrize("orders", ["needs", "random"])
def test_results_do_not_depend_on_the_block_size(orders, tmp_path):
    whole, pieces = (
        run(
            *INLINE, f"orders={orders}", f"blocks.size={size}", f"output={tmp_path}/{size}"
        ).compute()
        for size in (48, 7)
    )
    assert whole.welfare.sum() > 0
    xr.testing.assert_allclose(pieces, whole, rtol=0, atol=1e-9)


def test_the_trade_log_is_whole_and_has_times(tmp_path):
    arguments = (*INLINE, "market=continuous", "horizon.hours=14", "blocks.size=4")
    results = run(*arguments, f"output={tmp_path}").compute()
    trades = open_trades(tmp_path)
    assert list(trades) == ["time", "product", "arrival_id", "order_id", "quantity"]
    assert trades["product"].is_monotonic_increasing
    assert trades["product"].max() >= 12
    book = results[["order_id", "accepted"]].to_dataframe().reset_index().query("accepted > 1e-6")
    logged = trades.groupby(["time", "order_id"]).quantity.sum()
    expected = book.set_index(["time", "order_id"]).accepted.sort_index()
    assert logged[logged > 1e-6].to_dict() == pytest.approx(expected.to_dict(), abs=1e-6)

    (tmp_path / "results.zarr/status/c/2").unlink()
    file = tmp_path / "results.zarr/zarr.json"
    unfinished = json.loads(file.read_text())
    del unfinished["attributes"]["effort"]
    file.write_text(json.dumps(unfinished))
    assert set(open_trades(tmp_path)["product"]) == set(trades["product"]) - {8, 9, 10, 11}


def test_an_auction_has_no_trade_log(tmp_path):
    run("study=paper", f"output={tmp_path}")
    with pytest.raises(InputError, match="market=continuous"):
        open_trades(tmp_path)


def test_the_output_may_be_a_url(tmp_path):
    local = run("study=paper", f"output=file://{tmp_path}/run")
    assert (tmp_path / "run/report.html").exists()
    assert_same(run("study=paper", "export=csv", "output=memory://paper"), local)
    for name in ("report.html", "summary.csv", "exports/limits.csv"):
        assert fsspec.filesystem("memory").size(f"paper/{name}") > 100
    with pytest.raises(InputError, match="already holds results"):
        run("study=paper", "output=memory://paper")
    assert_same(run("study=paper", "output=memory://paper", "resume=true"), local)


def test_the_hash_follows_values_and_not_their_layout():
    case = Paper().load(Horizon(), 0)
    values = np.arange(8.0).reshape(4, 2)
    relaid = replace(case.customers, node=case.customers.node.astype(np.int16))
    first, same, other = (
        fingerprint(replace(case, load_kw=Series.of(load), customers=customers))["inputs_hash"]
        for load, customers in (
            (values, case.customers),
            (np.asfortranarray(values), relaid),
            (values[::-1], case.customers),
        )
    )
    assert first == same != other


def test_a_store_of_version_1_opens_and_gives_a_report(version_1):
    results = open_results(version_1)
    assert results.lower.to_numpy()[0].tolist() == pytest.approx([0, -21, -25, -14])
    assert results.payment.to_numpy()[0].tolist() == pytest.approx([0, 0.03, 0.10, -0.12])
    assert open_trades(version_1).quantity.sum() == pytest.approx(12)
    assert publish_run(Location.of(version_1)).optimal
    assert "T-B export" in (version_1 / "report.html").read_text(encoding="utf-8")


def test_an_unknown_version_or_a_missing_store_is_refused(version_1):
    file = version_1 / "results.zarr/zarr.json"
    metadata = json.loads(file.read_text())
    metadata["attributes"]["format_version"] = 2
    file.write_text(json.dumps(metadata))
    for opener in (open_results, open_trades):
        with pytest.raises(InputError, match="has format version 2"):
            opener(version_1)
    file.write_text("{")
    with pytest.raises(InputError, match="damaged"):
        open_results(version_1)
    with pytest.raises(InputError, match="no results"):
        open_results(version_1 / "nowhere")
