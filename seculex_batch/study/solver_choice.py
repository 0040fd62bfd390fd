"""What `solver=auto` runs. `python -m pipelines.stage_benchmark` measures where the line lies."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from seculex_batch.grid.dc import Dc
from seculex_batch.grid.model import Physics
from seculex_batch.grid.three_phase import ThreePhase
from seculex_batch.lp.problem import Solver
from seculex_batch.lp.solvers import Auto, Pdhg, Simplex
from seculex_batch.study.execution.device import may_accelerate

# With more customers than this, the simplex is over twice as fast on a CPU.
_WITH_VOLTAGES, _THERMAL_ONLY = 256, 64


def chosen_solver(solver: Solver | Auto, physics: Physics, customers: int, device: str) -> Solver:
    if not isinstance(solver, Auto):
        return solver
    most = _THERMAL_ONLY if isinstance(physics, Dc) else _WITH_VOLTAGES
    simplex_is_faster = customers > most or isinstance(physics, ThreePhase)
    return solver.chosen(simplex_is_faster, on_cpu=not may_accelerate(device))


def resumed_solver(solver: Solver, stored: Mapping[str, Any]) -> Solver:
    """The one that began the run, which `auto` may not choose on this machine."""
    if isinstance(solver, Pdhg | Simplex) and stored.get("solver", solver.name) != solver.name:
        return (Pdhg if stored["solver"] == Pdhg.name else Simplex)(**asdict(solver))
    return solver
