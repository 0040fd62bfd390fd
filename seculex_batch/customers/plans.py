"""How a customer plans a day of its battery and its cars, on a forecast.

The plans are rules, not programs: a battery shaves the day's peaks, and a car takes the cheapest
hours that its envelope leaves. Nothing in a plan looks beyond its day.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from seculex_batch.customers.consumption import Consumption
from seculex_batch.customers.forecasts import Forecast
from seculex_batch.customers.meter_steps import product_means
from seculex_batch.draws import Draws
from seculex_batch.grid.limits import Envelopes

_HALVINGS = 24
_COUNTED_ON = 0.7  # of the room that an envelope is expected to leave later on
_SAME_PRICE = 1e-9

ByOwner = Float[np.ndarray, "owner product"]
ByCharger = Float[np.ndarray, "charger owner product"]


class Guidance(NamedTuple):
    """What a plan tells the devices, for the end of each product."""

    floor_kwh: Float[np.ndarray, "*lane owner product"]
    """To keep stored for load that the envelope will not let in, or for dearer hours."""
    room_kwh: Float[np.ndarray, "*lane owner product"]
    """To keep free for PV that the envelope will not let out."""
    later_kwh: Float[np.ndarray, "*lane charger owner product"]
    """What a car leaves for cheaper hours."""


@dataclass(frozen=True)
class Plan:
    """Of the owners of a battery or a car, over whole days."""

    use: Consumption
    everyone: Forecast
    """Of all customers' net power, with a battery's own schedule if it has one."""
    import_price: ByOwner

    @classmethod
    def of(cls, use: Consumption, import_price: np.ndarray, draws: Draws, error: float) -> "Plan":
        scheduled = use.battery_kw.copy()
        scheduled[use.owners[use.batteries.follows_load]] = 0.0
        forecast = Forecast.of(use, np.arange(len(scheduled)), draws, error, scheduled)
        price = np.broadcast_to(import_price[use.owners], (len(use.owners), len(use.day)))
        return cls(use, forecast, price)

    @cached_property
    def own(self) -> Forecast:
        return Forecast(*(values[self.use.owners] for values in self.everyone))

    def _daily(self, values: ByOwner) -> Float[np.ndarray, "owner day"]:
        return np.add.reduceat(values, self.use.day_starts, axis=1)

    @cached_property
    def shaved_kw(self) -> tuple[ByOwner, ByOwner]:
        """What a battery that follows its load takes off each day's top export, and top import."""
        batteries = self.use.batteries
        usable = batteries.kwh * batteries.follows_load
        sides = np.zeros((2, *self.own.mean_kw.shape))
        if len(who := np.flatnonzero(usable)):
            kwh, efficiency = usable[who], batteries.efficiency[who]
            sides[0, who] = self._shaved(who, -self.own.mean_kw[who], kwh / efficiency)
            sides[1, who] = self._shaved(who, self.own.most_kw[who], kwh * efficiency / 2)
        return sides[0], sides[1]

    def _shaved(self, who: np.ndarray, wanted_kw: np.ndarray, energy_kwh: np.ndarray) -> np.ndarray:
        use, kw = self.use, self.use.batteries.kw[who, None]
        high = np.maximum.reduceat(wanted_kw, use.day_starts, axis=1).clip(min=0)
        low = np.zeros(high.shape)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            taken = use.hours * self._daily((wanted_kw - middle[:, use.day]).clip(0, kw))
            fits = taken <= energy_kwh[:, None]
            low, high = np.where(fits, low, middle), np.where(fits, middle, high)
        return (wanted_kw - high[:, use.day]).clip(0, kw)

    @cached_property
    def _plug_kw(self) -> ByCharger:
        return product_means(self.use.cars.plug_kw, self.use.steps)

    @cached_property
    def _stay(self) -> np.ndarray:
        """A number for each charger's part of a stay that lies in one day."""
        stay = self.use.cars.stay
        stay = stay.reshape(*stay.shape[:2], len(self.use.day), self.use.steps).max(axis=-1)
        begins = (np.diff(stay, prepend=-2) != 0) | (np.diff(self.use.day, prepend=-1) != 0)
        return begins.cumsum().reshape(stay.shape) - 1

    def _over_stay(self, values: ByCharger) -> ByCharger:
        return 1.0 * np.bincount(self._stay.ravel(), values.ravel())[self._stay]

    @cached_property
    def _need_kw(self) -> ByCharger:
        """A stay's energy in this day, as kW for one product. Days share it by time plugged in."""
        return self._over_stay(product_means(self.use.cars.even_kw, self.use.steps))

    def _room_kw(self, upper_kw: ByOwner) -> ByCharger:
        spare, plugs = (upper_kw - self.own.most_kw).clip(min=0), self._plug_kw.sum(axis=0)
        return self._plug_kw * np.minimum(spare / np.maximum(plugs, 1e-12), 1)

    def needed_kw(self, upper_kw: ByOwner) -> ByOwner:
        """The gentlest charging that fills the cars, inside the envelope as far as that goes."""
        room, need = self._room_kw(upper_kw), self._need_kw
        beyond, inside = self._plug_kw - room, self._over_stay(room)
        kw = room * np.minimum(need / np.maximum(inside, 1e-12), 1)
        kw += beyond * (need - inside).clip(min=0) / np.maximum(self._over_stay(beyond), 1e-12)
        return kw.sum(axis=0)

    def _pairs(self) -> Iterator[tuple[slice, slice]]:
        """Earlier and later products that may lie in one day, at each distance."""
        for gap in range(1, int(np.bincount(self.use.day).max())):
            yield slice(-gap), slice(gap, None)

    @cached_property
    def preferred(self) -> tuple[ByOwner, ByOwner]:
        """The kW that the cars would take, cheapest and then soonest; and the €/kWh it saves."""
        plug, price, stay = self._plug_kw, self.import_price, self._stay
        before = np.zeros(plug.shape)
        for early, late in self._pairs():
            same = stay[..., early] == stay[..., late]
            cheaper_later = price[:, late] < price[:, early] - _SAME_PRICE
            before[..., early] += plug[..., late] * (same & cheaper_later)
            before[..., late] += plug[..., early] * (same & ~cheaper_later)
        usual = self._over_stay(plug * price) / np.maximum(self._over_stay(plug), 1e-12)
        saving = (usual - price).clip(min=0).max(axis=0, initial=0.0)
        return (self._need_kw - before).clip(0, plug).sum(axis=0), saving

    def guidance(self, envelopes: Envelopes, battery_cost: float) -> Guidance:
        use, own = self.use, self.own
        lower, upper = envelopes.lower[use.owners], envelopes.upper[use.owners]
        kw, efficiency = use.batteries.kw[:, None], use.batteries.efficiency[:, None]
        surplus = (lower - (own.mean_kw + own.least_kw) / 2).clip(-kw, kw)
        # A battery makes room while the sun is down, and then only keeps it.
        freed = _COUNTED_ON * (own.mean_kw >= 0) * surplus / efficiency
        room = self._carried_back(np.where(surplus > 0, surplus * efficiency, freed))
        short = (own.most_kw + self.needed_kw(upper) - upper).clip(-kw, kw)
        floor = self._carried_back(
            np.where(short > 0, short / efficiency, _COUNTED_ON * short * efficiency)
        )
        later = np.zeros(self._plug_kw.shape)
        if np.ptp(self.import_price, axis=1).any():
            floor = np.maximum(floor, self._for_dearer_hours(battery_cost))
            price, free = self.import_price, _COUNTED_ON * use.hours * self._room_kw(upper)
            for early, late in self._pairs():
                cheaper = price[:, late] < price[:, early] - _SAME_PRICE
                later[..., early] += (
                    free[..., late] * cheaper * (self._stay[..., early] == self._stay[..., late])
                )
        return Guidance(floor, room, later)

    def _carried_back(self, kw: ByOwner) -> ByOwner:
        """The kWh to hold at the end of each product, for what the rest of its day will take."""
        use, kwh = self.use, np.zeros(kw.shape)
        ends = np.append(use.day_starts[1:], len(use.day)) - 1
        for back in range(1, int(np.bincount(use.day).max())):
            at = (ends - back)[ends - back >= use.day_starts]
            kwh[:, at] = (kwh[:, at + 1] + use.hours * kw[:, at + 1]).clip(
                0, use.batteries.kwh[:, None]
            )
        return kwh

    def _for_dearer_hours(self, battery_cost: float) -> ByOwner:
        """The later load that it pays to store for now, unless a cheaper product comes first."""
        use, price, batteries = self.use, self.import_price, self.use.batteries
        efficiency, kwh = batteries.efficiency[:, None], np.zeros(price.shape)
        served = use.hours * self.own.mean_kw.clip(0, batteries.kw[:, None]) / efficiency
        cheapest = np.repeat(batteries.follows_load[:, None], price.shape[1], axis=1)
        for early, late in self._pairs():
            cheapest[:, early] &= (use.day[early] == use.day[late]) & (
                price[:, late] >= price[:, early]
            )
            pays = price[:, late] * efficiency**2 > price[:, early] + battery_cost
            kwh[:, early] += served[:, late] * (cheapest[:, early] & pays)
        return np.minimum(kwh, batteries.kwh[:, None])
