"""Orders from customers who plan their day."""

from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from seculex_batch.batch import clip
from seculex_batch.customers.plans import Plan
from seculex_batch.errors import require
from seculex_batch.market.book import OrderBook
from seculex_batch.market.needs import Trader
from seculex_batch.market.orders import Situation
from seculex_batch.tolerances import SMALLEST_KW

_MARGIN_VALUE = 0.25  # of the energy's value: about the chance that a margin is needed
_CAR_RESERVE = 1.05
_PREMIUM = 0.0002  # €/kWh: the most that a bid adds to the expected price
_TARIFF = 0.3  # €/kWh: the gain at which it adds half of that
_ASKED = 0.8  # of what the expected price is above a seller's cost
_SLOTS = 4  # on a limit: three steps of value, and one more where the envelope cuts a step in two
_EXPORT_WORTH = 0.25  # of a kW of load, as an export price is of a tariff


@dataclass(frozen=True)
class Planned(Trader):
    """Each limit is worth less in three steps: firm power, a margin for error, and convenience.

    A customer bids for the steps beyond its envelope, and offers those within it at their value.
    """

    bid_share: float = 1.0
    margin: float = 2.0
    """In standard deviations of the forecast's error."""
    waiting_cost: float = 0.001
    """€/kWh for charging a car later than it could."""
    memory_days: int = 2
    """How many days' prices a customer knows under pay-as-bid. With 0 it bids its true values."""

    joining: str = "largest"
    """Who trades: the `largest` loads and generators, with most at stake, or some at `random`."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.joining in ("largest", "random"), "orders.joining must be largest or random")
        for name in ("margin", "waiting_cost", "memory_days"):
            require(0 <= getattr(self, name) < np.inf, f"orders.{name} must be zero or more")

    def who(self, situation: Situation) -> np.ndarray:
        if self.joining == "random":
            return super().who(situation)
        customers = situation.customers
        lot = situation.draws.for_study("participation", len(customers))
        load_kw = customers.contract_upper_kw - customers.battery_kw
        order = np.lexsort((lot, np.minimum(-load_kw, _EXPORT_WORTH * customers.contract_lower_kw)))
        active = order[~customers.passive[order]]
        return np.sort(active[: round(self.participation * len(active))])

    def revised(self) -> "Planned":
        """The same customers, nearer the time: their forecast's error has halved."""
        return replace(self, forecast_error=self.forecast_error / 2)

    def plan(self, situation: Situation) -> Plan:
        use, demand = situation.consumption, situation.demand
        require(demand is not None, "orders=plans requires profiles; add some, or use orders=none")
        assert use is not None and demand is not None
        return situation.plan_for(self.forecast_error)

    def __call__(self, situation: Situation) -> OrderBook:
        customers, envelopes, who = situation.customers, situation.envelopes, self.who(situation)
        reach = np.stack([-envelopes.lower[who], envelopes.upper[who]])
        lower, upper = customers.contract_lower_kw[who], customers.contract_upper_kw[who]
        contract = np.stack([-lower, upper])[..., None]
        ends, value = (a[:, :, who] for a in self._steps(self.plan(situation), situation))
        ends = ends.clip(0, np.maximum(contract, reach).clip(min=0))
        ends = np.stack([*accumulate(ends, np.maximum)])  # NumPy's own is slow on a first axis

        # The steps' ends and the envelope cut the limit into four stretches, and each is an order.
        beside = np.full_like(ends[:1], np.inf)
        cuts = clip(reach.clip(min=0), np.vstack([-beside, ends]), np.vstack([ends, beside]))
        quantity, is_buy = np.diff(cuts, axis=0, prepend=0.0), cuts > reach
        price = np.zeros(cuts.shape)
        for end, worth in zip(ends[::-1], value[::-1], strict=True):
            price = np.where(cuts <= end, worth, price)
        item = (2 * who + np.arange(2)[:, None]).reshape(-1, 1)
        price *= self.spread(situation, item).reshape(reach.shape)
        price *= np.where(is_buy, self.bid_share, 1.0)
        if (recent := situation.recent_price) is not None:
            channels = len(envelopes.lower)
            price = _shaded(price, is_buy, np.stack([recent[channels + who], recent[who]]))

        slots = _SLOTS * 2 * len(who)
        shape = slots, len(situation.products)
        quantity = quantity.reshape(shape)
        price = price.reshape(shape)
        is_buy = is_buy.reshape(shape)
        present, order = quantity > SMALLEST_KW, np.arange(slots)[:, None]
        return OrderBook(
            id=np.where(present, situation.order_ids(slots), -1),
            customer=np.tile(who, 2 * _SLOTS)[:, None],
            is_buy=is_buy,
            is_upper=order // max(len(who), 1) % 2 == 1,
            is_reactive=np.zeros(order.shape, bool),
            quantity=np.where(present, quantity, 0.0),
            price=np.where(present, price * situation.hours, 0.0),
            submitted=np.tile(situation.submission_times(item), (_SLOTS, 1)),
        )

    def _steps(self, plan: Plan, situation: Situation) -> tuple[np.ndarray, np.ndarray]:
        """(step, side, customer, product): where each step ends, in kW, and its €/kWh."""
        use, demand, forecast = plan.use, situation.demand, plan.everyone
        assert demand is not None
        owners, batteries = use.owners, use.batteries
        peak = np.stack([-forecast.least_kw, forecast.most_kw])
        cover, car, eager, saving = np.zeros(peak.shape), *np.zeros((3, *peak.shape[1:]))
        car[owners] = _CAR_RESERVE * plan.needed_kw(
            np.nan_to_num(situation.envelopes.upper[owners])
        )
        eager[owners], saving[owners] = plan.preferred
        cover[:, owners] = plan.shaved_kw
        keeps = owners[~batteries.follows_load]
        cover[:, keeps] = demand.can_charge_kw[keeps], demand.can_discharge_kw[keeps]
        cover = np.minimum(cover, peak.clip(min=0))

        error = self.margin * self.forecast_error * np.hypot(forecast.load_kw, forecast.pv_kw)
        firm, eager = peak - cover, (eager - car).clip(min=0)
        cautious = firm + error
        cautious[1] += car
        convenient = cautious + cover
        convenient[1] += eager
        energy = np.empty(peak.shape)
        energy[0], energy[1] = demand.export_price.clip(min=0), demand.lost_load_price
        bending = np.full(peak.shape, self.battery_cost)
        for_cars = eager / np.maximum(eager + cover[1], 1e-12)
        bending[1] += for_cars * (self.waiting_cost + saving - self.battery_cost)
        # A car that misses its need is no matter of chance.
        likely = np.full(peak.shape, _MARGIN_VALUE)
        likely[1] += (1 - _MARGIN_VALUE) * 0.5 * (car > 0)
        value = np.stack([*accumulate([energy, likely * energy, bending], np.minimum)])
        return np.stack([firm, cautious, convenient]), value


def _shaded(value: np.ndarray, is_buy: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Under pay-as-bid, a buyer bids a little over the expected price, and more for more gain."""
    expected = np.minimum(expected, _TARIFF)  # nobody pays ahead for a spike to come again
    gain = (value - expected).clip(min=0)
    bid = np.minimum(value, expected + _PREMIUM * gain / (gain + _TARIFF))
    return np.where(is_buy, bid, value + _ASKED * (expected - value).clip(min=0))
