"""The reference engine: HiGHS's dual simplex on each lane in turn, with the model kept warm."""

import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from seculex_batch.errors import RunError
from seculex_batch.lp.entries import largest_entries
from seculex_batch.lp.problem import BatchLP, Solution
from seculex_batch.status import Status, efforts

_LARGEST_COST = 1e3  # HiGHS's tolerances are absolute, and must resolve the tie-breaks
_OPTIONS: dict[str, bool | int | float | str] = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
}


def solve_with_highs(lp: BatchLP) -> Solution:
    """On a thread of its own.

    The first solve on a thread fixes the `threads` option there, and HiGHS refuses any other value
    later. So on the caller's thread, our solves and the user's would break each other.
    """
    abandoned = threading.Event()
    with ThreadPoolExecutor(1, "highs") as thread:
        try:
            return thread.submit(_solve, lp, abandoned).result()
        finally:
            abandoned.set()  # so that Ctrl-C waits for one lane at most


def _new_model() -> Any:
    model: Any = highspy.Highs()  # its type stubs lack some methods
    for name, value in _OPTIONS.items():
        model.setOptionValue(name, value)
    return model


def _solve(lp: BatchLP, abandoned: threading.Event) -> Solution:
    entries, (rows, columns) = lp.rows.matrix.entries, lp.rows.matrix.shape
    objective = np.zeros((columns, 1)) if lp.objective is None else lp.objective
    equal = False if lp.equal is None else lp.equal
    largest = largest_entries(entries)[:, 0]
    factor = 1.0 / np.where(largest > 0, largest, 1.0)
    matrix = sparse.csr_array(sparse.diags_array(factor) @ entries)
    model = _new_model()
    model.setOptionValue("simplex_iteration_limit", 1000 + 10 * (rows + columns))  # it can cycle
    model.addVars(columns, np.zeros(columns), np.zeros(columns))
    zeros = np.zeros(rows)
    model.addRows(rows, zeros, zeros, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)

    unit = np.abs(objective).max(axis=0) / _LARGEST_COST
    cost = -objective / np.where(unit > 0, unit, 1.0)
    above = lp.rows.bound * factor[:, None]
    below = np.where(equal, above, -np.inf)
    arrays = (cost, lp.lower, lp.upper, below, above, unit[None])
    by_lane = [np.broadcast_to(a, (len(a), lp.lanes)).T.copy() for a in arrays]
    every_row, every_column = np.arange(rows, dtype=np.int32), np.arange(columns, dtype=np.int32)
    x, y = lp.lower.T.copy(), np.zeros((lp.lanes, rows))
    status, pivots = np.full(lp.lanes, Status.NOT_CONVERGED), np.zeros(lp.lanes, int)
    for lane, (cost, lower, upper, below, above, unit) in enumerate(zip(*by_lane, strict=True)):
        if abandoned.is_set():
            break
        model.changeColsCost(columns, every_column, cost)
        model.changeColsBounds(columns, every_column, lower, upper)
        model.changeRowsBounds(rows, every_row, below, above)
        for _ in range(2):
            ended = model.run()
            pivots[lane] += max(model.getInfoValue("simplex_iteration_count")[1], 0)
            if ended == highspy.HighsStatus.kError:
                # A hard lane is only not converged, but an empty program cannot be hard.
                if _new_model().run() == highspy.HighsStatus.kError:
                    raise RunError(f"HiGHS {model.version()} refuses to run in this process")
            elif model.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                solution = model.getSolution()
                x[lane] = np.clip(solution.col_value, lower, upper)
                y[lane], status[lane] = -np.asarray(solution.row_dual) * unit, Status.OPTIMAL
                break
            elif model.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
                _, found, ray = model.getDualRay()
                if found:
                    y[lane], status[lane] = -ray, Status.INFEASIBLE
                    break
            model.clearSolver()  # the warm basis misled it; try once from scratch
    duals = y.T * factor[:, None]
    duals = np.where(equal, duals, np.maximum(duals, 0.0))
    return Solution.of(x.T.copy(), duals, status, efforts(0, pivots))
