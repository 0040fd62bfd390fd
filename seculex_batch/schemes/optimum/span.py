"""A few days of the planner's problem, of which only the limits that matter are handed on."""

from collections.abc import Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Bool, Float

from seculex_batch.customers.cars import Sessions
from seculex_batch.customers.consumption import Consumption
from seculex_batch.customers.demand import Demand
from seculex_batch.customers.meter_steps import over_steps, product_means
from seculex_batch.lp.entries import dense, equal_columns, largest_entries
from seculex_batch.lp.operator import Operator
from seculex_batch.lp.presolve.screening import independent_parts
from seculex_batch.schemes.optimum.dispatch import Columns, Coupling, Dispatch, Sums
from seculex_batch.schemes.optimum.quiet_hours import Steps

_ONE_PART = 256  # customers: with no more, one shape for all spans is worth more than small parts
MANY = 128  # customers
T = TypeVar("T", Columns, Sums)


class Members(NamedTuple):
    """Of a part: positions among the span's kept rows, customers, batteries and chargers."""

    rows: np.ndarray
    customers: np.ndarray
    batteries: np.ndarray
    chargers: np.ndarray

    @property
    def of_columns(self) -> Columns:
        _, customers, batteries, chargers = self
        return Columns(
            customers, customers, batteries, batteries, batteries, chargers, chargers, chargers
        )

    @property
    def of_sums(self) -> Sums:
        return Sums(self.rows, self.batteries, self.batteries, self.chargers)


