"""How much more of the network a kW takes when it comes with losses.

Through a resistance, delivering p at the share v of the idle voltage draws p / v, where
v·(1 − v) is proportional to p. So one more kW draws 1 / (2v − 1).
"""

import numpy as np
from jaxtyping import Float

from seculex_batch.grid.limits import Envelopes
from seculex_batch.market.book import add_by_row
from seculex_batch.market.clearing import Clearing
from seculex_batch.market.exchange import Exchange
from seculex_batch.tolerances import SMALLEST_KW


def loss_factors(exchange: Exchange, clearing: Clearing) -> Float[np.ndarray, "reach product"]:
    """At the traded envelopes' worst voltages, and relative to the orders that set the price."""
    book, limits, traded = exchange.book, exchange.grid.limits, clearing.envelopes
    factor = np.ones((2, limits.channels, exchange.products))
    if len(lanes := np.flatnonzero((clearing.shadow_price > 0).any(axis=0))):
        assert exchange.node is not None
        grid, own = exchange.grid.take(lanes), traded.take(lanes)
        loaded, idle = (
            grid.excess(each) for each in (own, Envelopes(0 * own.lower, 0 * own.upper))
        )
        for side, (name, sign) in enumerate((("undervoltage", -1), ("overvoltage", 1))):
            rows = np.flatnonzero(np.char.endswith(limits.names.astype(str), name))
            moved = sign * ((1 + sign * loaded[rows]) / (1 + sign * idle[rows]) - 1)
            by_node = np.zeros(
                (max(limits.node.max(initial=0), exchange.node.max()) + 1, len(lanes))
            )
            np.fmax.at(by_node, limits.node[rows], moved)
            voltage = 1 + sign * by_node[exchange.node].clip(max=0.3)
            factor[side][np.ix_(np.arange(exchange.customers), lanes)] = 1 / (2 * voltage - 1)
    partly = (clearing.accepted > SMALLEST_KW) & (clearing.remaining > SMALLEST_KW)
    moves = book.reach(exchange.customers, limits.channels)
    marginal = add_by_row(moves, partly, 2 * limits.channels).reshape(factor.shape) + 1e-9
    usual = (factor * marginal).sum(axis=1, keepdims=True) / marginal.sum(axis=1, keepdims=True)
    return (factor / usual).reshape(-1, exchange.products)
