"""An upgraded network is the one that a user would have drawn with the larger branch."""

from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import xarray as xr

import seculex_batch as sx
from seculex_batch.cli import command
from tests.schemes.villages import PERFECT, TERMS, folder

pytestmark = pytest.mark.usefixtures("without_pages")
QUICK = ("solver=highs", "comparison.optimum=false", "comparison.causes=false")
LINES = "name,from,to,limit_kw,r_ohm,x_ohm,kv\nTrafo,T,B,{},{},{},0.4\nCable,B,N,,0.1,0.02,0.4\n"
STREET = Path(__file__).parents[1] / "fixtures/street.dss"
FREE = "upgrade.yearly_cost=0"


def study(path, lines=(20, 0.4, 0.2), **tables):
    """30 kW of PV, worth 0.08 €/kWh, for two hours."""
    customers = f"{TERMS}\nA,N,-100,10\n"
    return *folder(path, [[0, 0]], [[30, 30]], customers, LINES.format(*lines), **tables), *QUICK


def envelopes(*keys):
    return sx.allocate(sx.load(*keys))[["lower", "upper"]]


def margins(keys, kw):
    loaded = sx.load(*keys, "physics=three_phase", "horizon.hours=1", "orders=none")
    names = loaded.case.customers.names
    given = xr.Dataset(
        {"lower": ("customer", [-kw] * len(names)), "upper": ("customer", [kw] * len(names))},
        {"customer": names},
    )
    return sx.verify_limits(loaded, given).item()


@pytest.mark.parametrize(
    ("keys", "drawn"),
    [
        (["upgrade.factor=2"], (40, 0.2, 0.1)),
        (["upgrade.limit_kw=25"], (25, 0.4, 0.2)),
        (["upgrade.factor=2", "upgrade.limit_kw=25"], (25, 0.2, 0.1)),
    ],
)
def test_a_folder(tmp_path, keys, drawn):
    old, ac = study(tmp_path / "old"), ("physics=ac", "physics.v_max=1.06")
    upgraded = envelopes(*old, *ac, "upgrade.line=trafo", FREE, *keys)
    xr.testing.assert_allclose(upgraded, envelopes(*study(tmp_path / "new", drawn), *ac))


@pytest.mark.parametrize("kw", [3, 12])
def test_the_phases_of_an_opendss_feeder(tmp_path, kw):
    """Both have a tap changer on the transformer, whose compensator reads its current."""
    regulator = "new regcontrol.r transformer=tx winding=2 vreg=120 ptratio=1.95 r=1 ctprim=100\n"
    old = STREET.read_text().replace("set voltagebases", regulator + "set voltagebases")
    new = old.replace("kvas=[100 100]", "kvas=[200 200]")
    new = new.replace("linecode=main length=0.15", "linecode=main length=0.075 normamps=280")
    for name, text in (("old", old), ("new", new)):
        (tmp_path / f"{name}.dss").write_text(text)
    old, new = (("network=opendss", f"network.path={tmp_path}/{n}.dss") for n in ("old", "new"))
    upgraded = margins((*old, "upgrade.line=[TX,a]", "upgrade.factor=2", FREE), kw)
    assert upgraded == pytest.approx(margins(new, kw), abs=1e-6)
    assert upgraded < margins(old, kw) - 1e-3


@pytest.mark.filterwarnings("ignore")  # pandapower's, of its own data
def test_the_phases_of_a_pandapower_net(tmp_path):
    net = pp.create_empty_network()
    high, low = pp.create_bus(net, 20), pp.create_bus(net, 0.4)
    pp.create_ext_grid(net, high, s_sc_max_mva=100, rx_max=0.1, x0x_max=1, r0x0_max=0.1)
    zero = {"vk0_percent": 4, "vkr0_percent": 1, "mag0_percent": 100, "mag0_rx": 0}
    zero |= {"si0_hv_partial": 0.9, "vector_group": "Dyn", "shift_degree": 150, "name": "T"}
    pp.create_transformer_from_parameters(net, high, low, 0.1, 20, 0.4, 1, 4, 0.2, 0.3, **zero)
    pp.create_asymmetric_load(net, low, p_a_mw=0.005, name="home")
    pp.to_json(net, tmp_path / "old.json")
    net.trafo["parallel"] = 3
    pp.to_json(net, tmp_path / "new.json")
    old, new = (
        ("network=pandapower", f"network.path={tmp_path}/{n}.json", "physics.v_min=0.999")
        for n in ("old", "new")
    )
    upgraded = margins((*old, "upgrade.line=T", "upgrade.factor=3", FREE), 40)
    assert upgraded == pytest.approx(margins(new, 40), abs=1e-6)
    assert upgraded < margins(old, 40) - 0.1


def test_a_table_of_ratings_rises_in_proportion(tmp_path):
    ratings = "time,line,limit_kw\n2024-06-01 00:00,Trafo,10\n2024-06-01 01:00,Trafo,16\n"
    keys = (*study(tmp_path, ratings=ratings), "upgrade.line=Trafo", "upgrade.limit_kw=30", FREE)
    np.testing.assert_allclose(envelopes(*keys).lower.values.ravel(), [-15, -24])


