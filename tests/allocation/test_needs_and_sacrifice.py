"""The rule that follows forecasts, and max-min with a sacrifice, by hand."""

import pytest

import seculex_batch as sx
from tests.grid.judges import shared
from tests.grid.owners import NOON, studied
from tests.schemes.villages import TERMS, folder

EXACT = ("allocation=forecast", "allocation.passive_margin=0")


@pytest.mark.parametrize(
    ("load", "upper"), [([9, 1, 0], [9, 1.5, 1.5]), ([9, 8, 1], [5.5, 5.5, 1])]
)
def test_forecast_needs_come_first(tmp_path, load, upper):
    customers = f"{TERMS}\nA,B,0,15\nB,B,0,15\nC,B,0,15\n"
    keys = folder(
        tmp_path, [[kw] for kw in load], [[0]] * 3, customers, "from,to,limit_kw\nT,B,12\n"
    )
    assert sx.allocate(sx.load(*keys, *EXACT)).upper.values[0] == pytest.approx(upper)


@pytest.mark.parametrize("rule", ["lexmaxmin", "per_side", "priority"])
def test_a_sacrifice_frees_whom_a_hair_holds_back(tmp_path, rule):
    """The far voltage allows 0.001·A + B = 15.2 kW, and A's own line 40 kW."""
    lines = "from,to,limit_kw,r_ohm,x_ohm,kv\nT,B,500,0.001,0,0.4\n"
    lines += "B,F,500,0.999,0,0.4\nB,N,40,1e-9,0,0.4\n"
    keys = folder(tmp_path, [[0]] * 2, [[0]] * 2, f"{TERMS}\nA,N,0,90\nB,F,0,90\n", lines)

    def upper(sacrifice):
        more = "physics=lindistflow", f"allocation={rule}", f"allocation.sacrifice={sacrifice}"
        return sx.allocate(sx.load(*keys, *more)).upper.values[0]

    fair = 15.2 / 1.001
    assert upper(0) == pytest.approx([fair, fair])
    assert upper(0.01) == pytest.approx([40, 0.99 * fair])
    assert upper(0.001) == pytest.approx([2 * fair, 0.999 * fair])


def test_equals_sacrifice_nothing():
    study = sx.load("study=paper", "allocation.sacrifice=0.05")
    assert sx.allocate(study).lower.values[0] == pytest.approx([0, -20, -20, -20])


def test_the_reference_case_of_weak_coupling():
    path = shared("cases/networks/weak_coupling/Master.dss")
    keys = "network=opendss", f"network.path={path}", "physics=three_phase", "solver=highs"
    values = studied(*keys, *NOON, "allocation.sacrifice=0.01")[1]
    assert values["initial_upper"][:, 0] == pytest.approx([41, 14.2], rel=0.02)
