"""The paper's Settlement: who pays what for the accepted orders."""

from dataclasses import dataclass, replace

import numpy as np

from seculex_batch.draws import Draws
from seculex_batch.errors import require
from seculex_batch.grid.limits import Envelopes
from seculex_batch.market.book import OrderBook
from seculex_batch.market.clearing import Clearing
from seculex_batch.market.exchange import Exchange, Payments
from seculex_batch.market.loss_factors import loss_factors
from seculex_batch.status import no_effort

_VCG_ENTRIES = 2**19  # orders × clearings in one batch


def value_at_own_prices(book: OrderBook, accepted: np.ndarray, customers: int) -> np.ndarray:
    """What each customer bid for its purchases, less what it asked for its sales."""
    return book.by_customer(book.sign * book.price * accepted, customers)


@dataclass(frozen=True)
class _WithFee:
    fee: float = 0.0
    """€/kWh of limit, charged to buyer and seller alike."""

    def __post_init__(self) -> None:
        require(0 <= self.fee < np.inf, "settlement.fee must be zero or more")


@dataclass(frozen=True)
class PayAsBid(_WithFee):
    """Each order is settled at its own price, and the operator keeps the welfare."""

    def __call__(self, exchange: Exchange, clearing: Clearing) -> Payments:
        amount = value_at_own_prices(exchange.book, clearing.accepted, exchange.customers)
        return Payments(amount, no_effort(exchange.products))


@dataclass(frozen=True)
class Marginal(_WithFee):
    """Each change of a limit is settled at the shadow prices of the network that it uses."""

    def __call__(self, exchange: Exchange, clearing: Clearing) -> Payments:
        price = exchange.grid.limits.matrix.T @ clearing.shadow_price
        if has_losses := not exchange.grid.is_linear and exchange.node is not None:
            price = price * loss_factors(exchange, clearing)
        cost = price * (clearing.envelopes.reach - exchange.envelopes.reach)
        amount = cost.reshape(-1, exchange.customers, exchange.products).sum(axis=0)
        if has_losses:
            most = value_at_own_prices(exchange.book, clearing.accepted, exchange.customers)
            amount = np.minimum(amount, most)
            # What the losses cost beyond that comes out of the traders' gains, in proportion.
            deficit, gain = (-amount.sum(axis=0)).clip(min=0), most - amount
            amount += gain * np.minimum(deficit / np.maximum(gain.sum(axis=0), 1e-300), 1.0)
        return Payments(amount, no_effort(exchange.products))


@dataclass(frozen=True)
class Vcg(_WithFee):
    """Each customer pays the welfare that its orders take from the others.

    That needs one more clearing for each customer who trades in each product.
    """

    def __call__(self, exchange: Exchange, clearing: Clearing) -> Payments:
        book, effort = exchange.book, no_effort(exchange.products)
        amount = value_at_own_prices(book, clearing.accepted, exchange.customers)
        product, customer = np.nonzero(
            book.by_customer(clearing.accepted, exchange.customers).T > 0
        )
        step = max(1, _VCG_ENTRIES // max(len(book.id), 1))
        for start in range(0, len(product), step):
            lanes, absent = product[start : start + step], customer[start : start + step]
            without = _clear_without(exchange, clearing, lanes, absent)
            amount[absent, lanes] -= np.maximum(clearing.welfare[lanes] - without.welfare, 0.0)
            np.add.at(effort.T, lanes, without.effort.T)
        return Payments(amount, effort)


def _clear_without(
    exchange: Exchange, clearing: Clearing, lanes: np.ndarray, absent: np.ndarray
) -> Clearing:
    def repeated(values: np.ndarray) -> np.ndarray:
        return values if values.shape[1] < exchange.products else values[:, lanes]

    limits = exchange.grid.limits
    book = OrderBook(**{name: repeated(values) for name, values in exchange.book.arrays().items()})
    copies = replace(
        exchange,
        envelopes=Envelopes(*map(repeated, vars(exchange.envelopes).values())),
        book=replace(book, quantity=book.quantity * (book.customer != absent)),
        draws=Draws(0, lanes),
    )
    limits = replace(limits, bound=repeated(limits.bound), scale=repeated(limits.scale))
    return copies.clear_within(limits, prices=clearing.shadow_price[:, lanes], rank_ties=False)
