"""Orders from the customers' own forecasts, as the paper's example reasons them out."""

from dataclasses import dataclass

import numpy as np

from seculex_batch.customers.forecasts import error_factor
from seculex_batch.errors import require
from seculex_batch.market.book import OrderBook
from seculex_batch.market.orders import Situation
from seculex_batch.tolerances import SMALLEST_KW


@dataclass(frozen=True)
class Trader:
    """What the generators that model customers share."""

    participation: float = 0.8
    """The share of customers who trade. They are the same in every product."""
    forecast_error: float = 0.1
    """The standard deviation of load and PV forecasts, as a share of the truth."""
    bid_share: float = 0.5
    """The share of the energy's value that a buyer bids."""
    battery_cost: float = 0.02
    """€/kWh for leaving the battery's schedule."""
    price_spread: float = 0.2
    """Each price is multiplied by a uniform draw within 1 ± this."""

    def __post_init__(self) -> None:
        for name in ("participation", "price_spread"):
            require(0 <= getattr(self, name) <= 1, f"orders.{name} must be from 0 to 1")
        for name in ("forecast_error", "bid_share", "battery_cost"):
            require(0 <= getattr(self, name) < np.inf, f"orders.{name} must be zero or more")

    def who(self, situation: Situation) -> np.ndarray:
        customers = situation.customers
        joins = situation.draws.for_study("participation", len(customers)) < self.participation
        return np.flatnonzero(joins & ~customers.passive)

    def spread(self, situation: Situation, item: np.ndarray) -> np.ndarray:
        return 1 + self.price_spread * (2 * situation.draws.uniform("price", item) - 1)


@dataclass(frozen=True)
class Needs(Trader):
    """On each bound a customer first uses its battery, then buys what would still be cut.

    If nothing would be, it sells the limit it does not expect to use, at no cost, and what its
    battery can free beyond that, at the battery's cost. It never sells past zero.
    """

    def __call__(self, situation: Situation) -> OrderBook:
        customers, demand, draws = situation.customers, situation.demand, situation.draws
        require(demand is not None, "orders=needs requires profiles; add some, or use orders=none")
        assert demand is not None
        who = self.who(situation)
        load, pv = (
            truth[who] * error_factor(draws, name, who, self.forecast_error)
            for name, truth in (("load", demand.load_kw), ("pv", demand.pv_kw))
        )
        net, envelopes = load - pv + demand.battery_kw[who], situation.envelopes
        exports = (-envelopes.lower[who], -net, -customers.contract_lower_kw[who, None], pv)
        imports = (envelopes.upper[who], net, customers.contract_upper_kw[who, None], load)
        quantity, is_buy, price = [], [], []
        for (reach, wanted, contract, cuttable), battery, value in (
            (exports, demand.can_charge_kw[who], demand.export_price[who].clip(min=0)),
            (imports, demand.can_discharge_kw[who], demand.lost_load_price[who]),
        ):
            need = np.minimum(np.minimum(wanted - battery, contract) - reach, cuttable)
            unused = np.maximum(reach - np.maximum(wanted, 0.0), 0.0)
            freed = reach - np.maximum(wanted - battery, 0.0) - unused
            buys = need > SMALLEST_KW
            quantity += [np.where(buys, need, unused), freed]
            is_buy += [buys, np.zeros_like(buys)]
            price += [buys * (self.bid_share * value), np.full(need.shape, self.battery_cost)]

        # Only battery owners have a second order on a bound.
        owner = np.flatnonzero(customers.battery_kw[who] > 0)
        keep = [np.arange(len(who)), owner] * 2
        customer = np.concatenate([who[rows] for rows in keep])[:, None]
        kind = np.repeat(np.arange(4), [len(rows) for rows in keep])[:, None]
        amount, buying, asked = (
            np.vstack([part[rows] for part, rows in zip(parts, keep, strict=True)])
            for parts in (quantity, is_buy, price)
        )
        present, item = amount > SMALLEST_KW, 4 * customer + kind
        return OrderBook(
            id=np.where(present, situation.order_ids(len(customer)), -1),
            customer=customer,
            is_buy=buying,
            is_upper=kind >= 2,
            is_reactive=np.zeros(kind.shape, bool),
            quantity=np.where(present, amount, 0.0),
            price=asked * self.spread(situation, item) * situation.hours * present,
            submitted=situation.submission_times(item),
        )
