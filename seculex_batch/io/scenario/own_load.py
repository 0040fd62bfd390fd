"""Whether an imported network can carry its own load at all. If not, a unit is usually wrong."""

from dataclasses import replace

import numpy as np

from seculex_batch.errors import require
from seculex_batch.grid.nodal.load_flow import LoadFlow, Point
from seculex_batch.grid.nodal.reduction import Reduction
from seculex_batch.grid.nodal.single_line import circuit_of
from seculex_batch.grid.nodal.support import Support
from seculex_batch.io.scenario.feeder import Feeder
from seculex_batch.io.scenario.shapes import peak_kw

_SHARES = np.array([1.0, 0.2])


def check_own_load(feeder: Feeder) -> Feeder:
    """Refuse a network that has no power flow at a fifth of its load, and note one that has."""
    network, load_kw, pv_kw = feeder.network, peak_kw([feeder.load]), peak_kw([feeder.pv])
    circuit, source_pu = circuit_of(network, feeder.node), network.supplies.pu[:, None]
    nobody = Support((), np.zeros(len(load_kw), bool), controls=False)
    flow = LoadFlow(Reduction(circuit, source_pu[:, 0]), nobody, source_pu, True, lossless=False)
    # A network may rely on its generators.
    kva = np.hstack([np.outer(kw, _SHARES) for kw in (load_kw, load_kw - pv_kw)]) + 0j
    solved = np.logical_or(*np.split(flow.solve(Point.idle(flow, kva, source_pu), source_pu)[1], 2))
    cause = f"it has no power flow at its own load of {load_kw.sum():,.0f} kW"
    require(
        solved[1],
        f"{cause}, nor at a fifth of that. Look for a wrong unit, such as kW that were read as MW, "
        "or ohms as per unit",
    )
    if solved[0]:
        return feeder
    return replace(
        feeder, notes=(*feeder.notes, f"The voltage collapses without control: {cause}.")
    )
