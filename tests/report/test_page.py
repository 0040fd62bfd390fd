import base64
import hashlib
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from seculex_batch import InputError, run
from seculex_batch.report import plot_benefits, plot_curtailment, plot_envelopes, plot_feeder
from tests.study.running import INLINE, feeder


def read(folder):
    """A report's text, and the text in each of its plots."""
    page = (folder / "report.html").read_text(encoding="utf-8")
    images = re.findall(r'src="data:image/svg\+xml;base64,(.*?)"', page)
    return page, [list(ElementTree.fromstring(base64.b64decode(i)).itertext()) for i in images]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("days")


@pytest.fixture(scope="module")
def days(folder):
    return run(*INLINE, f"output={folder}")


def test_the_page_is_whole_offline_and_leads_with_what_was_found(days, folder):
    page, plots = read(folder)
    assert len(plots) == 4
    assert not re.search(
        r"<link|href=\"(?!#)|https?://(?!www.w3.org/2000/svg)|src=\"(?!data:)", page
    )
    (script,) = re.findall(r"<script>(.*?)</script>", page, re.DOTALL)
    allowed = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    own = f"'sha256-{allowed}'"
    assert f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src {own}" in page
    order = ["Without control the network", "All 48 hours are optimal and secure", "PV (kWh)"]
    order += [">Envelopes before", " per kW", "Who pays", "(ODbL)", "PDHG iterations", "HiGHS"]
    assert sorted(order, key=page.index) == order


def test_users_text_stays_text(tmp_path):
    names = ("<img src=x>&$\\frac$", "=1+1 電力")
    lines = "name,from,to,limit_kw\n<b>main</b>,T,B,20\nspur,B,N1,10\n"
    run(*feeder(tmp_path / "in", names=names, lines=lines), f"output={tmp_path}/run")
    page, plots = read(tmp_path / "run")
    assert "&lt;img src=x&gt;&amp;" in page
    assert "&lt;b&gt;main&lt;/b&gt; export" in page
    assert "<img src=x" not in page
    assert set(names) <= set(plots[0])
    assert pd.read_csv(tmp_path / "run/benefits.csv").customer.tolist() == [
        names[0],
        f"'{names[1]}",
    ]


def test_the_page_of_a_large_feeder_stays_small(tmp_path):
    large = ("network=synthetic", "network.customers=3000", "horizon.hours=2", "orders=none")
    run(*INLINE, *large, "solver=highs", "allocation=equal", f"output={tmp_path}")
    page, _ = read(tmp_path)
    assert "3,000 customers" in page
    assert len(page) < 800_000
    assert page.count("<tr>") < 80


def test_findings_are_shown(tmp_path):
    results = run(*INLINE, "orders=strategic", "orders.steps=2", f"output={tmp_path}")
    page, _ = read(tmp_path)
    assert results.findings
    assert all(title in page for title in results.findings)


def test_the_envelope_plot_draws_the_stored_values(days):
    name = days.customer.to_numpy()[~days.passive.to_numpy()][0]
    (axes,) = plot_envelopes(days, "2016-06-02", [name]).axes
    shown = days.sel(time="2016-06-02", customer=name)
    lower, upper, wanted, real = (line.get_ydata()[::2] for line in axes.lines)
    np.testing.assert_array_equal([lower, upper], [shown.lower, shown.upper])
    np.testing.assert_allclose(wanted, shown["load"] - shown.pv)
    assert ((lower - 1e-9 <= real) & (real <= upper + 1e-9)).all()
    with pytest.raises(InputError, match="without 2017-01-01"):
        plot_envelopes(days, "2017-01-01")
    with pytest.raises(InputError, match="unknown customer"):
        plot_envelopes(days, customers=["nobody"])


def test_the_heat_map_has_days_across_and_hours_up(days):
    image = plot_curtailment(days).axes[1].images[0].get_array()
    total = days.curtailment.sel(scheme="seculex").sum("customer").to_numpy()
    assert total.max() > 0
    np.testing.assert_allclose(image, total.reshape(2, 24).T, rtol=1e-6)


@pytest.mark.parametrize("plot", [plot_benefits, plot_curtailment, plot_envelopes, plot_feeder])
def test_plots_take_part_of_a_run_and_show_in_a_notebook(plot, days):
    assert plot(days.isel(time=slice(5, 30)))._repr_png_().startswith(b"\x89PNG")
