"""The streamed path, on small tables with small pieces, gives what pandas makes of them."""

import errno
import gc
import pickle
import shutil
import tracemalloc
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import seculex_batch as sx
from seculex_batch.errors import RunError
from seculex_batch.io.bundled import bundled_feeder
from seculex_batch.io.case import Horizon
from seculex_batch.io.files import columnar, delimited
from seculex_batch.io.reading_progress import watching
from seculex_batch.io.scenario.assembly import Imported, build_case
from seculex_batch.io.series import profiles, spool, streaming, tiles
from seculex_batch.study.fingerprint import fingerprint
from tests.io.cases import values
from tests.study.running import feeder

NAMES = [f"H{number:02}" for number in range(12)]
CUSTOMERS = "customer,node,contract_lower_kw,contract_upper_kw\n" + "".join(
    f"{name},B,-10,10\n" for name in NAMES
)


def readings(days=14):
    times = pd.date_range("2024-03-01", periods=24 * days, freq="h")
    frame = pd.DataFrame(
        index=pd.MultiIndex.from_product([times, NAMES], names=["time", "customer"])
    )
    frame[["load_kw", "pv_kw"]] = np.random.default_rng(0).uniform(0, 9, (len(frame), 2)).round(3)
    return frame.reset_index()


FRAME = readings()
LOAD = FRAME.pivot(index="customer", columns="time", values="load_kw").to_numpy()
SAVED = {
    "by time": lambda: FRAME.to_csv(index=False),
    "shuffled": lambda: FRAME.sample(frac=1, random_state=0).to_csv(index=False),
    "german": lambda: FRAME.to_csv(index=False, sep=";", decimal=",").encode("utf-16"),
    "dates that tell late": lambda: FRAME.to_csv(index=False, date_format="%m/%d/%Y %H:%M"),
    "quoted, windows": lambda: (
        FRAME.assign(note="two\nlines, é")
        .to_csv(index=False, lineterminator="\r\n")
        .encode("cp1252")
    ),
    "empty rows": lambda: FRAME.to_csv(index=False).replace("\n2024-03-05", "\n\n,,,\n2024-03-05"),
    "parquet": lambda: FRAME.astype({"customer": "category"}).to_parquet(),
}


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 30_000)
    monkeypatch.setattr(delimited, "ARROW_FROM_BYTES", 1)
    monkeypatch.setattr(columnar, "PIECE_CELLS", 8000)
    monkeypatch.setattr(spool, "HELD_RECORDS", 2000)
    monkeypatch.setattr(tiles, "HELD_VALUES", 1000)
    monkeypatch.setattr(tiles, "_BAND_VALUES", 2000)


def test_every_form_gives_the_same_values_and_the_same_hash(load):
    hashes = set()
    for form, save in SAVED.items():
        case = load(customers=CUSTOMERS, profiles=save())
        assert isinstance(case.load_kw.shapes, tiles.Tiles)
        np.testing.assert_array_equal(values(case.load_kw), LOAD, form)
        hashes.add(fingerprint(case)["inputs_hash"])
    np.testing.assert_array_equal(case.load_kw.block(range(100, 230)), LOAD[:, 100:230])
    apart = np.array([0, 1, LOAD.shape[1] - 1])
    np.testing.assert_array_equal(values(case.take(apart).load_kw), LOAD[:, apart])
    changed = FRAME.assign(pv_kw=FRAME.pv_kw + 0.001 * (FRAME.index == 4000))
    other = fingerprint(load(customers=CUSTOMERS, profiles=changed.to_parquet()))
    assert len(hashes) == 1 and other["inputs_hash"] not in hashes


@pytest.mark.parametrize("cell", ["lots", "1,2", "inf"])
def test_a_fault_in_a_later_piece_names_its_row(refusal, cell):
    rows = FRAME.to_csv(index=False).splitlines()
    rows[3000] = f"{rows[3000].rpartition(',')[0]},{cell}"
    assert "row 3001: " in refusal(customers=CUSTOMERS, profiles="\n".join(rows))


def test_only_the_horizon_and_our_customers_are_kept(load, refusal, monkeypatch):
    kept, add = [], spool.Spool.add
    monkeypatch.setattr(
        spool.Spool, "add", lambda self, new: (kept.append(len(new)), add(self, new))
    )
    two, day = "\n".join(CUSTOMERS.splitlines()[:3]), Horizon("2024-03-08", 24)
    case = load(day, customers=two, profiles=FRAME.to_parquet())
    np.testing.assert_array_equal(values(case.load_kw), LOAD[:2, 168:192])
    assert sum(kept) == 2 * 2 * (5 * 24 + 1)  # Two days' margin on each side.
    outage = FRAME.assign(pv_kw=FRAME.pv_kw.where(FRAME.time < "2024-03-03"))
    assert "pv of H00 has a gap" in refusal(day, customers=two, profiles=outage.to_parquet())


