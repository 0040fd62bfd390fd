"""From PDHG's point to one that meets every row, whose loss therefore bounds the least from above.

PDHG finds the loss long before it removes the last violation. So the devices keep its schedules as
far as they can, and each product's curtailment and shedding are solved again exactly.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from seculex_batch.lp.operator import Operator
from seculex_batch.lp.problem import BatchLP, Rows, Solver
from seculex_batch.lp.solve import solve
from seculex_batch.schemes.optimum.dispatch import Columns
from seculex_batch.schemes.optimum.span import Span
from seculex_batch.status import Status
from seculex_batch.tolerances import SECURE


def repaired(span: Span, rows: Rows, solver: Solver) -> Columns | None:
    """The rows act on each customer's power. None if no cuts make the devices' schedules fit."""
    x, eye = _with_cars(span, _with_batteries(span, span.x)), sparse.eye_array(len(span.net_kw))
    uncut = x._replace(curtailed=0 * x.curtailed, shed=0 * x.shed)
    left = rows.bound - rows.matrix @ span.power_kw(uncut)
    upper, cost = (np.vstack(each[:2]) for each in (span.upper, span.cost))
    cuts = replace(rows, matrix=Operator.of(rows.matrix, sparse.hstack([eye, -eye])), bound=left)
    likely = np.isin(np.arange(len(left)), span.rows)
    found = solve(BatchLP(cuts, 0 * upper, upper, -cost, likely=likely, at_once=True), solver)
    curtailed, shed = np.split(found.x, 2)
    x = x._replace(curtailed=curtailed, shed=shed)
    fits = rows.matrix @ span.power_kw(x) <= rows.bound + SECURE * rows.scale
    return x if (found.status == Status.OPTIMAL).all() and fits.all() else None


def _with_batteries(span: Span, x: Columns) -> Columns:
    excess = np.maximum((x.charge + x.discharge) / span.upper.charge, 1.0)
    charge, discharge, stored = x.charge / excess, x.discharge / excess, x.stored.copy()
    gain, drain = span.gain[:, 0], span.drain[:, 0]
    for product in range(charge.shape[1]):
        wanted = stored[:, product] + gain * charge[:, product] - drain * discharge[:, product]
        stored[:, product + 1] = held = wanted.clip(0, span.upper.stored[:, product + 1])
        charge[:, product] -= (wanted - held).clip(min=0) / gain
        discharge[:, product] -= (held - wanted).clip(min=0) / drain
    return x._replace(charge=charge, discharge=discharge, stored=stored)


def _with_cars(span: Span, x: Columns) -> Columns:
    """A stay that is short of its need makes that up in the quiet products, as far as it can."""
    energy, is_there = span.own_bounds[-1], span.plugged > 0

    def kwh(kw: np.ndarray) -> np.ndarray:
        return (span.plugged * kw[:, None]).sum(axis=2)

    def share(wanted: np.ndarray, kw: np.ndarray) -> np.ndarray:
        part = (wanted / np.maximum(kwh(kw), 1e-300)).clip(0, 1)
        return kw * (is_there * part[..., None]).sum(axis=1)

    car = share(energy, x.car)
    car += share(span.upper.short - kwh(car), (span.upper.car - car) * ~span.is_busy)
    short = (span.upper.short - kwh(car)).clip(min=0)
    return x._replace(car=car, short=short, spare=(energy - kwh(car) - short).clip(min=0))
