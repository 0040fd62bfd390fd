"""The small studies in ../shared/cases."""

import pytest

from tests.grid.judges import shared
from tests.grid.owners import studied
from tests.schemes.villages import PERFECT


def case(name, *keys):
    return studied(
        "study=files", f"inputs={shared(f'cases/studies/{name}')}", "solver=highs", *keys
    )[1]


@pytest.mark.parametrize("name", ["battery_free_energy", "battery_bottomless"])
def test_a_battery_holds_what_it_has_taken(name):
    values = case(name, *PERFECT)
    stored = 5 + values["battery"].cumsum(axis=-1)
    assert values["stored_energy"] == pytest.approx(stored) and abs(values["battery"]).sum() > 5
    assert stored.min() > -1e-9 and stored.max() < 10 + 1e-9


def test_a_negative_price_sheds_nothing():
    values = case("negative_price", *PERFECT)
    assert not values["shedding"][-1].any() and values["opportunity_loss"].min() >= 0


def test_a_sale_past_zero_is_not_delivered():
    values = case("sale_past_zero")
    assert values["overload"][-1] == pytest.approx(0.5)
    assert values["undelivered"][:, 0] == pytest.approx([0, 5])


def test_marginal_prices_under_ac_leave_no_deficit():
    values = case("ac_marginal", "physics=ac", "settlement=marginal")
    assert values["payment"].sum() >= 0 and values["largest_total_width"] >= 98
