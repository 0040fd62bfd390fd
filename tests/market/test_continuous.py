from dataclasses import replace

import numpy as np
import pytest

from seculex_batch.grid.limits import Envelopes
from seculex_batch.market.continuous import Continuous
from seculex_batch.market.settlement import Marginal, PayAsBid
from seculex_batch.status import Status
from tests import reference
from tests.feeders import one_line_exchange, random_exchange

MARKET = Continuous(opens_minutes_before=600, closes_minutes_before=10)


@pytest.mark.parametrize("kind", ["thermal", "voltage", "mixed"])
def test_every_arrival_matches_highs_and_leaves_the_network_secure(kind):
    """Replay the trade log. Each arrival, skipped or not, must clear as the plain program does."""
    fills = 0
    for seed in range(6):
        feeder, exchange = random_exchange(seed, kind, products=3, slots=14)
        rng, shape = np.random.default_rng(seed), exchange.book.id.shape
        submitted = rng.uniform(-650, 0, shape)
        expires = submitted + rng.choice([100.0, np.nan], shape)
        book = replace(exchange.book, submitted=submitted, expires=expires)
        trading = MARKET(replace(exchange, book=book), PayAsBid())
        clearing, log = trading.clearing, trading.extras["trades"]
        assert (clearing.status == Status.OPTIMAL).all()
        assert (clearing.welfare <= exchange.clear()[0].welfare + 1e-9).all()
        for t in range(3):
            lower, upper = (side[:, t].copy() for side in vars(exchange.envelopes).values())
            left, time = book.quantity[:, t].copy(), submitted[:, t]
            on_time = (time >= -600) & (time <= -10) & (book.id[:, t] >= 0)
            for slot in sorted(np.flatnonzero(on_time), key=time.__getitem__):
                resting = on_time & (time <= time[slot]) & ~(expires[:, t] <= time[slot])
                now = replace(book, quantity=np.outer(np.maximum(left, 0) * resting, np.ones(3)))
                best = reference.ranked_clearing(feeder.G, feeder.h[:, t], lower, upper, now, t)
                logged = (log["product"] == t) & (log["arrival_id"] == book.id[slot, t])
                filled = np.zeros(len(left))
                filled[log["order_id"][logged] - 1] = log["quantity"][logged]
                change, buys = np.where(book.is_buy[:, t], filled, -filled), book.is_buy[:, t]
                assert change @ book.price[:, t] == pytest.approx(best[0], abs=1e-7)
                assert (filled @ buys, filled @ ~buys) == pytest.approx(best[1:], abs=1e-5)
                np.add.at(upper, book.customer[:, t], change * book.is_upper[:, t])
                np.add.at(lower, book.customer[:, t], -change * ~book.is_upper[:, t])
                after = Envelopes(lower[:, None], upper[:, None])
                assert reference.worst_excess(feeder.G, feeder.h[:, [t]], after) <= 1e-9
                left, fills = left - filled, fills + logged.sum()
            assert clearing.envelopes.reach[:, t] == pytest.approx(np.r_[upper, -lower], abs=1e-9)
    assert fills > 30


def timed(orders, **minutes):
    exchange = one_line_exchange(30, [10] * 3, orders)
    times = {name: np.array(values, float)[:, None] for name, values in minutes.items()}
    return replace(exchange, book=replace(exchange.book, **times))


ORDERS = [(0, -4, 0.01), (1, 4, 0.02), (2, 6, 0.09)]


def test_an_early_low_bid_wins_what_the_auction_gives_to_a_high_one():
    trading = MARKET(timed(ORDERS), Marginal())
    assert trading.clearing.accepted[:, 0] == pytest.approx([4, 4, 0])
    assert trading.clearing.remaining[:, 0] == pytest.approx([0, 0, 6])
    assert trading.payments.amount[:, 0] == pytest.approx([-0.04, 0.04, 0])
    trading = MARKET(timed(ORDERS, submitted=[-50, -90, -70]), PayAsBid())
    assert trading.clearing.accepted[:, 0] == pytest.approx([4, 0, 4])


def test_cancelled_expired_early_and_late_orders_do_not_trade():
    for event in ("cancelled", "expires"):
        gone = {event: [np.nan, np.nan, -60]}
        clearing = MARKET(timed(ORDERS, submitted=[-50, -90, -70], **gone), PayAsBid()).clearing
        assert clearing.accepted[:, 0] == pytest.approx([4, 4, 0])
        assert not clearing.remaining.any()
    trading = MARKET(timed(ORDERS, submitted=[-50, -601, -9]), PayAsBid())
    assert trading.extras["rejected"] == 2 and not trading.clearing.accepted.any()
    assert trading.clearing.remaining[:, 0] == pytest.approx([4, 0, 0])
