"""The days in which customers plan, and their batteries' own course through the horizon."""

from functools import cached_property

import numpy as np
from jaxtyping import Float

from seculex_batch.customers.batteries import Batteries, daily_swing, uncontrolled
from seculex_batch.customers.cars import no_charging
from seculex_batch.customers.consumption import Consumption
from seculex_batch.io.case import Case
from seculex_batch.study.config.settings import Batteries as Keys

_DAY = 86400
_BEFORE_NOON = 5  # hours: by then the cars have left, and the PV is still low
_PASS_ENTRIES = 2**21  # batteries × steps


class Days:
    """Of a case with profiles."""

    def __init__(self, case: Case, keys: Keys) -> None:
        assert case.load_kw is not None and case.pv_kw is not None
        self.case, self._load, self._pv, customers = case, case.load_kw, case.pv_kw, case.customers
        self._share = keys.morning_charge
        has_battery = (customers.battery_kw > 0) & (customers.battery_kwh > 0)
        self.owners = np.flatnonzero(has_battery | (case.cars is not None and case.cars.owners))
        follows_load = has_battery & ((keys.mode or case.battery_mode) == "self_consumption")
        if case.battery_kw is not None:
            follows_load &= ~case.battery_kw.is_given
        self.batteries = Batteries.of(customers, self.owners, follows_load, case.step_hours)
        seconds = case.time.astype("datetime64[s]").astype(np.int64)
        dates = (seconds - self._morning(seconds)) // _DAY
        self.day = np.unique(dates, return_inverse=True)[1]
        """Of each product, without gaps."""
        self.starts = np.append(np.flatnonzero(np.diff(self.day, prepend=-1)), len(self.day))

    def _morning(self, seconds: np.ndarray) -> int:
        """When a day begins, in seconds from midnight UTC. It follows the sun, or else the cars."""
        week = range(np.searchsorted(seconds, seconds[0] + 7 * _DAY))
        moments = seconds[week] + 30 * self.case.step_minutes
        weights = self._pv.block(week).sum(axis=0)
        shift = _BEFORE_NOON
        if not weights.any() and self.case.cars is not None:
            moments, shift = self.case.cars.stays.departure, -2
            weights = np.ones(len(moments))
        turn = np.angle(weights @ np.exp(2j * np.pi * (moments % _DAY) / _DAY)) / (2 * np.pi)
        return 3600 * round(24 * turn - shift) if weights.any() else 0

    def around(self, products: range, days: int = 1) -> range:
        """The products of whole stretches of so many days."""
        first, last = self.day[[products.start, products.stop - 1]] // days
        return range(*self.starts[[first * days, min((last + 1) * days, len(self.starts) - 1)]])

    def before(self, products: range, days: int) -> range:
        return range(self.starts[max(self.day[products.start] - days, 0)], products.start)

    def consumption(self, whole_days: range) -> Consumption:
        case, owners, steps = self.case, self.owners, self.case.steps
        load, pv = (series.by_step(whole_days, steps) for series in (self._load, self._pv))
        day = self.day[whole_days.start : whole_days.stop]
        first_kwh = self._mornings_kwh[:, day[0]] if day[0] else self.first_kwh
        battery_kw = np.zeros(load.shape)
        wanted = self._wanted_kw(whole_days, pv[owners] - load[owners])
        battery_kw[owners], stored = uncontrolled(self.batteries, first_kwh, wanted)
        cars = no_charging(len(owners), load.shape[1])
        if case.cars is not None:
            cars = case.cars.during(
                range(whole_days.start * steps, whole_days.stop * steps), owners
            )
        return Consumption(
            load,
            pv,
            battery_kw,
            owners,
            self.batteries,
            first_kwh,
            stored,
            cars,
            steps,
            day - day[0],
        )

    def scheduled_kw(self, products: range) -> Float[np.ndarray, "owner step"]:
        if (schedule := self.case.battery_kw) is None:
            return np.zeros((len(self.owners), len(products) * self.case.steps))
        return schedule.of_items(self.owners).by_step(products, self.case.steps)

    def _wanted_kw(
        self, products: range, surplus_kw: np.ndarray
    ) -> Float[np.ndarray, "owner step"]:
        return np.where(
            self.batteries.follows_load[:, None], surplus_kw, self.scheduled_kw(products)
        )

    @cached_property
    def first_kwh(self) -> Float[np.ndarray, " owner"]:
        """A share of what the schedule leaves spare: on all days if it can, else on the first."""
        capacity, schedule = self.batteries.kwh, self.case.battery_kw
        if schedule is None:
            return self._share * capacity
        gain = self.batteries.gain_kwh(np, self.scheduled_kw(range(len(self.day))).T).T
        below, above = (a[:, 0] for a in daily_swing(gain, np.zeros(gain.shape[1], int)))
        fits = below + above <= capacity
        today = np.arange(gain.shape[1]) // round(24 / self.case.step_hours)
        below, above = np.where(fits, [below, above], np.array(daily_swing(gain, today))[..., 0])
        return np.minimum(below + self._share * (capacity - below - above).clip(min=0), capacity)

    @cached_property
    def _mornings_kwh(self) -> Float[np.ndarray, "owner day"]:
        """One pass over the horizon, so that any block can start from what is stored by then."""
        steps, stored = self.case.steps, [self.first_kwh[:, None]]
        load, pv = (series.of_items(self.owners) for series in (self._load, self._pv))
        days = max(
            _PASS_ENTRIES // (max(len(self.owners), 1) * steps * np.diff(self.starts).max()), 1
        )
        for day in range(0, len(self.starts) - 1, days):
            starts = self.starts[day : day + days + 1]
            products = range(starts[0], starts[-1])
            wanted = self._wanted_kw(
                products, pv.by_step(products, steps) - load.by_step(products, steps)
            )
            kwh = uncontrolled(self.batteries, stored[-1][:, -1], wanted)[1]
            stored.append(kwh[:, (starts[1:] - starts[0]) * steps - 1])
        return np.hstack(stored)
