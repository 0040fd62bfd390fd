"""What the page says first, and the data that lets a reader pick days and customers."""

import base64
import json
import re
import zlib

import numpy as np
import pytest

from seculex_batch import InputError, run
from seculex_batch.report import explorer, plot_envelopes
from seculex_batch.report.digest import Digest
from tests.schemes.villages import TERMS, folder

QUICK = ("solver=highs", "comparison.optimum=false", "comparison.causes=false")


def page_of(path):
    return (path / "report.html").read_text("utf-8").replace("\xa0", " ")


def unpacked(data, day):
    """(series, product, customer), and each customer's step in kW."""
    content, count = zlib.decompress(base64.b64decode(day["packed"])), len(data["names"])
    step = 10.0 ** np.frombuffer(content[:count], np.int8)
    whole = np.frombuffer(content[count:], np.uint8).reshape(2, -1).T.copy().view("<i2")
    whole = whole.reshape(len(data["series"]), -1, count)
    whole[1::2] += whole[::2]
    return whole * step, step


@pytest.fixture(scope="module")
def autumn(tmp_path_factory):
    """Three days in Berlin, of which the second has 25 hours and all the sun."""
    path, rng = tmp_path_factory.mktemp("autumn"), np.random.default_rng(0)
    pv = rng.uniform(0, 900, (2, 73)) * [[1], [0.01]] * (np.abs(np.arange(73) - 36) < 5)
    customers = f"{TERMS}\nA,B,-900,10\nB,B,-900,10\n"
    keys = folder(
        path / "in", rng.uniform(0, 3, (2, 73)), pv, customers, "from,to,limit_kw\nT,B,500\n"
    )
    text = (path / "in/profiles.csv").read_text().splitlines()
    times = np.tile(np.datetime64("2024-10-25T22") + np.arange(73), 2)
    rows = [
        f"{time}:00Z,{row.partition(',')[2]}" for time, row in zip(times, text[1:], strict=True)
    ]
    (path / "in/profiles.csv").write_text("\n".join([text[0], *rows]))
    return run(*keys, *QUICK, "network.timezone=Europe/Berlin", f"output={path}/out"), path / "out"


def test_the_page_holds_every_day_in_the_studys_own_zone(autumn):
    results, page = autumn[0], page_of(autumn[1])
    assert "2024-10-26 00:00 to 2024-10-28 23:00 Europe/Berlin" in page
    data = json.loads(re.search(r'id="explorer-data">(.*?)</script>', page)[1])
    assert [len(day["wall"]) for day in data["days"]] == [24, 25, 24]
    day = data["days"][data["day"]]
    assert (day["date"], day["wall"][2:5], day["passed"][2:5]) == (
        "2024-10-27",
        [120, 120, 180],
        [120, 180, 240],
    )
    kw, step = unpacked(data, day)
    part = results.isel(time=slice(24, 49))
    stored = [part[name] for name in data["series"][:4]]
    stored += [part["load"] - part.pv, part.net_power.sel(scheme="seculex")]
    assert (np.abs(kw - np.array(stored)) <= 0.501 * step).all()


def test_a_large_run_keeps_its_worst_day_and_says_so(autumn, monkeypatch):
    monkeypatch.setattr(explorer, "_MOST_CELLS", 60)
    data = explorer.explorer(Digest.of(autumn[0], "Europe/Berlin"))
    assert [day["date"] for day in data["days"]] == ["2024-10-27"]
    assert "most congested day" in data["limited"]


def test_plots_take_a_zone_and_are_in_utc_without(autumn):
    local = plot_envelopes(autumn[0], "2024-10-26", ["A"], timezone="Asia/Tokyo").axes[0]
    assert (local.get_xlabel(), local.get_xlim()) == ("Hour of 2024-10-26, Asia/Tokyo", (7, 24))
    assert plot_envelopes(autumn[0], "2024-10-25", ["A"]).axes[0].get_xlim() == (22, 24)
    with pytest.raises(InputError, match=r"report.timezone is 'Berlin'"):
        run("study=paper", "report.timezone=Berlin")


def test_the_papers_report_opens_with_its_table_and_its_capacities(tmp_path):
    """Of 71 kW, the paper curtails 7 with batteries, 1 with SecuLEx and 9 under ANM."""
    upgrade = ("upgrade.line=T-B", "upgrade.limit_kw=60", "upgrade.yearly_cost=5")
    run("study=paper", "analysis=hosting", *QUICK, *upgrade, f"output={tmp_path}")
    page = page_of(tmp_path)
    lead = re.search(r'<p class="found">(.*?)</p>', page)[1]
    assert len(re.findall(r"\.(?: [A-Z]|$)", lead)) == 3
    for words in ("would be overloaded", "9.9 % of their PV", "1.4 %", "13 %", "host 62.0 kW"):
        assert words in lead
    assert "Violation of T-B export" in page
    assert "Cost of the upgrade" not in page  # it changes nothing
    assert page.index("Hosting capacity for PV") < page.index("Schemes compared")


def test_a_single_upgrade_stands_beside_the_losses(tmp_path):
    """With 9 kW more, ANM has nothing to curtail. An hour is 1/8760 of the year."""
    upgrade = ("upgrade.line=T-B", "upgrade.limit_kw=69", "upgrade.yearly_cost=4380")
    run("study=paper", *QUICK, *upgrade, f"output={tmp_path}")
    text = " ".join(re.sub(r"<.*?>", " ", page_of(tmp_path)).split())
    assert "with T-B upgraded, which costs 0.50 € over the hour" in text
    assert "Together (€) 0.50 0.50 " in text
