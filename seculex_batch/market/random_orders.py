"""Random orders, for stress tests and for networks without profiles."""

from dataclasses import dataclass

import numpy as np

from seculex_batch.errors import require
from seculex_batch.market.book import OrderBook
from seculex_batch.market.orders import Situation
from seculex_batch.tolerances import SMALLEST_KW


@dataclass(frozen=True)
class RandomOrders:
    """Each active customer may place one order on each bound.

    A sale is a uniform share of the limit held, and a purchase of what the contract still allows.
    """

    participation: float = 0.5
    """The chance of an order, for each customer, bound and product."""
    buy_share: float = 0.5
    """The chance that an order is a purchase."""
    min_price: float = 0.0
    """Prices are uniform, in €/kWh of limit."""
    max_price: float = 0.1

    def __post_init__(self) -> None:
        for name in ("participation", "buy_share"):
            require(0 <= getattr(self, name) <= 1, f"orders.{name} must be from 0 to 1")
        require(
            -np.inf < self.min_price <= self.max_price < np.inf,
            "orders.min_price must be finite, and at most orders.max_price",
        )

    def __call__(self, situation: Situation) -> OrderBook:
        customers, envelopes = situation.customers, situation.envelopes
        who = np.flatnonzero(~customers.passive)
        is_upper, customer = np.repeat([False, True], len(who))[:, None], np.tile(who, 2)[:, None]
        present, is_buy, size, price = (
            situation.draws.uniform(purpose, 2 * customer + is_upper)
            for purpose in ("participation", "side", "quantity", "price")
        )
        is_buy = is_buy < self.buy_share
        held = np.vstack([-envelopes.lower[who], envelopes.upper[who]])
        contract = np.hstack([-customers.contract_lower_kw[who], customers.contract_upper_kw[who]])
        quantity = size * np.where(is_buy, contract[:, None] - held, held)
        present = (present < self.participation) & (quantity > SMALLEST_KW)
        price = self.min_price + price * (self.max_price - self.min_price)
        return OrderBook(
            id=np.where(present, situation.order_ids(len(customer)), -1),
            customer=customer,
            is_buy=is_buy,
            is_upper=is_upper,
            is_reactive=np.zeros(customer.shape, bool),
            quantity=np.where(present, quantity, 0.0),
            price=price * situation.hours * present,
            submitted=situation.submission_times(2 * customer + is_upper),
        )
