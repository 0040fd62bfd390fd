"""Learn a strategy with optax, through the batched clearing.

Profit is a step function of a bid, so its gradient says nothing. Its average over Gaussian
perturbations is smooth, and mirrored pairs of clearings estimate that average's gradient.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from seculex_batch.compiled.kernels import Kernel
from seculex_batch.market.book import OrderBook
from seculex_batch.market.exchange import Auction, Exchange, Market, Settlement, trade
from seculex_batch.market.settlement import value_at_own_prices
from seculex_batch.market.strategic import MOVES, Strategy

BATCH = 256
_FIRST_SPREAD, _LAST_SPREAD = 0.2, 0.002
_RATE = 0.3  # of the spread


def profit(
    market: Market, settlement: Settlement, truth: Exchange, bids: OrderBook, hours: float
) -> Float[np.ndarray, "customer product"]:
    """What each customer's trades are truly worth to it, less what it pays."""
    trading = trade(market, settlement, replace(truth, book=bids), hours)
    worth = value_at_own_prices(truth.book, trading.clearing.accepted, truth.customers)
    return worth - trading.payments.amount


def learn(
    truth: Exchange,
    players: Int[np.ndarray, " player"],
    settlement: Settlement,
    hours: float,
    steps: int,
) -> Strategy:
    """Each player climbs its own profit in single auctions, while the others do the same."""
    book, rng = truth.book, np.random.default_rng(truth.draws.seed)
    bids = book.price * book.is_buy
    highest = [bids.max(initial=0.0, where=side) for side in (~book.is_upper, book.is_upper)]
    moves = np.zeros((len(MOVES), len(players), 2, 1))
    strategy = Strategy(players, np.array(highest), moves)
    spread = np.geomspace(_FIRST_SPREAD, _LAST_SPREAD, steps)
    state = None
    for sigma in spread:
        lanes = np.sort(rng.permutation(truth.products)[:BATCH])
        batch, noise = truth.take(lanes), rng.standard_normal((*moves.shape[:-1], len(lanes)))
        gain = 0.0
        for sign in (1, -1):
            tried = replace(strategy, moves=np.clip(moves + sign * sigma * noise, 0.0, 1.0))
            gain += sign * profit(Auction(), settlement, batch, tried.apply(batch.book), hours)
        gradient = (np.nan_to_num(gain)[players][None, :, None] * noise).mean(-1, keepdims=True)
        direction, state = adam_step(gradient / (2 * sigma), state)
        moves = np.clip(moves + _RATE * sigma * direction, 0.0, 1.0)
    return replace(strategy, moves=moves)


@Kernel
def adam_step(gradient: Any, state: Any) -> Any:
    """The direction, and the optimiser's next state. The first state is None."""
    import optax

    optimiser = optax.scale_by_adam(b1=0.7, b2=0.9)
    return optimiser.update(gradient, optimiser.init(gradient) if state is None else state)
