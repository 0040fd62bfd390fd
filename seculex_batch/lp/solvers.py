"""The solvers that users choose between. JAX and HiGHS are imported on first use."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from seculex_batch.errors import require
from seculex_batch.lp.large.large_parts import solve_large
from seculex_batch.lp.problem import SMALL_COLUMNS, SMALL_ROWS, Outcome, Part, Shortcut
from seculex_batch.status import Status

_LARGE_WARM_UP = 32  # times `warm_up`: a large part's iterations
_FEW_ROWS, _MANY_LANES = 32, 128


@dataclass(frozen=True)
class Highs:
    """The reference: HiGHS, one product at a time."""

    @property
    def inexactness(self) -> float:
        return 0.0

    @property
    def rescuer(self) -> None:
        return None

    @property
    def shortcut(self) -> None:
        return None

    def __call__(self, part: Part, start: np.ndarray | None = None) -> Outcome:
        from seculex_batch.lp.highs import solve_with_highs

        return solve_with_highs(part)


@dataclass(frozen=True)
class Pdhg:
    """Batched PDHG in JAX, finished by a crossover to an exact vertex."""

    crossover: bool = True
    warm_up: int = 4
    """PDHG iterations before the crossover, for each 32 rows of a part."""
    tolerance: float = 1e-7
    """Where PDHG stops without the crossover: relative excess and relative duality gap."""
    max_iterations: int = 100_000
    """The most iterations, or pivots, for one linear program."""
    rescue: bool = True
    """Give a stalled product to HiGHS. Each rescue is counted."""
    path: str = "auto"
    """Whether a study's stages run on the `host` or stay on the `device`; `auto` on a GPU."""

    def __post_init__(self) -> None:
        require(self.path in ("auto", "host", "device"), "solver.path must be auto, host or device")
        require(self.warm_up >= 0, "solver.warm_up cannot be negative")
        require(1e-10 <= self.tolerance <= 1e-4, "solver.tolerance must be from 1e-10 to 1e-4")
        require(self.max_iterations >= 1, "solver.max_iterations must be at least 1")

    @property
    def inexactness(self) -> float:
        return 0.0 if self.crossover else self.tolerance

    @property
    def rescuer(self) -> Highs | None:
        return Highs() if self.rescue else None

    @property
    def shortcut(self) -> Shortcut | None:
        if not self.crossover:
            return None
        from seculex_batch.lp.kernels.one_row import solve_by_one_row

        return partial(solve_by_one_row, warm_up=self.warm_up, max_pivots=self.max_iterations)

    def __call__(self, part: Part, start: np.ndarray | None = None) -> Outcome:
        from seculex_batch.lp.kernels.drivers import solve_by_pdhg, solve_to_vertex

        if not self.crossover:
            return solve_by_pdhg(part, start, self.tolerance, self.max_iterations)
        if not _suits_a_kernel(part):
            return solve_large(part, _LARGE_WARM_UP * self.warm_up, self.max_iterations)
        outcome = solve_to_vertex(part, self.warm_up, self.max_iterations)
        if len(lanes := np.flatnonzero(outcome.status == Status.NOT_CONVERGED)):
            outcome.update(lanes, solve_large(part.take(lanes), 0, self.max_iterations))
        return outcome


def _suits_a_kernel(part: Part) -> bool:
    """The batched crossover takes small parts, and long batches of parts with few rows."""
    rows, columns = part.matrix.shape
    if rows > _FEW_ROWS and part.has_one_objective and part.memory is not None:
        return False  # a lane then starts from a known basis, and a few pivots beat any cold start
    if columns <= SMALL_COLUMNS:
        return rows <= SMALL_ROWS
    return rows <= _FEW_ROWS and part.lanes > _MANY_LANES and columns <= 2 * SMALL_COLUMNS
