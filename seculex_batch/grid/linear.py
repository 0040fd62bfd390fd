"""What the linear models with voltage share: one matrix, and bounds that follow the conditions."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from seculex_batch.grid.conditions import Conditions, ReactiveLoad, Usage
from seculex_batch.grid.limits import Limits
from seculex_batch.grid.model import Grid
from seculex_batch.grid.options import VoltageOptions


@dataclass(frozen=True)
class LinearModel(ABC):
    options: VoltageOptions
    limits: Limits
    """Without their bounds and scales."""
    own: Conditions
    """The network's own ratings and source voltages, with customers who are expected to idle."""
    reactive: ReactiveLoad

    @property
    def sets_source(self) -> bool:
        return self.options.v_source is not None

    @property
    def kvar_per_kw(self) -> float:
        return self.options.kvar_per_kw

    def conditions(
        self, limit_kw: np.ndarray | None, source_pu: np.ndarray | None, usage: Usage | None
    ) -> Conditions:
        given = {"limit_kw": limit_kw, "source_pu": source_pu, "usage": usage}
        changes: dict[str, Any] = {name: new for name, new in given.items() if new is not None}
        return replace(self.own, **changes)

    def grid(
        self,
        limit_kw: np.ndarray | None = None,
        source_pu: np.ndarray | None = None,
        usage: Usage | None = None,
    ) -> Grid:
        bound, scale = self.bound_and_scale(self.conditions(limit_kw, source_pu, usage))
        return Grid(replace(self.limits, bound=bound, scale=scale))

    @abstractmethod
    def bound_and_scale(self, conditions: Conditions) -> tuple[np.ndarray, np.ndarray]:
        """Each is by row, with a column for each product or one for all."""
