"""Devices draw and feed what OpenDSS's own time series gives, and a table sets their terms."""

import numpy as np
import pytest

from seculex_batch.errors import InputError
from seculex_batch.io.case import Horizon
from seculex_batch.io.opendss_source import OpenDss

library = pytest.importorskip("opendssdirect")

HEAD = """
new circuit.c basekv=0.4 mvasc3=1e4 mvasc1=1e4
new line.l bus1=sourcebus bus2=b r1=1e-3 x1=0 r0=1e-3 x0=0 c1=0 c0=0 normamps=400
new loadshape.day npts=3 interval=1 mult=[0.2 1 0.6]
new loadshape.both npts=3 interval=1 mult=[0.2 1 0.6] qmult=[1 0.5 0]
new loadshape.kw npts=3 interval=1 mult=[3 7 5] useactual=yes
new xycurve.eff npts=3 xarray=[0.1 0.5 1] yarray=[0.85 0.93 0.97]
new xycurve.hot npts=2 xarray=[25 75] yarray=[1 0.8]
new growthshape.g npts=2 year=[1 5] mult=[1.05 1.02]
new load.other bus1=b.1 phases=1 kv=0.23 kw=1 daily=day
"""
DEVICES = {
    "fixed": "new load.x bus1=b kv=0.4 kw=10 daily=day status=fixed\nset loadmult=2",
    "loadmult": "new load.x bus1=b kv=0.4 kw=10 daily=day\nset loadmult=2",
    "qmult": "new load.x bus1=b kv=0.4 kw=10 kvar=6 daily=both",
    "actual": "new load.x bus1=b kv=0.4 kw=10 daily=kw",
    "growth": "new load.x bus1=b kv=0.4 kw=10 daily=day growth=g\nset year=4",
    "usual growth": "new load.x bus1=b kv=0.4 kw=10 daily=day\nset %growth=10 year=3",
    "genmult": "new generator.x bus1=b kv=0.4 kw=10 pf=1 daily=day\nset genmult=0.5",
    "fixed generator": "new generator.x bus1=b kv=0.4 kw=10 pf=1 daily=day status=fixed",
    "actual generator": "new generator.x bus1=b kv=0.4 kw=10 pf=1 daily=kw",
    "%pmpp": "new pvsystem.x bus1=b kv=0.4 pmpp=10 kva=12 %pmpp=70 daily=day %cutin=0 %cutout=0",
    "efficiency": "new pvsystem.x bus1=b kv=0.4 pmpp=10 kva=9 effcurve=eff daily=day irrad=0.98",
    "temperature": "new pvsystem.x bus1=b kv=0.4 pmpp=10 kva=10 p-tcurve=hot temp=50 daily=day",
    "cut-in": "new pvsystem.x bus1=b kv=0.4 pmpp=10 kva=10 %cutin=30 %cutout=30 daily=day",
}


@pytest.fixture
def read(tmp_path):
    def read(device, table=None):
        (path := tmp_path / "m.dss").write_text(f"{HEAD}{device}\n")
        (tmp_path / "who.csv").write_text(table or "")
        source = OpenDss(path=str(path), customer_table=table and str(tmp_path / "who.csv"))
        return source.load(Horizon("2016-01-01", 3), 0), path

    return read


@pytest.mark.parametrize("name", DEVICES)
def test_powers_are_opendsss(read, name):
    case, path = read(DEVICES[name])
    library.Basic.AllowChangeDir(False)
    dss, theirs = library.NewContext(), []
    dss.Text.Commands(f'redirect "{path}"\nset mode=daily number=1 stepsize=1h tolerance=1e-9')
    for _ in range(3):
        dss.Solution.Solve()
        dss.Circuit.SetActiveElement(DEVICES[name].split()[1])
        theirs.append(np.array(dss.CktElement.Powers()).view(complex).sum())
    x, hours = case.customers.names.tolist().index("x"), range(3)
    load = case.load_kw.block(hours)[x]
    kvar = case.customers.kvar_per_kw[x] * load
    kvar += 0 if case.load_kvar is None else case.load_kvar.block(hours)[x]
    assert load - case.pv_kw.block(hours)[x] + 1j * kvar == pytest.approx(theirs, abs=1e-3)


def test_a_customer_table_changes_only_its_filled_cells(read):
    usual = read(DEVICES["loadmult"])[0].customers
    table = (
        "customer,passive,contract_upper_kw,guaranteed_upper_kw,import_price,battery_kw,battery_kwh\n"
        "x,,40,3,,5,12\nother,yes,,,0.5,,\n"
    )
    customers = read(DEVICES["loadmult"], table)[0].customers
    assert customers.passive.tolist() == [True, False]
    assert customers.contract_upper_kw.tolist() == [usual.contract_upper_kw[0], 40]
    assert customers.import_price.tolist() == [0.5, usual.import_price[1]]
    assert (customers.guaranteed_upper_kw[1], customers.battery_kwh[1]) == (3, 12)
    assert customers.contract_lower_kw[1] == -5


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("customer,weight\nnobody,1\n", "nobody"),
        ("customer,weight\nx,1\nx,2\n", "customer 'x'"),
        ("customer,contract_upper_kw,guaranteed_upper_kw\nx,2,3\n", "above contract_upper_kw"),
        ("customer,power_factor\nx,95\n", "at most 1"),
    ],
)
def test_a_bad_customer_table_is_refused(read, table, cause):
    with pytest.raises(InputError, match=cause):
        read(DEVICES["loadmult"], table)
