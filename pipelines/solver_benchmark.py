"""Time the solver against HiGHS, MPAX and power-grid-model on one core.

python -m pipelines.solver_benchmark [WORK ...]

It needs the `benchmark` extra.
"""

import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pipelines import peers, workloads
from pipelines.measuring import as_one_worker, publish
from pipelines.peers import Timed
from pipelines.workloads import YEAR
from seculex_batch.allocation.bounds import Bounds
from seculex_batch.allocation.lexmaxmin import LexMaxMin
from seculex_batch.allocation.rule import allocate_by
from seculex_batch.grid.balanced.power_flow import PowerFlow
from seculex_batch.grid.balanced.radial import Radial
from seculex_batch.grid.limits import Envelopes
from seculex_batch.lp.certificate import duality_gap, is_optimal
from seculex_batch.lp.problem import BatchLP, Solver
from seculex_batch.lp.solve import solve
from seculex_batch.lp.solvers import Highs, Pdhg, Simplex
from seculex_batch.market.continuous import Continuous
from seculex_batch.market.exchange import Auction, Exchange
from seculex_batch.market.program import Program, clearing_program
from seculex_batch.market.settlement import PayAsBid
from seculex_batch.study.execution.device import on_device
from seculex_batch.study.execution.stopwatch import Stopwatch
from seculex_batch.tolerances import SECURE

TURNS, PATIENCE_SECONDS = 7, 6
OURS: dict[str, Solver] = {
    "solver=pdhg": Pdhg(rescue=False),
    "solver.warm_up=0": Pdhg(warm_up=0, rescue=False),
    "solver=simplex": Simplex(rescue=False),
    "PDHG alone": Pdhg(crossover=False, rescue=False),
    "solver=highs": Highs(),
}
Entries = Iterator[tuple[str, Callable[[], Timed]]]


def ours(compute: Callable[[Any], np.ndarray], blocks: list[Any]) -> Timed:
    """Everything from the inputs to certified answers, which are NaN where that fails."""
    watch, start = Stopwatch(), time.process_time()
    with on_device("cpu"), watch("solving"):
        answers = np.concatenate([compute(block) for block in blocks], axis=-1)
    compiling = watch.seconds["compile"]
    return Timed(answers, time.process_time() - start - compiling, compiling)


def each(peer: Callable[..., Timed], problems: list[tuple]) -> Timed:
    answers, seconds, compiling = zip(*(peer(*problem) for problem in problems), strict=True)
    return Timed(np.concatenate(answers, axis=-1), sum(seconds), sum(compiling))


def program_of(exchange: Exchange) -> Program:
    limits, reach = exchange.grid.limits, exchange.envelopes.reach
    spare = np.maximum(limits.bound - limits.matrix @ reach, 0.0)
    return clearing_program(limits, reach, spare, exchange.book, exchange.customers, exchange.draws)


def certified_welfare(solver: Solver, lp: BatchLP) -> np.ndarray:
    """Presolve, solve, rank the ties, then check the gap and every row."""
    solution = solve(lp, solver)
    proven = is_optimal(lp, solution, duality_gap(lp, solution), solver.inexactness)
    excess = lp.rows.matrix @ solution.x - lp.rows.bound
    proven &= (excess <= SECURE * lp.rows.scale).all(axis=0)
    assert lp.objective is not None
    return np.where(proven, np.einsum("cp,cp->p", lp.objective, solution.x), np.nan)


def tight_rows(lp: BatchLP) -> np.ndarray:
    """The rows that presolve kept, less those that no answer fills."""
    solution = solve(lp, Simplex())
    slack = lp.rows.bound - lp.rows.matrix @ solution.x
    return solution.rows[(slack <= SECURE * lp.rows.scale).any(axis=1)[solution.rows]]


def clearing(*overrides: str, size: int = YEAR, without: tuple[str, ...] = ()) -> Entries:
    """Every solver gets the same linear programs."""
    found = workloads.congested(workloads.exchanges(*overrides, size=size), YEAR)
    lps = [program_of(exchange).lp for exchange in found]
    for name, solver in OURS.items():
        if name not in without:
            yield name, partial(ours, partial(certified_welfare, solver), lps)
    presolved = [(lp, tight_rows(lp)) for lp in lps]
    yield "HiGHS, presolved rows", partial(each, peers.highs_welfare, presolved)
    whole = [(lp, np.arange(len(lp.rows.bound))) for lp in lps]
    if "all rows" not in without:
        yield "HiGHS, all rows", partial(each, peers.highs_welfare, whole)
    if "MPAX" not in without:
        yield "MPAX, presolved rows", partial(each, peers.mpax_welfare, presolved[:1])


def clearing_stage(hours: int, size: int) -> Entries:
    """Ours goes from the book to verified envelopes and payments; HiGHS only solves."""
    found = workloads.congested(workloads.tapered(hours, size), YEAR)

    def welfare(solver: Solver, exchange: Exchange) -> np.ndarray:
        return Auction()(replace(exchange, solver=solver), PayAsBid()).clearing.welfare

    for name in ("solver=pdhg", "solver.warm_up=0", "solver=simplex"):
        yield name, partial(ours, partial(welfare, OURS[name]), found)
    presolved = [(lp := program_of(exchange).lp, tight_rows(lp)) for exchange in found]
    print("tight rows:", *(len(rows) for _, rows in presolved), file=sys.stderr)
    yield "HiGHS, presolved rows", partial(each, peers.highs_welfare, presolved)


