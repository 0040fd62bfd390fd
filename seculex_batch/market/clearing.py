"""The paper's Clear: accept the orders that give the most welfare and keep the network secure."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float, Int

from seculex_batch.draws import Draws
from seculex_batch.errors import require
from seculex_batch.grid.limits import Envelopes, Limits, verify_limits
from seculex_batch.lp.certificate import duality_gap, is_optimal
from seculex_batch.lp.problem import Solver
from seculex_batch.lp.solve import solve
from seculex_batch.market.book import OrderBook
from seculex_batch.market.program import clearing_program
from seculex_batch.status import Status, first_failure, optimal_if
from seculex_batch.tolerances import NOT_FOR_SALE, SECURE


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


def require_channels(limits: Limits, book: OrderBook, customers: int) -> None:
    require(
        limits.channels > customers or not (book.is_reactive & (book.id >= 0)).any(),
        "a reactive order needs reactive envelopes, which this physics model does not give",
    )


def clear_book(
    limits: Limits,
    envelopes: Envelopes,
    book: OrderBook,
    customers: int,
    draws: Draws,
    solver: Solver,
    *,
    known_secure: bool = False,
    prices: np.ndarray | None = None,
    rank_ties: bool = True,
) -> Clearing:
    """Clear every product's book at once.

    Outcomes rank by welfare, then most bought, then least sold, then a lottery among the orders.
    `prices` are shadow prices to start from. Envelopes that are `known_secure` may exceed the
    limits, which then only say what a trade must meet; the book stays untraded if none pays.
    """
    require_channels(limits, book, customers)
    count, reach = book.id.shape[1], envelopes.reach
    spare = limits.bound - limits.matrix @ reach
    overdrawn = spare < -SECURE * limits.scale
    beyond = overdrawn.any(axis=0)
    usable = (known_secure | ~beyond) & np.isfinite(reach).all(axis=0)
    if not usable.all():
        reach, spare = np.where(usable, reach, 0.0), np.where(usable, spare, 0.0)
        book = replace(book, quantity=book.quantity * usable)
    spare *= (spare > NOT_FOR_SALE * limits.scale) | (overdrawn & usable)
    lp, layout, moves = clearing_program(limits, reach, spare, book, customers, draws)
    if not rank_ties:
        lp = replace(lp, tie_breaks=(), lottery=None)
    if prices is not None:
        prices = np.pad(prices, ((0, len(lp.rows.bound) - len(prices)), (0, 0)))
        lp = replace(lp, prices=prices, likely=np.any(prices, axis=1))
    solution = solve(lp, solver)

    assert lp.objective is not None
    solution.x[...] *= np.abs(solution.x) > NOT_FOR_SALE
    gap, welfare = duality_gap(lp, solution), np.einsum("cp,cp->p", lp.objective, solution.x)
    proven = is_optimal(lp, solution, gap, solver.inexactness)
    impossible = solution.status == Status.INFEASIBLE
    untraded = beyond & (impossible | (proven & (welfare + gap < 0)))
    solution.x[:, untraded], solution.duals[:, impossible] = 0.0, 0.0
    gap[untraded], welfare[untraded] = 0.0, 0.0

    traded = Envelopes.from_reach(reach + moves @ solution.x)
    crossed = (traded.lower - traded.upper).max(axis=0, initial=0.0)
    np.minimum(traded.lower, traded.upper, out=traded.lower)
    proven = untraded | (proven & (verify_limits(limits, traded) <= SECURE) & (crossed <= SECURE))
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
    return Clearing(
        traded.only(~failed),
        accepted,
        remaining=book.quantity - accepted,
        welfare=np.where(failed, np.nan, welfare),
        gap=np.maximum(gap, 0.0),
        shadow_price=shadow_price,
        status=status,
        effort=solution.effort,
    )
