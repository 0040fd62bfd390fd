"""The paper's Settlement: who pays what for the accepted orders."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from seculex_batch.market.book import OrderBook
from seculex_batch.market.clearing import Clearing
from seculex_batch.market.exchange import Exchange


def by_customer(
    book: OrderBook, values: Float[np.ndarray, "order product"], customers: int
) -> Float[np.ndarray, "customer product"]:
    """Add up a value of each order over each customer's orders."""
    count = values.shape[1]
    cell = book.customer * count + np.arange(count)
    return (
        np.bincount(cell.ravel(), values.ravel(), customers * count).reshape(customers, count) * 1.0
    )


@dataclass(frozen=True)
class PayAsBid:
    """Each order is settled at its own price, and the operator keeps the welfare."""

    def __call__(self, exchange: Exchange, clearing: Clearing) -> np.ndarray:
        book = exchange.book
        value = np.where(book.is_buy, book.price, -book.price) * clearing.accepted
        return by_customer(book, value, exchange.customers)
