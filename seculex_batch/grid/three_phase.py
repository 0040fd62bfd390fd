"""Unbalanced feeders: limits linearised at no load, tightened against a three-phase power flow."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Int
from scipy import sparse
from scipy.sparse.linalg import splu

from seculex_batch.batch import stack_rows
from seculex_batch.errors import InputError, require
from seculex_batch.grid.limits import Limits
from seculex_batch.grid.linear import LinearModel
from seculex_batch.grid.network import Customers, Network
from seculex_batch.grid.options import Sides, VoltageOptions
from seculex_batch.grid.phasors import dot
from seculex_batch.grid.tightening.nonlinear import NonlinearModel
from seculex_batch.grid.topology.tree import Tree, selection, tier_of
from seculex_batch.grid.unbalanced.circuit import Circuit, Meters
from seculex_batch.grid.unbalanced.corner_search import CornerSearch, Ports
from seculex_batch.lp.operator import Operator

_MOST_ENTRIES = 20_000_000  # terminals × ports, which are held as a dense matrix
_CURRENT_DIGITS, _VOLTAGE_DIGITS = 7, 12  # of a response to 1 kW; the rest is rounding
_ON_A_LINE = 0.02


class Phasors(NamedTuple):
    """The distinct readings of some meters."""

    response: Complex[np.ndarray, "phasor port"]
    idle: Complex[np.ndarray, "phasor source"]
    of_meter: Int[np.ndarray, " meter"]

    @classmethod
    def of(cls, response: np.ndarray, idle: np.ndarray, digits: int) -> "Phasors":
        rounded = np.hstack([response, idle / 1000]).round(digits) + 0.0
        _, first, of_meter = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
        response = np.where(rounded[first, : response.shape[1]] == 0, 0, response[first])
        return cls(response, idle[first], of_meter.ravel())


@dataclass(frozen=True)
class Linearised(LinearModel):
    """The rows are the sides of the currents, then under- and overvoltages."""

    search: CornerSearch
    circuit: Circuit
    current_of_meter: Int[np.ndarray, " meter"]
    current_of_row: Int[np.ndarray, " thermal"]

    def bound_and_scale(
        self, limit_kw: np.ndarray, source_pu: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        own = limit_kw[self.circuit.currents.element] * self.circuit.rating_share[:, None]
        # Conductors in series carry one current, and the weakest limits it.
        rating = np.full(own.shape, np.inf)
        np.minimum.at(rating, self.current_of_meter, own)
        voltages = (len(self.limits.names) - len(self.current_of_row)) // 2
        band = np.repeat([-self.options.v_min, self.options.v_max], voltages)[:, None]
        limit = stack_rows([rating[self.current_of_row], band])
        at_rest = dot(self.search.normal[:, None], self.search.idle @ source_pu)
        return limit - at_rest, np.abs(limit)


@dataclass(frozen=True)
class ThreePhase(VoltageOptions):
    """The current in every conductor and the voltage of every phase, with mutual coupling."""

    def __call__(self, network: Network, customers: Customers) -> NonlinearModel:
        if (circuit := network.circuit) is None:
            raise InputError(
                "three_phase needs the phases of the lines and customers, which only "
                "network=opendss gives; for a balanced network use ac"
            )
        source_pu = self.source_pu(network.source_pu)
        ports, volts = _reduce(circuit, len(customers), self, source_pu)
        currents, voltages = _readings(circuit, volts, source_pu)

        rating = network.limit_kw[circuit.currents.element] * circuit.rating_share
        weakest = _least(currents.of_meter, rating)
        flows = (currents.response @ ports.draws.conj()).conj()
        carrying = np.flatnonzero(flows.any(axis=1) & np.isfinite(rating[weakest]))
        sides = [_sides(flows[current]) for current in carrying]
        current = np.repeat(carrying, [len(side.names) for side in sides])
        normal = np.concatenate([np.zeros(0), *(side.normal.conj() for side in sides)])
        labels = np.concatenate([np.zeros(0, object), *(side.names for side in sides)])

        shown = _least(voltages.of_meter, np.arange(len(voltages.of_meter)))
        way = np.repeat([-1.0, 1.0], len(shown))
        search = CornerSearch(
            ports,
            response=np.vstack([currents.response[current], *[voltages.response] * 2]),
            idle=np.vstack([currents.idle[current], *[voltages.idle] * 2]),
            normal=np.concatenate([normal, way]),
            is_side=np.pad(np.bincount(current)[current] > 2, (0, len(way))),
        )
        labels = np.concatenate([labels, np.where(way < 0, "undervoltage", "overvoltage")])
        limits = _limits(network, customers, search, weakest[current], np.tile(shown, 2), labels)
        own = network.limit_kw[:, None], source_pu
        linear = Linearised(self, limits, *own, search, circuit, currents.of_meter, current)
        return NonlinearModel(linear, search, source_pu, customers)


def _reduce(
    circuit: Circuit, customers: int, options: VoltageOptions, source_pu: np.ndarray
) -> tuple[Ports, Complex[np.ndarray, "terminal port"]]:
    """The ports, and how the terminals' volts change with each one's current."""
    count, terminals = circuit.ports.shape
    require(
        count * terminals <= _MOST_ENTRIES,
        f"three_phase cannot hold {count:,} customer connections on {terminals:,} conductors of "
        f"buses: their product may be {_MOST_ENTRIES:,}. Study the feeders one at a time",
    )
    idle = circuit.ports @ circuit.idle
    base = idle @ source_pu
    amperes = 1000 * circuit.ports.T.toarray() / base.T.conj()
    volts = -splu(circuit.admittance).solve(amperes)
    spread = selection(circuit.owner, customers, 1 / np.bincount(circuit.owner)[circuit.owner])
    ports = Ports(
        impedance=-(circuit.ports @ volts) / base,
        idle=idle / base,
        draws=sparse.hstack([spread * kva for kva in options.channel_kva], format="csr"),
        lowest=options.v_min * circuit.port_volts / np.abs(base[:, 0]),
    )
    return ports, volts


def _readings(
    circuit: Circuit, volts: np.ndarray, source_pu: np.ndarray
) -> tuple[Phasors, Phasors]:
    """Currents turned to flow towards the customers, and voltages turned to be real when idle."""

    def read(meters: Meters) -> tuple[np.ndarray, np.ndarray]:
        return meters.reading @ volts, meters.reading @ circuit.idle

    response, idle = read(circuit.currents)
    turn = np.where(response.real.sum(axis=1, keepdims=True) < 0, -1, 1)
    currents = Phasors.of(response * turn, idle * turn, _CURRENT_DIGITS)
    response, idle = read(circuit.voltages)
    turn = np.exp(-1j * np.angle(idle @ source_pu))
    return currents, Phasors.of(response * turn, idle * turn, _VOLTAGE_DIGITS)


def _least(group: np.ndarray, key: np.ndarray) -> np.ndarray:
    """The member of each group that has the least key."""
    order = np.argsort(key, kind="stable")
    return order[np.unique(group[order], return_index=True)[1]]


def _sides(flows: Complex[np.ndarray, " channel"]) -> Sides:
    """Two sides do if the customers all move a current along one line, as on a single phase."""
    direction = np.exp(0.5j * np.angle(np.sum(flows**2)))
    across = np.abs((flows / direction).imag).sum()
    return Sides.along(direction) if across <= _ON_A_LINE * np.abs(flows).sum() else Sides.polygon()


def _limits(
    network: Network,
    customers: Customers,
    search: CornerSearch,
    current: np.ndarray,
    voltage: np.ndarray,
    labels: np.ndarray,
) -> Limits:
    """The rows of these meters, without their bounds."""
    assert network.circuit is not None
    currents, voltages, gains = network.circuit.currents, network.circuit.voltages, search.gains
    branch, node = currents.element[current], voltages.element[voltage]
    tree = Tree.of(network)
    zone = tree.zones(tree.customer_sum(customers.node) @ np.ones(len(customers)))[0]
    # Rows are alike if they are near each other, and the same phase pushes them the same way.
    strongest = np.abs(search.response).argmax(axis=1)
    phase = np.round(np.angle(network.circuit.ports @ network.circuit.idle.sum(axis=1)) / 1.05)
    kinds = [
        zone[np.concatenate([network.to_node[branch], node])],
        phase[strongest],
        np.unique(labels.astype(str), return_inverse=True)[1],
    ]
    unset = np.zeros((len(labels), 1))
    return Limits(
        Operator.of(np.hstack([gains.clip(min=0), (-gains).clip(min=0)])),
        bound=unset,
        scale=unset,
        family=np.unique(kinds, axis=1, return_inverse=True)[1].ravel(),
        tier=tier_of((gains != 0).sum(axis=1)),
        names=np.concatenate([currents.names[current], voltages.names[voltage]]) + " " + labels,
        units=np.repeat(np.array(["kVA", "p.u."], object), [len(branch), len(node)]),
        node=np.pad(node, (len(branch), 0), constant_values=-1),
        branch=np.pad(branch, (0, len(node)), constant_values=-1),
    )
