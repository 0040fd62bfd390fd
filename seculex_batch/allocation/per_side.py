"""Max-min for import and for export separately, as operators do today."""

from dataclasses import dataclass

from seculex_batch.allocation.bounds import Bounds
from seculex_batch.allocation.maxmin.boxes import ParametricBoxes
from seculex_batch.allocation.maxmin.sacrifice import MaxMinRule, with_sacrifice
from seculex_batch.allocation.maxmin.water_filling import water_fill
from seculex_batch.allocation.rule import Share
from seculex_batch.grid.limits import Envelopes, Limits
from seculex_batch.lp.problem import Solver


@dataclass(frozen=True)
class PerSide(MaxMinRule):
    """Raise the smallest limit first. Where a row ties the two sides together, they rank as one."""

    def __call__(self, limits: Limits, bounds: Bounds, solver: Solver) -> Share:
        boxes = ParametricBoxes.rising(
            bounds.guaranteed.reach, bounds.contract.reach, bounds.reach_per_kw
        )
        top = with_sacrifice(
            lambda own: water_fill(limits, own, solver), boxes.pinned(), self.sacrifice
        )
        return Share(Envelopes.from_reach(top.x), top.status, top.effort)
