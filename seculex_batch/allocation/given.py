"""Envelopes that come with the inputs."""

from dataclasses import dataclass

import numpy as np

from seculex_batch.allocation.bounds import Bounds
from seculex_batch.allocation.rule import Allocation, Share, verified
from seculex_batch.grid.limits import Envelopes
from seculex_batch.grid.model import Grid
from seculex_batch.status import Status, no_effort


@dataclass(frozen=True)
class Given:
    """Take the envelopes as they are, and mark the products in which they are not secure."""

    def accept(self, grid: Grid, given: Envelopes, bounds: Bounds) -> Allocation:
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
