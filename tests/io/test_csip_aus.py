"""Exported controls meet the published schemas, and are never wider than the envelopes."""

from fractions import Fraction
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from lxml import etree

from seculex_batch import run
from seculex_batch.io import exports
from seculex_batch.io.csip_aus import CsipAus

NAMESPACES = {"s": "urn:ieee:std:2030.5:ns", "a": "https://csipaus.org/ns"}
NAMES = ["a", "A", "../<x>&電", "nul", "passive"]


@pytest.fixture(scope="module")
def schema():
    return etree.XMLSchema(file=str(files("py20305") / "schemas/csipaus-core.xsd"))


def read(folder, schema):
    """By site: each control's mRID, start, duration, and import and export limit in watts."""
    found = {}
    for site, file in pd.read_csv(folder / "sites.csv", dtype=str).to_numpy():
        schema.assertValid(root := etree.parse(folder / file).getroot())
        assert int(root.get("all")) == int(root.get("results")) == len(root)

        def texts(path, root=root):
            return root.xpath(f"//{path}/text()", namespaces=NAMESPACES)

        watts = [
            np.array(texts(f"a:{side}/s:value"), int)
            * 10 ** np.array(texts(f"a:{side}/s:multiplier"), int)
            for side in ("opModImpLimW", "opModExpLimW")
        ]
        times = (map(int, texts(f"s:interval/s:{name}")) for name in ("start", "duration"))
        found[site] = list(zip(texts("s:mRID"), *times, *watts, strict=True))
    return found


def test_limits_of_every_size_are_rounded_inward(tmp_path, schema, monkeypatch):
    monkeypatch.setattr(exports, "CELLS_AT_ONCE", 35)
    rng = np.random.default_rng(0)
    kw = 10 ** rng.uniform(-4, 6, (2, 40, 5)) * rng.choice([1, 1, -1], (2, 40, 5))
    kw[:, 1:6, 0] = [32.767, 32.768, -32.769, 0, np.nextafter(0.117, 0)]
    lower, upper = np.sort(kw * [[[-1]], [[1]]], axis=0)
    lower[0], status = np.nan, [2] + [1] * 39
    time = pd.date_range("2024-06-21", periods=40, freq="5min")
    results = xr.Dataset(
        {
            "lower": (("time", "customer"), lower),
            "upper": (("time", "customer"), upper),
            "status": ("time", status, {"flag_values": [1, 2], "flag_meanings": "optimal no"}),
            "passive": ("customer", [name == "passive" for name in NAMES]),
            "order_id": (("time", "order"), np.zeros((40, 0))),
        },
        {"time": time, "customer": NAMES},
        {"step_minutes": 5},
    )
    exports.export(results, tmp_path, "csip_aus", CsipAus(pen=0xABC))
    found = read(tmp_path, schema)
    assert list(found) == NAMES[:4]
    assert len({path.name.lower() for path in (tmp_path / "csip_aus").iterdir()}) == 4
    assert pd.read_csv(tmp_path / "withheld.csv").time.tolist() == ["2024-06-21T00:00:00Z"]
    mrids = {control[0] for controls in found.values() for control in controls}
    assert len(mrids) == 4 * 39
    assert {mrid[24:] for mrid in mrids} == {"00000ABC"}
    for site, controls in enumerate(found.values()):
        for product, (_, start, seconds, *watts) in enumerate(controls, 1):
            assert (start, seconds) == (time[product].timestamp(), 300)
            for written, true in zip(watts, (upper, -lower), strict=True):
                limit = true[product, site]
                assert float(Fraction(int(written), 1000)) <= limit
                assert 1000 * limit - written <= max(1, abs(limit) * 1000 / 3276)


def test_the_papers_envelopes(tmp_path, schema):
    run("study=paper", "export=csip_aus", f"output={tmp_path}")
    limits = {site: own[0][3:] for site, own in read(tmp_path / "exports", schema).items()}
    exported = {"C1": 0, "C2": 21_000, "C3": 25_000, "C4": 14_000}
    assert limits == {site: (15_000, watts) for site, watts in exported.items()}
