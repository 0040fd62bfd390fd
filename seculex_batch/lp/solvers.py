"""The solvers that users choose between. JAX and HiGHS are imported on first use."""

from dataclasses import dataclass
from functools import partial

from seculex_batch.errors import require
from seculex_batch.lp.exact.to_vertex import solve_to_vertex
from seculex_batch.lp.problem import BatchLP, Solution
from seculex_batch.lp.ties import solve_ranked

_ITERATIONS = 32  # times `warm_up`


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
    def sorts(self) -> bool:
        return False

    def __call__(self, lp: BatchLP) -> Solution:
        from seculex_batch.lp.highs import solve_with_highs

        return solve_ranked(lp, solve_with_highs, self.inexactness)


@dataclass(frozen=True)
class Pdhg:
    """Batched PDHG in JAX, finished by a crossover to an exact vertex."""

    crossover: bool = True
    warm_up: int = 4
    """Sets PDHG's iterations before a crossover: 32 times so many on the host, where they pay."""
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
    def sorts(self) -> bool:
        return self.crossover

    def __call__(self, lp: BatchLP) -> Solution:
        if self.crossover:
            return solve_to_vertex(lp, _ITERATIONS * self.warm_up, self.max_iterations)
        from seculex_batch.lp.kernels.alone import solve_by_pdhg

        engine = partial(solve_by_pdhg, tolerance=self.tolerance, limit=self.max_iterations)
        return solve_ranked(lp, engine, self.inexactness)
