"""The paper's Clear: accept the orders that give the most welfare and keep the network secure."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from seculex_batch.batch import collapse, pick
from seculex_batch.draws import Draws
from seculex_batch.errors import require
from seculex_batch.grid.limits import SECURE, Envelopes, Limits, verify_limits
from seculex_batch.lp.certificate import duality_gap, gap_allowed
from seculex_batch.lp.operator import Operator
from seculex_batch.lp.problem import BatchLP, Rows, Solver
from seculex_batch.lp.solve import solve
from seculex_batch.market.book import OrderBook, rank_within
from seculex_batch.status import Status, first_failure, optimal_if


@dataclass(frozen=True)
class Clearing:
    """The verified outcome of a market. A product that is not optimal has NaN throughout."""

    envelopes: Envelopes
    accepted: Float[np.ndarray, "order product"]
    remaining: Float[np.ndarray, "order product"]
    """The quantity of each order that is still in the book."""
    welfare: Float[np.ndarray, " product"]
    gap: Float[np.ndarray, " product"]
    """No secure outcome has more than this much more welfare."""
    shadow_price: Float[np.ndarray, "row product"]
    """The welfare that one more unit of each limit would bring."""
    status: Int[np.ndarray, " product"]
    effort: Int[np.ndarray, "effort product"]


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


def clear_book(
    limits: Limits,
    envelopes: Envelopes,
    book: OrderBook,
    customers: int,
    draws: Draws,
    solver: Solver,
    *,
    prices: np.ndarray | None = None,
    rank_ties: bool = True,
) -> Clearing:
    """Clear every product's book at once.

    Outcomes rank by welfare, then most bought, then least sold, then a lottery among the orders.
    `prices` are shadow prices to start from.
    """
    require(
        limits.channels > customers or not (book.is_reactive & (book.id >= 0)).any(),
        "a reactive order needs reactive envelopes, which this physics model does not give",
    )
    count, reach = book.id.shape[1], envelopes.reach
    spare = limits.bound - limits.matrix @ reach
    usable = (spare >= -SECURE * limits.scale).all(axis=0) & np.isfinite(reach).all(axis=0)
    if not usable.all():
        reach, spare = np.where(usable, reach, 0.0), np.where(usable, spare, 0.0)
        book = replace(book, quantity=book.quantity * usable)
    layout = Layout.of(book, customers, limits.channels)
    entries = (np.ones(len(layout.reach)), (layout.reach, np.arange(len(layout.reach))))
    moves = sparse.csr_array(entries, shape=(len(reach), len(layout.reach)))

    # A column is the change in reach: up to the quantity for a purchase, down for a sale.
    is_buy, quantity, ids = (layout.gather(a) for a in (book.is_buy, book.quantity, book.id))
    bought = quantity * is_buy
    sold = bought - quantity
    lp = BatchLP(
        _rows(limits, np.maximum(spare, 0.0, out=spare), reach, moves, layout.reach, sold),
        lower=sold,
        upper=bought,
        objective=layout.gather(book.price),
        tie_breaks=(is_buy, ~is_buy),
        lottery=lambda columns, lanes: draws.take(lanes).uniform("ties", pick(ids, columns, lanes)),
    )
    if not rank_ties:
        lp = replace(lp, tie_breaks=(), lottery=None)
    if prices is not None:
        lp = replace(lp, prices=np.pad(prices, ((0, len(lp.rows.bound) - len(prices)), (0, 0))))
    solution = solve(lp, solver)

    traded = Envelopes.from_reach(reach + moves @ solution.x)
    crossed = (traded.lower - traded.upper).max(axis=0, initial=0.0)
    np.minimum(traded.lower, traded.upper, out=traded.lower)
    gap = duality_gap(lp, solution)
    proven = (verify_limits(limits, traded) <= SECURE) & (crossed <= SECURE)
    proven &= (solution.status == Status.OPTIMAL) & (gap <= gap_allowed(lp, solver.inexactness))
    status = first_failure(
        optimal_if(np.broadcast_to(usable, count), Status.INSECURE),
        optimal_if(proven, Status.NOT_CONVERGED),
    )
    failed = status != Status.OPTIMAL
    solution.x[:, failed], gap[failed] = np.nan, np.nan
    accepted = layout.scatter(np.abs(solution.x), len(book.id))
    shadow_price, physical = np.zeros((len(spare), count)), solution.rows < len(spare)
    shadow_price[solution.rows[physical]] = solution.duals[physical]
    accepted[:, failed], shadow_price[:, failed] = np.nan, np.nan
    assert lp.objective is not None
    return Clearing(
        traded.only(~failed),
        accepted,
        remaining=book.quantity - accepted,
        welfare=np.where(failed, np.nan, np.einsum("cp,cp->p", lp.objective, solution.x)),
        gap=np.maximum(gap, 0.0),
        shadow_price=shadow_price,
        status=status,
        effort=solution.effort,
    )


def _rows(
    limits: Limits,
    spare: np.ndarray,
    reach: np.ndarray,
    moves: sparse.csr_array,
    columns: np.ndarray,
    sold: np.ndarray,
) -> Rows:
    """The network's rows, then lower ≤ upper for whoever offers more than its whole width."""
    network = Rows(
        limits.matrix.take_columns(columns), spare, limits.scale, limits.family, limits.tier
    )
    widens = moves[: limits.channels] + moves[limits.channels :]
    width = np.add(*np.split(reach, 2))
    at_risk = np.flatnonzero((width + widens @ sold < -1e-12).any(axis=1))
    if not len(at_risk):
        return network
    count = sold.shape[1]

    def stacked(above: np.ndarray, below: np.ndarray) -> np.ndarray:
        return np.vstack([np.broadcast_to(a, (len(a), count)) for a in (above, below)])

    return Rows(
        Operator.stack([network.matrix, Operator.of(-widens[at_risk])]),
        bound=stacked(spare, width[at_risk]),
        scale=stacked(limits.scale, np.ones((len(at_risk), 1))),
        family=np.concatenate([limits.family, limits.family.max(initial=0) + 1 + at_risk]),
        tier=np.concatenate([limits.tier, np.zeros(len(at_risk), np.int64)]),
    )
