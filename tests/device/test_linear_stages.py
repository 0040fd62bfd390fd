"""The kernels against HiGHS, on random feeders that are padded to one shape."""

from dataclasses import replace

import numpy as np
import pytest

from seculex_batch.allocation.lexmaxmin import LexMaxMin
from seculex_batch.device.routing import DeviceExchange, Route
from seculex_batch.draws import Draws
from seculex_batch.grid.limits import Envelopes, Limits
from seculex_batch.grid.model import Grid
from seculex_batch.lp.operator import Operator
from seculex_batch.lp.solvers import Highs, Pdhg
from seculex_batch.market.book import OrderBook
from seculex_batch.market.exchange import Exchange
from seculex_batch.status import EFFORTS, Status
from tests import reference
from tests.feeders import Feeder, names, random_book, random_feeder

SIZE, PRODUCTS = 20, 16
SOLVER = Pdhg(path="device", rescue=False)
HANDOVERS = EFFORTS.index("handovers")
CASES = [(kind, seed) for kind in ("thermal", "voltage", "mixed") for seed in range(2)]


def padded(feeder):
    more = ((0, 4 * SIZE - len(feeder.G)), (0, 0))
    G, h = np.pad(feeder.G, more), np.pad(feeder.h, more, constant_values=1.0)
    rows, matrix = np.arange(len(G)), Operator.of(np.hstack([G.clip(min=0), (-G).clip(min=0)]))
    limits = Limits(matrix, h, np.abs(h), rows // 5, 0 * rows, names("row", len(G)))
    return Feeder(G, h, limits, feeder.customers)


def allocate(feeder, solver=SOLVER, rule=None):
    none = Envelopes(*np.zeros((2, 0, feeder.h.shape[1])))
    route = Route(solver, rule or LexMaxMin(), {})
    return route.allocate(Grid(feeder.limits), feeder.bounds, none)[0]


def exchange_on(feeder, seed, solver=SOLVER):
    fair = allocate(feeder).envelopes
    envelopes = Envelopes.from_reach(fair.reach * np.resize([1.0, 1.0, 0.5], PRODUCTS))
    book = random_book(seed, envelopes, slots=3 * SIZE)
    draws = Draws(0, np.arange(PRODUCTS))
    return DeviceExchange(Grid(feeder.limits), envelopes, book, SIZE, draws, solver)


def by_highs(exchange):
    return Exchange(**vars(exchange) | {"solver": Highs()}).clear()[0]


@pytest.mark.parametrize(("kind", "seed"), CASES)
def test_the_widths_are_fair_and_split_as_on_the_host(kind, seed):
    feeder = padded(random_feeder(seed, kind, PRODUCTS, SIZE))
    rule = LexMaxMin("weighted" if seed else "absolute")
    found = allocate(feeder, rule=rule)
    assert (found.status == Status.OPTIMAL).all() and not found.effort[HANDOVERS].any()
    rate = feeder.customers.weight if seed else 1.0
    fair = reference.fair_widths(feeder.G, feeder.h[:, 0], feeder.customers, rate)
    assert (found.envelopes.upper - found.envelopes.lower)[:, 0] == pytest.approx(fair, abs=1e-6)
    on_host = allocate(feeder, Highs(), rule).envelopes
    assert found.envelopes.reach == pytest.approx(on_host.reach, abs=1e-7)


@pytest.mark.parametrize(("kind", "seed"), CASES)
def test_the_clearing_is_that_of_highs_in_every_order_and_price(kind, seed):
    exchange = exchange_on(padded(random_feeder(seed, kind, PRODUCTS, SIZE)), seed)
    found, expected = exchange.clear()[0], by_highs(exchange)
    assert (found.status == Status.OPTIMAL).all() and not found.effort[HANDOVERS].any()
    assert expected.shadow_price.any() and found.effort[EFFORTS.index("iterations")].any()
    assert found.welfare == pytest.approx(expected.welfare, abs=1e-9)
    assert found.accepted == pytest.approx(expected.accepted, abs=1e-7)
    assert found.envelopes.reach == pytest.approx(expected.envelopes.reach, abs=1e-7)
    priced = [exchange.grid.limits.matrix.T @ each.shadow_price for each in (found, expected)]
    assert priced[0] == pytest.approx(priced[1], abs=1e-8)


def test_a_product_has_the_same_digits_in_any_block():
    feeder = padded(random_feeder(0, "voltage", PRODUCTS, SIZE))
    exchange, some = exchange_on(feeder, 0), np.arange(3, PRODUCTS, 2)
    part = replace(feeder, h=feeder.h[:, some], limits=feeder.limits.take(some))
    assert np.array_equal(allocate(part).envelopes.reach, allocate(feeder).envelopes.reach[:, some])
    whole = exchange.clear()[0].accepted
    assert np.array_equal(exchange.take(some).clear()[0].accepted, whole[:, some])


def test_more_priced_limits_than_slots_go_to_the_host_and_are_counted():
    """Everyone bids for 10 kW each way on a line of its own. 40 limits bind, and then only 6."""
    rating = np.column_stack([1.0 + np.arange(SIZE) / 4, np.where(np.arange(SIZE) < 3, 5.0, 30.0)])
    G, h = np.vstack([np.eye(SIZE), -np.eye(SIZE)]), np.vstack([rating, rating])
    limits, order = padded(Feeder(G, h, None, None)).limits, np.arange(8 * SIZE)[:, None]
    yes, quantity = order >= 0, np.full((len(order), 2), 2.5)
    ids, price = order + np.zeros(2, int), quantity + order
    book = OrderBook(ids, order % SIZE, yes, order // SIZE % 2 == 0, ~yes, quantity, price)
    none, draws = Envelopes(*np.zeros((2, SIZE, 2))), Draws(0, np.arange(2))
    found = DeviceExchange(Grid(limits), none, book, SIZE, draws, SOLVER).clear()[0]
    assert found.effort[HANDOVERS].tolist() == [1, 0]
    assert found.envelopes.reach == pytest.approx(h.clip(max=10))


def test_guarantees_that_do_not_fit_get_the_hosts_verdict():
    feeder = padded(random_feeder(0, "thermal", PRODUCTS, SIZE))
    feeder.h[0, 5] = -1.0
    found = allocate(feeder)
    assert found.status[5] == Status.INFEASIBLE and found.limiting[5] == 0
    assert np.flatnonzero(found.effort[HANDOVERS]).tolist() == [5]
    assert np.isnan(found.envelopes.upper).any(axis=0).sum() == 1


def test_what_neither_path_settles_is_not_published():
    feeder = padded(random_feeder(0, "voltage", PRODUCTS, SIZE))
    found = exchange_on(feeder, 0, replace(SOLVER, max_iterations=1)).clear()[0]
    failed = found.status != Status.OPTIMAL
    assert failed.any() and found.effort[HANDOVERS, failed].all()
    assert np.isnan(found.envelopes.upper[:, failed]).all()
