"""Limits for those who are expected to use them: the strong rival to a market."""

from dataclasses import dataclass, replace

import numpy as np

from seculex_batch.allocation.bounds import Bounds
from seculex_batch.allocation.maxmin.sacrifice import MaxMinRule
from seculex_batch.allocation.per_side import PerSide
from seculex_batch.allocation.rule import Share
from seculex_batch.grid.limits import Envelopes, Limits
from seculex_batch.lp.problem import Solver
from seculex_batch.status import Status, first_failure


@dataclass(frozen=True)
class ByForecast(MaxMinRule):
    """Max-min limits up to what each customer is forecast to need, and then in what is left."""

    reads_forecasts = True

    def __call__(self, limits: Limits, bounds: Bounds, solver: Solver) -> Share:
        assert bounds.need is not None
        rule = PerSide(sacrifice=self.sacrifice)
        first = rule(limits, replace(bounds, contract=bounds.need), solver)
        reach = np.where(
            first.status == Status.OPTIMAL, first.envelopes.reach, bounds.guaranteed.reach
        )
        rest = rule(limits, replace(bounds, guaranteed=Envelopes.from_reach(reach)), solver)
        return Share(
            rest.envelopes, first_failure(first.status, rest.status), first.effort + rest.effort
        )
