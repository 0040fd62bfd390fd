"""The paper's continuous market: the book clears after each arrival, and remainders rest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from seculex_batch.errors import require
from seculex_batch.grid.limits import Envelopes
from seculex_batch.market.arrivals import Queue, next_to_clear, separate_sides
from seculex_batch.market.clearing import Clearing
from seculex_batch.market.exchange import Exchange, Payments, Settlement, Trading
from seculex_batch.status import Status, no_effort


@dataclass(frozen=True)
class Continuous:
    """All products step through their arrivals together, each starting from its last prices."""

    opens_minutes_before: float = 2160.0
    closes_minutes_before: float = 5.0

    def __post_init__(self) -> None:
        require(
            0 <= self.closes_minutes_before < self.opens_minutes_before < np.inf,
            "market.opens_minutes_before must exceed market.closes_minutes_before, "
            "which cannot be negative",
        )

    def __call__(self, exchange: Exchange, settlement: Settlement) -> Trading:
        book, count = exchange.book, exchange.products
        queue = Queue.of(book, -self.opens_minutes_before, -self.closes_minutes_before)
        # Clearing an empty book checks the envelopes, and is the state before the first arrival.
        state, exchange = replace(exchange, book=replace(book, quantity=0 * book.quantity)).clear()
        state = replace(
            state,
            envelopes=Envelopes(state.envelopes.lower.copy(), state.envelopes.upper.copy()),
            remaining=book.quantity * (queue.turn >= 0) + state.accepted,
        )
        limits = exchange.grid.limits
        limits = replace(limits, bound=limits.over(count).bound.copy())
        exchange = replace(exchange, book=book, grid=replace(exchange.grid, limits=limits))
        payments = Payments(np.zeros((exchange.customers, count)), no_effort(count))
        separate, log = separate_sides(limits), []

        lanes, turn = np.flatnonzero(state.status == Status.OPTIMAL), np.full(count, -1)
        while len(lanes) and len(book.id):
            resting = replace(book, quantity=state.remaining)
            now = replace(exchange, book=resting, envelopes=state.envelopes).take(lanes)
            slot = next_to_clear(
                now, queue.take(lanes), turn[lanes], state.shadow_price[:, lanes], separate
            )
            going = np.flatnonzero(slot >= 0)
            lanes, slot, now = lanes[going], slot[going], now.take(going)
            if not len(lanes):
                break
            turn[lanes] = queue.turn[slot, lanes]
            offered = now.book.quantity * queue.take(lanes).in_book(slot)
            now = replace(now, book=replace(now.book, quantity=offered))
            step, now = now.clear(prices=state.shadow_price[:, lanes])
            paid = settlement(now, step)

            _add_step(state, lanes, step)
            limits.bound[:, lanes] = now.grid.limits.bound
            payments.amount[:, lanes] += paid.amount
            payments.effort[:, lanes] += paid.effort
            order, lane = np.nonzero(step.accepted > 0)
            product, cause = lanes[lane], book.id[slot[lane], lanes[lane]]
            log.append((product, cause, book.id[order, product], step.accepted[order, lane]))
            lanes = lanes[step.status == Status.OPTIMAL]

        state.remaining[queue.leaves <= -self.closes_minutes_before] *= 0.0
        extras = {
            "order_submitted": np.where(book.id >= 0, queue.time, np.nan),
            "rejected": ((book.id >= 0) & (queue.turn < 0)).sum(axis=0),
            "trades": _trade_log(log, state.status),
        }
        return Trading(state, limits, payments, extras)


def _add_step(state: Clearing, lanes: np.ndarray, step: Clearing) -> None:
    for name in ("accepted", "welfare", "gap", "effort"):
        getattr(state, name)[..., lanes] += getattr(step, name)
    state.remaining[:, lanes] -= step.accepted
    state.envelopes.lower[:, lanes] = step.envelopes.lower
    state.envelopes.upper[:, lanes] = step.envelopes.upper
    state.shadow_price[:, lanes], state.status[lanes] = step.shadow_price, step.status


def _trade_log(
    steps: Sequence[tuple[np.ndarray, ...]], status: np.ndarray
) -> dict[str, np.ndarray]:
    """The fills of the optimal products, by product and then in the order they happened."""
    empty = (*[np.zeros(0, np.int64)] * 3, np.zeros(0))
    columns = [np.concatenate(column) for column in zip(empty, *steps, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    order = order[status[columns[0][order]] == Status.OPTIMAL]
    names = ("product", "arrival_id", "order_id", "quantity")
    return {name: column[order] for name, column in zip(names, columns, strict=True)}
