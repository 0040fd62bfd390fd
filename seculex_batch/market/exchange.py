"""A market about to open, and what comes out of it."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from jaxtyping import Float, Int

from seculex_batch.batch import pick
from seculex_batch.draws import Draws
from seculex_batch.grid.limits import Envelopes, Limits
from seculex_batch.grid.model import Checked, Grid
from seculex_batch.lp.problem import Solver
from seculex_batch.lp.rescue import with_rescue
from seculex_batch.market.book import OrderBook, add_by_row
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
    node: Int[np.ndarray, " customer"] | None = None
    """Where each customer is. Marginal prices then include the losses on the way."""

    @property
    def products(self) -> int:
        return self.book.id.shape[1]

    def take(self, products: np.ndarray) -> "Exchange":
        parts = ("grid", "envelopes", "book", "draws")
        return replace(self, **{name: getattr(self, name).take(products) for name in parts})

    def clear_within(
        self, limits: Limits, prices: np.ndarray | None = None, rank_ties: bool = True
    ) -> Clearing:
        def compute(solver: Solver, products: np.ndarray) -> Clearing:
            return clear_book(
                limits.take(products),
                self.envelopes.take(products),
                self.book.take(products),
                self.customers,
                self.draws.take(products),
                solver,
                known_secure=not self.grid.is_linear,
                prices=None if prices is None else pick(prices, None, products),
                rank_ties=rank_ties,
            )

        return with_rescue(compute, self.solver, self.products)

    def clear(self, prices: np.ndarray | None = None) -> tuple[Clearing, "Exchange"]:
        """A secure clearing, and this exchange with the linear limits that gave it."""

        def propose(limits: Limits, products: np.ndarray) -> Clearing:
            start = None if prices is None else prices[:, products]
            return self.take(products).clear_within(limits, prices=start)

        clearing, grid = self.grid.secure(propose, self.products, self.envelopes, self.sold_out)
        return clearing, replace(self, grid=grid)

    def sold_out(self) -> Envelopes:
        """The envelopes after every sale, as far as lower ≤ upper allows."""
        book, reach = self.book, self.envelopes.reach
        moves = book.reach(self.customers, len(reach) // 2)
        sold = add_by_row(moves, book.quantity * ~book.is_buy, len(reach))
        width, offered = (np.tile(np.add(*np.split(a, 2)), (2, 1)) for a in (reach, sold))
        return Envelopes.from_reach(
            reach - sold * np.minimum(1.0, width / np.maximum(offered, 1e-12))
        )


class Payments(NamedTuple):
    amount: Float[np.ndarray, "customer product"]
    """Positive when the customer pays. NaN if it could not be worked out."""
    effort: Int[np.ndarray, "effort product"]


class Settlement(Protocol):
    """What the `settlement` config group builds."""

    @property
    def fee(self) -> float: ...

    def __call__(self, exchange: Exchange, clearing: Clearing) -> Payments: ...


@dataclass(frozen=True)
class Trading:
    """A market's whole outcome."""

    clearing: Clearing
    limits: Limits
    """The linear limits that it was last cleared on."""
    payments: Payments
    extras: dict[str, Any]
    """What only some markets have, under its name in the store."""
    checked: Checked | None = None
    """Power flows that the final verification need not repeat."""


class Market(Protocol):
    """What the `market` config group builds."""

    def __call__(self, exchange: Exchange, settlement: Settlement) -> Trading: ...


@dataclass(frozen=True)
class Auction:
    """One clearing of the whole book."""

    def __call__(self, exchange: Exchange, settlement: Settlement) -> Trading:
        clearing, exchange = exchange.clear()
        grid = exchange.grid
        return Trading(clearing, grid.limits, settlement(exchange, clearing), {}, grid.checked)


def trade(market: Market, settlement: Settlement, exchange: Exchange, hours: float) -> Trading:
    """Run a market with its fee.

    The fee comes out of each bid and goes on top of each ask before the clearing. So a trade that
    cannot cover it does not happen, and with it nobody pays more than they bid.
    """
    if not settlement.fee:
        return market(exchange, settlement)
    book, fee = exchange.book, settlement.fee * hours
    net = replace(book, price=book.price - fee * book.sign)
    trading = market(replace(exchange, book=net), settlement)
    fees = book.by_customer(fee * trading.clearing.accepted, exchange.customers)
    payments = trading.payments._replace(amount=trading.payments.amount + fees)
    return replace(trading, payments=payments, extras=trading.extras | {"fee": fees})
