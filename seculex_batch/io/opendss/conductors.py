"""An OpenDSS script conductor by conductor, with everything that has a limit."""

from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from seculex_batch.grid.network import Network
from seculex_batch.grid.topology.tree import selection
from seculex_batch.grid.unbalanced.circuit import Circuit, Meters
from seculex_batch.io.connectivity import distinct_names
from seculex_batch.io.opendss.equivalent import Layout, assembled, buses_of
from seculex_batch.io.opendss.script import Device, Element, Script

_LEAK_SIEMENS = 1e-12  # gives a conductor that nothing is connected to a voltage, of zero


def convert_circuit(
    script: Script, network: Network, layout: Layout, customers: list[Device]
) -> Circuit:
    count = len(script.terminals)
    admittance = assembled(script.elements, count)
    admittance = sparse.csc_array(admittance + _LEAK_SIEMENS * sparse.eye_array(count))
    # Each source's Norton current, which alone keeps up the voltages without load.
    fed = network.to_node[-len(network.sources) :]
    norton = (admittance @ script.idle)[:, None] * (layout.node[script.bus][:, None] == fed)
    pairs = np.array([port for customer in customers for port in customer.ports])
    currents, rating_kva = _currents(script, layout)
    return Circuit(
        admittance,
        idle=splu(admittance).solve(norton) / network.source_pu,
        ports=_across(pairs, count),
        port_volts=_nominal(script, layout, pairs),
        owner=np.repeat(np.arange(len(customers)), [len(c.ports) for c in customers]),
        voltages=_voltages(script, layout, pairs),
        currents=currents,
        rating_share=rating_kva / network.limit_kw[currents.element],
    )


def _across(
    pairs: np.ndarray, terminals: int, weight: np.ndarray | float = 1.0
) -> sparse.csr_array:
    first, second = (selection(end % terminals, terminals, weight * (end >= 0)) for end in pairs.T)
    return sparse.csr_array(first - second)


def _nominal(script: Script, layout: Layout, pairs: np.ndarray) -> np.ndarray:
    """The nominal voltage between two terminals."""
    balanced = np.append(np.exp(1j * np.angle(script.idle)) * layout.is_phase, 0)
    apart = np.abs(balanced[pairs[:, 0]] - balanced[pairs[:, 1]])
    return np.sqrt(np.round(apart**2)) * layout.volts[script.bus[pairs[:, 0]]]


def _voltages(script: Script, layout: Layout, ports: np.ndarray) -> Meters:
    """Every port, and every phase against its bus's neutral or else the ground."""
    neutral = np.full(len(script.buses), -1)
    fourth = [name.endswith(".4") for name in script.terminals] & ~layout.is_phase
    neutral[script.bus[fourth]] = np.flatnonzero(fourth)
    phases = np.flatnonzero(layout.is_phase & ~_mere_joints(script)[script.bus])
    pairs = np.vstack([ports, np.stack([phases, neutral[script.bus[phases]]], axis=1)])
    pairs = pairs[np.sort(np.unique(pairs, axis=0, return_index=True)[1])]
    suffix = np.array([*("-" + name.rsplit(".")[-1] for name in script.terminals), ""], object)
    return Meters(
        _across(pairs, len(script.terminals), 1 / _nominal(script, layout, pairs)),
        names=script.terminals[pairs[:, 0]] + suffix[pairs[:, 1]],
        element=layout.node[script.bus[pairs[:, 0]]],
    )


def _mere_joints(script: Script) -> np.ndarray:
    """The buses that only join two lengths of one cable. The voltage runs straight through."""
    attached: dict[int, list[Element]] = defaultdict(list)
    for element in script.elements:
        for bus in buses_of(script, element):
            attached[bus].append(element)
    joint = np.zeros(len(script.buses), bool)
    for bus, (first, *others) in attached.items():
        if len(others) == 1 and first.kind == others[0].kind == "line":
            joint[bus] = _same_cable(first, others[0])
    joint[[script.bus[device.ports[0][0]] for device in script.devices]] = False
    return joint


def _same_cable(first: Element, second: Element) -> bool:
    if not any(np.array_equal(a, b) for a in first.terminals for b in second.terminals):
        return False
    # Equal after scaling only if the charging current is negligible too.
    one, other = (e.admittance / np.abs(e.admittance).max() for e in (first, second))
    return np.allclose(one, other, rtol=0, atol=1e-7)


def _currents(script: Script, layout: Layout) -> tuple[Meters, np.ndarray]:
    """Every rated conductor at both its ends, and the ratings in kVA."""
    names: list[str] = []
    rows, columns, values, branches, ratings = [], [], [], [], []
    for branch, group in enumerate(layout.branches):
        for element in group:
            terminals, amperes = element.terminals.ravel(), element.amperes.ravel()
            wired = terminals >= 0
            for conductor in np.flatnonzero(wired & np.isfinite(amperes)):
                terminal = terminals[conductor]
                kv = layout.volts[script.bus[terminal]] / 1000
                turn = np.exp(-1j * np.angle(script.idle[terminal] * layout.is_phase[terminal]))
                rows += [len(names)] * wired.sum()
                columns += list(terminals[wired])
                values += list(element.admittance[conductor, wired] * turn * kv)
                names.append(f"{element.name} at {script.terminals[terminal]}")
                branches.append(branch)
                ratings.append(amperes[conductor] * kv)
    shape = len(names), len(script.terminals)
    reading = sparse.csr_array((np.array(values, complex), (rows, columns)), shape=shape)
    meters = Meters(reading, distinct_names(np.array(names, object)), np.array(branches, np.int64))
    return meters, np.array(ratings)
