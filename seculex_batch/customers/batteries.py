"""Batteries, and what they do when nobody controls them.

stored(t) = stored(t − 1) + hours · (η · charge − discharge / η)
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from seculex_batch.customers.stepping import run_steps
from seculex_batch.grid.network import Customers

ByOwner = Float[np.ndarray, "owner time"]


class Batteries(NamedTuple):
    """Of some customers; one without a battery has one of no size."""

    kw: Float[np.ndarray, " owner"]
    kwh: Float[np.ndarray, " owner"]
    efficiency: Float[np.ndarray, " owner"]
    follows_load: Bool[np.ndarray, " owner"]
    """Whether it stores its home's PV surplus for its home's load. Cars do not count."""
    hours: float
    """Of a step."""

    @classmethod
    def of(
        cls, customers: Customers, who: np.ndarray, follows_load: np.ndarray, hours: float
    ) -> "Batteries":
        sizes = (
            a[who]
            for a in (customers.battery_kw, customers.battery_kwh, customers.battery_efficiency)
        )
        return cls(next(sizes), next(sizes), next(sizes), follows_load[who], hours)

    def gain_kwh(self, xp: Any, kw: Any) -> Any:
        return self.hours * xp.where(kw > 0, kw * self.efficiency, kw / self.efficiency)

    def power_for(self, xp: Any, gain_kwh: Any) -> Any:
        """The kW that come nearest to this change of the stored energy in one step."""
        kw = xp.where(gain_kwh > 0, gain_kwh / self.efficiency, gain_kwh * self.efficiency)
        return xp.minimum(xp.maximum(kw / self.hours, -self.kw), self.kw)

    def after(self, xp: Any, stored_kwh: Any, kw: Any) -> Any:
        return xp.minimum(xp.maximum(stored_kwh + self.gain_kwh(xp, kw), 0.0), self.kwh)


class _Wish(NamedTuple):
    kw: Any


def _step(xp: Any, batteries: Batteries, state: tuple, wish: _Wish) -> tuple[tuple, tuple]:
    (stored,) = state
    kw = batteries.power_for(xp, batteries.after(xp, stored, wish.kw) - stored)
    stored = batteries.after(xp, stored, kw)
    return (stored,), (kw, stored)


def uncontrolled(batteries: Batteries, stored_kwh: np.ndarray, wanted_kw: ByOwner) -> list[ByOwner]:
    """The power in each step, as far as the energy allows, and the kWh at the step's end."""
    if not wanted_kw.any():
        return [
            np.zeros(wanted_kw.shape),
            np.repeat(stored_kwh[:, None], wanted_kw.shape[1], axis=1),
        ]
    return run_steps(_step, batteries, (stored_kwh,), _Wish(wanted_kw))[1]


def daily_swing(gain_kwh: ByOwner, day: Int[np.ndarray, " time"]) -> tuple[np.ndarray, np.ndarray]:
    """How far a schedule takes the stored energy below, and above, what each day began with."""
    first = np.flatnonzero(np.diff(day, prepend=-1))
    stored = gain_kwh.cumsum(axis=1)
    stored -= np.repeat((stored - gain_kwh)[:, first], np.diff(first, append=len(day)), axis=1)
    lowest, highest = (how.reduceat(stored, first, axis=1) for how in (np.minimum, np.maximum))
    return np.maximum(-lowest, 0.0), np.maximum(highest, 0.0)
