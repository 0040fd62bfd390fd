"""Envelopes that come with the inputs."""

from dataclasses import dataclass, replace

import numpy as np

from seculex_batch.allocation.bounds import Bounds
from seculex_batch.allocation.rule import Allocation, Rule, Share, verified
from seculex_batch.grid.limits import Envelopes
from seculex_batch.grid.model import Grid
from seculex_batch.lp.problem import Solver
from seculex_batch.status import Status, no_effort, optimal_if


@dataclass(frozen=True)
class Given(Rule):
    """Take the envelopes as they are, and mark the products in which they are not secure."""

    reads_envelopes = True

    def allocate(
        self, grid: Grid, bounds: Bounds, given: Envelopes, solver: Solver
    ) -> tuple[Allocation, Grid]:
        return accept(grid, given, bounds), grid


def accept(grid: Grid, given: Envelopes, bounds: Bounds) -> Allocation:
    """Channels that are NaN or left out keep their guarantee: a passive customer's forecast."""
    count, sides = given.lower.shape[1], []
    for stated, guaranteed in zip(
        vars(given).values(), vars(bounds.guaranteed).values(), strict=True
    ):
        side = np.broadcast_to(guaranteed, (len(guaranteed), count)).copy()
        np.copyto(side[: len(stated)], stated, where=~np.isnan(stated))
        sides.append(side)
    share = Share(Envelopes(*sides), np.full(count, Status.OPTIMAL), no_effort(count))
    return verified(grid, share)


def guarantees(grid: Grid, bounds: Bounds, products: int) -> Allocation:
    """Everyone's guarantee and no more. A product in which that is not secure is infeasible."""
    result = accept(grid, Envelopes(*np.zeros((2, 0, products))), bounds)
    return replace(result, status=optimal_if(result.status == Status.OPTIMAL, Status.INFEASIBLE))
