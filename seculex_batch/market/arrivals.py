"""The order in which orders arrive, and which arrivals provably change nothing."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int

from seculex_batch.batch import pick_fields
from seculex_batch.grid.limits import Limits
from seculex_batch.market.book import OrderBook, add_by_row
from seculex_batch.market.exchange import Exchange
from seculex_batch.tolerances import PRICED_OUT

_NEVER = np.iinfo(np.int64).max


@dataclass(frozen=True)
class Queue:
    """Times are minutes from the product's start."""

    turn: Int[np.ndarray, "order product"]
    """Each order's place in the queue; −1 for an empty slot or a rejected order."""
    time: Float[np.ndarray, "order product"]
    leaves: Float[np.ndarray, "order product"]
    """When it is cancelled or expires."""

    @classmethod
    def of(cls, book: OrderBook, opens: float, closes: float) -> "Queue":
        """By submission time, then by id. An order without a time is there at the opening."""

        def given(times: np.ndarray | None, default: float) -> np.ndarray:
            full = np.full(book.id.shape, default, float)
            return full if times is None else np.where(np.isnan(times), full, times)

        time = given(book.submitted, opens)
        turn = np.lexsort((book.id, time), axis=0).argsort(axis=0)
        in_time = (book.id >= 0) & (opens <= time) & (time <= closes)
        leaves = np.minimum(given(book.cancelled, np.inf), given(book.expires, np.inf))
        return cls(np.where(in_time, turn, -1), time, leaves)

    def take(self, products: np.ndarray) -> "Queue":
        return pick_fields(self, None, products)

    def in_book(self, slot: Int[np.ndarray, " product"]) -> Bool[np.ndarray, "order product"]:
        """The orders that are in each book when the one in `slot` arrives."""
        turn, time = (a[slot, np.arange(len(slot))] for a in (self.turn, self.time))
        return (self.turn >= 0) & (self.turn <= turn) & (self.leaves > time)


def separate_sides(limits: Limits) -> bool:
    """Whether no limit depends on both upper and lower limits, as on a radial network."""
    sides = np.repeat(np.eye(2), limits.channels, axis=0)
    return not (limits.matrix @ sides > 0).all(axis=1).any()


def next_to_clear(
    exchange: Exchange,
    queue: Queue,
    last_turn: Int[np.ndarray, " product"],
    shadow_price: Float[np.ndarray, "row product"],
    separate: bool,
) -> Int[np.ndarray, " product"]:
    """The slot of each product's next arrival that might trade, or −1.

    The resting book has just been cleared, and its shadow prices prove that nothing in it trades.
    They go on proving it for as long as each arrival is priced out too.
    """
    book, limits, reach = exchange.book, exchange.grid.limits, exchange.envelopes.reach
    moves = np.broadcast_to(book.reach(exchange.customers, limits.channels), book.id.shape)
    live = (queue.turn >= 0) & (book.quantity > 0)
    price = np.take_along_axis(limits.matrix.T @ shadow_price, moves, axis=0)
    tolerance = (PRICED_OUT + 100 * exchange.solver.inexactness) * np.abs(book.price).max(axis=0)
    priced_out = book.sign * (book.price - price) < -tolerance

    # Where lower ≤ upper might bind it has a price of its own, which a purchase would earn.
    channel = moves % limits.channels
    on_sale = add_by_row(channel, book.quantity * ~book.is_buy, limits.channels)
    cramped = on_sale > np.add(*np.split(reach, 2)) - 1e-9
    priced_out &= ~(book.is_buy & np.take_along_axis(cramped, channel, axis=0))

    # Nobody needs a sale before some purchase on its side is waiting.
    buys = live & book.is_buy
    first_buy = np.where(buys, queue.turn, _NEVER)
    if separate:
        upper, lower = (
            np.where(s, first_buy, _NEVER).min(axis=0) for s in (book.is_upper, ~book.is_upper)
        )
        first_buy = np.where(book.is_upper, upper, lower)
    else:
        first_buy = first_buy.min(axis=0)
    unneeded = ~book.is_buy & (book.price >= 0) & (queue.turn < first_buy)
    # Such a sale may undercut stale prices, which then prove nothing about later arrivals.
    undercuts = unneeded & (book.price < price - tolerance)

    waiting = live & (queue.turn > last_turn) & ~priced_out & (~unneeded | undercuts)
    turn = np.where(waiting, queue.turn, _NEVER)
    return np.where(waiting.any(axis=0), turn.argmin(axis=0), -1)
