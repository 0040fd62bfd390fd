"""The reference cases beside the checkout give the values that their README states."""

from pathlib import Path

import numpy as np
import pytest

from seculex_batch.errors import InputError
from seculex_batch.io.case import Horizon
from seculex_batch.io.folder import Folder
from tests.io.cases import values

CASES = Path(__file__).parents[3] / "shared" / "cases" / "meters"
pytestmark = pytest.mark.skipif(not CASES.is_dir(), reason="../shared/cases/meters is absent")

SETTINGS = {
    "stamp_end_shifts_prices": {"stamp": "end"},
    "entsoe_two_sequences": {"timezone": "Europe/Berlin"},
    "value_in_skipped_hour": {"timezone": "Europe/Berlin"},
}
# Hours, and kWh of load and of PV.
ENERGY = {
    "step_change_kwh": (96, 96, 0),
    "step_change_kwh_interpolate": (48, 48, 0),
    "wh_as_kwh": (24, 12, 0),
    "enedis": (4, 2, 0),
    "register_readings": (24, 24, 0),
    "opsd": (4, 2, 1),
    "date_and_time_columns": (2, 2, 0),
    "green_button": (4, 2, 0),
    "one_meter_no_customer_column": (4, 2, 0),
    "import_export_rows": (1, 1, 0.4),
    "day_per_row": (48, 48, 48),
    "identical_duplicate_row": (4, 4, 0),
    "blank_row_off_grid": (4, 4, 0),
    "negative_pv_at_night": (1, 1, 0),
    "value_in_skipped_hour": (23, 23, 0),
    "unnamed_time_column": (4, 4, 0),
    "unnamed_time_parquet": (4, 4, 0),
    "mapping_loses_to_time": (4, 4, 0),
    "pvgis_stamp": (4, 0, 4),
    "extra_meters": (30, 30, 0),
}
# The import price, by product.
PRICES = {
    "step_change_prices": {0: 0.5, 1: 0.1, 2: 0.5},
    "step_change_prices_mostly_hourly": {0: 0.5, 1: 0.1, 2: 0.5},
    "price_per_mwh": {0: 0.08512},
    "nordpool": {16: 0.0905},
    "stamp_end_shifts_prices": {17: 0.1, 18: 0.9},
    "one_column_both_prices": {0: 0.11},
    "entsoe_two_sequences": {0: 0.08, 3: 0.08},
}


def read(name):
    return Folder(folder=str(CASES / name), **SETTINGS.get(name, {})).load(Horizon(), 0)


@pytest.mark.parametrize("name", ENERGY)
def test_energy(name):
    case = read(name)
    sums = len(case.time), values(case.load_kw).sum(), values(case.pv_kw).sum()
    np.testing.assert_allclose(np.multiply(sums, case.step_minutes / 60), ENERGY[name], 1e-12)


@pytest.mark.parametrize("name", PRICES)
def test_prices(name):
    found = values(read(name).import_price)[0, list(PRICES[name])]
    np.testing.assert_allclose(found, list(PRICES[name].values()), 1e-12)


def test_spring_without_a_zone():
    with pytest.raises(InputError, match=r"set network\.timezone"):
        read("spring_no_timezone")
