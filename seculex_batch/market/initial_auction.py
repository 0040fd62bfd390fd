"""Initial envelopes that are sold, from the guarantees up."""

from dataclasses import dataclass, replace

import numpy as np

from seculex_batch.allocation.bounds import Bounds
from seculex_batch.allocation.given import guarantees
from seculex_batch.allocation.rule import Allocation, Rule
from seculex_batch.grid.limits import Envelopes
from seculex_batch.grid.model import Grid
from seculex_batch.lp.problem import Solver
from seculex_batch.market.book import OrderBook
from seculex_batch.market.exchange import Auction, Exchange, Settlement, trade
from seculex_batch.status import first_failure


@dataclass(frozen=True)
class InitialAuction(Rule):
    """The operator sells its spare capacity to the book's buyers, up to their contracts."""

    is_sold = True

    def allocate(
        self, grid: Grid, bounds: Bounds, given: Envelopes, solver: Solver
    ) -> tuple[Allocation, Grid]:
        return guarantees(grid, bounds, given.lower.shape[1]), grid


def sell_envelopes(
    floor: Allocation, exchange: Exchange, bounds: Bounds, settlement: Settlement, hours: float
) -> tuple[Allocation, Exchange]:
    """The envelopes sold above `floor`, and the exchange in which the rest of the book trades."""
    book = exchange.book
    bids = replace(book, quantity=_within_contracts(book, bounds, exchange.customers))
    sale = trade(Auction(), settlement, replace(exchange, book=bids), hours)
    clearing, effort = sale.clearing, sale.clearing.effort + sale.payments.effort
    allocation = replace(
        floor,
        envelopes=clearing.envelopes,
        status=first_failure(floor.status, clearing.status),
        effort=effort,
        payment=sale.payments.amount,
    )
    rest = replace(book, quantity=book.quantity - np.nan_to_num(clearing.accepted))
    grid = replace(exchange.grid, limits=sale.limits)
    return allocation, replace(exchange, grid=grid, envelopes=clearing.envelopes, book=rest)


def _within_contracts(book: OrderBook, bounds: Bounds, customers: int) -> np.ndarray:
    """The purchases, cut so that a customer's highest bids fill its contract and no more."""
    room = bounds.contract.reach - bounds.guaranteed.reach
    moves = np.broadcast_to(book.reach(customers, len(room) // 2), book.id.shape)
    order = np.lexsort((book.id, -book.price, moves), axis=0)
    moves, wanted = (
        np.take_along_axis(a, order, axis=0) for a in (moves, book.quantity * book.is_buy)
    )
    before = wanted.cumsum(axis=0) - wanted
    starts = np.diff(moves, axis=0, prepend=-1) != 0
    before -= np.maximum.accumulate(before * starts, axis=0)
    room = np.take_along_axis(np.broadcast_to(room, (len(room), moves.shape[1])), moves, axis=0)
    quantity = np.zeros(book.id.shape)
    np.put_along_axis(quantity, order, np.clip(room - before, 0.0, wanted), axis=0)
    return quantity