def test_a_table_of_ratings_limits_a_line_that_had_none(tmp_path):
    first = "time,line,limit_kw\n2024-06-01 00:00,Cable,7\n"
    keys = study(tmp_path, ratings=first + "2024-06-01 01:00,Cable,9\n")
    np.testing.assert_allclose(envelopes(*keys).lower.values.ravel(), [-7, -9])
    for physics in ("dc", "ac"):  # then the transformer's 20 kW are the limit
        lower = envelopes(*study(tmp_path, ratings=first), f"physics={physics}").lower
        np.testing.assert_allclose(lower.values.ravel(), [-7, -20], rtol=0.06)
    with pytest.raises(sx.InputError, match="Cabel"):
        sx.load(*study(tmp_path, ratings=first + "2024-06-01 01:00,Cabel,9\n"))


def test_the_worth_of_a_kw_is_what_an_upgrade_of_one_adds(tmp_path):
    """A bids the whole 0.08 €/kWh in two hours, for limit that only the transformer withholds."""
    keys = (*study(tmp_path / "in"), *PERFECT, "orders.bid_share=1", "orders.price_spread=0")
    fixed = tmp_path / "in/envelopes.csv"
    fixed.write_text("customer,lower_kw,upper_kw\nA,-5,5\n")
    before = sx.run(*keys, f"output={tmp_path}/before")
    more = ("upgrade.line=Trafo", "upgrade.limit_kw=21", FREE, f"output={tmp_path}/after")
    best = pd.read_csv(tmp_path / "before/limit_worth.csv").iloc[0]
    assert best[["limit", "line", "unit"]].tolist() == ["Trafo export", "Trafo", "kW"]
    assert best.worth_eur == pytest.approx(0.16)
    assert float(sx.run(*keys, *more).welfare.sum() - before.welfare.sum()) == pytest.approx(0.16)


def test_a_sweep_of_options_sets_losses_beside_costs(tmp_path, capsys):
    """Two hours are 1/4380 of a year. Each kW that is curtailed for them loses 0.16 €."""
    (table := tmp_path / "upgrades.csv").write_text(
        "option,line,limit_kw,yearly_cost,yearly_cost_per_kw\nsmall,Trafo,25,438,87.6\n"
        "large,Trafo,40,8760,\n"
    )
    keys = (f"upgrade.table={table}", "upgrade.option=none,small,large", "orders=none")
    assert not command(["-m", *study(tmp_path / "in"), *keys, f"output={tmp_path}/out"])
    summary = pd.read_csv(tmp_path / "out/summary.csv")
    np.testing.assert_allclose(summary.upgrade_cost_eur, [0, 0.2, 2])
    np.testing.assert_allclose(summary.opportunity_loss_eur, [1.6, 0.8, 0], atol=1e-9)
    said = " ".join(capsys.readouterr().out.split())
    assert "upgrade.option=small 0.20 0.20 (2 ✗) 1.00 1.00 1.00 1.00" in said
    assert "with upgrade.option=small costs least: 1.00 €" in said
    assert "A market on the network as it is costs 1.60 €" in said


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("line=Trafoo factor=2 yearly_cost=1", "'Trafoo' is no line or transformer; try Trafo"),
        ("line=Cable limit_kw=50 yearly_cost=1", "'Cable' has no rating to raise"),
        ("line=Trafo limit_kw=0.4 yearly_cost=1", "rated 20 kW already"),
        ("line=Trafo factor=0.5 yearly_cost=1", "at least 1"),
        ("line=Trafo factor=2", "needs a yearly_cost"),
        ("line=Trafo yearly_cost=1", "needs a factor or a limit_kw"),
        ("line=[Trafo,trafo] factor=2 yearly_cost=1", "named twice"),
        ("factor=2", "needs upgrade.line"),
        ("option=a", "needs upgrade.table"),
        ("table={}/two.csv", "two.csv offers a, b, none"),
        ("table={}/bad.csv option=a", "row 3.*'Nothing' is no line"),
    ],
)
def test_refusals(tmp_path, keys, cause):
    header = "option,line,factor,yearly_cost\na,Trafo,2,1\n"
    (tmp_path / "two.csv").write_text(header + "b,Trafo,3,1\n")
    (tmp_path / "bad.csv").write_text(header + "b,Nothing,3,1\n")
    with pytest.raises(sx.InputError, match=cause):
        sx.load(*study(tmp_path / "in"), *(f"upgrade.{k.format(tmp_path)}" for k in keys.split()))


def test_an_option_keeps_its_rows_however_they_spell_it(tmp_path):
    rows = "option,line,factor,yearly_cost\nboth,Trafo,2,1\nBoth.,Cable,3,2\nother,Trafo,4,1\n"
    (tmp_path / "options.csv").write_text(rows)
    keys = f"upgrade.table={tmp_path}/options.csv", "upgrade.option=BOTH"
    built = sx.load(*study(tmp_path / "in"), *keys).upgrades
    assert [(each.line, each.factor) for each in built] == [("Trafo", 2), ("Cable", 3)]
