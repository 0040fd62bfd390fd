"""A continuous market in which customers replace their orders once their forecasts are better."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from seculex_batch.batch import stack_rows
from seculex_batch.grid.limits import Envelopes
from seculex_batch.grid.model import Grid
from seculex_batch.market.book import OrderBook
from seculex_batch.market.exchange import Exchange, Payments, Trading
from seculex_batch.status import first_failure

_REVISED, _LAST = -60.0, -10.0  # minutes from the product's start
_FIRST = -720.0


def trade_and_revise(
    exchange: Exchange,
    session: Callable[[Exchange], Trading],
    reopen: Callable[[Envelopes, Grid], Exchange],
) -> tuple[Exchange, Trading]:
    """The first orders are cancelled an hour ahead, and new ones come for the envelopes by then."""
    early = replace(
        _numbered(exchange.book, 1), cancelled=np.full(exchange.book.id.shape, _REVISED)
    )
    first = session(replace(exchange, book=early))
    later = reopen(first.clearing.envelopes, replace(exchange.grid, limits=first.limits))
    assert later.book.submitted is not None
    share = (later.book.submitted - _FIRST) / (_REVISED - _FIRST)
    late = replace(
        _numbered(later.book, 0),
        submitted=_REVISED + share * (_LAST - _REVISED),
        cancelled=np.full(share.shape, np.nan),
    )
    second = session(replace(later, book=late))

    book = OrderBook(
        **{
            name: stack_rows([values, getattr(late, name)])
            for name, values in early.arrays().items()
        }
    )
    one, other = first.clearing, second.clearing
    clearing = replace(
        other,
        accepted=np.vstack([one.accepted, other.accepted]),
        remaining=np.vstack([one.remaining, other.remaining]),
        welfare=one.welfare + other.welfare,
        gap=one.gap + other.gap,
        effort=one.effort + other.effort,
        status=first_failure(one.status, other.status),
    )
    extras = {
        name: _joined(name, values, second.extras[name]) for name, values in first.extras.items()
    }
    payments = Payments(*map(np.add, first.payments, second.payments))
    return replace(exchange, book=book), Trading(clearing, second.limits, payments, extras)


def _numbered(book: OrderBook, less: int) -> OrderBook:
    return replace(book, id=np.where(book.id >= 0, 2 * book.id - less, -1))


def _joined(name: str, first: Any, second: Any) -> Any:
    if name == "trades":
        order = np.argsort(np.concatenate([first["product"], second["product"]]), kind="stable")
        return {key: np.concatenate([first[key], second[key]])[order] for key in first}
    return np.vstack([first, second]) if name == "order_submitted" else first + second
