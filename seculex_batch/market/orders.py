"""What an order generator sees, and the two that need no model of customers."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from jaxtyping import Float, Int

from seculex_batch.customers.consumption import Consumption
from seculex_batch.customers.demand import Demand
from seculex_batch.customers.plans import Plan
from seculex_batch.draws import Draws
from seculex_batch.errors import require
from seculex_batch.grid.limits import Envelopes
from seculex_batch.grid.network import Customers
from seculex_batch.market.book import OrderBook, OrderList


@dataclass(frozen=True)
class Situation:
    """A block of products as the customers see it when the market opens."""

    customers: Customers
    envelopes: Envelopes
    """NaN in a product without secure envelopes. Orders for it are dropped."""
    demand: Demand | None
    """None if the study has no profiles."""
    draws: Draws
    products: range
    """Their positions in the study."""
    hours: float
    """The length of a product."""
    listed: OrderList | None = None
    """The orders that came with the inputs."""
    consumption: Consumption | None = None
    """`demand` in the meters' steps, with the batteries and the cars."""
    recent_price: Float[np.ndarray, "reach product"] | None = None
    """The €/kWh that each limit lately cleared at in a like product, under pay-as-bid."""
    plans: dict[float, Plan] = field(default_factory=dict)
    """Those made so far, by their forecast's error."""

    def plan_for(self, error: float) -> Plan:
        assert self.consumption is not None and self.demand is not None
        if error not in self.plans:
            self.plans[error] = Plan.of(
                self.consumption, self.demand.import_price, self.draws, error
            )
        return self.plans[error]

    def order_ids(self, slots: int) -> Int[np.ndarray, "order product"]:
        """Ids that no other product of the study uses."""
        return np.arange(1, slots + 1)[:, None] + slots * np.array(self.products)

    def submission_times(self, orders: np.ndarray) -> Float[np.ndarray, "order product"]:
        """Minutes from the product's start: at random, from twelve hours to one hour before it."""
        return -60.0 - 660.0 * self.draws.uniform("submitted", orders)


class Generator(Protocol):
    """What the `orders` config group builds."""

    def __call__(self, situation: Situation) -> OrderBook:
        """The books of a block. Every block must have the same number of slots."""
        ...


@dataclass(frozen=True)
class NoOrders:
    """Nobody trades."""

    def __call__(self, situation: Situation) -> OrderBook:
        return OrderBook.empty(len(situation.products))


@dataclass(frozen=True)
class FileOrders:
    """The orders that came with the inputs."""

    def __call__(self, situation: Situation) -> OrderBook:
        require(situation.listed is not None, "orders=file needs an orders.csv among the inputs")
        assert situation.listed is not None
        return situation.listed.book(situation.products)
