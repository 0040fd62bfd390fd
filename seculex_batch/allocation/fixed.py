"""Envelopes that stay the same for a whole day or year: the baseline for dynamic ones."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from seculex_batch.allocation.bounds import Bounds
from seculex_batch.allocation.rule import Allocation, Rule, allocate_by
from seculex_batch.grid.limits import Envelopes, Limits, worst
from seculex_batch.grid.model import Grid
from seculex_batch.grid.tightening.rounds import AIM, room_of
from seculex_batch.lp.problem import Solver
from seculex_batch.tolerances import SECURE

_ROUNDS, _LOOSENING_ROUNDS = 30, 3


class Stretch(NamedTuple):
    """Some consecutive products."""

    grid: Grid
    bounds: Bounds
    period: Int[np.ndarray, " product"]


def allocate_for_periods(
    rule: Rule,
    limits: Limits,
    bounds: Bounds,
    stretches: Callable[[], Iterable[Stretch]],
    solver: Solver,
) -> Allocation:
    """One allocation a period, within what each limit has left in the period's worst product.

    `limits` has a column for each period. In `bounds` the passive customers have nothing; the
    stretches hold their forecasts. Products whose guarantees fail do not hold the others back.
    """
    guaranteed = bounds.guaranteed.reach

    def room(reach: np.ndarray) -> tuple[np.ndarray, bool]:
        """What each limit has left beyond these envelopes, and whether that is only linear."""
        least, linear = np.full(limits.bound.shape, np.inf), True
        for grid, own, period in stretches():
            chosen = reach[:, period] if reach.shape[1] > 1 else reach
            envelopes = Envelopes.from_reach(chosen + own.guaranteed.reach - guaranteed)
            left = -grid.excess(envelopes) * grid.limits.scale
            left = np.where(worst(grid.excess(own.guaranteed)) <= SECURE, left, np.inf)
            np.fmin.at(least.T, period, np.broadcast_to(left, (len(left), len(period))).T)
            linear &= grid.is_linear
        return np.where(np.isfinite(least), least, 0.0), linear

    left, linear = room(guaranteed)
    floor = limits.matrix @ guaranteed
    capacity = floor + left
    for round_ in range(_ROUNDS):
        allocation = allocate_by(rule, replace(limits, bound=capacity), bounds, solver)
        if linear:
            break
        reach = np.where(
            np.isnan(allocation.envelopes.reach), guaranteed, allocation.envelopes.reach
        )
        left = room(reach)[0]
        fitted = np.maximum(limits.matrix @ reach + left - AIM * room_of(limits), floor)
        if round_ < _LOOSENING_ROUNDS:
            capacity = fitted
        elif (left >= 0).all():
            break
        else:
            capacity = np.where(left < 0, fitted, capacity)
    return allocation
