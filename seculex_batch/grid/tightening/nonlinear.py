"""A model whose linear limits only approximate the truth, which a power flow gives."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Protocol

import numpy as np
from jaxtyping import Bool, Float

from seculex_batch.batch import pick
from seculex_batch.grid.limits import Envelopes, Limits
from seculex_batch.grid.model import Grid, Model, P
from seculex_batch.grid.network import Customers
from seculex_batch.grid.tightening.rounds import Tightening, corrected, room_of

_FILLING_STEPS = 80


class Verifier(Protocol):
    def __call__(
        self, envelopes: Envelopes, limits: Limits, source_pu: Float[np.ndarray, " source #product"]
    ) -> tuple[Float[np.ndarray, "row product"], Bool[np.ndarray, " product"]]:
        """Each untightened limit's true excess, and whether all the power flows converged."""
        ...


@dataclass(frozen=True)
class NonlinearModel:
    linear: Model
    verifier: Verifier
    source_pu: Float[np.ndarray, "source 1"]
    customers: Customers

    @property
    def kvar_per_kw(self) -> float:
        return self.linear.kvar_per_kw

    def grid(
        self,
        limit_kw: Float[np.ndarray, "branch product"] | None = None,
        source_pu: Float[np.ndarray, "source product"] | None = None,
    ) -> "NonlinearGrid":
        limits = self.linear.grid(limit_kw, source_pu).limits
        return NonlinearGrid(
            limits, limits, self, self.source_pu if source_pu is None else source_pu
        )

    @cached_property
    def first_guess(self) -> Float[np.ndarray, "row 1"]:
        """A correction for each bound, as a share of its scale, measured on typical envelopes."""
        grid, own = self.grid(), self.customers
        sides = [
            np.where(own.passive, own.guaranteed_upper_kw, own.contract_upper_kw).clip(min=0),
            np.where(own.passive, -own.guaranteed_lower_kw, -own.contract_lower_kw).clip(min=0),
        ]
        most, per_kw = np.concatenate(sides), np.ones(2 * len(own))
        if self.kvar_per_kw:
            kvar = self.kvar_per_kw * np.maximum(*sides)
            most = np.concatenate([sides[0], kvar, sides[1], kvar])
            per_kw = np.tile(np.repeat([1, self.kvar_per_kw], len(own)), 2)
        reach = _filled(grid.limits, most[:, None], per_kw[:, None])
        excess, used = grid.excess(Envelopes.from_reach(reach)), grid.limits.matrix @ reach
        bound, scale, room = grid.limits.bound, grid.limits.scale, room_of(grid.limits)
        wanted, informative = corrected(used, excess * scale, bound, room)
        return np.where(informative & np.isfinite(excess).all(), wanted - bound, 0.0) / scale


def _filled(limits: Limits, most: np.ndarray, per_kw: np.ndarray) -> np.ndarray:
    """Roughly a fair allocation: all reaches rise together, each until it meets a limit."""
    reach, rising = np.zeros(most.shape), np.ones(most.shape, bool)
    for level in np.geomspace(0.05, max(most.max(), 1.0), _FILLING_STEPS):
        trial = np.where(rising, np.minimum(level * per_kw, most), reach)
        met = limits.matrix @ trial > limits.bound
        rising &= limits.matrix.T @ met.astype(float) == 0
        reach = np.where(rising, trial, reach)
    return reach


@dataclass(frozen=True)
class NonlinearGrid(Grid):
    """`limits` are the linear limits as last tightened, and `nominal` as the model gave them."""

    nominal: Limits
    model: NonlinearModel
    source_pu: Float[np.ndarray, " source #product"]
    tightened: bool = False
    is_linear: ClassVar[bool] = False

    def take(self, products: np.ndarray) -> "NonlinearGrid":
        return replace(
            self,
            limits=self.limits.take(products),
            nominal=self.nominal.take(products),
            source_pu=pick(self.source_pu, None, products),
        )

    def excess(self, envelopes: Envelopes) -> Float[np.ndarray, "row product"]:
        """Where a power flow fails, the limit that is linearly worst has an infinite excess."""
        count = max(envelopes.lower.shape[1], self.nominal.bound.shape[1])
        envelopes = envelopes.over(count)
        known = np.flatnonzero(np.isfinite(envelopes.upper - envelopes.lower).all(axis=0))
        if len(known) < count:
            excess = np.full((len(self.nominal.names), count), np.nan)
            if len(known):
                excess[:, known] = self.take(known).excess(envelopes.take(known))
            return excess
        excess, solved = self.model.verifier(envelopes, self.nominal, self.source_pu)
        if len(failed := np.flatnonzero(~solved)):
            excess[:, failed] = self.nominal.take(failed).excess(envelopes.take(failed))
            excess[excess[:, failed].argmax(axis=0), failed] = np.inf
        return excess

    def secure(
        self,
        propose: Callable[[Limits, np.ndarray], P],
        products: int,
        keeping: Envelopes | None = None,
        least: Callable[[], Envelopes] | None = None,
    ) -> tuple[P, "NonlinearGrid"]:
        """Where `keeping` is not secure after all, the limits are exceeded by it as the true are.

        Without `keeping`, the first proposal has no limits, so what is secure is never cut.
        """
        if not len(self.limits.names):
            return propose(self.limits, np.arange(products)), self
        bound = self.limits.over(products).bound
        if not self.tightened:
            bound = bound + self.model.first_guess * self.nominal.scale
        kept = None if keeping is None else keeping.over(products)
        result, bound = Tightening(self, self.nominal, bound, kept, least).run(propose)
        return result, replace(self, limits=replace(self.limits, bound=bound), tightened=True)
