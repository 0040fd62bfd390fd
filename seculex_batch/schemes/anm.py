"""Active network management: the operator sees the flows, and cuts only what it must."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Int
from scipy import sparse

from seculex_batch.allocation.maxmin.boxes import ParametricBoxes
from seculex_batch.allocation.maxmin.water_filling import water_fill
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

    The largest cut is made least, then the next. If no cuts can make a product secure, it is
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
        available = pick(np.vstack([demand.pv_kw, demand.load_kw]), None, lanes)
        zero, rows = np.zeros((len(available), 1)), limits.take(lanes)
        boxes = ParametricBoxes.of(
            start=-available,
            end=zero,
            floor=zero,
            ceiling=available,
            high_base=zero,
            high_rate=zero - 1.0,
        )
        eye = sparse.eye_array(limits.channels, customers)
        matrix = Operator.of(limits.signed(), sparse.hstack([eye, -eye]))
        helps = matrix.T @ (excess[:, lanes].clip(min=0) / rows.scale) < 0
        rows_left = rows.acting_on(matrix, -excess[:, lanes] * rows.scale)
        top = water_fill(rows_left, boxes, solver, leaning=helps)
        cuts = top.x * (top.status == Status.OPTIMAL)
        curtailed[:, lanes], shed[:, lanes] = np.split(cuts, 2)
        status[lanes], effort[:, lanes] = top.status, top.effort
    point = operating_point(demand.net_kw + curtailed - shed, limits.channels)
    return Commands(point, curtailed, shed, status, effort)
