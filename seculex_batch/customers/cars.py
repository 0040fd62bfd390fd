"""Cars, whose charging can wait until they leave."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

ByStay = Float[np.ndarray, " stay"]
ByCharger = Float[np.ndarray, "charger customer step"]


class Stays(NamedTuple):
    arrival: ByStay
    """Seconds since 1970."""
    departure: ByStay
    energy_kwh: ByStay
    max_kw: ByStay

    def take(self, index: np.ndarray) -> "Stays":
        return Stays(*(values[index] for values in self))


class Charging(NamedTuple):
    """What some customers' chargers see in each step. A charger holds one car in a product."""

    stay: Int[np.ndarray, "charger customer step"]
    """Its position among the study's, or −1."""
    plug_kw: ByCharger
    """The most that it can take, as a mean over the step."""
    at_once_kw: ByCharger
    """What it takes without control."""
    even_kw: ByCharger
    """What it takes if it spreads its energy over its whole stay."""
    arriving_kwh: ByCharger
    leaves: Bool[np.ndarray, "charger customer step"]
    later_kwh: ByCharger
    """The most that it can take after the step."""
    max_kw: ByCharger


@dataclass(frozen=True)
class Sessions:
    """A study's stays. Customers whose cars follow the same driver share that driver's stays."""

    stays: Stays
    """With only the energy that a car takes, without control, during the products."""
    full: ByStay
    """When that is done."""
    driver: Int[np.ndarray, " stay"]
    first: Int[np.ndarray, " stay"]
    """The first and the last step in which the car is there."""
    last: Int[np.ndarray, " stay"]
    leaves: Bool[np.ndarray, " stay"]
    """Whether it leaves before the horizon ends."""
    driver_of: Int[np.ndarray, "charger customer"]
    """−1 where a customer has no such charger."""
    start: Int[np.ndarray, " step"]
    seconds: int

    @classmethod
    def of_drivers(
        cls,
        stays: Stays,
        driver: np.ndarray,
        driver_of: np.ndarray,
        products: Int[np.ndarray, " product"],
        minutes: int,
        steps: int,
    ) -> "Sessions":
        """`products` are their starts. No two stays of one driver touch the same product."""
        seconds = 60 * minutes // steps
        start = np.add.outer(products, seconds * np.arange(steps)).ravel()
        first, last = _touched(stays, start, seconds)
        kept = np.flatnonzero(first <= last)
        stays = stays.take(kept)
        full = stays.arrival + 3600 * stays.energy_kwh / stays.max_kw
        hours = _studied_hours(full, start, seconds) - _studied_hours(stays.arrival, start, seconds)
        stays, leaves = (
            stays._replace(energy_kwh=stays.max_kw * hours),
            stays.departure <= start[-1] + seconds,
        )
        return cls(
            stays, full, driver[kept], first[kept], last[kept], leaves, driver_of, start, seconds
        )

    @classmethod
    def of_customers(
        cls,
        stays: Stays,
        customer: np.ndarray,
        customers: int,
        products: np.ndarray,
        minutes: int,
        steps: int,
    ) -> "Sessions":
        """Each customer gets as many chargers as it has cars in one product."""
        first, last = _touched(stays, products, 60 * minutes)
        charger, busy_until = np.zeros(len(first), np.int64), dict[int, list[int]]()
        for stay in np.argsort(first, kind="stable").tolist():
            own = busy_until.setdefault(int(customer[stay]), [])
            at = charger[stay] = next(
                (i for i, end in enumerate(own) if end < first[stay]), len(own)
            )
            own[at : at + 1] = [int(last[stay])]
        used, driver = np.unique(charger * customers + customer, return_inverse=True)
        driver_of = np.full((charger.max(initial=0) + 1, customers), -1)
        driver_of.flat[used] = np.arange(len(used))
        return cls.of_drivers(stays, driver, driver_of, products, minutes, steps)

    @property
    def owners(self) -> Bool[np.ndarray, " customer"]:
        return self.driver_of.max(axis=0) >= 0

    def during(self, steps: range, customers: np.ndarray) -> Charging:
        """The chargers of some customers."""
        drivers, which = np.unique(self.driver_of[:, customers], return_inverse=True)
        here = (
            (self.first < steps.stop) & (self.last >= steps.start) & np.isin(self.driver, drivers)
        )
        begin = np.maximum(self.first[here], steps.start)
        length = np.minimum(self.last[here] + 1, steps.stop) - begin
        stay = np.repeat(np.flatnonzero(here), length)
        step = np.arange(len(stay)) + np.repeat(begin - length.cumsum() + length, length)
        own, start = self.stays.take(stay), self.start[step]
        end, since = start + self.seconds, np.maximum(start, own.arrival)

        stayed = np.subtract(
            *(_studied_hours(a, self.start, self.seconds) for a in (own.departure, own.arrival))
        )

        def mean_kw(until: np.ndarray) -> np.ndarray:
            return own.max_kw * (np.minimum(end, until) - since).clip(min=0) / self.seconds

        cells = (
            stay,
            mean_kw(own.departure),
            mean_kw(self.full[stay]),
            mean_kw(own.departure) * own.energy_kwh / (own.max_kw * stayed),
            own.energy_kwh * (step == self.first[stay]),
            self.leaves[stay] & (step == self.last[stay]),
            own.max_kw * (own.departure - end).clip(min=0) / 3600,
            own.max_kw,
        )

        def spread(values: np.ndarray) -> np.ndarray:
            table = np.full((len(drivers), len(steps)), -1 if values is stay else 0, values.dtype)
            table[drivers.searchsorted(self.driver[stay]), step - steps.start] = values
            return table[which.reshape(len(self.driver_of), -1)]

        return Charging(*map(spread, cells))

    def hours_before(self, stay: np.ndarray, step: int) -> ByStay:
        """How long these cars have been there, during the products, when a step begins."""
        since = _studied_hours(self.stays.arrival[stay], self.start, self.seconds)
        return (step * self.seconds / 3600 - since).clip(min=0)


def no_charging(customers: int, steps: int) -> Charging:
    shape = 0, customers, steps
    kinds = np.int64, float, float, float, float, bool, float, float
    return Charging(*(np.zeros(shape, kind) for kind in kinds))


def _touched(stays: Stays, start: np.ndarray, seconds: int) -> tuple[np.ndarray, np.ndarray]:
    first = np.searchsorted(start + seconds, stays.arrival, side="right")
    return first, np.searchsorted(start, stays.departure) - 1


def _studied_hours(moment: np.ndarray, start: np.ndarray, seconds: int) -> np.ndarray:
    """How much of the steps, which may have gaps, lies before each moment."""
    step = (np.searchsorted(start, moment, side="right") - 1).clip(min=0)
    return (step * seconds + (moment - start[step]).clip(0, seconds)) / 3600
