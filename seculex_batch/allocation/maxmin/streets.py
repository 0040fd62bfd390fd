"""Cuts that hold in one street, once a cut B over the whole district is tight.

B keeps its rows tight and pins the variables that have a price in it. On that face the program
falls into small parts again, whose rays may weigh a tight row negatively. Such a ray plus enough of
B is a cut of the whole program. So all the streets get their levels in one step, where rays of the
whole program would give them one by one.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from seculex_batch.lp.operator import submatrix, touched
from seculex_batch.lp.problem import BatchLP, Piece, Ray, Rows, Solver
from seculex_batch.lp.solve import solve
from seculex_batch.tolerances import RAY_FAINT, RAY_NOISE, SECURE


class Street(NamedTuple):
    rows: Int[np.ndarray, " row"]
    weights: Float[np.ndarray, " row"]

    @property
    def key(self) -> bytes:
        return self.rows.tobytes() + self.weights.astype(np.float32).tobytes()


class Face(NamedTuple):
    """B in each of some lanes."""

    ray: Ray
    price: Float[np.ndarray, "item lane"]
    """Of the piece's items. It is zero for one that is not pinned."""

    @classmethod
    def of(cls, rows: Rows, weights: Float[np.ndarray, "row lane"], more: np.ndarray) -> "Face":
        """`more` are rows that the piece must have too."""
        own = np.union1d(np.flatnonzero(weights.any(axis=1)), more).astype(int)
        entries, every = rows.matrix.block(own), np.arange(len(own))
        items = touched(entries, every)
        matrix, weights = submatrix(entries, every, items), weights[own]
        price = matrix.T @ weights
        price *= np.abs(price) > RAY_FAINT * (abs(matrix).T @ weights)
        return cls(Ray(Piece(own, items, np.arange(weights.shape[1]), matrix), weights), price)

    def narrowed(self, lp: BatchLP) -> BatchLP:
        """The program on this face."""
        piece, weights = self.ray
        equal: Bool[np.ndarray, "row lane"] = np.zeros(lp.rows.bound.shape, bool)
        equal[piece.rows] = weights > 0
        lower, upper, items = lp.lower.copy(), lp.upper.copy(), piece.columns
        lower[items] = np.where(self.price < 0, lp.upper[items], lp.lower[items])
        upper[items] = np.where(self.price > 0, lp.lower[items], lp.upper[items])
        return replace(lp, lower=lower, upper=upper, equal=equal)

    def lifted(self, street: Street, narrowed: BatchLP) -> Ray:
        """With enough of B that no weight is negative and no pin comes loose.

        It is for the lanes in which that can be done, and in which the street's cut is violated.
        """
        piece, weights = self.ray
        at = piece.rows.searchsorted(street.rows)
        own = piece.matrix[at].T @ street.weights
        price = self.price[items := np.flatnonzero(own)]
        against = -own[items, None] / np.where(price != 0, price, np.inf)
        with np.errstate(divide="ignore"):
            owed = -street.weights[:, None] / weights[at]
        times = np.vstack([against, owed]).max(axis=0, initial=0.0)
        rows, columns = narrowed.rows, piece.columns[items]
        cheapest = np.where(own[items, None] > 0, narrowed.lower[columns], narrowed.upper[columns])
        excess = own[items] @ cheapest - street.weights @ rows.bound[street.rows]
        violated = excess > SECURE * (np.abs(street.weights) @ rows.scale[street.rows])
        lanes = np.flatnonzero(violated & (times < 1 / RAY_FAINT))
        total = weights[:, lanes] * times[lanes]
        total[at] = np.maximum(total[at] + street.weights[:, None], 0.0)
        if times[lanes].any():
            return Ray(piece._replace(lanes=lanes), total)
        items = touched(piece.matrix, at)
        small = Piece(street.rows, piece.columns[items], lanes, submatrix(piece.matrix, at, items))
        return Ray(small, total[at])


def find_streets(narrowed: BatchLP, solver: Solver) -> tuple[list[Street], np.ndarray]:
    """The rays of the lowest tier of rows on a face, and the effort that they took."""
    assert narrowed.equal is not None and narrowed.likely is not None
    local, found = np.flatnonzero(narrowed.rows.tier == 0), {}
    rows = replace(narrowed.rows.take_rows(local), memory=None)
    by_row = {"equal": narrowed.equal[local], "likely": narrowed.likely[local]}
    solution = solve(replace(narrowed, rows=rows, at_once=False, **by_row), solver)
    for piece, rays in solution.rays:
        for ray in (rays / np.abs(rays).max(axis=0)).T:
            used = np.abs(ray) > RAY_NOISE
            street = Street(local[piece.rows[used]], ray[used])
            found[street.key] = street
    return list(found.values()), solution.effort
