"""A grid whose linear limits only approximate the truth, and are tightened until that holds."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np
from jaxtyping import Float

from seculex_batch.grid.limits import Envelopes, Limits
from seculex_batch.grid.model import Grid, P
from seculex_batch.grid.network import Customers
from seculex_batch.grid.tightening.rounds import Tightening, corrected, room_of

_FILLING_STEPS = 80


@dataclass(frozen=True)
class TightenedGrid(Grid):
    """`limits` are the linear limits as last tightened, and `nominal` as the model gave them."""

    nominal: Limits
    tightened: bool = field(default=False, kw_only=True)
    is_linear: ClassVar[bool] = False

    @property
    def first_guess(self) -> np.ndarray:
        """A correction for each bound, as a share of its scale."""
        return np.zeros((1, 1))

    @property
    def typical(self) -> Limits:
        return replace(
            self.nominal, bound=self.nominal.bound + self.first_guess * self.nominal.scale
        )

    def take(self, products: np.ndarray) -> Self:
        limits, nominal = self.limits.take(products), self.nominal.take(products)
        return replace(self, limits=limits, nominal=nominal, checked=None)

    def secure(
        self,
        propose: Callable[[Limits, np.ndarray], P],
        products: int,
        keeping: Envelopes | None = None,
        least: Callable[[], Envelopes] | None = None,
    ) -> tuple[P, Self]:
        """Where `keeping` is not secure after all, the limits are exceeded by it as the true are.

        Without `keeping`, the first proposal has no limits, so what is secure is never cut.
        """
        if not len(self.limits.names):
            return propose(self.limits, np.arange(products)), self
        bound = self.limits.over(products).bound
        if not self.tightened:
            bound = bound + self.first_guess * self.nominal.scale
        kept = None if keeping is None else keeping.over(products)
        search = Tightening(self, self.nominal, bound, kept, least)
        result, bound = search.run(propose)
        limits = replace(self.limits, bound=bound)
        return result, replace(self, limits=limits, tightened=True, checked=search.checked)


def typical_correction(
    grid: Grid, own: Customers, kvar_per_kw: float
) -> Float[np.ndarray, "row 1"]:
    """A `first_guess`, measured on typical envelopes."""
    sides = [
        np.where(own.passive, own.guaranteed_upper_kw, own.contract_upper_kw).clip(min=0),
        np.where(own.passive, -own.guaranteed_lower_kw, -own.contract_lower_kw).clip(min=0),
    ]
    most, per_kw = np.concatenate(sides), np.ones(2 * len(own))
    if kvar_per_kw:
        kvar = kvar_per_kw * np.maximum(*sides)
        most = np.concatenate([sides[0], kvar, sides[1], kvar])
        per_kw = np.tile(np.repeat([1, kvar_per_kw], len(own)), 2)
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
