"""What the linear models with voltage share: one matrix, and bounds that follow the conditions."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from seculex_batch.grid.limits import Limits
from seculex_batch.grid.model import Grid
from seculex_batch.grid.options import VoltageOptions


@dataclass(frozen=True)
class LinearModel(ABC):
    options: VoltageOptions
    limits: Limits
    """Without their bounds and scales."""
    limit_kw: Float[np.ndarray, "branch 1"]
    source_pu: Float[np.ndarray, "source 1"]

    @property
    def kvar_per_kw(self) -> float:
        return self.options.kvar_per_kw

    def grid(self, limit_kw: np.ndarray | None = None, source_pu: np.ndarray | None = None) -> Grid:
        bound, scale = self.bound_and_scale(
            self.limit_kw if limit_kw is None else limit_kw,
            self.source_pu if source_pu is None else source_pu,
        )
        return Grid(replace(self.limits, bound=bound, scale=scale))

    @abstractmethod
    def bound_and_scale(
        self, limit_kw: np.ndarray, source_pu: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each is by row, with a column for each product or one for all."""
