"""What a network's limits depend on in each product, apart from the envelopes."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from seculex_batch.batch import pick_fields
from seculex_batch.grid.network import Customers

ByCustomer = Float[np.ndarray, " customer #product"]


@dataclass(frozen=True)
class Usage:
    """What customers are expected to do, as far as an envelope of active power does not say."""

    load_kw: ByCustomer
    """With what their batteries take."""
    pv_kw: ByCustomer
    kvar: ByCustomer
    """The reactive load that does not follow the import."""
    kvar_margin: ByCustomer
    """How far that may stray, either way."""
    metered: bool = False
    """Whether the powers are those that really flow, and leave the customers no choice."""

    @classmethod
    def none(cls, customers: int) -> "Usage":
        return cls(*np.zeros((4, customers, 1)))

    @classmethod
    def of(
        cls,
        customers: Customers,
        load_kw: ByCustomer,
        pv_kw: ByCustomer,
        battery_kw: ByCustomer,
        load_kvar: ByCustomer | None,
        passive_margin: float,
    ) -> "Usage":
        """A passive customer's load is known, and so is the reactive power that goes with it."""
        kvar = margin = np.zeros((len(customers), 1))
        if load_kvar is not None:
            kvar = load_kvar
        if (known := customers.kvar_per_kw * customers.passive).any():
            kvar = kvar + known[:, None] * load_kw
        if passive_margin and customers.passive.any() and kvar.any():
            margin = passive_margin * customers.passive[:, None] * np.abs(kvar)
        return cls(load_kw + battery_kw, pv_kw, kvar, margin)


@dataclass(frozen=True)
class Conditions:
    limit_kw: Float[np.ndarray, " branch #product"]
    source_pu: Float[np.ndarray, " supply #product"]
    usage: Usage

    def take(self, products: np.ndarray) -> "Conditions":
        usage = pick_fields(self.usage, None, products)
        return replace(pick_fields(self, None, products), usage=usage)

    @property
    def arrays(self) -> list[np.ndarray]:
        usage = self.usage
        by_customer = usage.load_kw, usage.pv_kw, usage.kvar, usage.kvar_margin
        return [self.limit_kw, self.source_pu, *by_customer]


@dataclass(frozen=True)
class ReactiveLoad:
    """How much reactive power a customer may draw, given its active power."""

    per_import: Float[np.ndarray, "customer 1"]
    """An active customer draws from nothing up to this share of its import."""
    passive: np.ndarray
    counts: bool
    """False where one power factor replaces the customers' own."""
    is_optional: bool
    """With reactive envelopes, a customer may also compensate all of it."""

    @classmethod
    def of(cls, customers: Customers, counts: bool, is_optional: bool) -> "ReactiveLoad":
        active = ~customers.passive & (customers.contract_upper_kw > 0) & counts
        per_import = (customers.kvar_per_kw * active)[:, None]
        return cls(per_import, customers.passive[:, None], counts, is_optional)

    def steady(self, usage: Usage) -> tuple[ByCustomer, ByCustomer]:
        """The least and the most that do not depend on the active power."""
        if not self.counts:
            return (np.zeros(self.per_import.shape),) * 2
        if usage.metered or not (usage.kvar_margin.any() or self.is_optional):
            return usage.kvar, usage.kvar
        low, high = usage.kvar - usage.kvar_margin, usage.kvar + usage.kvar_margin
        return (low.clip(max=0), high.clip(min=0)) if self.is_optional else (low, high)

    def at(self, kw: ByCustomer, usage: Usage) -> tuple[ByCustomer, ByCustomer]:
        """The least and the most at these active powers."""
        low, high = self.steady(usage)
        if usage.metered:
            if self.passive.any() and low.any():  # shedding takes the reactive load with it
                served = ((kw + usage.pv_kw + 1e-9) / (usage.load_kw.clip(min=0) + 1e-9)).clip(0, 1)
                low = low * np.where(self.passive, served, 1.0)
            return (low + self.per_import * kw.clip(min=0) if self.per_import.any() else low,) * 2
        if not self.per_import.any():
            return low, high
        own = self.per_import * kw.clip(min=0)
        return low + own.clip(max=0), high + own.clip(min=0)
