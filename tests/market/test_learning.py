from dataclasses import replace

import numpy as np

from seculex_batch.market.bidding.learning import learn, profit
from seculex_batch.market.exchange import Auction
from seculex_batch.market.settlement import Marginal, PayAsBid, Vcg
from tests.feeders import one_line_exchange


def learned_profit(exchange, player, settlement):
    strategy = learn(exchange, np.array([player]), settlement, hours=1.0, steps=200)
    return profit(Auction(), settlement, exchange, strategy.apply(exchange.book), 1.0)[
        player
    ].mean()


def against_uniform_asks():
    exchange = one_line_exchange(20, [10, 10], [(0, 1, 0.1), (1, -1, 0.0)], products=500)
    asks = (np.arange(500) + 0.5) / 5000
    return replace(exchange, book=replace(exchange.book, price=np.stack([0 * asks + 0.1, asks])))


def test_a_buyer_facing_uniform_asks_learns_to_bid_half_its_value():
    # A bid b wins with probability b / 0.1 and earns 0.1 − b, which peaks at 0.025.
    assert 0.98 * 0.025 <= learned_profit(against_uniform_asks(), 0, PayAsBid()) <= 0.025 + 1e-4


def test_a_buyer_learns_to_bid_just_above_a_fixed_ask():
    exchange = one_line_exchange(20, [10, 10], [(0, 5, 0.1), (1, -5, 0.03)], products=64)
    assert 0.98 * 0.35 <= learned_profit(exchange, 0, PayAsBid()) <= 0.35 + 1e-9


def test_a_sole_seller_learns_to_take_nearly_the_whole_surplus_under_marginal_prices():
    exchange = one_line_exchange(20, [10, 10], [(0, 5, 0.1), (1, -8, 0.02)], products=64)
    assert 0.98 * 0.4 <= learned_profit(exchange, 1, Marginal()) <= 0.4 + 1e-9


def test_under_vcg_learning_keeps_the_truthful_profit():
    # The truthful buyer gains 0.1 less the ask, which is 0.05 on average.
    assert 0.98 * 0.05 <= learned_profit(against_uniform_asks(), 0, Vcg()) <= 0.05 + 1e-9
