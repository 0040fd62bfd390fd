"""The flows that are hardest on a branch, when reactive load varies beside the active power."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from seculex_batch.grid.balanced.radial_rows import RadialRows
from seculex_batch.grid.conditions import Usage
from seculex_batch.grid.limits import Envelopes

ByNode = Float[np.ndarray, " node #lane"]


class Box(NamedTuple):
    """Each node's own power: the least and the most of each kind, in units of `kva`."""

    kva: np.ndarray
    lower: list[ByNode]
    upper: list[ByNode]
    shifts: tuple[list[np.ndarray], list[np.ndarray]]
    """How else a subtree's flow may lie than at the export corner, and at the import corner."""

    @classmethod
    def of(cls, linear: RadialRows, envelopes: Envelopes, usage: Usage) -> "Box":
        kva, reactive, at_node = linear.options.channel_kva, linear.reactive, linear.at_node
        lower, upper = (np.split(side, len(kva)) for side in vars(envelopes).values())
        low, high = reactive.at(upper[0], usage)
        shifts: tuple[list[np.ndarray], list[np.ndarray]] = [], []
        if low.any() or high.any():
            least, most = reactive.at(lower[0], usage)
            if len(kva) == 2:
                lower[1], upper[1] = lower[1] + low, upper[1] + high
            else:
                kva, lower, upper = np.append(kva, 1j), [lower[0], low], [upper[0], high]
                if (low != high).any():
                    shifts = _shifts(linear, least - low, most - low, high - low)
        return cls(kva, [at_node @ k for k in lower], [at_node @ k for k in upper], shifts)

    def corner(self, raised: tuple[bool, ...]) -> np.ndarray:
        """The complex power with each kind at its upper limit, or at its lower."""
        kinds = zip(self.kva, raised, self.lower, self.upper, strict=True)
        first, *others = (unit * (high if up else low) for unit, up, low, high in kinds)
        return sum(others, first)


def _shifts(
    linear: RadialRows, least: np.ndarray, most: np.ndarray, whole: np.ndarray
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Given how much more than its lowest reactive load each customer may draw.

    At its lower limit that is from `least` to `most`, and at its upper up to `whole`. To get beyond
    the former it must import more: at least 1 kW for each tan φ kvar.
    """
    totals, tan = linear.totals, linear.reactive.per_import
    if not tan.any():
        return [1j * (totals @ whole)], [-1j * (totals @ whole)]
    steepest = np.zeros((totals.shape[0], 1))
    for level in np.unique(np.ceil(20 * np.abs(tan[tan != 0])) / 20):
        steepest[totals @ (1.0 * (np.abs(tan) > level - 0.05 + 1e-9)) > 0] = level
    least, most, whole = (totals @ kvar for kvar in (least, most, whole))
    run = np.divide(1, steepest, out=np.zeros(steepest.shape), where=steepest > 0)
    exporting = [1j * least, 1j * most, run * least + 0j, run * (whole - most) + 1j * whole]
    return exporting, [-1j * whole]
