"""Rules with one number for the whole network: a limit, or a share of the contract."""

from dataclasses import dataclass

import numpy as np

from seculex_batch.allocation.bounds import Bounds
from seculex_batch.allocation.rule import Rule
from seculex_batch.grid.limits import Envelopes, Limits
from seculex_batch.lp.problem import Solver
from seculex_batch.tolerances import FEASIBLE


@dataclass(frozen=True)
class Equal(Rule):
    """The largest limit that everyone can have, clipped to each contract and guarantee."""

    symmetric: bool = False
    """One number for both directions, instead of one for each."""

    def __call__(self, limits: Limits, bounds: Bounds, solver: Solver) -> Envelopes:
        return _uniform(limits, bounds, bounds.reach_per_kw, self.symmetric)


@dataclass(frozen=True)
class ProRata(Rule):
    """The largest share of the contract that everyone can have, and at least the guarantee."""

    symmetric: bool = False

    def __call__(self, limits: Limits, bounds: Bounds, solver: Solver) -> Envelopes:
        return _uniform(limits, bounds, np.maximum(bounds.contract.reach, 0.0), self.symmetric)


def _uniform(limits: Limits, bounds: Bounds, rate: np.ndarray, symmetric: bool) -> Envelopes:
    """Raise both directions until one is blocked, then the other alone."""
    most = np.where(rate > 0, bounds.contract.reach, bounds.guaranteed.reach)
    reach = _raise_together(limits, bounds.guaranteed.reach, most, rate)
    if not symmetric:
        is_import = np.arange(len(most))[:, None] < limits.channels
        for side in (is_import, ~is_import):
            reach = _raise_together(limits, reach, np.where(side, most, reach), rate)
    return Envelopes.from_reach(reach)


def _raise_together(
    limits: Limits, floor: np.ndarray, ceiling: np.ndarray, rate: np.ndarray
) -> np.ndarray:
    """clip(rate·t, floor, ceiling) for the largest t that fits.

    That is linear in t between the points where someone starts or stops, so a binary search over
    those points and one interpolation are exact.
    """
    count = limits.bound.shape[1]
    knots = np.vstack(np.broadcast_arrays(floor, ceiling)) / np.tile(
        np.where(rate > 0, rate, 1), (2, 1)
    )
    knots = np.broadcast_to(np.sort(knots, axis=0), (len(knots), count))

    def reach_at(knot: np.ndarray) -> np.ndarray:
        return np.clip(rate * knots[knot, np.arange(count)], floor, ceiling)

    def over(reach: np.ndarray) -> np.ndarray:
        return limits.matrix @ reach - limits.bound > FEASIBLE * limits.scale

    low, high = np.zeros(count, int), np.full(count, len(knots) - 1)
    while (high - low > 1).any():
        middle = (low + high) // 2
        fits = ~over(reach_at(middle)).any(axis=0)
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)
    below, above = reach_at(low), reach_at(high)
    spare, extra = limits.bound - limits.matrix @ below, limits.matrix @ (above - below)
    part = np.divide(spare, extra, out=np.ones(extra.shape), where=over(above) & (extra > 0))
    return below + np.maximum(part.min(axis=0, initial=1.0), 0.0) * (above - below)
