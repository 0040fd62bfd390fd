"""The clearing of a batch of books, written as one batched linear program."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Int
from scipy import sparse

from seculex_batch.batch import collapse, pick, rank_within, stack_rows
from seculex_batch.draws import Draws
from seculex_batch.grid.limits import Limits
from seculex_batch.lp.operator import Operator
from seculex_batch.lp.problem import BatchLP, Rows
from seculex_batch.market.book import OrderBook
from seculex_batch.tolerances import NOT_FOR_SALE


class Layout(NamedTuple):
    """The LP's columns. In every product a column moves the same limit of the same customer."""

    reach: Int[np.ndarray, " column"]
    order: Int[np.ndarray, " column #product"]
    """The book's slot that a column holds, or −1."""

    @classmethod
    def of(cls, book: OrderBook, customers: int, channels: int) -> "Layout":
        reach = collapse(book.reach(customers, channels))
        present = book.quantity > 0
        if reach.shape[1] == 1:
            used = np.flatnonzero(present.any(axis=1))
            return cls(reach[used, 0], used[:, None])
        slot, product = np.nonzero(present)
        reach = reach[slot, product]
        rank, depth = rank_within(product * 2 * channels + reach), np.zeros(2 * channels, np.int64)
        np.maximum.at(depth, reach, rank + 1)
        order = np.full((depth.sum(), present.shape[1]), -1)
        order[(depth.cumsum() - depth)[reach] + rank, product] = slot
        return cls(np.repeat(np.arange(2 * channels), depth), order)

    def gather(self, values: np.ndarray) -> np.ndarray:
        """From the book's slots to columns; zero in an empty column."""
        if self.order.shape[1] == 1:
            return values if len(self.order) == len(values) else values[self.order[:, 0]]
        return np.take_along_axis(values, self.order, axis=0) * (self.order >= 0)

    def scatter(self, values: np.ndarray, slots: int) -> np.ndarray:
        """From columns back to the book's slots."""
        result = np.zeros((slots + 1, values.shape[1]))  # empty columns land in the last row
        if self.order.shape[1] == 1:
            result[self.order[:, 0]] = values
        else:
            np.put_along_axis(result, self.order, values, axis=0)
        return result[:slots]


class Program(NamedTuple):
    lp: BatchLP
    layout: Layout
    moves: sparse.csr_array
    """From the columns to the changes in reach."""


def clearing_program(
    limits: Limits,
    reach: np.ndarray,
    spare: np.ndarray,
    book: OrderBook,
    customers: int,
    draws: Draws,
) -> Program:
    """A column is a change in reach: up to the quantity for a purchase, down for a sale.

    So the matrix is the same in every product, and welfare is simply price · change.
    """
    layout = Layout.of(book, customers, limits.channels)
    entries = (np.ones(len(layout.reach)), (layout.reach, np.arange(len(layout.reach))))
    moves = sparse.csr_array(entries, shape=(len(reach), len(layout.reach)))
    is_buy, quantity, ids = (layout.gather(a) for a in (book.is_buy, book.quantity, book.id))
    bought = quantity * is_buy
    sold = bought - quantity

    def lottery(columns: np.ndarray, lanes: np.ndarray) -> np.ndarray:
        return draws.take(lanes).uniform("ties", pick(ids, columns[:, 0], lanes))

    rows = _rows(limits, spare, reach, moves, layout.reach, sold)
    lp = BatchLP(
        replace(rows, memory=rows.memory and rows.memory.with_columns(layout.order)),
        lower=sold,
        upper=bought,
        objective=layout.gather(book.price),
        tie_breaks=(is_buy, ~is_buy),
        lottery=lottery,
    )
    return Program(lp, layout, moves)


def _rows(
    limits: Limits,
    spare: np.ndarray,
    reach: np.ndarray,
    moves: sparse.csr_array,
    columns: np.ndarray,
    sold: np.ndarray,
) -> Rows:
    """The network's rows, then lower ≤ upper for whoever offers more than its whole width."""
    matrix = limits.matrix.take_columns(columns)
    network, memory = replace(limits.acting_on(matrix, spare), nests=limits.nests), limits.memory
    widens = moves[: limits.channels] + moves[limits.channels :]
    width = np.add(*np.split(reach, 2))
    at_risk = np.flatnonzero((width + widens @ sold < -NOT_FOR_SALE).any(axis=1))
    if not len(at_risk):
        return network
    # A kW, unless the product's envelopes are so wide that its tolerance would be lost in rounding.
    unit = np.maximum(width.max(axis=0) / 100, np.ones((len(at_risk), 1)))
    if memory is not None:
        memory = replace(memory, rows=np.append(memory.rows, len(memory.rows) + at_risk))
    return Rows(
        Operator.stack([network.matrix, Operator.of(-widens[at_risk])]),
        bound=stack_rows([spare, width[at_risk]]),
        scale=stack_rows([limits.scale, unit]),
        family=np.concatenate([limits.family, limits.family.max(initial=0) + 1 + at_risk]),
        tier=np.concatenate([limits.tier, np.zeros(len(at_risk), np.int64)]),
        nests=np.pad(limits.nests, (0, len(at_risk))),
        memory=memory,
    )
