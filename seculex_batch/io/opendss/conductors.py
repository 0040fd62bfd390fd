"""An OpenDSS script conductor by conductor, with everything that has a limit."""

from collections import defaultdict
from dataclasses import replace
from itertools import combinations

import numpy as np

from seculex_batch.errors import refuse
from seculex_batch.grid.network import Network
from seculex_batch.grid.nodal.circuit import Circuit
from seculex_batch.grid.nodal.wiring import Pair, Wiring
from seculex_batch.io.connectivity import distinct_names
from seculex_batch.io.opendss.control_wiring import wire_controls
from seculex_batch.io.opendss.equivalent import Layout
from seculex_batch.io.opendss.script import Device, Element, Script


def convert_circuit(
    script: Script, network: Network, layout: Layout, customers: list[Device], devices: list[Device]
) -> Circuit:
    switched = {bank.capacitor for bank in script.banks}
    # A switched capacitor is a port, so that it leaves the admittance as it is.
    primitives = [
        e.primitive._replace(admittance=e.admittance * (f"{e.kind}.{e.name}" not in switched))
        for e in script.elements
    ]
    wiring = Wiring(len(script.terminals), primitives)
    wire_controls(wiring, script, layout, devices)
    _feed(wiring, script, network)
    for position, customer in enumerate(customers):
        for pair in customer.ports:
            share = position, 1 / len(customer.ports)
            wiring.port(pair, layout.levels.nominal(script, *pair), customer=share)
    for pair in dict.fromkeys(
        [*(p for c in customers for p in c.ports), *_bus_pairs(script, layout)]
    ):
        name = script.terminals[pair[0]]
        name += f"-{script.terminals[pair[1]].rsplit('.')[-1]}" if pair[1] >= 0 else ""
        nominal = layout.levels.nominal(script, *pair)
        wiring.watch(pair, nominal, name, layout.node[script.bus[pair[0]]])
    _rate(wiring, script, layout)
    circuit = wiring.circuit(len(customers), len(network.supplies.names))
    currents = replace(circuit.currents, names=distinct_names(circuit.currents.names))
    return replace(circuit, currents=currents)


def rewired(
    script: Script,
    layout: Layout,
    customers: list[Device],
    devices: list[Device],
    network: Network,
    factor: np.ndarray,
) -> Circuit:
    """The circuit with each branch's admittance times a factor."""
    factors: dict[int, set[float]] = defaultdict(set)
    for (position, _), branch in layout.branch.items():
        factors[position].add(factor[branch])
    elements, faults = list(script.elements), []
    for position, own in factors.items():
        if own != {1}:
            element = elements[position]
            if element.kind == "vsource":
                faults.append(f"{element.name!r} is a source, which takes no factor")
            elif len(own) > 1:
                faults.append(f"all windings of {element.name!r} need the same factor")
            elements[position] = element._replace(admittance=element.admittance * max(own))
    refuse("upgrade", faults)
    return convert_circuit(replace(script, elements=elements), network, layout, customers, devices)


def _feed(wiring: Wiring, script: Script, network: Network) -> None:
    supplies = network.supplies
    for supply, (name, pu) in enumerate(zip(supplies.names, supplies.pu, strict=True)):
        terminals = script.elements[script.find(f"vsource.{name}")].terminals
        wiring.feed(
            supply, terminals.ravel().tolist(), (script.sources[name].amperes / pu).tolist()
        )


def _bus_pairs(script: Script, layout: Layout) -> list[Pair]:
    """Every phase against its bus's neutral, or else the earth, or else the other phases."""
    levels, joint = layout.levels, _mere_joints(script)
    phases, neutral = defaultdict(list), {}
    for terminal, bus in enumerate(script.bus.tolist()):
        if levels.is_phase[terminal] and not joint[bus]:
            phases[bus].append(terminal)
        elif script.terminals[terminal].endswith(".4"):
            neutral[bus] = terminal
    pairs: list[Pair] = []
    for bus, own in phases.items():
        if levels.unearthed[bus] and bus not in neutral:
            pairs += combinations(own, 2)
        else:
            pairs += [(terminal, neutral.get(bus, -1)) for terminal in own]
    return pairs


def _mere_joints(script: Script) -> np.ndarray:
    """The buses that only join two lengths of one cable. The voltage runs straight through."""
    attached: dict[int, list[Element]] = defaultdict(list)
    for element in script.elements:
        for bus in script.buses_of(element):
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


def _rate(wiring: Wiring, script: Script, layout: Layout) -> None:
    """Every rated conductor at both its ends."""
    for position, element in enumerate(script.elements):
        rated = np.nonzero((element.terminals >= 0) & np.isfinite(element.amperes))
        for end, conductor in zip(*(index.tolist() for index in rated), strict=True):
            terminal = element.terminals[end, conductor]
            if layout.node[bus := int(script.bus[terminal])] >= 0:
                kv, name = layout.levels.volts[bus] / 1000, script.terminals[terminal]
                wiring.rate(
                    wiring.amperes(position, end, conductor),
                    kv,
                    kv * element.amperes[end, conductor],
                    f"{element.name} at {name}",
                    layout.branch.get((position, bus), -1),
                )
