"""The planner's program over a whole horizon, variable by variable, for SciPy's HiGHS."""

from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def least_loss(G, bound, load, pv, export_price, lost_price, batteries, cars):
    """Hourly. `batteries` has (customer, kW, kWh, efficiency, first kWh), and `cars` has
    (customer, first hour, hour after the last, kWh, kW)."""
    costs, bounds, power = [], [], defaultdict(list)
    rows = {"equal": ([], []), "at most": ([], [])}

    def column(most, cost=0.0, least=0.0):
        costs.append(cost)
        bounds.append((least, most))
        return len(costs) - 1

    def row(kind, terms, value):
        entries, values = rows[kind]
        entries += [(len(values), *term) for term in terms]
        values.append(value)

    customers, hours = load.shape
    for c, t in np.ndindex(customers, hours):
        power[t] += [
            (c, column(pv[c, t], export_price[c]), 1),
            (c, column(load[c, t], lost_price[c]), -1),
        ]
    for c, kw, kwh, efficiency, first in batteries:
        before = column(first, least=first)
        for t in range(hours):
            charge, discharge, stored = column(kw), column(kw), column(kwh)
            power[t] += [(c, charge, 1), (c, discharge, -1)]
            row("at most", [(charge, 1), (discharge, 1)], kw)
            row(
                "equal",
                [(stored, 1), (before, -1), (charge, -efficiency), (discharge, 1 / efficiency)],
                0,
            )
            before = stored
    for c, first, stop, kwh, kw in cars:
        taken = [column(kw) for _ in range(first, stop)]
        for t, own in enumerate(taken, first):
            power[t].append((c, own, 1))
        row("equal", [(own, 1) for own in (*taken, column(kwh, lost_price[c]))], kwh)
    for r, t in np.ndindex(len(G), hours):
        terms = [(own, sign * G[r, c]) for c, own, sign in power[t] if G[r, c]]
        row("at most", terms, bound[r] - G[r] @ (load - pv)[:, t])

    def matrix(kind):
        entries, values = rows[kind]
        r, own, weight = zip(*entries, strict=True)
        return sparse.csr_array((weight, (r, own)), shape=(len(values), len(costs))), values

    result = linprog(costs, *matrix("at most"), *matrix("equal"), bounds=bounds)
    assert result.status == 0, result.message
    return result.fun
