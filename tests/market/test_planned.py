"""Customers who plan their day: their steps, their prices and their revisions."""

import numpy as np
import pytest

import seculex_batch as sx
from tests.grid.owners import studied
from tests.schemes.villages import TERMS, folder, village

EXACT = ("orders=plans", "orders.participation=1", "orders.price_spread=0", "solver=highs")
LINE = "from,to,limit_kw\nT,B,12\n"
TWO = f"{TERMS},export_price\nA,B,-30,0,0.1\nB,B,-30,0,0.06\n"


def test_a_limit_is_bid_for_and_offered_in_steps(tmp_path):
    study = sx.load(
        *folder(tmp_path, [[0], [0]], [[10], [4]], TWO, LINE), *EXACT, "orders.margin=1"
    )
    book = sx.clear(study, sx.allocate(study)).orders.sort_values("price")
    bids, asks = book[book.type == "buy"], book[(book.type == "sell") & (book.customer == "B")]
    forecast = 6 + bids.quantity.iloc[1]
    assert bids.price.tolist() == pytest.approx([0.025, 0.1])
    assert bids.quantity.iloc[0] == pytest.approx(0.1 * forecast) and 7 < forecast < 13
    assert asks.price.tolist() == pytest.approx([0, 0.015, 0.06])
    assert asks.quantity.sum() == pytest.approx(6)


def test_under_pay_as_bid_prices_follow_the_last_days(tmp_path):
    """Every noon is congested, and B's 0.06 sets the price. Every afternoon has room to spare."""
    day = [[0] * 11 + [10, 10, 7] + [0] * 10, [0] * 11 + [6, 6, 1] + [0] * 10]
    keys = (
        *folder(tmp_path, np.zeros((2, 72)), np.tile(day, 3), TWO, LINE),
        *EXACT,
        "orders.forecast_error=0",
    )
    values = studied(*keys)[1]
    bid = np.where(values["order_type"] == 0, values["order_price"], 0).max(axis=0)
    assert bid[11] < 0.002 and 0.06 < bid[59] < 0.062 and 0 < bid[61] < 0.002
    truthful = studied(*keys, "settlement=marginal")[1]
    assert truthful["order_price"][:, 59].max() == pytest.approx(0.1)
    assert values["curtailment"][-1, :, 59] == pytest.approx([0, 4])


def test_in_a_continuous_market_orders_are_revised(tmp_path):
    keys = (*village(tmp_path / "in", 0, days=1).keys, *EXACT, "orders.forecast_error=0.3")
    keys += ("horizon.start=2024-06-01T10:00", "horizon.hours=3", "market=continuous")
    results = sx.run(*keys, f"output={tmp_path}/out").compute()
    late = results.order_submitted > -60
    assert (results.status == sx.Status.OPTIMAL).all() and results.accepted.where(late).sum() > 0
    assert not results.remaining.where(~late).sum()
    ids = results.order_id.values[results.order_id.values >= 0]
    assert len(set(ids)) == len(ids)
    assert sx.open_trades(tmp_path / "out").quantity.sum() == pytest.approx(results.accepted.sum())
    moved = (results.upper - results.lower - results.initial_upper + results.initial_lower).sum()
    assert moved == pytest.approx((results.accepted * (1 - 2 * results.order_type)).sum())


def test_a_large_generator_trades_before_a_home(tmp_path):
    customers = f"{TERMS}\nA,B,-200,0\nB,B,-10,15\n"
    keys = folder(tmp_path, [[0], [1]], [[100], [4]], customers, LINE)
    study = sx.load(*keys, *EXACT, "orders.participation=0.5")
    assert set(sx.clear(study, sx.allocate(study)).orders.customer) == {"A"}
