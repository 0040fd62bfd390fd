"""The paper's rule: widen the narrowest envelope first, then the next."""

from dataclasses import dataclass

import numpy as np

from seculex_batch.allocation.bounds import Bounds
from seculex_batch.allocation.maxmin.sacrifice import MaxMinRule
from seculex_batch.allocation.maxmin.widths import fair_widths, width_of
from seculex_batch.allocation.rule import Share
from seculex_batch.errors import require
from seculex_batch.grid.limits import Limits
from seculex_batch.lp.problem import Solver


@dataclass(frozen=True)
class LexMaxMin(MaxMinRule):
    """Lexicographic max-min of the envelopes' widths."""

    widths: str = "absolute"
    """Compare widths in kW (`absolute`), over the customers' weights (`weighted`), or as shares
    of their contracts (`relative`)."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            self.widths in ("absolute", "weighted", "relative"),
            f"allocation.widths is {self.widths!r}; choose absolute, weighted or relative",
        )

    def __call__(self, limits: Limits, bounds: Bounds, solver: Solver) -> Share:
        return fair_widths(limits, bounds, solver, self.rate(bounds), sacrifice=self.sacrifice)

    def rate(self, bounds: Bounds) -> np.ndarray:
        """The width that each channel gets for one unit of the common level."""
        rate = bounds.per_kw
        if self.widths == "weighted":
            rate = rate * bounds.weight
        elif self.widths == "relative":
            contract = width_of(bounds.contract)
            rate = np.where(contract > 0, contract, 1.0)
        return rate
