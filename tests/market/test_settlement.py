from dataclasses import replace

import numpy as np
import pytest

from seculex_batch.market.bidding.learning import profit
from seculex_batch.market.continuous import Continuous
from seculex_batch.market.exchange import Auction, trade
from seculex_batch.market.settlement import Marginal, PayAsBid, Vcg
from tests import reference
from tests.feeders import one_line_exchange, random_exchange

# The buyer gets 5 kW: 3 from the seller at 0.01, and 2 from the seller at 0.03.
ORDERS = [(0, 5, 0.08), (1, -3, 0.01), (2, -9, 0.03)]


@pytest.mark.parametrize(
    ("settlement", "expected"),
    [
        (PayAsBid(), [0.40, -0.03, -0.06]),
        (Marginal(), [0.15, -0.09, -0.06]),
        (Vcg(), [0.09, -0.09, -0.16]),
        (Marginal(fee=0.01), [0.25, -0.09, -0.06]),
        (PayAsBid(fee=0.03), [0.24, -0.03, 0.0]),
    ],
    ids=repr,
)
def test_payments_by_hand(settlement, expected):
    trading = trade(Auction(), settlement, one_line_exchange(30, [10] * 3, ORDERS), hours=1.0)
    assert trading.payments.amount[:, 0] == pytest.approx(expected)


@pytest.mark.parametrize("market", [Auction(), Continuous()], ids=["auction", "continuous"])
@pytest.mark.parametrize("rule", [PayAsBid, Marginal, Vcg])
@pytest.mark.parametrize("fee", [0.0, 0.004])
def test_nobody_does_worse_than_their_own_prices_and_the_money_adds_up(market, rule, fee):
    for seed in range(6):
        _, exchange = random_exchange(seed, ["thermal", "voltage", "mixed"][seed % 3])
        trading, book = trade(market, rule(fee), exchange, hours=1.0), exchange.book
        accepted, paid = trading.clearing.accepted, trading.payments.amount
        worth = np.zeros(paid.shape)
        signed = np.where(book.is_buy, 1, -1) * book.price * accepted
        np.add.at(worth, (book.customer, np.arange(6)), signed)
        assert (paid <= worth + 1e-9).all()
        fees, operator = fee * accepted.sum(axis=0), paid.sum(axis=0)
        assert worth.sum(axis=0) == pytest.approx(trading.clearing.welfare + fees, abs=1e-9)
        if rule is PayAsBid:
            assert operator == pytest.approx(trading.clearing.welfare + fees, abs=1e-9)
        if rule is Marginal and isinstance(market, Auction):
            limits = exchange.grid.limits
            spare = limits.bound - limits.matrix @ exchange.envelopes.reach
            rent = (trading.clearing.shadow_price * spare).sum(axis=0)
            assert operator == pytest.approx(rent + fees, abs=1e-9)


def test_vcg_gain_is_the_welfare_that_a_customer_adds():
    for seed in range(5):
        feeder, exchange = random_exchange(seed, "voltage")
        book = exchange.book
        start = (exchange.envelopes.lower[:, 1], exchange.envelopes.upper[:, 1])
        gains = profit(Auction(), Vcg(), exchange, book, 1.0)[:, 1]
        welfare = [
            reference.ranked_clearing(feeder.G, feeder.h[:, 1], *start, without, 1)[0]
            for absent in range(-1, exchange.customers)
            for without in [replace(book, quantity=book.quantity * (book.customer != absent))]
        ]
        assert gains == pytest.approx(welfare[0] - np.array(welfare[1:]), abs=1e-7)


def test_misreporting_does_not_pay_under_vcg_though_it_does_under_pay_as_bid():
    best = {Vcg(): 0.0, PayAsBid(): 0.0}
    for seed in range(12):
        _, exchange = random_exchange(seed, "voltage", products=12)
        book, rng = exchange.book, np.random.default_rng(seed)
        liar = book.customer[0, 0]
        lies = book.customer == liar
        misreport = replace(
            book,
            price=book.price + lies * rng.normal(0, 0.01, lies.shape),
            quantity=book.quantity * np.where(lies, rng.choice([0.5, 1.0], lies.shape), 1.0),
        )
        for rule in best:
            honest, lying = (profit(Auction(), rule, exchange, b, 1.0) for b in (book, misreport))
            best[rule] = max(best[rule], (lying - honest)[liar].max())
    assert best[Vcg()] <= 1e-9 < 0.01 < best[PayAsBid()]
