"""Every limit of an unbalanced network at its own worst corner, by power flows."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from jaxtyping import Bool, Complex, Float, Int
from scipy import sparse

from seculex_batch.grid.limits import Envelopes, Limits
from seculex_batch.grid.phasors import dot, signed_size
from seculex_batch.grid.tightening.rounds import room_of
from seculex_batch.lp.kernels.chunks import run_in_chunks

_LANES = 64
_ENTRIES = 2**21  # of one array, which sets how many products are searched together
_NEAR = 0.1  # of its room: a limit that is nearer than this gets a search of its own
_MOST_MOVES = 4

ByRow = Float[np.ndarray, "row product"]


@dataclass(frozen=True)
class Ports:
    """The network as its customers see it, in per unit of each port's idle voltage."""

    impedance: Complex[np.ndarray, "port port"]
    idle: Complex[np.ndarray, "port source"]
    draws: sparse.csr_array
    """(port, channel): the kVA for one unit of a channel."""
    lowest: Float[np.ndarray, " port"]
    """The undervoltage limit."""

    def voltages(self, load: np.ndarray, source_pu: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The solution, idle in a lane that is not solved, and which lanes are."""
        from seculex_batch.grid.unbalanced.injection import port_voltages

        idle = np.broadcast_to(self.idle @ source_pu, load.shape)
        voltage, solved = run_in_chunks(partial(port_voltages, self.impedance), _LANES, idle, load)
        return np.where(solved, voltage, idle), solved

    def gradient(self, voltage: np.ndarray, load: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """What one more unit of each channel adds to Re(weight · the ports' currents)."""
        from seculex_batch.grid.unbalanced.injection import steepest

        (by_port,) = run_in_chunks(partial(steepest, self.impedance), _LANES, voltage, load, weight)
        return (self.draws.T @ by_port.conj()).real


@dataclass(frozen=True)
class CornerSearch:
    """A row limits the phasor `idle @ source_pu + response @ currents` along its `normal`."""

    ports: Ports
    response: Complex[np.ndarray, "row port"]
    idle: Complex[np.ndarray, "row source"]
    normal: Complex[np.ndarray, " row"]
    is_side: Bool[np.ndarray, " row"]
    """Whether a row is a side of a polygon. The others limit a magnitude."""

    @cached_property
    def gains(self) -> Float[np.ndarray, "row channel"]:
        """G: each row's slope at no load."""
        return dot(self.normal[:, None], self.response @ self.ports.draws.conj())

    @cached_property
    def _corners(self) -> tuple[Bool[np.ndarray, "corner channel"], Int[np.ndarray, " row"]]:
        """The distinct corners that are worst by G, and each row's. True is the upper limit."""
        corners, which = np.unique(self.gains >= 0, axis=0, return_inverse=True)
        return corners, which.ravel()

    def __call__(
        self, envelopes: Envelopes, limits: Limits, source_pu: np.ndarray
    ) -> tuple[ByRow, Bool[np.ndarray, " product"]]:
        count, step = envelopes.lower.shape[1], max(_ENTRIES // self.response.size, 1)
        sources = np.broadcast_to(source_pu, (len(source_pu), count))
        use, solved = np.empty((len(self.normal), count)), np.empty(count, bool)
        at_rest = dot(self.normal[:, None], self.idle @ sources)
        is_point = (envelopes.lower == envelopes.upper).all(axis=0)
        if len(lanes := np.flatnonzero(is_point)):
            load = self.ports.draws @ envelopes.upper[:, lanes]
            voltage, solved[lanes] = self.ports.voltages(load, sources[:, lanes])
            phasor = self.idle @ sources[:, lanes] + self.response @ (load / voltage).conj()
            use[:, lanes] = self._use(np.arange(len(use))[:, None], phasor)
        # Without passive customers or trades, many products are the same.
        facts = np.vstack([envelopes.reach, sources, limits.over(count).bound])
        _, first, which = np.unique(facts, axis=1, return_index=True, return_inverse=True)
        twin = first[which.ravel()]
        boxes = np.flatnonzero(~is_point & (twin == np.arange(count)))
        for lanes in (boxes[start : start + step] for start in range(0, len(boxes), step)):
            use[:, lanes], solved[lanes] = self._search(
                envelopes.take(lanes),
                limits.take(lanes).over(len(lanes)),
                sources[:, lanes],
                at_rest[:, lanes],
            )
        return (use[:, twin] - at_rest - limits.bound) / limits.scale, solved[twin]

    def _use(self, row: np.ndarray, phasor: np.ndarray) -> np.ndarray:
        normal = self.normal[row]
        return np.where(self.is_side[row], dot(normal, phasor), signed_size(normal, phasor))

    def _search(
        self, envelopes: Envelopes, limits: Limits, sources: np.ndarray, at_rest: ByRow
    ) -> tuple[ByRow, np.ndarray]:
        limit, room, count = limits.bound + at_rest, room_of(limits), sources.shape[1]
        use, idle = at_rest + limits.matrix @ envelopes.reach, self.idle @ sources
        # No port draws more than its power over the lowest voltage, unless that limit is broken.
        largest = abs(self.ports.draws) @ np.maximum(envelopes.upper, -envelopes.lower)
        ceiling = np.abs(idle) + np.abs(self.response) @ (largest / self.ports.lowest[:, None])
        row, product = np.nonzero(ceiling * np.abs(self.normal)[:, None] > limit - _NEAR * room)
        if not len(row):
            return use, np.ones(count, bool)

        corners, corner_of = self._corners
        flows, flow = np.unique(corner_of[row] * count + product, return_inverse=True)
        lane = flows % count
        point = np.where(
            corners[flows // count].T, envelopes.upper[:, lane], envelopes.lower[:, lane]
        )
        load = self.ports.draws @ point
        voltage, converged = self.ports.voltages(load, sources[:, lane])
        failed = [lane[~converged]]
        phasor = self._phasor(row, idle[row, product], (load / voltage).conj()[:, flow])
        use[row, product] = self._use(row, phasor)

        # Under load a slope can change its sign, so climb from there to the true worst corner.
        near = (use > limit - _NEAR * room)[row, product] & ~np.isin(product, failed[0])
        row, product, flow, phasor = row[near], product[near], flow[near], phasor[near]
        point, load, voltage = point[:, flow], load[:, flow], voltage[:, flow]
        best = np.full(len(row), -np.inf)
        for move in range(_MOST_MOVES + 1):
            if not len(row):
                break
            here, normal = self._use(row, phasor), self.normal[row]
            outward = np.where(self.is_side[row], normal, phasor / here)
            slope = self.ports.gradient(voltage, load, self.response[row].T * outward.conj())
            target = np.where(slope >= 0, envelopes.upper[:, product], envelopes.lower[:, product])
            # Where the worst point lies between two corners, this tangent is above it.
            gain = (slope * (target - point)).sum(axis=0)
            climbed = here > best
            use[row[climbed], product[climbed]] = (here + gain)[climbed]
            on = climbed & (gain > 1e-6 * room[row, product])
            if move == _MOST_MOVES or not on.any():
                break
            row, product, best, point = row[on], product[on], here[on], target[:, on]
            load = self.ports.draws @ point
            voltage, converged = self.ports.voltages(load, sources[:, product])
            failed.append(product[~converged])
            phasor = self._phasor(row, idle[row, product], (load / voltage).conj())
        return use, ~np.isin(np.arange(count), np.concatenate(failed))

    def _phasor(self, row: np.ndarray, idle: np.ndarray, currents: np.ndarray) -> np.ndarray:
        return idle + np.einsum("lp,pl->l", self.response[row], currents)
