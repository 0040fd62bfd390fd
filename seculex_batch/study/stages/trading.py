"""The market of a block, with customers who remember prices and revise their orders."""

from dataclasses import replace

import numpy as np

from seculex_batch.grid.limits import Envelopes
from seculex_batch.grid.model import Grid
from seculex_batch.market.bidding.revision import trade_and_revise
from seculex_batch.market.exchange import Exchange, Trading, trade
from seculex_batch.market.needs import Trader
from seculex_batch.market.orders import Situation
from seculex_batch.market.planned import Planned
from seculex_batch.market.settlement import PayAsBid
from seculex_batch.status import Status
from seculex_batch.study.definition import Study
from seculex_batch.study.inputs import BlockInputs
from seculex_batch.study.opening import Allocated, exchange_for

_ALIKE = 2  # products; a price must have come in all of them to be expected again
_NEAR, _TOKEN = 4, 0.002  # products; a price that came in any is expected up to so many €/kWh


def with_remembered(study: Study, products: range) -> range:
    """These products, and those before them whose prices the customers remember."""
    if not (memory := _memory_days(study)):
        return products
    return range(study.days.before(products, memory).start, products.stop)


def _memory_days(study: Study) -> int:
    orders = study.orders
    if isinstance(orders, Planned) and isinstance(study.settlement, PayAsBid):
        return orders.memory_days * (study.case.load_kw is not None)
    return 0


def situation_of(now: Allocated, since: Allocated) -> Situation:
    """Under pay-as-bid a customer expects the price of like products in the last days.

    Products are alike if the whole network's net power is. The prices remembered are those at
    which true values clear, on the linear limits, so no day's bids depend on an earlier day's.
    `since` covers `with_remembered`.
    """
    inputs, allocation, grid = now
    study, situation = inputs.study, inputs.situation(allocation.envelopes)
    if not _memory_days(study):
        return situation
    orders, earlier = study.orders, range(since.inputs.products.start, inputs.products.start)
    assert isinstance(orders, Planned)
    day = study.days.day[earlier.start : inputs.products.stop]
    recent = np.zeros(allocation.envelopes.reach.shape)
    if day[0] == day[-1]:
        return replace(situation, recent_price=recent)
    seen = [_true_prices(inputs, situation, grid)]
    if len(earlier):
        before, past, past_grid = since.during(earlier)
        seen.insert(0, _true_prices(before, before.situation(past.envelopes), past_grid))
    price, real_kw = (np.hstack(each) for each in zip(*seen, strict=True))
    assert inputs.demand is not None
    forecast = situation.plan_for(orders.forecast_error).everyone
    expected_kw = real_kw[len(earlier) :] + (forecast.load_kw - forecast.pv_kw).sum(axis=0)
    expected_kw -= _firm_kw(inputs)
    for today in np.unique(day[len(earlier) :]):
        own = np.flatnonzero(day[len(earlier) :] == today)
        if len(
            past_products := np.flatnonzero((day < today) & (day >= today - orders.memory_days))
        ):
            distance = np.abs(expected_kw[own, None] - real_kw[past_products])
            near = price[:, past_products[np.argsort(distance, axis=1, kind="stable")[:, :_NEAR]]]
            recent[:, own] = np.maximum(
                near[..., :_ALIKE].min(axis=2), near.max(axis=2).clip(max=_TOKEN)
            )
    return replace(situation, recent_price=recent)


def _firm_kw(inputs: BlockInputs) -> np.ndarray:
    assert inputs.use is not None
    total = inputs.use.load_kw.sum(axis=0) - inputs.use.pv_kw.sum(axis=0)
    return total.reshape(-1, inputs.use.steps).mean(axis=1)


def _true_prices(
    inputs: BlockInputs, situation: Situation, grid: Grid
) -> tuple[np.ndarray, np.ndarray]:
    """The €/kWh of each limit of each customer, and the network's net power without control."""
    assert inputs.demand is not None
    exchange = exchange_for(inputs, situation, grid, inputs.study.orders)
    clearing = exchange.clear_within(grid.limits, rank_ties=False)
    price = grid.limits.matrix.T @ np.nan_to_num(clearing.shadow_price)
    return price / inputs.study.hours, inputs.demand.net_kw.sum(axis=0)


def run_market(
    inputs: BlockInputs, situation: Situation, exchange: Exchange
) -> tuple[Exchange, Trading]:
    """The outcome, and the exchange with every order that came."""
    study = inputs.study

    def session(opened: Exchange) -> Trading:
        return trade(study.market, study.settlement, opened, study.hours)

    def reopen(envelopes: Envelopes, grid: Grid) -> Exchange:
        assert isinstance(study.orders, Planned)
        return exchange_for(
            inputs, replace(situation, envelopes=envelopes), grid, study.orders.revised()
        )

    if study.revises_orders:
        return trade_and_revise(exchange, session, reopen)
    return exchange, session(exchange)


def better_markets(
    inputs: BlockInputs, situation: Situation, exchange: Exchange, trading: Trading
) -> list[tuple[Envelopes, float]]:
    """The envelopes, and the customers' forecast error, if all traded; and as the paper assumes.

    There everyone also forecasts perfectly and bids its true values. Each is one auction on the
    run's own linear limits. No power flow checks these envelopes, and they are not published.
    """
    study, own = inputs.study, inputs.study.orders
    assert isinstance(own, Trader)
    everyone = replace(own, participation=1.0)
    found, last = [], (own, situation.recent_price is None)
    envelopes = trading.clearing.envelopes
    for orders, seen in (
        (everyone, situation),
        (replace(everyone, forecast_error=0.0), replace(situation, recent_price=None)),
    ):
        if last != (last := (orders, seen.recent_price is None)):
            other = exchange_for(inputs, seen, exchange.grid, orders)
            book = replace(
                other.book,
                price=other.book.price - study.settlement.fee * study.hours * other.book.sign,
            )
            clearing = replace(other, book=book).clear_within(trading.limits)
            solved = clearing.status == Status.OPTIMAL
            envelopes = Envelopes.from_reach(
                np.where(solved, clearing.envelopes.reach, envelopes.reach)
            )
        found.append((envelopes, orders.forecast_error))
    return found
