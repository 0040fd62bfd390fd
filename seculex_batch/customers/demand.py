"""What customers mean to do, what it is worth to them, and how far their batteries can bend."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from seculex_batch.grid.network import Customers

ByCustomer = Float[np.ndarray, " customer #product"]


@dataclass(frozen=True)
class Demand:
    load_kw: ByCustomer
    pv_kw: ByCustomer
    battery_kw: ByCustomer
    """The batteries' own schedule, charging positive."""
    can_charge_kw: ByCustomer
    """How much more than that a battery may charge."""
    can_discharge_kw: ByCustomer
    import_price: ByCustomer
    """€/kWh"""
    export_price: ByCustomer

    @property
    def net_kw(self) -> ByCustomer:
        return self.load_kw - self.pv_kw + self.battery_kw


def spare_energy(
    capacity_kwh: Float[np.ndarray, " customer"],
    battery_kw: Float[np.ndarray, "customer product"],
    day: Int[np.ndarray, " product"],
    hours: float,
) -> Float[np.ndarray, "customer day"]:
    """The capacity that each day's own schedule leaves unused. `day` counts up from zero."""
    first = np.flatnonzero(np.diff(day, prepend=-1))
    stored = battery_kw.cumsum(axis=1) * hours
    stored -= (stored - battery_kw * hours)[:, first][:, day]
    highest = np.maximum(np.maximum.reduceat(stored, first, axis=1), 0.0)
    lowest = np.minimum(np.minimum.reduceat(stored, first, axis=1), 0.0)
    return capacity_kwh[:, None] - (highest - lowest)


def battery_headroom(
    customers: Customers,
    surplus_kw: Float[np.ndarray, "customer product"],
    battery_kw: Float[np.ndarray, "customer product"],
    day: Int[np.ndarray, " product"],
    hours: float,
    morning_charge: float,
) -> tuple[ByCustomer, ByCustomer]:
    """How much more each battery may charge and discharge, given whole days of PV less load.

    A day starts with `morning_charge` of the spare energy stored, and the rest free. Each is
    shared out over the day beforehand, so whatever mix of shares is used, the state of charge
    stays within the battery, and no product depends on another.
    """
    owners = np.flatnonzero(customers.battery_kw > 0)
    planned, power = battery_kw[owners], customers.battery_kw[owners, None]
    spare = np.maximum(spare_energy(customers.battery_kwh[owners], planned, day, hours), 0.0)
    first = np.flatnonzero(np.diff(day, prepend=-1))
    headroom = []
    for sign, share in ((1.0, 1.0 - morning_charge), (-1.0, morning_charge)):
        # Peaks are what gets curtailed or shed, so they weigh most. A day with none shares evenly.
        weight = np.maximum(sign * surplus_kw[owners], 0.0) ** 2 + 1e-12
        weight /= np.add.reduceat(weight, first, axis=1)[:, day]
        kw = np.zeros(surplus_kw.shape)
        kw[owners] = np.clip(power - sign * planned, 0.0, share * spare[:, day] * weight / hours)
        headroom.append(kw)
    return headroom[0], headroom[1]
