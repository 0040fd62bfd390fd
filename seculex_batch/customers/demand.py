"""What customers mean to do in each product, what it is worth, and how far batteries can bend."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from seculex_batch.customers.consumption import Consumption
from seculex_batch.customers.meter_steps import over_steps, product_means

ByCustomer = Float[np.ndarray, " customer #product"]


@dataclass(frozen=True)
class Demand:
    load_kw: ByCustomer
    """With the cars charging at once."""
    pv_kw: ByCustomer
    battery_kw: ByCustomer
    """What the batteries do without control, charging positive."""
    can_charge_kw: ByCustomer
    """How much more than that a battery may charge."""
    can_discharge_kw: ByCustomer
    import_price: ByCustomer
    """€/kWh"""
    export_price: ByCustomer
    lost_load_price: ByCustomer

    @classmethod
    def of(cls, use: Consumption, *prices: ByCustomer) -> "Demand":
        """`use` covers whole days."""
        load, pv, battery = (
            product_means(a, use.steps) for a in (use.wanted_kw, use.pv_kw, use.battery_kw)
        )
        return cls(load, pv, battery, *_headroom(use, pv - load, battery), *prices)

    @property
    def net_kw(self) -> ByCustomer:
        return self.load_kw - self.pv_kw + self.battery_kw


def _headroom(use: Consumption, surplus_kw: ByCustomer, battery_kw: ByCustomer) -> list[ByCustomer]:
    """The room and the energy that a battery's own use leaves all day, shared out over the day."""
    batteries, who, first = use.batteries, use.owners, use.day_starts
    stored = use.stored_kwh, np.hstack([use.first_kwh[:, None], use.stored_kwh[:, :-1]])
    fullest, emptiest = (
        how.reduceat(over_steps(how, how(*stored), use.steps), first, axis=1)
        for how in (np.maximum, np.minimum)
    )
    efficiency, headroom = batteries.efficiency[:, None], []
    for sign, spare_kwh in (
        (1.0, (batteries.kwh[:, None] - fullest) / efficiency),
        (-1.0, emptiest * efficiency),
    ):
        # Peaks are what gets curtailed or shed, so they weigh most. A day with none shares evenly.
        weight = np.maximum(sign * surplus_kw[who], 0.0) ** 2 + 1e-12
        share = (spare_kwh / np.add.reduceat(weight, first, axis=1))[:, use.day] * weight
        kw = np.zeros(surplus_kw.shape)
        kw[who] = np.clip(batteries.kw[:, None] - sign * battery_kw[who], 0.0, share / use.hours)
        headroom.append(kw)
    return headroom