def power_flows(*overrides: str) -> Entries:
    """The voltages when nobody is controlled."""
    (block,) = workloads.blocks(*overrides)
    assert block.demand is not None
    case = block.study.case
    flow = PowerFlow(Radial.of(case.network))
    load = np.zeros((len(case.network.nodes), len(block.products)), complex)
    np.add.at(load, case.customers.node, block.demand.net_kw)

    def voltages(load: np.ndarray) -> np.ndarray:
        solved = flow(load, np.ones((len(case.network.sources), 1)))
        return np.where(solved.solved, np.sqrt(solved.voltage2), np.nan)

    yield "backward and forward sweeps", partial(ours, voltages, [load])
    for method in ("iterative_current", "newton_raphson"):
        yield (
            f"power-grid-model, {method}",
            partial(peers.power_grid_model_voltages, flow, load, method),
        )


def allocation(*overrides: str, size: int = YEAR) -> Entries:
    limits, blocks, active = workloads.different_allocations(*overrides, size=size)

    def envelopes(solver: Solver, bounds: Bounds) -> Envelopes:
        return allocate_by(LexMaxMin(), limits, bounds, solver).envelopes

    def widths(solver: Solver, bounds: Bounds) -> np.ndarray:
        result = envelopes(solver, bounds)
        return (result.upper - result.lower)[active]

    for name, solver in OURS.items():
        yield name, partial(ours, partial(widths, solver), blocks)
    problems = []
    for block in blocks:
        # The peer gets only the rows that are tight in some answer: no presolve could do better.
        least, most = block.guaranteed.reach, block.contract.reach
        rows = np.flatnonzero((limits.excess(envelopes(Simplex(), block)) > -1e-9).any(axis=1))
        matrix, columns = limits.matrix.rows(rows), np.r_[active, active + limits.channels]
        bound = limits.bound[rows] - matrix @ least + matrix[:, columns] @ least[columns]
        problems.append((matrix[:, columns], bound, least[columns, 0], most[columns, 0]))
    yield "HiGHS, round by round", partial(each, peers.highs_widths, problems)


def continuous(*overrides: str) -> Entries:
    found = workloads.exchanges(*overrides, size=YEAR // 4)

    def welfare(solver: Solver, exchange: Exchange) -> np.ndarray:
        return Continuous()(replace(exchange, solver=solver), PayAsBid()).clearing.welfare

    for name in ("solver=pdhg", "solver.warm_up=0", "solver=simplex", "solver=highs"):
        yield name, partial(ours, partial(welfare, OURS[name]), found)
    problems = []
    for exchange in found:
        lp, layout, _ = program_of(exchange)
        rows = np.flatnonzero((lp.rows.matrix @ lp.upper > lp.rows.bound + 1e-9).any(axis=1))
        assert exchange.book.submitted is not None
        problems.append((lp, rows, layout.gather(exchange.book.submitted)))
    yield "HiGHS, step by step", partial(each, peers.highs_arrivals, problems)


MONTH = YEAR // 12  # the length of the default study's blocks
TWO_YEARS, RANDOM = f"horizon.hours={2 * YEAR}", "orders=random"
SLOW = ("MPAX", "PDHG alone", "all rows")
WORK: dict[str, Callable[[], Entries]] = {
    "thermal": partial(clearing, *workloads.THERMAL, TWO_YEARS),
    "voltage": partial(clearing, *workloads.VOLTAGE, TWO_YEARS),
    "thermal_random": partial(clearing, *workloads.THERMAL, TWO_YEARS, RANDOM),
    "thermal_blocks": partial(
        clearing, *workloads.THERMAL, TWO_YEARS, size=MONTH, without=("MPAX",)
    ),
    "nested_stage": partial(clearing_stage, 3 * MONTH, MONTH),
    "power_flow": partial(power_flows, *workloads.THERMAL),
    "large": partial(clearing, *workloads.LARGE, without=("MPAX",)),
    "coupled": partial(clearing, *workloads.COUPLED, "physics=lindistflow", without=SLOW),
    "coupled_summer": partial(clearing, *workloads.SUMMER, "physics=lindistflow", without=SLOW),
    "allocation": partial(allocation, *workloads.THERMAL),
    "allocation_voltage": partial(allocation, *workloads.VOLTAGE, "physics.power_factor=1"),
    "allocation_blocks": partial(allocation, *workloads.THERMAL, size=MONTH),
    "allocation_1000": partial(allocation, *workloads.THERMAL, *workloads.TOWN),
    "continuous": partial(continuous, *workloads.THERMAL),
}


def measure(work: str) -> list[dict[str, Any]]:
    """Each entry's median time, and how its answers differ from the first entry's.

    The entries take turns, so that a slow spell of the machine falls on all of them.
    """
    entries = dict(WORK[work]())
    runs: dict[str, list[Timed]] = {name: [] for name in entries}
    for _ in range(TURNS):
        for name, entry in entries.items():
            if sum(run.seconds for run in runs[name]) < PATIENCE_SECONDS:
                runs[name].append(entry())
    rows, expected = [], np.atleast_2d(next(iter(runs.values()))[0].answers)
    for name, (first, *others) in runs.items():
        answers = np.atleast_2d(first.answers)
        count, seconds = answers.shape[1], np.median([run.seconds for run in others or [first]])
        rows.append(
            {
                "work": work,
                "solver": name,
                "products": count,
                "unsolved": np.isnan(answers).any(axis=0).sum(),
                "largest_difference": np.nanmax(np.abs(answers - expected[:, :count])),
                "microseconds_a_product": 1e6 * seconds / count,
                "compile_seconds": first.compile_seconds,
            }
        )
        rows[-1]["ratio"] = rows[-1]["microseconds_a_product"] / rows[0]["microseconds_a_product"]
        print(*rows[-1].values(), file=sys.stderr)
    return rows


if __name__ == "__main__":
    as_one_worker()
    table = pd.DataFrame([row for work in sys.argv[1:] or WORK for row in measure(work)])
    publish("solver", table, "microseconds_a_product")
