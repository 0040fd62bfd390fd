"""What the allocation of a few sample products teaches all the others, in every block."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from jaxtyping import Float, Int

from seculex_batch.allocation.bounds import Bounds
from seculex_batch.allocation.rule import Allocation, Rule
from seculex_batch.grid.limits import Envelopes
from seculex_batch.grid.model import Grid
from seculex_batch.grid.tightening.tightened import TightenedGrid
from seculex_batch.lp.problem import Solver
from seculex_batch.lp.warm_start import Memory
from seculex_batch.status import Status


@dataclass(frozen=True)
class SampledStart:
    """A product starts from the sample that is most like it, whichever block it is in."""

    features: Float[np.ndarray, "feature sample"]
    """Infinite for a sample that is not optimal."""
    spread: Float[np.ndarray, "feature 1"]
    correction: Float[np.ndarray, "row sample"] | None
    """How far tightening has moved each bound, as a share of its scale."""
    memory: Memory
    """The samples' cuts, bases and prices."""
    effort: Int[np.ndarray, " effort"]
    seconds: dict[str, float] = field(default_factory=dict)
    """By stage: what the samples took."""

    @classmethod
    def of(
        cls, rule: Rule, grid: Grid, bounds: Bounds, count: int, solver: Solver
    ) -> "SampledStart | None":
        """None if no sample has envelopes."""
        memory = Memory.blank(len(grid.limits.names), count)
        features = _features(grid, bounds, count)
        noting = replace(grid, limits=replace(grid.limits, memory=memory))
        allocation, final = rule.allocate(
            noting, bounds, Envelopes(*np.zeros((2, 0, count))), solver
        )
        if not (solved := allocation.status == Status.OPTIMAL).any():
            return None
        correction = None
        if isinstance(grid, TightenedGrid):
            correction = (final.limits.bound - grid.nominal.bound) / grid.nominal.scale
        spread = features.std(axis=1, keepdims=True) + 1e-6 * (1 + np.abs(features[:, :1]))
        known = np.where(solved, features, np.inf)
        return cls(known, spread, correction, memory, allocation.effort.sum(axis=1))

    def allocate(
        self,
        allocate: Callable[[Grid], tuple[Allocation, Grid]],
        grid: Grid,
        bounds: Bounds,
        count: int,
    ) -> tuple[Allocation, Grid]:
        own = _features(grid, bounds, count)
        apart = np.abs(self.features[..., None] - own[:, None]) / self.spread[..., None]
        distance = apart.sum(axis=0)
        limits = replace(grid.limits, memory=self.memory.for_others(distance))
        if isinstance(grid, TightenedGrid) and self.correction is not None:
            moved = self.correction[:, distance.argmin(axis=0)] * grid.nominal.scale
            grid = replace(grid, tightened=True)
            limits = replace(limits, bound=grid.nominal.bound + moved)
        allocation, final = allocate(replace(grid, limits=limits))
        return allocation, replace(final, limits=replace(final.limits, memory=None))


def _features(grid: Grid, bounds: Bounds, count: int) -> Float[np.ndarray, "feature product"]:
    """What passive customers may import and export, and what the limits have to give."""
    least, limits = bounds.guaranteed, grid.limits
    parts = least.upper, least.lower, limits.bound / limits.scale, limits.scale
    return np.stack([np.broadcast_to(each.sum(axis=0), count) for each in parts])
