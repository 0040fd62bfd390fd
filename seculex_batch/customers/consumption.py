"""What customers do without any control, in the steps in which it is metered."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from seculex_batch.customers.batteries import Batteries
from seculex_batch.customers.cars import Charging

ByStep = Float[np.ndarray, "customer step"]


@dataclass(frozen=True)
class Consumption:
    load_kw: ByStep
    """Without the cars."""
    pv_kw: ByStep
    battery_kw: ByStep
    owners: Int[np.ndarray, " owner"]
    """The customers with a battery or a car. The next four fields are theirs."""
    batteries: Batteries
    first_kwh: Float[np.ndarray, " owner"]
    """Stored before the first step."""
    stored_kwh: Float[np.ndarray, "owner step"]
    cars: Charging
    steps: int
    """In a product."""
    day: Int[np.ndarray, " product"]
    """The day that customers plan the product in, counted from zero."""

    @property
    def hours(self) -> float:
        """Of a product."""
        return self.steps * self.batteries.hours

    @property
    def day_starts(self) -> Int[np.ndarray, " day"]:
        return np.flatnonzero(np.diff(self.day, prepend=-1))

    @cached_property
    def wanted_kw(self) -> ByStep:
        """The load, with the cars charging at once."""
        wanted = self.load_kw.copy()
        wanted[self.owners] += self.cars.at_once_kw.sum(axis=0)
        return wanted

    def during(self, products: range) -> "Consumption":
        """`products` are positions among its own."""
        own = slice(products.start * self.steps, products.stop * self.steps)
        day = self.day[products.start : products.stop]
        return replace(
            self,
            load_kw=self.load_kw[:, own],
            pv_kw=self.pv_kw[:, own],
            battery_kw=self.battery_kw[:, own],
            first_kwh=self.stored_kwh[:, own.start - 1] if own.start else self.first_kwh,
            stored_kwh=self.stored_kwh[:, own],
            cars=Charging(*(values[..., own] for values in self.cars)),
            day=day - day[0],
        )