class Span:
    """`x` starts with idle batteries, and with cars that spread their charging evenly."""

    def __init__(
        self, use: Consumption, demand: Demand, cars: Sessions | None, first_step: int
    ) -> None:
        """In any span but the first, the planner chooses what the batteries start with."""
        load, pv = (product_means(values, use.steps) for values in (use.load_kw, use.pv_kw))
        self.net_kw, hours, count = load - pv, use.hours, load.shape[1]
        has = (use.batteries.kw > 0) & (use.batteries.kwh > 0)
        kw, kwh, efficiency = (values[has, None] for values in use.batteries[:3])
        self.battery_owner = use.owners[has]
        self.gain = hours * efficiency
        self.drain = hours / efficiency
        power, stored = np.repeat(kw, count, axis=1), np.repeat(kwh, count + 1, axis=1)
        first = use.first_kwh[has, None]

        exists = (
            np.zeros(use.cars.stay.shape[:2], bool)
            if cars is None
            else cars.driver_of[:, use.owners] >= 0
        )
        self.charger_owner = use.owners[np.nonzero(exists)[1]]
        plug, even = (
            product_means(a[exists], use.steps) for a in (use.cars.plug_kw, use.cars.even_kw)
        )
        energy, need = self._stays(use, cars, exists, first_step)
        price = demand.lost_load_price[self.charger_owner]
        lost = np.take_along_axis(np.broadcast_to(price, plug.shape), self.last, axis=1)

        self.upper = Columns(pv, load, power, power, stored, plug, need, energy - need)
        self.lower, self.x = (Columns(*(np.zeros(a.shape) for a in self.upper)) for _ in range(2))
        if not first_step:
            self.lower.stored[:, :1] = stored[:, :1] = first
        prices: list[Any] = [hours * demand.export_price, hours * demand.lost_load_price]
        prices += [0, 0, 0, 0, lost, 0]
        self.cost = Columns(
            *(np.broadcast_to(p, a.shape) * 1.0 for p, a in zip(prices, self.upper, strict=True))
        )
        self.x.stored[:], self.x.car[:] = first, even
        self.x.curtailed[:] = pv * (self.cost.curtailed < 0)
        self.x.spare[:] = (energy - (self.plugged * even[:, None]).sum(axis=2)).clip(
            0, energy - need
        )
        self.own_bounds = 0 * power, power, energy
        self.rows, self.gap_eur, self.answer = np.zeros(0, np.int64), 0.0, self.x
        self.is_large = len(load) > _ONE_PART
        self.is_busy = np.full(count, not self.is_large)
        """The products in which the kept rows count."""
        self.y = Sums(np.zeros((0, count)), *(np.zeros(a.shape) for a in self.own_bounds))

    def _stays(
        self, use: Consumption, cars: Sessions | None, exists: np.ndarray, first_step: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """(charger, stay): the energy of each, and how much of it can only be taken in the span."""
        stay = over_steps(np.maximum, use.cars.stay[exists], use.steps)
        begins = (np.diff(stay, prepend=-1) != 0) & (stay >= 0)
        slot, slots = begins.cumsum(axis=1) - 1, begins.sum(axis=1).max(initial=0)
        self.plugged = use.hours * (
            (slot[:, None] == np.arange(slots)[:, None]) & (stay[:, None] >= 0)
        )
        self.last = (self.plugged * np.arange(1, stay.shape[1] + 1)).argmax(axis=2)
        energy, need = np.zeros((2, len(stay), slots))
        if cars is not None:
            own, cell = stay[begins], (np.nonzero(begins)[0], slot[begins])
            energy[cell] = cars.stays.energy_kwh[own]
            earlier = cars.stays.max_kw[own] * cars.hours_before(own, first_step)
            leaves = cars.leaves[own] & (cars.last[own] < first_step + use.load_kw.shape[1])
            need[cell] = (energy[cell] - earlier).clip(min=0) * leaves
        return energy, need

    def power_kw(self, x: Columns) -> Float[np.ndarray, "customer product"]:
        kw = self.net_kw + x.curtailed - x.shed
        kw[self.battery_owner] += x.charge - x.discharge
        np.add.at(kw, self.charger_owner, x.car)
        return kw

    def shed_kw(self, hours: float) -> Float[np.ndarray, "customer product"]:
        kw = self.answer.shed.copy()
        np.add.at(kw, (self.charger_owner[:, None], self.last), self.answer.short / hours)
        return kw

    def cost_of(self, x: Columns) -> float:
        return float(sum((cost * own).sum() for cost, own in zip(self.cost, x, strict=True)))

    def keep(self, rows: np.ndarray, products: Bool[np.ndarray, " product"]) -> None:
        self.is_busy = self.is_busy | products
        kept = np.union1d(self.rows, rows)
        prices = np.zeros((len(kept), self.net_kw.shape[1]))
        prices[kept.searchsorted(self.rows)] = self.y.network
        self.rows, self.y = kept, self.y._replace(network=prices)

    def parts(self, signed: Operator, bound: np.ndarray) -> Iterator["Part"]:
        """The programs that the kept rows fall into."""
        matrix = signed.rows(self.rows)
        # A row's excess counts in its steepest customer's kW, or in that of many if it has many.
        unit = np.maximum(largest_entries(matrix), abs(matrix).sum(axis=1)[:, None] / MANY)
        left = (bound[self.rows] - matrix @ self.net_kw) / unit
        pieces = [(np.arange(len(unit)), np.arange(len(self.net_kw)), matrix)]
        if self.is_large:
            pieces = list(independent_parts(matrix, np.ones(len(unit), bool)))
        for rows, customers, entries in pieces:
            owners = self.battery_owner, self.charger_owner
            batteries, chargers = (np.flatnonzero(np.isin(each, customers)) for each in owners)
            members = Members(rows, customers, batteries, chargers)
            first, group = equal_columns(entries)
            coupling = Coupling(
                dense(entries[:, first]) / unit[rows],
                group,
                group[customers.searchsorted(self.battery_owner[batteries])],
                group[customers.searchsorted(self.charger_owner[chargers])],
                self.gain[batteries],
                self.drain[batteries],
                self.plugged[chargers],
            )
            lower, upper, cost = (
                taken(a, members.of_columns) for a in (self.lower, self.upper, self.cost)
            )
            bounds = taken(Sums(left, *self.own_bounds), members.of_sums)
            steps = Steps(Dispatch(coupling, bounds, lower, upper, cost), self.is_busy)
            yield Part(self, members, steps, steps.dispatch())


class Part(NamedTuple):
    """One of a span's programs, in steps."""

    span: Span
    members: Members
    steps: Steps
    dispatch: Dispatch

    def point(self) -> tuple[Columns, Sums]:
        x, y = taken(self.span.x, self.members.of_columns), taken(self.span.y, self.members.of_sums)
        return self.steps.columns(x), self.steps.prices(y)

    def update(self, x: Columns, y: Sums) -> None:
        span, (x, y) = self.span, self.steps.spread(x, y)
        targets, places = (*span.x, *span.y), (*self.members.of_columns, *self.members.of_sums)
        for whole, at, values in zip(targets, places, (*x, *y), strict=True):
            whole[at] = values
        for own, lower, upper in zip(span.x, span.lower, span.upper, strict=True):
            np.clip(own, lower, upper, out=own)  # float32 rounds the bounds


def taken(arrays: T, index: T) -> T:
    return type(arrays)(*(values[at] for values, at in zip(arrays, index, strict=True)))
