"""The solvers that users choose between. JAX, Numba and HiGHS are imported on first use."""

from dataclasses import asdict, dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from seculex_batch.errors import require
from seculex_batch.lp.problem import BatchLP, Solution
from seculex_batch.lp.simplex.lane_projection import project_lanes
from seculex_batch.lp.simplex.to_vertex import solve_to_vertex
from seculex_batch.lp.ties import solve_ranked


@dataclass(frozen=True)
class Highs:
    """The reference: HiGHS, one product at a time."""

    name: ClassVar[str] = "highs"
    has_loops: ClassVar[bool] = False

    @property
    def inexactness(self) -> float:
        return 0.0

    @property
    def rescuer(self) -> None:
        return None

    def __call__(self, lp: BatchLP) -> Solution:
        from seculex_batch.lp.highs import solve_with_highs

        return solve_ranked(lp, solve_with_highs, self.inexactness)

    def project(self, lp: BatchLP, spread: np.ndarray, steps: int) -> Solution:
        """This is no linear program. Newton's method solves it, without PDHG's estimate."""
        return Pdhg(warm_up=0).project(lp, spread, steps)


@dataclass(frozen=True)
class Keys:
    """The settings that `auto`, `pdhg` and `simplex` share."""

    crossover: bool = True
    """False runs PDHG alone, to a tolerance."""
    warm_up: int = 4
    """Sets PDHG's steps before the finish: twice so many, and 16 times in a large part."""
    tolerance: float = 1e-7
    """Where PDHG stops without the crossover: relative excess and relative duality gap."""
    max_iterations: int = 100_000
    """The most iterations, or pivots, for one linear program."""
    rescue: bool = True
    """Give a stalled product to HiGHS. Each rescue is counted."""
    path: str = "auto"
    """`solver=auto` chooses as for a CPU on the `host`, and as for a GPU on the `device`."""

    def __post_init__(self) -> None:
        require(self.path in ("auto", "host", "device"), "solver.path must be auto, host or device")
        require(self.warm_up >= 0, "solver.warm_up cannot be negative")
        require(1e-10 <= self.tolerance <= 1e-4, "solver.tolerance must be from 1e-10 to 1e-4")
        require(self.max_iterations >= 1, "solver.max_iterations must be at least 1")

    @property
    def rescuer(self) -> Highs | None:
        return Highs() if self.rescue else None


@dataclass(frozen=True)
class Pdhg(Keys):
    """The JAX engine: batched PDHG, and a finish that makes its answer exact."""

    name: ClassVar[str] = "pdhg"
    has_loops: ClassVar[bool] = False

    @property
    def inexactness(self) -> float:
        return 0.0 if self.crossover else self.tolerance

    def __call__(self, lp: BatchLP) -> Solution:
        from seculex_batch.lp.pdhg.engine import solve_alone, solve_part

        if self.crossover:
            return solve_part(lp, self.warm_up, self.max_iterations)
        engine = partial(solve_alone, tolerance=self.tolerance, limit=self.max_iterations)
        return solve_ranked(lp, engine, self.inexactness)

    def project(self, lp: BatchLP, spread: np.ndarray, steps: int) -> Solution:
        from seculex_batch.lp.pdhg.engine import project_part

        return project_part(lp, spread, self.warm_up, steps)


@dataclass(frozen=True)
class Simplex(Keys):
    """Loops that Numba compiles: a merit order, and a dual simplex on one product at a time."""

    name: ClassVar[str] = "simplex"
    has_loops: ClassVar[bool] = True

    @property
    def inexactness(self) -> float:
        return 0.0

    def __call__(self, lp: BatchLP) -> Solution:
        return solve_to_vertex(lp, self.max_iterations)

    def project(self, lp: BatchLP, spread: np.ndarray, steps: int) -> Solution:
        return project_lanes(lp, spread, steps)


@dataclass(frozen=True)
class Auto(Keys):
    """PDHG, but the simplex on a CPU for the networks on which that is over twice as fast."""

    def chosen(self, simplex_is_faster: bool, on_cpu: bool) -> Pdhg | Simplex:
        on_host = on_cpu if self.path == "auto" else self.path == "host"
        kind = Simplex if simplex_is_faster and on_host and self.crossover else Pdhg
        return kind(**asdict(self))
