"""Envelopes as a study allocates and trades them, and points inside them."""

import numpy as np

from seculex_batch.allocation.bounds import Bounds
from seculex_batch.allocation.lexmaxmin import LexMaxMin
from seculex_batch.allocation.rule import allocate_by
from seculex_batch.draws import Draws
from seculex_batch.lp.solvers import Highs
from seculex_batch.market.book import OrderBook
from seculex_batch.market.exchange import Exchange


def allocated(grid, bounds, products=1):
    def propose(limits, lanes):
        return allocate_by(LexMaxMin(), limits.over(len(lanes)), bounds.take(lanes), Highs())

    return grid.secure(propose, products, keeping=bounds.guaranteed)


def lively_book(envelopes, customers, seed, most=8.0):
    """On each limit, each customer either bids for more or offers what it has."""
    rng, reach = np.random.default_rng(seed), envelopes.reach
    channel, is_buy = np.arange(len(reach))[:, None], rng.random(reach.shape) < 0.4
    return OrderBook(
        id=np.broadcast_to(channel, reach.shape),
        customer=channel % customers,
        is_buy=is_buy,
        is_upper=channel < len(reach) // 2,
        is_reactive=channel % (len(reach) // 2) >= customers,
        quantity=np.where(is_buy, rng.uniform(0, most, reach.shape), reach.clip(min=0)),
        price=rng.uniform(0.01, 0.1, reach.shape) + 0.05 * is_buy,
    )


def cleared(grid, envelopes, book, customers):
    draws = Draws(0, np.arange(book.id.shape[1]))
    return Exchange(grid, envelopes, book, customers, draws, Highs()).clear()[0]


def traded(model, customers, products=1, seed=0):
    """The allocation and the clearing."""
    bounds = Bounds.of(customers).with_reactive(customers, model.kvar_per_kw)
    allocation, grid = allocated(model.grid(), bounds, products)
    book = lively_book(allocation.envelopes, len(customers), seed)
    return allocation, cleared(grid, allocation.envelopes, book, len(customers))


def points(envelopes, raised):
    """In the first product's envelopes: 1 is a channel's upper limit, and 0 its lower."""
    return envelopes.lower[:, :1] + raised * (envelopes.upper - envelopes.lower)[:, :1]


def random_points(envelopes, count, seed=0):
    """Half are corners. Each leans its own way, since even odds would all land in the middle."""
    rng = np.random.default_rng(seed)
    inside = rng.random((len(envelopes.lower), count)) ** np.exp(rng.uniform(-3, 3, count))
    return points(envelopes, np.where(np.arange(count) % 2, inside, inside.round()))


def own_corners(grid, envelopes, count):
    """The nearest limits' worst corners by the linear model, with everyone else importing."""
    rows = np.argsort(
        -grid.excess(envelopes)[:, 0] * (grid.limits.scale / abs(grid.nominal.bound))[:, 0]
    )
    raised = np.unique(grid.limits.signed().rows(rows).toarray() >= 0, axis=0, return_index=True)
    return points(envelopes, raised[0][np.argsort(raised[1])[:count]].T)
