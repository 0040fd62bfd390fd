"""ANM's first resort: slow the cars down, in proportion, behind each limit that they exceed."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import sparse

from seculex_batch.customers.consumption import Consumption
from seculex_batch.customers.meter_steps import in_steps
from seculex_batch.grid.model import Grid
from seculex_batch.grid.tightening.rounds import room_of
from seculex_batch.lp.entries import dense_if_small
from seculex_batch.lp.operator import Operator

_RESERVE = 0.04  # of a limit's room, where linear limits only approximate it; cars can wait


class CarControl(NamedTuple):
    loading: sparse.csr_array
    """(row, owner): of the limits that the cars can reach."""
    spare: Float[np.ndarray, "row step"]

    @classmethod
    def of(
        cls, grid: Grid, use: Consumption, seen_kw: Float[np.ndarray, "customer step"]
    ) -> "CarControl":
        """`seen_kw` is the net power without the cars, as the operator measures it."""
        limits, plug_kw = grid.typical, use.cars.plug_kw.sum(axis=0)
        if not plug_kw.any():
            return cls(sparse.csr_array((0, len(use.owners))), np.zeros((0, plug_kw.shape[1])))
        signed = limits.signed().take_columns(np.arange(len(seen_kw)))
        imports = Operator.of(limits.matrix.take_columns(use.owners))
        bound = limits.bound - (0.0 if grid.is_linear else _RESERVE * room_of(limits))
        spare = in_steps(bound, use.steps) - signed @ seen_kw
        extra = imports @ plug_kw
        rows = np.flatnonzero(((extra > spare) & (extra > 0)).any(axis=1))
        return cls(imports.rows(rows), spare[rows].clip(min=0))

    def run(
        self, use: Consumption, lacking_kwh: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The cars' kW and their shortfall by owner and step, and what each lacks afterwards."""
        cars, hours, lacking = use.cars, use.batteries.hours, lacking_kwh.copy()
        plug_kwh, arriving = (
            np.moveaxis(a, -1, 0).copy() for a in (hours * cars.plug_kw, cars.arriving_kwh)
        )
        taken, short = np.zeros((2, *plug_kwh.shape))
        loading, spare = dense_if_small(self.loading), hours * self.spare.T.copy()
        # A last row that never binds gives every owner an entry.
        behind = sparse.vstack([self.loading, np.ones((1, len(use.owners)))], "csc")
        share, anyone_leaves = np.ones(behind.shape[0]), cars.leaves.sum(axis=(0, 1))
        for step in np.flatnonzero(cars.plug_kw.any(axis=(0, 1))).tolist():
            lacking += arriving[step]
            kwh = np.minimum(plug_kwh[step], lacking, out=taken[step])
            if ((load := loading @ kwh.sum(axis=0)) > spare[step]).any():
                share[:-1] = spare[step] / np.maximum(load, 1e-300)
                kwh *= np.minimum.reduceat(share[behind.indices], behind.indptr[:-1])
            lacking -= kwh
            if anyone_leaves[step]:
                short[step] = lacking * cars.leaves[..., step]
                lacking -= short[step]
        return taken.sum(axis=1).T / hours, short.sum(axis=1).T / hours, lacking
