"""Products in which no limit is kept have no prices, so each run of them is one long step.

A battery's power in that step is the sum over its products. What a car takes in it counts as spare.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from seculex_batch.schemes.optimum.dispatch import Columns, Dispatch, Sums


class Steps(NamedTuple):
    """For one program, which has all the products."""

    whole: Dispatch
    is_busy: Bool[np.ndarray, " product"]

    @property
    def _begins(self) -> Bool[np.ndarray, " product"]:
        return self.is_busy | np.r_[True, self.is_busy[:-1]]

    def _summed(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, np.flatnonzero(self._begins), axis=-1)

    def _busy(self, values: np.ndarray) -> np.ndarray:
        return (values * self.is_busy)[..., self._begins]

    def columns(self, x: Columns) -> Columns:
        if self.is_busy.all():
            return x
        return Columns(
            self._busy(x.curtailed),
            self._busy(x.shed),
            self._summed(x.charge),
            self._summed(x.discharge),
            x.stored[:, np.r_[self._begins, True]],
            self._busy(x.car),
            x.short,
            x.spare + (self.whole.coupling.plugged * (x.car * ~self.is_busy)[:, None]).sum(axis=2),
        )

    def prices(self, y: Sums) -> Sums:
        return Sums(
            self._busy(y.network), y.balance[:, self._begins], y.converter[:, self._begins], y.stay
        )

    def dispatch(self) -> Dispatch:
        if self.is_busy.all():
            return self.whole
        coupling, bound, lower, upper, cost = self.whole
        most_kw = self._summed(upper.charge).sum(axis=0)
        unreachable = 1 + np.abs(coupling.by_group).max(axis=1, keepdims=True) * most_kw
        network = np.where(self.is_busy[self._begins], bound.network[:, self._begins], unreachable)
        return Dispatch(
            coupling._replace(plugged=self._busy(coupling.plugged)),
            Sums(network, self._summed(bound.balance), self._summed(bound.converter), bound.stay),
            self.columns(lower),
            self.columns(upper),
            self.columns(cost),
        )

    def spread(self, x: Columns, y: Sums) -> tuple[Columns, Sums]:
        """Back to products. Within a long step, every device runs evenly."""
        if self.is_busy.all():
            return x, y
        coupling, _, _, upper, cost = self.whole
        step, is_busy = self._begins.cumsum() - 1, self.is_busy
        charge, discharge = (a[:, step] / np.bincount(step)[step] for a in (x.charge, x.discharge))
        gained = (coupling.gain * charge - coupling.drain * discharge).cumsum(axis=1)
        stored = np.hstack([x.stored[:, :1], x.stored[:, :1] + gained])
        stored[:, np.r_[self._begins, True]] = x.stored
        share = x.spare / np.maximum(self.columns(upper).spare, 1e-300)
        even = upper.car * ((coupling.plugged > 0) * share[..., None]).sum(axis=1)
        columns = Columns(
            np.where(is_busy, x.curtailed[:, step], upper.curtailed * (cost.curtailed < 0)),
            x.shed[:, step] * is_busy,
            charge,
            discharge,
            stored,
            np.where(is_busy, x.car[:, step], even),
            x.short,
            share * upper.spare,
        )
        return columns, Sums(
            y.network[:, step] * is_busy, y.balance[:, step], y.converter[:, step], y.stay
        )
