"""The small networks in ../shared/cases, whose right values are OpenDSS's or pandapower's."""

import pytest

from seculex_batch.status import Status
from tests.grid.judges import shared
from tests.grid.owners import NOON, studied

EXPORT_AND_IMPORT_KW = {
    "centre_tap_silent": (0, 24.5),
    "centre_tap": (0, 24.4),
    "open_delta": (0, 300),
    "load_pf": (0, 54),
    "source_shape": (12.8, None),
    "trafo_normhkva": (None, 118),
    "reactor_normamps": (None, 68),
    "rated_400 network.line_rating_a=1000": (None, 270),
    "pp_bus_band": (12.3, 11.5),
    "pp_switch_rating": (None, 43),
    "pp_idle_devices": (15, None),
    "pp_ring": (None, 15),
    "pp_shunt": (None, 15),
    "neutral_earthed_at_one_end": (None, 11.19),
    "lossless_source physics=ac": (None, 900),
    "no_bases": (None, 4.7),
    "windows_case": (None, None),
    "lexmaxmin_stalls network.uptake.pv=1": (29.7, 28.7),
}


def sums(case, *keys):
    folder = shared(f"cases/networks/{case}")
    network = ("network=opendss", f"network.path={folder / 'Master.dss'}", "physics=three_phase")
    if (folder / "net.json").exists():
        network = ("network=pandapower", f"network.path={folder / 'net.json'}", "physics=ac")
    values = studied(*network, *NOON, "solver=highs", *keys)[1]
    assert values["status"] == Status.OPTIMAL
    return -values["initial_lower"].sum(), values["initial_upper"].sum()


@pytest.mark.parametrize("case", EXPORT_AND_IMPORT_KW)
def test_case(case):
    for found, expected in zip(sums(*case.split()), EXPORT_AND_IMPORT_KW[case], strict=True):
        assert expected is None or found == pytest.approx(expected, rel=0.03)


def test_the_regulator_leaves_no_more_than_at_the_middle_of_its_band():
    assert 0.9 * 1092 < sums("regulator")[0] < 1092
