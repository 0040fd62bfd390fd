"""Customers who do not bid what limits are worth to them."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float, Int

from seculex_batch.errors import require
from seculex_batch.market.book import OrderBook
from seculex_batch.market.needs import Needs
from seculex_batch.market.orders import FileOrders, Generator, Situation

MOVES = ("shading", "markup", "withholding")


@dataclass(frozen=True)
class Strategic(Needs):
    """Everyone bids truthfully, until the chosen customers have learned something better."""

    bid_share: float = 1.0
    values: str = "needs"
    """Whose prices are the truth: those of `needs`, or those in the `file` of orders."""
    customers: list[str] | None = None
    count: int = 5
    """Without names, this many customers: those who trade the most."""
    steps: int = 200

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.values in ("needs", "file"), "orders.values must be needs or file")
        require(
            self.count >= 1 and self.steps >= 1, "orders.count and orders.steps must be at least 1"
        )
        require(self.customers != [], "orders.customers must name someone, or be null")

    def __call__(self, situation: Situation) -> OrderBook:
        return FileOrders()(situation) if self.values == "file" else super().__call__(situation)


@dataclass(frozen=True)
class Strategy:
    """Three shares for each player and bound (lower, upper), each from 0 to 1.

    A bid is cut by `shading` of itself, an ask is raised by `markup` of the highest bid on that
    bound, and `withholding` of a sale's quantity is kept back.
    """

    players: Int[np.ndarray, " player"]
    """Ascending."""
    highest_bid: Float[np.ndarray, " bound"]
    moves: Float[np.ndarray, "move player bound #product"]

    def apply(self, book: OrderBook) -> OrderBook:
        player = np.minimum(np.searchsorted(self.players, book.customer), len(self.players) - 1)
        plays, bound = (self.players[player] == book.customer) & (book.id >= 0), 1 * book.is_upper
        slots = np.flatnonzero(plays.any(axis=1))
        chosen = self.moves[:, player[slots], bound[slots], np.arange(self.moves.shape[-1])]
        shading, markup, withholding = chosen * plays[slots]
        is_buy, price, quantity = book.is_buy[slots], book.price.copy(), book.quantity.copy()
        raised = markup * self.highest_bid[bound[slots]]
        price[slots] += np.where(is_buy, -shading * np.abs(price[slots]), raised)
        quantity[slots] *= 1 - withholding * ~is_buy
        return replace(book, price=price, quantity=quantity)


@dataclass(frozen=True)
class Playing:
    """An order generator with a learned strategy on top."""

    truthful: Generator
    strategy: Strategy

    def __call__(self, situation: Situation) -> OrderBook:
        return self.strategy.apply(self.truthful(situation))
