"""Active network management: the operator sees the flows, and cuts only what it must."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Int
from scipy import sparse

from seculex_batch.allocation.maxmin.boxes import ParametricBoxes
from seculex_batch.allocation.maxmin.water_filling import Filling, water_fill
from seculex_batch.batch import pick, pick_fields
from seculex_batch.customers.demand import ByCustomer, Demand
from seculex_batch.grid.limits import Envelopes, Limits
from seculex_batch.grid.model import Grid
from seculex_batch.lp.operator import Operator
from seculex_batch.lp.problem import Solver
from seculex_batch.lp.rescue import with_rescue
from seculex_batch.status import Status, no_effort
from seculex_batch.tolerances import SECURE


@dataclass(frozen=True)
class Commands:
    envelopes: Envelopes
    """The powers that result, as envelopes of no width."""
    curtailed: ByCustomer
    shed: ByCustomer
    status: Int[np.ndarray, " product"]
    effort: Int[np.ndarray, "effort product"]


def operating_point(net_kw: ByCustomer, channels: int) -> Envelopes:
    """Envelopes of no width. Nobody is expected to use a reactive envelope."""
    powers = np.pad(net_kw, ((0, channels - len(net_kw)), (0, 0)))
    return Envelopes(powers, powers)


def manage(grid: Grid, demand: Demand, solver: Solver) -> Commands:
    """Curtail PV and shed load in equal kW among those who help, but never touch a battery.

    The largest cut is made least, then the next. No load is shed where curtailing is enough,
    though on another phase or in a loop it might help. If no cuts can make a product secure, it is
    infeasible and left as it is.
    """

    def propose(limits: Limits, products: np.ndarray) -> Commands:
        def compute(by: Solver, lanes: np.ndarray) -> Commands:
            return _command(limits.take(lanes), pick_fields(demand, None, products[lanes]), by)

        return with_rescue(compute, solver, len(products))

    return grid.secure(propose, products=demand.load_kw.shape[1])[0]


def _command(limits: Limits, demand: Demand, solver: Solver) -> Commands:
    customers, count = demand.load_kw.shape
    curtailed, shed = np.zeros((2, customers, count))
    status, effort = np.full(count, Status.OPTIMAL, np.int8), no_effort(count)
    excess = limits.excess(operating_point(demand.net_kw, limits.channels))
    if len(lanes := np.flatnonzero((excess > SECURE).any(axis=0))):
        rows, over = limits.take(lanes), pick(excess * limits.scale, None, lanes)
        pv, load = pick(demand.pv_kw, None, lanes), pick(demand.load_kw, None, lanes)
        export = operating_point(-pv, limits.channels).lower
        relief = rows.matrix @ Envelopes(export, 0 * export).reach
        spared = (over <= relief).all(axis=0)
        top = _least_cuts(rows, over, np.vstack([pv, load * ~spared]), solver)
        cuts, status[lanes], effort[:, lanes] = top.x, top.status, top.effort
        if len(at := np.flatnonzero(spared & (top.status == Status.INFEASIBLE))):
            top = _least_cuts(rows.take(at), over[:, at], np.vstack([pv, load])[:, at], solver)
            cuts[:, at], status[lanes[at]] = top.x, top.status
            effort[:, lanes[at]] += top.effort
        curtailed[:, lanes], shed[:, lanes] = np.split(cuts * (status[lanes] == Status.OPTIMAL), 2)
    point = operating_point(demand.net_kw + curtailed - shed, limits.channels)
    return Commands(point, curtailed, shed, status, effort)


def _least_cuts(rows: Limits, over: np.ndarray, available: np.ndarray, solver: Solver) -> Filling:
    """`available` stacks the PV on the load. `over` is each limit's excess without any cut."""
    items, eye = (
        np.flatnonzero(available.any(axis=1)),
        sparse.eye_array(rows.channels, len(available) // 2),
    )
    items = items if len(items) else np.arange(1)
    own, zero = available[items], np.zeros((len(items), 1))
    boxes = ParametricBoxes.of(
        start=-own, end=zero, floor=zero, ceiling=own, high_base=zero, high_rate=zero - 1
    )
    matrix = Operator.of(rows.signed(), sparse.hstack([eye, -eye], "csc")[:, items])
    helps = matrix.T @ (over.clip(min=0) / rows.scale**2) < 0
    if rows.memory is not None:  # the items may differ from one round of tightening to the next
        rows = replace(rows, memory=rows.memory.with_columns(items[:, None]))
    found, cuts = (
        water_fill(rows.acting_on(matrix, -over), boxes, solver, leaning=helps),
        0 * available,
    )
    cuts[items] = found.x
    return found._replace(x=cuts)
