"""Learn strategic bids on every other day, and measure them on the days between."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from seculex_batch.batch import join
from seculex_batch.draws import Draws
from seculex_batch.grid.model import Grid
from seculex_batch.market.bidding.learning import learn, profit
from seculex_batch.market.exchange import Auction, Exchange
from seculex_batch.market.strategic import MOVES, Playing, Strategic, Strategy
from seculex_batch.study.definition import Study, period_of
from seculex_batch.study.inputs import whole_horizon
from seculex_batch.study.opening import allocate_block, open_market

_SAMPLE_ENTRIES = 2**21  # customers × products kept for learning


def with_learned_bids(study: Study, orders: Strategic) -> Study:
    names, day = study.case.customers.names, period_of(study.case.time, "day")
    held_out = (day if day[-1] else np.arange(len(day))) % 2 == 1
    sample, traded = _sample(study, ~held_out)
    if orders.customers is None:
        players = np.sort(np.argsort(-traded, kind="stable")[: orders.count])
    else:
        players = np.flatnonzero(np.isin(names, orders.customers))
    strategy = learn(sample, players, study.settlement, study.hours, orders.steps)
    learned = {
        f"{name}: {move} on {bound} limits": float(strategy.moves[m, p, b, 0])
        for p, name in enumerate(names[players])
        for b, bound in enumerate(("lower", "upper"))
        for m, move in enumerate(MOVES)
    }
    findings = {
        "Strategic bids on held-out products": _measure(study, strategy, held_out),
        "Learned strategy": learned,
    }
    return replace(study, orders=Playing(orders, strategy), findings=study.findings | findings)


def _truthful(study: Study, wanted: np.ndarray) -> Iterator[Exchange]:
    for block in whole_horizon(study):
        lanes = np.flatnonzero(wanted[block.products.start : block.products.stop])
        if len(lanes):
            yield open_market(block, *allocate_block(block))[1].take(lanes)


def _sample(study: Study, wanted: np.ndarray) -> tuple[Exchange, np.ndarray]:
    """Products with trade, on the linear limits of their truthful clearing; and who traded."""
    customers = len(study.case.customers)
    lot = Draws(study.options.seed, np.arange(len(wanted))).uniform("learning", 1)[0]
    cutoff = np.sort(lot[wanted])[: max(_SAMPLE_ENTRIES // customers, 8)][-1]
    kept: list[Exchange] = []
    traded = np.zeros(customers)
    for exchange in _truthful(study, wanted & (lot <= cutoff)):
        trading = Auction()(exchange, study.settlement)
        volume = exchange.book.by_customer(np.nan_to_num(trading.clearing.accepted), customers)
        traded += volume.sum(axis=1)
        linear = replace(exchange, grid=Grid(trading.limits.over(exchange.products)))
        if volume.any() or not kept:
            kept.append(linear.take(np.flatnonzero(volume.any(axis=0) | (not volume.any()))))
    sizes = [exchange.products for exchange in kept]
    return replace(
        kept[0],
        grid=Grid(join([exchange.grid.limits for exchange in kept], sizes)),
        envelopes=join([exchange.envelopes for exchange in kept], sizes),
        book=join([exchange.book for exchange in kept], sizes),
        draws=Draws(study.options.seed, np.concatenate([exchange.draws.key for exchange in kept])),
    ), traded


def _measure(study: Study, strategy: Strategy, held_out: np.ndarray) -> dict[str, float]:
    """Profits under the study's own market and physics, with and without the strategy."""
    totals, products = np.zeros((2, len(study.case.customers))), 0
    for truth in _truthful(study, held_out):
        books = (truth.book, strategy.apply(truth.book))
        both = np.stack(
            [profit(study.market, study.settlement, truth, b, study.hours) for b in books]
        )
        solved = np.isfinite(both).all(axis=(0, 1)) & np.isfinite(truth.envelopes.lower[0])
        totals, products = totals + both[..., solved].sum(axis=2), products + int(solved.sum())
    truthful, strategic = totals[:, strategy.players].sum(axis=1)
    others = totals.sum(axis=1) - (truthful, strategic)
    return {
        "held-out products": products,
        "players' profit if truthful (EUR)": float(truthful),
        "players' profit (EUR)": float(strategic),
        "players' gain (EUR)": float(strategic - truthful),
        "other customers' loss (EUR)": float(others[0] - others[1]),
    }
