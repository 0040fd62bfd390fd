"""The paper's programs written out plainly for SciPy's HiGHS, one product at a time."""

import numpy as np
from scipy.optimize import linprog

OPTIONS = {
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "presolve": False,  # it calls a face with no interior infeasible
}


def maximise(objective, A, b, bounds):
    result = linprog(-objective, A, b, bounds=bounds, method="highs-ds", options=OPTIONS)
    assert result.status == 0, result.message
    return result


def security_rows(G, h):
    """Over the variables (upper, lower), each row scaled to a largest entry of one."""
    size = np.abs(G).max(axis=1, initial=0.0)[:, None]
    size[size == 0] = 1.0
    return np.hstack([np.maximum(G, 0), np.minimum(G, 0)]) / size, h / size[:, 0]


def worst_excess(G, h, envelopes):
    worst = np.maximum(G, 0) @ envelopes.upper + np.minimum(G, 0) @ envelopes.lower
    return ((worst - h) / h).max()


def contract_bounds(customers):
    upper = zip(customers.guaranteed_upper_kw, customers.contract_upper_kw, strict=True)
    lower = zip(customers.contract_lower_kw, customers.guaranteed_lower_kw, strict=True)
    return [*upper, *lower]


def lexmaxmin(A, b, bounds, measures):
    """The lexicographic max-min of measures @ x: raise the least, freeze whom the duals block."""
    values = np.full(len(measures), np.nan)
    while (free := np.isnan(values)).any():
        rows = np.block([[A, np.zeros((len(A), 1))], [-measures, free[:, None]]])
        limit = np.concatenate([b, np.where(free, 0.0, 1e-11 - values)])
        result = maximise(np.eye(A.shape[1] + 1)[-1], rows, limit, [*bounds, (None, None)])
        values[free & (result.ineqlin.marginals[len(A) :] < -1e-9)] = result.x[-1]
    return values


def fair_widths(G, h, customers, rate=1.0):
    eye = np.eye(len(customers))
    measures = np.hstack([eye, -eye]) / np.reshape(rate, (-1, 1))
    return lexmaxmin(*security_rows(G, h), contract_bounds(customers), measures) * rate


def clearing_program(G, h, lower, upper, book, product):
    """Equation 9 over the accepted quantities: objective, rows, limits and bounds."""
    field = {k: np.broadcast_to(a, book.id.shape)[:, product] for k, a in book.arrays().items()}
    sign, count = np.where(field["is_buy"], 1.0, -1.0), len(lower)
    change = np.zeros((2 * count, len(sign)))
    for order, customer in enumerate(field["customer"]):
        if field["is_upper"][order]:
            change[customer, order] = sign[order]
        else:
            change[count + customer, order] = -sign[order]
    A, b = security_rows(G, h)
    A = np.vstack([A, np.hstack([-np.eye(count), np.eye(count)])])
    spare = np.concatenate([b, np.zeros(count)]) - A @ np.concatenate([upper, lower])
    bounds = [(0.0, quantity) for quantity in field["quantity"]]
    return sign * field["price"], A @ change, np.maximum(spare, 0.0), bounds


def ranked_clearing(G, h, lower, upper, book, product):
    """The most welfare; with it, the most bought; with those, the least sold."""
    welfare, A, b, bounds = clearing_program(G, h, lower, upper, book, product)
    is_buy = np.broadcast_to(book.is_buy, book.id.shape)[:, product] * 1.0
    best = []
    for objective in (100 * welfare, is_buy, is_buy - 1):
        best.append(-maximise(objective, A, b, bounds).fun)
        A, b = np.vstack([A, -objective]), np.append(b, 1e-9 - best[-1])
    return best[0] / 100, best[1], -best[2]
