"""Check a book from a generator or a notebook, so that the clearing can trust it."""

from dataclasses import replace

import numpy as np

from seculex_batch.errors import refuse, require
from seculex_batch.market.book import OrderBook
from seculex_batch.market.orders import Situation


def checked(book: OrderBook, situation: Situation) -> OrderBook:
    """The book, with nothing to trade in products that have no envelopes."""
    require(
        isinstance(book, OrderBook),
        f"an order generator gave {type(book).__name__}, not an OrderBook",
    )
    customers, count = situation.customers, len(situation.products)
    shape = (len(book.id), count)
    for name, values in book.arrays().items():
        allowed = [shape] if name in ("id", "quantity", "price") else [shape, (shape[0], 1)]
        require(
            values.shape in allowed, f"the orders' {name} has shape {values.shape}, not {shape}"
        )
    flags = (book.is_buy, book.is_upper, book.is_reactive)
    require(all(flag.dtype == bool for flag in flags), "the orders' is_… fields must be boolean")
    require(
        ((book.customer >= 0) & (book.customer < len(customers))).all(),
        f"an order's customer must be a position from 0 to {len(customers) - 1}",
    )
    closed = np.isnan(situation.envelopes.lower).any(axis=0)
    if closed.any():
        known = {
            k: np.where(closed, np.nan_to_num(a), a)
            for k, a in vars(book).items()
            if k in ("quantity", "price")
        }
        book = replace(book, **known)
    present = book.id >= 0
    reactive_envelopes = len(situation.envelopes.lower) > len(customers)
    faults = {
        "has a negative or non-finite quantity": ~((book.quantity >= 0) & (book.quantity < np.inf)),
        "has a price that is not finite": ~np.isfinite(book.price),
        "marks an empty slot, but has a quantity": ~present & (book.quantity != 0),
        "comes from a passive customer": present & customers.passive[book.customer],
        NO_REACTIVE: present & book.is_reactive & (not reactive_envelopes),
    }
    refuse(
        "the order book",
        [f"order {i} {fault}" for fault, at in faults.items() if at.any() for i in book.id[at]],
    )
    return book


NO_REACTIVE = (
    "is reactive, but there are no reactive envelopes: physics=dc has no reactive power, "
    "and the other models give them only if physics.kvar_per_kw is above 0"
)
