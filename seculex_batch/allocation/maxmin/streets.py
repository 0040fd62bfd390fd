"""Cuts that hold in one street, once a cut B over the whole district is tight.

B keeps its rows tight and pins the variables that have a price in it. On that face the program
falls into small parts again, whose rays may weigh a tight row negatively. Such a ray plus enough of
B is a cut of the whole program. So all the streets get their levels in one step, where rays of the
whole program would give them one by one.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from seculex_batch.allocation.maxmin.fairness_certificate import Witness
from seculex_batch.allocation.maxmin.street_certificate import Base, Times
from seculex_batch.lp.problem import BatchLP, Solver
from seculex_batch.lp.solve import solve
from seculex_batch.tolerances import RAY_FAINT, RAY_NOISE


class Street(NamedTuple):
    rows: Int[np.ndarray, " row"]
    weights: Float[np.ndarray, " row"]

    @property
    def key(self) -> bytes:
        return self.rows.tobytes() + self.weights.astype(np.float32).tobytes()


def narrowed(lp: BatchLP, base: Base) -> BatchLP:
    """The program in B's lanes, on its face."""
    price = base.knapsack.price
    lower, upper = np.where(price < 0, lp.upper, lp.lower), np.where(price > 0, lp.lower, lp.upper)
    return replace(lp, lower=lower, upper=upper, equal=base.weights > 0)


def lifted(streets: list[Street], base: Base) -> list[tuple[Witness, Times]]:
    """With enough of B that no weight is negative and no pin comes loose, where that can be."""
    whole, found = base.knapsack, []
    witnesses = [Witness(rows, whole.lanes, y[:, None], whole.level) for rows, y in streets]
    for witness, own in zip(witnesses, base.alone(witnesses), strict=True):
        price, held = whole.price[own.items], base.weights[witness.rows]
        against = -own.price / np.where(price != 0, price, np.inf)
        owed = -witness.weights / np.maximum(held, 1e-100)
        times = np.vstack([against, owed]).max(axis=0, initial=0.0, keepdims=True)
        # Beside much more of B, the street would be lost in rounding.
        if len(at := np.flatnonzero(RAY_FAINT * times * whole.size < own.size)):
            witness = witness._replace(lanes=whole.lanes[at], level=whole.level[:, at])
            found.append((witness, times[:, at]))
    return found


def find_streets(lp: BatchLP, solver: Solver) -> tuple[list[Street], np.ndarray]:
    """The rays of the lowest tier of rows on a face, and the effort that they took."""
    assert lp.equal is not None and lp.likely is not None
    local, found = np.flatnonzero(lp.rows.tier == 0), {}
    rows = replace(lp.rows.take_rows(local), memory=None)
    equal, likely = lp.equal[local], lp.likely[local]
    solution = solve(replace(lp, rows=rows, equal=equal, likely=likely, at_once=False), solver)
    for piece, rays in solution.rays:
        for ray in (rays / np.abs(rays).max(axis=0)).T:
            used = np.abs(ray) > RAY_NOISE
            street = Street(local[piece.rows[used]], ray[used])
            found[street.key] = street
    return list(found.values()), solution.effort
