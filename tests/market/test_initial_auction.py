from dataclasses import replace

import numpy as np
import pytest

from seculex_batch.allocation.rule import Share, verified
from seculex_batch.grid.limits import Envelopes
from seculex_batch.market.initial_auction import sell_envelopes
from seculex_batch.market.settlement import PayAsBid
from seculex_batch.status import Status, no_effort
from tests import reference
from tests.feeders import random_exchange


@pytest.mark.parametrize("kind", ["thermal", "voltage", "mixed"])
def test_the_sale_matches_a_plain_program_with_rows_for_the_contracts(kind):
    for seed in range(10):
        feeder, exchange = random_exchange(seed, kind)
        bounds, book = feeder.bounds, exchange.book
        start = Envelopes.from_reach(np.repeat(bounds.guaranteed.reach, 6, axis=1))
        guarantees = verified(feeder.limits, Share(start, np.ones(6, np.int8), no_effort(6)))
        exchange = replace(exchange, envelopes=start)
        sold, _ = sell_envelopes(guarantees, exchange, bounds, PayAsBid(), 1.0)
        assert (sold.status == Status.OPTIMAL).all()
        assert reference.worst_excess(feeder.G, feeder.h, sold.envelopes) <= 1e-9
        assert (sold.envelopes.reach <= bounds.contract.reach + 1e-9).all()

        bids = replace(book, quantity=book.quantity * book.is_buy)
        room = (bounds.contract.reach - bounds.guaranteed.reach)[:, 0]
        for t in range(6):
            sides = start.lower[:, t], start.upper[:, t]
            price, A, b, box = reference.clearing_program(feeder.G, feeder.h[:, t], *sides, bids, t)
            limit = book.customer[:, t] + exchange.customers * ~book.is_upper[:, t]
            contracts = np.arange(len(room))[:, None] == limit
            best = reference.maximise(price, np.vstack([A, contracts]), np.r_[b, room], box)
            assert sold.payment[:, t].sum() == pytest.approx(-best.fun, abs=1e-7)