def test_memory_does_not_follow_the_number_of_rows(load):
    peaks = []
    for copies in (1, 1, 8):  # The first loads the libraries.
        names = [f"{name}-{copy}" for copy in range(copies) for name in NAMES]
        frame = pd.concat(FRAME.assign(customer=FRAME.customer + f"-{n}") for n in range(copies))
        customers = CUSTOMERS.split("H")[0] + "".join(f"{name},B,-9,9\n" for name in names)
        text = frame.to_csv(index=False).encode()
        tracemalloc.start()
        load(customers=customers, profiles=text)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 3 * peaks[1]


def test_chunks_go_with_their_case_unless_they_are_carried(load, tmp_path):
    case = load(customers=CUSTOMERS, profiles=FRAME.to_parquet())
    (tmp_path / "profiles.csv").unlink()
    folder = Path(case.load_kw.shapes.store)
    near = pickle.dumps(case)
    far = pickle.dumps(case.carried())
    assert len(near) < LOAD.nbytes
    np.testing.assert_array_equal(values(pickle.loads(near).load_kw), LOAD)
    del case
    gc.collect()
    assert not folder.exists()
    np.testing.assert_array_equal(values(pickle.loads(far).load_kw), LOAD)
    with pytest.raises(RunError, match=r"network\.scratch"):
        values(pickle.loads(near).load_kw)


def test_a_bar_runs_to_its_end(load, monkeypatch):
    monkeypatch.setattr(streaming, "LARGE_BYTES", 1)
    monkeypatch.setattr(profiles, "HELD_RECORDS", 1)
    left = {}

    @contextmanager
    def step(title, total):
        left[title] = total
        yield lambda count: left.update({title: left[title] - count})

    with watching(step):
        load(customers=CUSTOMERS, profiles=FRAME.to_csv(index=False))
    assert left == dict.fromkeys(
        ["Reading profiles.csv, MB", "Checking the meters", "Filling the products"], 0
    )


@pytest.mark.parametrize(("module", "limit"), [(tiles, "MAX_VALUES"), (spool, "MAX_GROUP_RECORDS")])
def test_past_a_limit_there_is_a_way_forward(refusal, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 500)
    message = refusal(customers=CUSTOMERS, profiles=FRAME.to_parquet())
    assert "over the limit of 500" in message and "horizon.hours" in message


def test_a_small_disk_is_known_before_it_is_full(refusal, monkeypatch):
    usage = shutil.disk_usage(".")._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    assert "set network.scratch" in refusal(customers=CUSTOMERS, profiles=FRAME.to_parquet())


@pytest.mark.parametrize(
    ("error", "cause"), [(MemoryError(), "memory ran out"), (OSError(errno.ENOSPC, ""), "is full")]
)
def test_running_out_gives_a_way_forward(load, monkeypatch, error, cause):
    def fail(self):
        raise error

    monkeypatch.setattr(spool.Spool, "_flush", fail)
    with pytest.raises(RunError, match=f"{cause}.*horizon.hours"):
        load(customers=CUSTOMERS, profiles=FRAME.to_parquet())


@pytest.mark.parametrize("layout", ["kvar", "kvarh", "varh, wide"])
def test_reactive_load_reaches_the_chunks_with_its_sign(load, layout):
    frame = FRAME.assign(kvar=FRAME.load_kw - 4)
    frame["time"] -= (frame.time - frame.time[0]) / 2  # half hours, so that kvarh is not kvar
    factor = {"kvar": 1, "kvarh": 0.5, "varh, wide": 500}[layout]
    frame[f"load_{layout.split(',')[0]}"] = factor * frame.pop("kvar")
    if "wide" in layout:
        frame = frame.pivot(index="time", columns="customer")
        frame = frame.set_axis([f"{who} {what}" for what, who in frame], axis=1).reset_index()
    for saved in (frame.to_csv(index=False), frame.to_parquet()):
        case = load(customers=CUSTOMERS, profiles=saved)
        assert isinstance(case.load_kvar.shapes, tiles.Tiles)
        np.testing.assert_allclose(values(case.load_kvar), LOAD - 4, atol=1e-12)
        np.testing.assert_array_equal(values(case.load_kw), LOAD)


def test_a_study_reads_its_blocks_from_the_chunks(tmp_path):
    tables = {"customers": CUSTOMERS, "profiles": readings(4).to_csv(index=False)}
    inputs = feeder(tmp_path / "in", **tables)
    results = sx.run(
        *inputs, "solver=highs", "orders=none", "blocks.size=40", f"output={tmp_path}/out"
    )
    np.testing.assert_allclose(results["load"].transpose("customer", "time"), LOAD[:, :96], 1e-6)


def test_chunks_replace_the_shapes_of_a_network_that_has_its_own(tmp_path):
    own, horizon = bundled_feeder(), Horizon("2024-03-01", 24 * 14)
    FRAME.replace(dict(zip(NAMES, own.names, strict=False))).to_parquet(
        path := tmp_path / "m.parquet"
    )
    case, usual = (build_case(own, Imported(profiles=p), horizon, 0) for p in (str(path), None))
    np.testing.assert_array_equal(values(case.load_kw)[:12], LOAD)
    np.testing.assert_array_equal(values(case.load_kw)[12:], values(usual.load_kw)[12:])
