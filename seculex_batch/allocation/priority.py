"""Classes of customers, served one after another."""

from dataclasses import dataclass

import numpy as np

from seculex_batch.allocation.bounds import Bounds
from seculex_batch.allocation.maxmin.sacrifice import MaxMinRule
from seculex_batch.allocation.maxmin.widths import fair_widths
from seculex_batch.allocation.rule import Share
from seculex_batch.grid.limits import Limits
from seculex_batch.lp.problem import Solver


@dataclass(frozen=True)
class Priority(MaxMinRule):
    """Max-min widths among those of the highest weight, then the next class in what is left."""

    def __call__(self, limits: Limits, bounds: Bounds, solver: Solver) -> Share:
        classes = [bounds.weight == weight for weight in np.unique(bounds.weight)[::-1]]
        return fair_widths(limits, bounds, solver, bounds.per_kw, classes, self.sacrifice)
