"""What a careful user of another solver would write. Only the solving is timed."""

import time
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from seculex_batch.grid.balanced.power_flow import PowerFlow
from seculex_batch.lp.problem import BatchLP


class Timed(NamedTuple):
    answers: np.ndarray
    seconds: float
    compile_seconds: float = 0.0


def _warm_model(matrix: sparse.csr_array) -> Any:
    model: Any = highspy.Highs()
    for name, value in (("output_flag", False), ("threads", 1), ("presolve", "off")):
        model.setOptionValue(name, value)
    rows, columns = matrix.shape
    model.addVars(columns, np.zeros(columns), np.zeros(columns))
    free = np.full(rows, np.inf)
    model.addRows(rows, -free, free, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    return model


def _in_kw(matrix: sparse.csr_array, bound: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    """Rows with a largest entry of one, which a solver's absolute tolerances expect."""
    largest = abs(matrix).max(axis=1).toarray()
    factor = 1 / np.where(largest > 0, largest, 1.0)
    return sparse.csr_array(sparse.diags_array(factor) @ matrix), bound * factor[:, None]


def highs_welfare(lp: BatchLP, rows: np.ndarray) -> Timed:
    """One model, kept warm from product to product. It breaks no ties and certifies nothing."""
    assert lp.objective is not None
    matrix, bound = _in_kw(lp.rows.matrix.rows(rows), lp.rows.bound[rows])
    model, free, welfare = _warm_model(matrix), np.full(len(rows), -np.inf), []
    each_row, each_column = (np.arange(size, dtype=np.int32) for size in matrix.shape)
    by_product = [a.T.copy() for a in (-lp.objective, lp.lower, lp.upper, bound)]
    start = time.process_time()
    for cost, lower, upper, limit in zip(*by_product, strict=True):
        model.changeColsCost(len(cost), each_column, cost)
        model.changeColsBounds(len(cost), each_column, lower, upper)
        model.changeRowsBounds(len(limit), each_row, free, limit)
        model.run()
        welfare.append(-cost @ model.getSolution().col_value)
    return Timed(np.array(welfare), time.process_time() - start)


def highs_widths(
    matrix: sparse.csr_array, bound: np.ndarray, least: np.ndarray, most: np.ndarray
) -> Timed:
    """Raise the least width, freeze whom the duals block, and repeat. Widths are not split."""
    matrix, bound = _in_kw(matrix, bound)
    rows, count = matrix.shape[0], matrix.shape[1] // 2
    eye = sparse.eye_array(count)
    above_level = sparse.hstack([eye, eye, -np.ones((count, 1))])
    network = sparse.hstack([matrix, sparse.csr_array((rows, 1))])
    model = _warm_model(sparse.csr_array(sparse.vstack([network, above_level])))
    model.changeColCost(2 * count, -1.0)
    columns = np.arange(2 * count + 1, dtype=np.int32)
    model.changeColsBounds(len(columns), columns, np.append(least, 0), np.append(most, np.inf))
    each_row, widths = np.arange(rows + count, dtype=np.int32), []
    start = time.process_time()
    for limit in bound.T:
        below = np.append(np.full(rows, -np.inf), np.zeros(count))
        model.changeRowsBounds(len(below), each_row, below, np.append(limit, [np.inf] * count))
        width = np.full(count, np.nan)
        while (free := np.isnan(width)).any():
            model.run()
            solution = model.getSolution()
            blocked = np.flatnonzero(free & (np.abs(solution.row_dual[rows:]) > 1e-9))
            if not len(blocked):
                raise RuntimeError(f"HiGHS blocks nobody, and ends as {model.getModelStatus()}")
            width[blocked] = level = solution.col_value[-1]
            if len(blocked) < free.sum():
                for row in (rows + blocked).tolist():
                    model.changeCoeff(row, 2 * count, 0.0)
                    model.changeRowBounds(row, level, np.inf)
        for row in np.flatnonzero(width < level).tolist():
            model.changeCoeff(rows + row, 2 * count, -1.0)
        widths.append(width)
    return Timed(np.array(widths).T, time.process_time() - start)


def mpax_welfare(lp: BatchLP, rows: np.ndarray, lanes: int = 32) -> Timed:
    """MPAX's restarted Halpern PDHG under `vmap`, in float64, to 1e-6."""
    import jax
    from mpax import create_lp, r2HPDHG

    assert lp.objective is not None
    matrix, bound = _in_kw(lp.rows.matrix.rows(rows), lp.rows.bound[rows])
    dense, solver = matrix.toarray(), r2HPDHG(eps_abs=1e-6, eps_rel=1e-6, iteration_limit=10_000)

    def solve(cost: Any, lower: Any, upper: Any, limit: Any) -> Any:
        none = (dense[:0], np.zeros(0))
        problem = create_lp(cost, *none, -dense, -limit, lower, upper, use_sparse_matrix=False)
        return -cost @ solver.optimize(problem).primal_solution

    by_product = [a.T for a in (-lp.objective, lp.lower, lp.upper, bound)]
    starts = range(0, bound.shape[1] - lanes + 1, lanes)
    chunks = [[a[first : first + lanes] for a in by_product] for first in starts]
    with jax.enable_x64(True):
        start = time.process_time()
        compiled = jax.jit(jax.vmap(solve)).lower(*chunks[0]).compile()
        ready = time.process_time()
        welfare = np.concatenate([compiled(*chunk) for chunk in chunks])
    return Timed(welfare, time.process_time() - ready, ready - start)


def highs_arrivals(lp: BatchLP, rows: np.ndarray, arrival: np.ndarray) -> Timed:
    """A continuous market: open one more order, solve, and lock in the fills.

    Later fills depend on how ties were broken, so the tie-breaks are folded into the costs.
    """
    assert lp.objective is not None and lp.lottery is not None
    matrix, bound = _in_kw(lp.rows.matrix.rows(rows), lp.rows.bound[rows])
    model, free, welfare = _warm_model(matrix), np.full(len(rows), -np.inf), []
    each_row, each_column = (np.arange(size, dtype=np.int32) for size in matrix.shape)
    lottery = lp.lottery(each_column[:, None], np.arange(bound.shape[1]))
    costs = -(1e7 * lp.objective + lp.tie_breaks[0] + 0.1 * lp.tie_breaks[1] + 0.01 * lottery)
    by_product = [a.T.copy() for a in (costs, lp.objective, lp.lower, lp.upper, bound, arrival)]
    start = time.process_time()
    for cost, price, lower, upper, limit, when in zip(*by_product, strict=True):
        filled, value = np.zeros(len(cost)), 0.0
        model.changeColsCost(len(cost), each_column, cost)
        model.changeColsBounds(len(cost), each_column, filled, filled)
        model.changeRowsBounds(len(limit), each_row, free, limit)
        for order in sorted(np.flatnonzero(upper > lower).tolist(), key=when.__getitem__):
            model.changeColBounds(order, lower[order], upper[order])
            model.run()
            if model.getObjectiveValue() < value - 1e-3:  # 1e-10 €; less is rounding
                value, now = model.getObjectiveValue(), np.array(model.getSolution().col_value)
                for other in np.flatnonzero(now != filled).tolist():
                    ends = (now[other], upper[other] + lower[other])
                    model.changeColBounds(other, min(ends), max(ends))
                filled = now
        welfare.append(price @ filled)
    return Timed(np.array(welfare), time.process_time() - start)


def power_grid_model_voltages(flow: PowerFlow, load: np.ndarray, method: str) -> Timed:
    """One batch of balanced power flows, from 1 p.u. At 1 kV, 1 kVA is a base of 1,000 Ω."""
    import power_grid_model as pgm

    parent, count = flow.radial.tree.parent, len(load)
    nodes, fed, sources = np.arange(count), np.flatnonzero(parent >= 0), np.flatnonzero(parent < 0)
    ohm, siemens = 1e3 * flow.radial.impedance[fed], 1e-3 * flow.shunts.conj()
    columns: dict[Any, dict[str, Any]] = {
        "node": {"id": nodes, "u_rated": 1e3},
        "line": {"id": count + fed, "from_node": parent[fed], "to_node": fed, "c1": 0, "tan1": 0}
        | {"from_status": 1, "to_status": 1, "r1": ohm.real, "x1": ohm.imag},
        "source": {"id": count + sources, "node": sources, "status": 1, "u_ref": 1, "sk": 1e20},
        "shunt": {"id": 2 * count + nodes, "node": nodes, "status": 1}
        | {"g1": siemens.real, "b1": siemens.imag},
        "sym_load": {"id": 3 * count + nodes, "node": nodes, "status": 1, "type": 0},
    }
    data = {}
    for kind, values in columns.items():
        data[kind] = pgm.initialize_array(pgm.DatasetType.input, kind, len(values["id"]))
        for name, value in values.items():
            data[kind][name] = value
    model: Any = pgm.PowerGridModel(data)
    power = {"p_specified": 1e3 * load.real.T.copy(), "q_specified": 1e3 * load.imag.T.copy()}
    start = time.process_time()
    solved = model.calculate_power_flow(
        update_data={"sym_load": power},
        calculation_method=method,
        error_tolerance=1e-10,
        max_iterations=100,
        output_component_types={"node": ["u_pu"]},
    )
    return Timed(solved["node"]["u_pu"].T, time.process_time() - start)
