"""A model whose linear limits only approximate the truth, which a power flow gives."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from jaxtyping import Bool, Float

from seculex_batch.grid.conditions import Conditions, Usage
from seculex_batch.grid.limits import Envelopes, Limits
from seculex_batch.grid.linear import LinearModel
from seculex_batch.grid.network import Customers
from seculex_batch.grid.tightening.tightened import TightenedGrid, typical_correction


class Verifier(Protocol):
    def __call__(
        self, envelopes: Envelopes, limits: Limits, conditions: Conditions
    ) -> tuple[Float[np.ndarray, "row product"], Bool[np.ndarray, " product"]]:
        """Each untightened limit's true excess, and whether all the power flows converged."""
        ...

    def inverter_cut(self, point: Envelopes, conditions: Conditions) -> np.ndarray | None:
        """(customer, product): the kW that inverters hold back; None if there are none."""
        return None


@dataclass(frozen=True)
class NonlinearModel:
    linear: LinearModel
    verifier: Verifier
    customers: Customers

    @property
    def sets_source(self) -> bool:
        return self.linear.sets_source

    @property
    def kvar_per_kw(self) -> float:
        return self.linear.kvar_per_kw

    def grid(
        self,
        limit_kw: Float[np.ndarray, "branch product"] | None = None,
        source_pu: Float[np.ndarray, "supply product"] | None = None,
        usage: Usage | None = None,
    ) -> "NonlinearGrid":
        limits = self.linear.grid(limit_kw, source_pu, usage).limits
        return NonlinearGrid(
            limits, limits, self, self.linear.conditions(limit_kw, source_pu, usage)
        )

    @cached_property
    def first_guess(self) -> Float[np.ndarray, "row 1"]:
        return typical_correction(self.grid(), self.customers, self.kvar_per_kw)


@dataclass(frozen=True)
class NonlinearGrid(TightenedGrid):
    model: NonlinearModel
    conditions: Conditions

    def take(self, products: np.ndarray) -> "NonlinearGrid":
        return replace(super().take(products), conditions=self.conditions.take(products))

    def metered(self, load_kw: np.ndarray, pv_kw: np.ndarray) -> "NonlinearGrid":
        usage = replace(self.conditions.usage, load_kw=load_kw, pv_kw=pv_kw, metered=True)
        return replace(self, conditions=replace(self.conditions, usage=usage))

    def inverter_cut(self, point: Envelopes) -> np.ndarray | None:
        return self.model.verifier.inverter_cut(point, self.conditions)

    @property
    def first_guess(self) -> np.ndarray:
        return self.model.first_guess

    def excess(self, envelopes: Envelopes) -> Float[np.ndarray, "row product"]:
        """Where a power flow fails, the limit that is linearly worst has an infinite excess."""
        count = max(
            a.shape[1] for a in (envelopes.lower, self.nominal.bound, *self.conditions.arrays)
        )
        envelopes = envelopes.over(count)
        known = np.flatnonzero(np.isfinite(envelopes.upper - envelopes.lower).all(axis=0))
        if len(known) < count:
            excess = np.full((len(self.nominal.names), count), np.nan)
            if len(known):
                excess[:, known] = self.take(known).excess(envelopes.take(known))
            return excess
        excess, solved = self.model.verifier(envelopes, self.nominal, self.conditions)
        if len(failed := np.flatnonzero(~solved)) and len(excess):
            excess[:, failed] = self.nominal.take(failed).excess(envelopes.take(failed))
            excess[excess[:, failed].argmax(axis=0), failed] = np.inf
        return excess
