"""Security as most operators check it: with everyone at the upper limit, then at the lower.

That leaves out the corners at which some import while others export, so it is not security.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from seculex_batch.grid.conditions import Usage
from seculex_batch.grid.limits import Envelopes, Limits
from seculex_batch.grid.model import Grid, Model
from seculex_batch.grid.network import Customers
from seculex_batch.grid.tightening.tightened import TightenedGrid, typical_correction
from seculex_batch.grid.topology.tree import selection
from seculex_batch.lp.operator import Operator


def checked_at(security: str, model: Model, customers: Customers) -> Model:
    return model if security == "box" else TwoCorners.of(model, customers)


@dataclass(frozen=True)
class TwoCorners:
    """A row that both upper and lower limits load becomes two, one for each corner."""

    whole: Model
    customers: Customers
    limits: Limits
    row: Int[np.ndarray, " row"]
    """Of the whole model."""
    corners: np.ndarray
    """(corner, row): whether the row is checked with everyone importing, and exporting."""

    @classmethod
    def of(cls, whole: Model, customers: Customers) -> "TwoCorners":
        limits = whole.grid().limits
        count, sides = len(limits.names), np.repeat(np.eye(2), limits.channels, axis=0)
        loads = limits.matrix @ sides > 0
        both = loads[:, 0] & loads[:, 1]
        row, corner = np.nonzero(loads | np.stack([~loads.any(axis=1), np.zeros(count, bool)], 1))
        halves = [Operator.of(limits.matrix, sparse.diags_array(side)) for side in sides.T]
        matrix = Operator.of(selection(corner * count + row, 2 * count), Operator.stack(halves))
        arrays: dict[str, Any] = {
            k: a[row] for k, a in vars(limits).items() if isinstance(a, np.ndarray)
        }
        labels = np.array([" at full import", " at full export"], object)
        arrays["names"] += np.where(both[row], labels[corner], "")
        arrays["family"] = 2 * arrays["family"] + corner
        checked = ~both[row] | (corner == np.arange(2)[:, None])
        return cls(whole, customers, Limits(matrix, **arrays), row, checked)

    @property
    def sets_source(self) -> bool:
        return self.whole.sets_source

    @property
    def kvar_per_kw(self) -> float:
        return self.whole.kvar_per_kw

    def grid(
        self,
        limit_kw: Float[np.ndarray, "branch product"] | None = None,
        source_pu: Float[np.ndarray, "supply product"] | None = None,
        usage: Usage | None = None,
    ) -> Grid:
        box = self.whole.grid(limit_kw, source_pu, usage)
        bound, scale = box.limits.bound[self.row], box.limits.scale[self.row]
        limits = replace(self.limits, bound=bound, scale=scale)
        if box.is_linear and self.corners.all():
            return SameAsBox(limits)
        return TwoCornerGrid(limits, limits, self, box)

    @cached_property
    def first_guess(self) -> np.ndarray:
        return typical_correction(self.grid(), self.customers, self.kvar_per_kw)


@dataclass(frozen=True)
class SameAsBox(Grid):
    """Every linear limit is worst at one of the two corners, as on a radial network."""

    @property
    def box(self) -> Grid:
        return self


@dataclass(frozen=True)
class TwoCornerGrid(TightenedGrid):
    model: TwoCorners
    whole: Grid

    def take(self, products: np.ndarray) -> "TwoCornerGrid":
        return replace(super().take(products), whole=self.whole.take(products))

    def metered(self, load_kw: np.ndarray, pv_kw: np.ndarray) -> Grid:
        return self.whole.metered(load_kw, pv_kw)

    @property
    def box(self) -> Grid:
        return self.whole

    @property
    def first_guess(self) -> np.ndarray:
        return self.model.first_guess

    def excess(self, envelopes: Envelopes) -> Float[np.ndarray, "row product"]:
        at_corners = [
            self.whole.excess(Envelopes(power, power))
            for power in (envelopes.upper, envelopes.lower)
        ]
        checked = zip(self.model.corners, at_corners, strict=True)
        return np.maximum(*(np.where(at[:, None], a[self.model.row], -np.inf) for at, a in checked))
