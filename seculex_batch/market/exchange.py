"""A market about to open, and the single auction that clears it."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from seculex_batch.draws import Draws
from seculex_batch.grid.limits import Envelopes, Limits
from seculex_batch.grid.model import Grid
from seculex_batch.lp.problem import Solver
from seculex_batch.market.book import OrderBook
from seculex_batch.market.clearing import Clearing, clear_book


@dataclass(frozen=True)
class Exchange:
    """Everything that decides a clearing."""

    grid: Grid
    envelopes: Envelopes
    book: OrderBook
    customers: int
    draws: Draws
    solver: Solver

    def take(self, products: np.ndarray) -> "Exchange":
        parts = ("grid", "envelopes", "book", "draws")
        return replace(self, **{name: getattr(self, name).take(products) for name in parts})

    def clear_within(self, limits: Limits) -> Clearing:
        return clear_book(
            limits, self.envelopes, self.book, self.customers, self.draws, self.solver
        )


class Market(Protocol):
    """What the `market` config group builds."""

    def __call__(self, exchange: Exchange) -> tuple[Clearing, Grid]:
        """The outcome, and the grid with the linear limits that it was cleared on."""
        ...


@dataclass(frozen=True)
class Auction:
    """One clearing of the whole book."""

    def __call__(self, exchange: Exchange) -> tuple[Clearing, Grid]:
        return exchange.grid.secure(
            lambda limits, products: exchange.take(products).clear_within(limits),
            products=exchange.book.id.shape[1],
            keeping=exchange.envelopes,
        )
