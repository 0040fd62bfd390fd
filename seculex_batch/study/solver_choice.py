"""What `solver=auto` runs. The thresholds come from `python -m pipelines.stage_benchmark`."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from seculex_batch.io.case import Case
from seculex_batch.lp.problem import Solver
from seculex_batch.lp.solvers import Auto, Pdhg, Simplex
from seculex_batch.market.exchange import Market
from seculex_batch.study.execution.device import may_accelerate


def chosen_solver(solver: Solver | Auto, case: Case, market: Market, device: str) -> Solver:
    if not isinstance(solver, Auto):
        return solver
    return solver.chosen(len(case.customers) > 256, on_cpu=not may_accelerate(device))


def resumed_solver(solver: Solver, stored: Mapping[str, Any]) -> Solver:
    """The one that began the run, which `auto` may not choose on this machine."""
    if isinstance(solver, Pdhg | Simplex) and stored.get("solver", solver.name) != solver.name:
        return (Pdhg if stored["solver"] == Pdhg.name else Simplex)(**asdict(solver))
    return solver
