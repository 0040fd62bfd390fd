"""Balanced AC power flows for a batch, as NumPy arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float

from seculex_batch.compiled.kernels import grow, lanes_for, on_cpu
from seculex_batch.compiled.loops import floats
from seculex_batch.grid.balanced.radial import Radial
from seculex_batch.grid.balanced.sweeps import Nodes, heaviest_lanes, sweep_lanes
from seculex_batch.grid.phasors import squared
from seculex_batch.tolerances import POWER_FLOW

_CACHED_ENTRIES = 2**17
_FEWEST_LANES, _MOST_LANES = 8, 128


class Flow(NamedTuple):
    """A solution, referred to the source. It is idle in a lane that is not solved."""

    sent: Complex[np.ndarray, "node lane"]
    """The kVA that enter the series impedance of the branch that feeds each node."""
    current2: Float[np.ndarray, "node lane"]
    """The squared current in that impedance."""
    voltage2: Float[np.ndarray, "node lane"]
    solved: Bool[np.ndarray, " lane"]


@dataclass(frozen=True)
class PowerFlow:
    radial: Radial

    @property
    def lanes(self) -> int:
        """The widest batch. On a CPU it stays in the cache."""
        if not on_cpu():
            return lanes_for(len(self.radial.gain))
        fitting = _CACHED_ENTRIES // len(self.radial.gain) // _FEWEST_LANES * _FEWEST_LANES
        return min(max(fitting, _FEWEST_LANES), _MOST_LANES)

    @cached_property
    def shunts(self) -> Complex[np.ndarray, " node"]:
        """What all the shunts at each node draw at 1 p.u."""
        total = self.radial.shunt.copy()
        np.add.at(total, self.radial.tree.parent, self.radial.shunt)
        return total

    @cached_property
    def branches(self) -> tuple[np.ndarray, ...]:
        """The kernels' `Branches`."""
        parts = (np.stack([a.real, a.imag], 1) for a in (self.radial.impedance, self.shunts))
        return (
            self.radial.tree.levels,
            self.radial.tree.parent,
            *(part[..., None] for part in parts),
        )

    @cached_property
    def _nodes(self) -> Nodes:
        tree = self.radial.tree
        order = np.argsort(tree.path_sum @ np.ones(len(tree.parent)), kind="stable")
        return Nodes(order, tree.parent, self.radial.impedance, self.shunts)

    def __call__(
        self,
        load: Complex[np.ndarray, "node lane"],
        source_pu: Float[np.ndarray, " source #lane"],
        lift: Float[np.ndarray, "node lane"] | float = 0.0,
    ) -> Flow:
        """`lift` is added to the squared voltage across a branch."""
        is_source = self.radial.tree.parent[:, None] < 0
        lift = np.where(is_source, source_pu[self.radial.source] ** 2, lift)
        received, voltage2, solved = self._sweep(load, np.broadcast_to(lift, load.shape))
        if not solved.all():
            received, voltage2 = np.where(solved, received, 0), np.where(solved, voltage2, 1.0)
        current2 = squared(received) / voltage2
        return Flow(
            received + self.radial.impedance[:, None] * current2, current2, voltage2, solved
        )

    def heaviest_path(self, weight: Complex[np.ndarray, "node lane"]) -> np.ndarray:
        """The largest sums of the real and of the imaginary parts on a way down from each node."""
        if self._is_compiled:
            below = np.zeros(weight.shape, complex)
            heaviest_lanes(
                self._nodes, floats(np.ascontiguousarray(weight).view(float)), below.view(float)
            )
            return weight + below
        (total,) = self._run("heaviest_path", weight)
        return total[:, 0] + 1j * total[:, 1]

    @property
    def _is_compiled(self) -> bool:
        """A CPU takes one node at a time, which would leave an accelerator idle."""
        return on_cpu()

    def _sweep(self, load: np.ndarray, lift: np.ndarray) -> tuple[np.ndarray, ...]:
        if not self._is_compiled:
            power, voltage2, solved = self._run("sweep", load, lift)
            return power[:, 0] + 1j * power[:, 1], voltage2, solved
        power, voltage2, change = (
            np.empty(load.shape, complex),
            np.empty(load.shape),
            np.zeros(load.shape[1]),
        )
        for first in range(0, len(change), step := self.lanes):
            own = slice(first, first + step)
            given, state = (
                np.array(load[:, own], complex, order="C"),
                np.empty((4, *load[:, own].shape)),
            )
            sweep_lanes(self._nodes, given, floats(lift[:, own]), state, change[own])
            power.real[:, own], power.imag[:, own], voltage2[:, own] = state[:3]
        return power, voltage2, change <= POWER_FLOW

    def _run(self, kernel: str, *arrays: np.ndarray) -> list[Any]:
        from seculex_batch.grid.balanced import backward_forward

        parts = (np.stack([a.real, a.imag], 1) if np.iscomplexobj(a) else a for a in arrays)
        branches = backward_forward.Branches._make(self.branches)
        tile = min(self.lanes, grow(16, 4, arrays[0].shape[-1]))
        return getattr(backward_forward, kernel).over_lanes([branches], [*parts], tile)
