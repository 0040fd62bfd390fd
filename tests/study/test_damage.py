import os
import shutil
from pathlib import Path

import pytest
import xarray as xr
import zarr

from seculex_batch import InputError, open_results, open_trades, run
from seculex_batch.cli import command
from tests.study.running import INLINE, Watch, assert_same

pytestmark = pytest.mark.usefixtures("without_pages")

VERSION_1 = Path(__file__).parents[1] / "fixtures/version_1.zip"
DAY = (*INLINE, "horizon.hours=24", "output=run")


def lose(file):
    shutil.rmtree(file) if file.is_dir() else file.unlink()


def cut(file):
    file.write_bytes(file.read_bytes()[:-3])


def flip(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)


@pytest.fixture(scope="module")
def finished(tmp_path_factory, without_pages):
    """A day in three blocks, with the module that notes which blocks are computed."""
    folder = tmp_path_factory.mktemp("finished")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        watched = (Watch(folder).overrides[0], "+orders.folder=.")
        results = run(*DAY, *watched).compute()
    assert results.shedding.sum() + results.curtailment.sum() > 0
    (folder / "log").unlink()
    return folder, [*DAY, *watched, "resume=true"], results


@pytest.fixture
def store(finished, tmp_path, monkeypatch):
    shutil.copytree(finished[0], tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path / "run/results.zarr"


@pytest.mark.parametrize(
    ("harm", "file", "message"),
    [
        (lose, "shedding/c/0/1/0", "shedding/c/0/1/0 is missing"),
        (cut, "lower/c/2/0", r"lower/c/2/0 has [\d,]+ bytes instead of"),
        (lose, "status/c/1", "status/c/1 is missing"),
        (lose, "work/rescues/c/0", "work/rescues/c/0 is missing"),
        (lose, "customer/c/0", "customer/c/0 is missing"),
        (lose, "payment", "payment/zarr.json is missing"),
        (flip, "upper/zarr.json", "upper/zarr.json does not match its checksum"),
        (flip, "checksums/1/zarr.json", "checksums/1/zarr.json is missing or unreadable"),
        (lose, "checksums/zarr.json", "checksums/zarr.json is missing or unreadable"),
    ],
)
def test_opening_names_the_damage(harm, file, message, store):
    harm(store / file)
    with pytest.raises(InputError, match=f"is damaged: {message}.*resume=true"):
        open_results("run")


def test_a_changed_bit_is_named_when_it_is_read(store, finished):
    results = open_results("run")
    flip(store / "upper/c/1/0")
    assert results.lower.equals(finished[2].lower)
    with pytest.raises(InputError, match="upper/c/1/0 does not match its checksum"):
        results.upper.compute()


@pytest.mark.parametrize(
    ("harms", "again"),
    [
        ({"shedding/c/0/0/0": lose, "lower/c/0/0": cut, "upper/c/2/0": flip}, [0, 16]),
        ({"customer/c/0": lose, "upper/zarr.json": cut, "status/c/2": lose}, [16]),
        ({"checksums": lose, "shedding/c/0/1/0": lose, "lower/c/2/0": cut}, [8, 16]),
    ],
    ids=["chunks", "layout", "without checksums"],
)
def test_resuming_computes_the_damaged_blocks_again(harms, again, store, finished, capsys):
    folder, arguments, whole = finished
    for file, harm in harms.items():
        harm(store / file)
    assert command(arguments) == 0
    assert [first for first, _, _ in Watch(Path.cwd()).seen()] == again
    said = capsys.readouterr().out
    assert all(file in said for file in harms.keys() - {"checksums"})
    assert_same(open_results("run"), whole)
    assert Path("run/summary.csv").read_bytes() == (folder / "run/summary.csv").read_bytes()


def test_a_repair_that_fails_leaves_the_block_not_run(store, finished):
    flip(store / "upper/c/1/0")
    Watch(Path.cwd()).tell("fail", 8)
    assert command(finished[1]) == 1
    results = open_results("run")
    assert results.status.to_numpy()[::8].tolist() == [1, 0, 1]
    assert results.upper[8:16].isnull().all()
    assert "effort" not in results.attrs


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot sync a folder")
def test_a_checksum_is_on_the_disk_before_its_status(tmp_path, monkeypatch):
    events, sync, rename = [], os.fsync, Path.replace
    monkeypatch.setattr(os, "fsync", lambda fd: (sync(fd), events.append(os.fstat(fd).st_ino)))
    monkeypatch.setattr(Path, "replace", lambda old, new: (rename(old, new), events.append(new)))
    run("study=paper", f"output={tmp_path}")
    store = tmp_path / "results.zarr"
    before = events[: events.index(store / "status/c/0")]
    for file in (store / "checksums/0/zarr.json", store / "lower/c/0/0"):
        assert file.stat().st_ino in before[: before.index(file)]
        assert file.parent.stat().st_ino in before[before.index(file) :]


@pytest.mark.parametrize(
    ("harm", "file", "message"),
    [
        (lose, "payment/c/0/0", "payment/c/0/0 is missing"),
        (cut, "lower/c/0/0", "lower/c/0/0 has"),
        (lose, "upper/zarr.json", "zarr.json of a variable is missing"),
        (lose, "work", "zarr.json of a variable is missing"),
        (lose, "trades/0/quantity/c/0", "trade log of block 0"),
        (cut, "trades/0/order_id/c/0", "trade log of block 0"),
    ],
)
def test_damage_is_named_in_a_store_of_the_first_release(harm, file, message, tmp_path):
    shutil.unpack_archive(VERSION_1, tmp_path)
    harm(tmp_path / "results.zarr" / file)
    for opener in (open_results, open_trades):
        with pytest.raises(InputError, match=f"{message}.*a new output"):
            opener(tmp_path)


def test_a_damaged_trade_log_or_sweep_is_named_and_mended(tmp_path):
    arguments = ["-m", "study=paper", "market=auction,continuous", f"output={tmp_path}"]
    assert command(arguments) == 0
    continuous = tmp_path / "runs/market=continuous"
    flip(continuous / "results.zarr/trades/0/quantity/c/0")
    lose(tmp_path / "results.zarr/welfare_eur/c/0")
    with pytest.raises(InputError, match="trades/0/quantity/c/0 does not match"):
        open_trades(continuous)
    with pytest.raises(InputError, match="welfare_eur/c/0 is missing"):
        open_results(tmp_path)
    assert command([*arguments, "resume=true"]) == 0
    assert open_trades(continuous).quantity.sum() == pytest.approx(12)
    assert open_results(tmp_path).bought_kw.to_numpy() == pytest.approx([6, 6])


def test_checksums_disturb_neither_zarr_nor_a_copy(store, finished):
    assert "checksums/2" in dict(zarr.open_group(store, mode="r").members(max_depth=None))
    part = open_results("run").isel(time=slice(8))
    part.to_zarr("copy.zarr", consolidated=False)
    xr.testing.assert_equal(open_results("copy.zarr").compute(), finished[2].isel(time=slice(8)))
