"""Inverter curves: what they let a customer export, and what they curtail."""

import numpy as np
import pytest
from scipy.optimize import brentq

from seculex_batch.errors import InputError
from seculex_batch.grid.inverters import standard_curve
from seculex_batch.status import Status
from tests.grid.owners import studied
from tests.study.running import feeder

R, X, VOLTS2 = 0.6, 0.5, 400.0**2 / 1000
LINES = f"from,to,limit_kw,r_ohm,x_ohm,kv\nT,B,500,{R},{X},0.4\n"
TERMS = "customer,node,contract_lower_kw,contract_upper_kw"


def voltage(kw, kvar):
    """At the line's end, for the powers drawn there."""
    half = 0.5 - (R * kw + X * kvar) / VOLTS2
    return (half + (half**2 - (R**2 + X**2) * (kw**2 + kvar**2) / VOLTS2**2) ** 0.5) ** 0.5


def study(folder, columns, cells, *keys, pv_kw=60, **tables):
    profiles = f"time,customer,load_kw,pv_kw\n2024-06-21 12:00,A,0,{pv_kw}\n"
    customers = f"{TERMS},{columns}\nA,B,-60,60,{cells}\n"
    tables = {"lines": LINES, "customers": customers, "profiles": profiles} | tables
    files = feeder(folder, **tables)
    values = studied(*files, "physics=ac", "orders=none", "solver=highs", *keys)[1]
    assert values["status"] == Status.OPTIMAL
    return values


def test_volt_var_lets_a_customer_export_more(tmp_path):
    curves = "curve,voltage_pu,kvar_share\nmine,1.02,0\nmine,1.12,-0.25\n"
    keys = "inverter_kva,inverter_control", "80,Mine"
    helped = brentq(lambda kw: voltage(-kw, 0.2 * 80) - 1.1, 0, 60)
    alone = brentq(lambda kw: voltage(-kw, 0) - 1.1, 0, 60)
    assert helped > 1.4 * alone
    found = study(tmp_path, *keys, curves=curves)["lower"]
    assert 0.97 * helped < -found < helped
    frozen = study(tmp_path, *keys, "physics.controls=false", curves=curves)["lower"]
    assert 0.97 * alone < -frozen < alone


def test_an_inverter_that_is_off_gives_no_support(tmp_path):
    found = study(tmp_path, "inverter_kva,inverter_control", "80,ieee1547")["upper"]
    alone = brentq(lambda kw: voltage(kw, 0) - 0.9, 0, 40)
    assert 0.97 * alone < found < alone


def test_volt_watt_counts_as_curtailment(tmp_path):
    curves = "curve,voltage_pu,kw_share\nmine,1.04,1\nmine,1.09,0\n"
    values = study(tmp_path, "inverter_kva,inverter_control", "60,mine", curves=curves)
    fed = brentq(lambda kw: 60 * (1.09 - voltage(-kw, 0)) / 0.05 - kw, 0, 60)
    assert values["curtailment"][:, 0, 0] == pytest.approx(60 - fed, abs=1e-4)
    assert (values["overload"] < 0).all()


def test_the_american_curve_is_the_standards():
    points = np.array(standard_curve("ieee1547", 5).volt_var)
    # IEEE 1547-2018, table 8, category B.
    assert points.tolist() == [[0.92, 0.44], [0.98, 0], [1.02, 0], [1.08, -0.44]]


@pytest.mark.parametrize("metered", [False, True])
def test_reactive_load_comes_from_a_power_factor_or_a_profile(tmp_path, metered):
    """The passive neighbour draws 5 kW and, by the profile, 8 kvar; by its power factor, 3.75."""
    customers = f"{TERMS},passive,power_factor\nA,B,0,60,0,\nZ,B,0,9,1,0.8\n"
    profiles = "time,customer,load_kw,pv_kw,load_kvar\n2024-06-21 12:00,A,1,0,\n"
    profiles += "2024-06-21 12:00,Z,5,0,8\n"
    if not metered:
        profiles = profiles.replace(",load_kvar", "").replace(",\n", "\n").replace(",8\n", "\n")
    keys = "allocation.passive_margin=0"
    found = study(tmp_path, "", "", keys, customers=customers, profiles=profiles)["upper"][0]
    most = brentq(lambda kw: voltage(kw + 5, 8 if metered else 3.75) - 0.9, 0, 30)
    assert 0.97 * most < found < most


@pytest.mark.parametrize(
    ("cells", "curves", "cause"),
    [
        ("5,as477", None, "as477.*one of none, as4777"),
        ("-5,as4777", None, "cannot be negative"),
        ("5,c", "curve,voltage_pu,kvar_share\nc,253,0\n", r"in p\.u\."),
        ("5,c", "curve,voltage_pu,kvar_share\nc,1,0\nc,1.1,0.4\n", "supply is positive"),
    ],
)
def test_bad_inverters_are_refused(tmp_path, cells, curves, cause):
    with pytest.raises(InputError, match=cause):
        study(tmp_path, "inverter_kva,inverter_control", cells, curves=curves)
