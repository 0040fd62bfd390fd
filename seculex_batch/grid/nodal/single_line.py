"""A balanced `Network` as a circuit: of one conductor, or of three from its sequence networks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from seculex_batch.errors import refuse
from seculex_batch.grid.controls import Controls, TapChanger
from seculex_batch.grid.network import NEEDS_IMPEDANCE, Network
from seculex_batch.grid.nodal.circuit import Circuit, Kind, Measure
from seculex_batch.grid.nodal.wiring import Control, Primitive, Sensor, Wiring, across, scaled

_SWITCH_PU = 1e-8  # on 1 MVA, in place of no impedance at all
_STIFF = 1e6  # an ideal source's positive-sequence admittance, over its negative-sequence one
_TURN = np.exp(-2j * np.pi / 3 * np.arange(3))
_TO_PHASES = np.stack([np.ones(3), _TURN, _TURN.conj()], axis=1)


class Phases(NamedTuple):
    """What a three-phase circuit needs beyond the balanced network."""

    zero_siemens: Complex[np.ndarray, "branch 2 2"]
    """Each branch's zero-sequence admittance matrix; zero where it is as the positive one."""
    shift_degree: Float[np.ndarray, " branch"]
    source_degree: Float[np.ndarray, " source"]
    source_ohm: Complex[np.ndarray, "source 2"]
    """Zero and negative sequence; NaN for a source that is ideal in all three."""
    share: Float[np.ndarray, "customer 3"]
    is_delta: np.ndarray


def circuit_of(network: Network, node: np.ndarray, phases: Phases | None = None) -> Circuit:
    """With a customer at each `node`. One conductor has the line voltage, and all the power."""
    unknown = ~np.isfinite(network.impedance_ohm + network.node_kv[network.to_node])
    unknown |= np.isnan(network.node_kv[network.from_node])
    refuse(
        "the network", [f"line {name!r} {NEEDS_IMPEDANCE}" for name in network.branches[unknown]]
    )
    count = 1 if phases is None else 3
    volts = 1000 * network.node_kv / count**0.5
    terminal = np.arange(len(volts) * count).reshape(-1, count)
    elements = _branches(network, terminal, phases)
    wiring = Wiring(terminal.size, elements)
    shunt_kva = np.zeros(0) if network.shunt_kva is None else network.shunt_kva
    for at in np.flatnonzero(shunt_kva):
        siemens = 1000 * np.conj(shunt_kva[at]) / count / volts[at] ** 2
        elements.append(Primitive(terminal[at, None], siemens * np.eye(count)))
    _sources(wiring, elements, network, terminal, volts, phases)
    _controls(wiring, network, terminal, volts)

    for customer, at in enumerate(node.tolist()):
        is_delta = phases is not None and phases.is_delta[customer]
        for phase, share in enumerate([1.0] if phases is None else phases.share[customer]):
            pair = terminal[at, phase], terminal[at, (phase + 1) % 3] if is_delta else -1
            if share:
                wiring.port(
                    pair, volts[at] * (3**0.5 if is_delta else 1), customer=(customer, share)
                )
    fixed_kva = np.zeros(0) if network.fixed_kva is None else network.fixed_kva
    for at in np.flatnonzero(fixed_kva):
        for own in terminal[at]:
            wiring.port((own, -1), volts[at], fixed_kva=fixed_kva[at] / count)
    _meters(wiring, network, terminal, volts)
    return wiring.circuit(len(node), len(network.supplies.names))


def _in_phases(zero: np.ndarray, positive: np.ndarray, negative: np.ndarray) -> np.ndarray:
    """(end · phase, end · phase), from each sequence's (end, end)."""
    by_sequence = np.stack([zero, positive, negative])
    matrix = np.einsum("ps,sef,qs->epfq", _TO_PHASES, by_sequence, _TO_PHASES.conj()) / 3
    return matrix.reshape(3 * len(zero), -1)


def _branches(network: Network, terminal: np.ndarray, phases: Phases | None) -> list[Primitive]:
    start, end, kv = network.from_node, network.to_node, network.node_kv
    ohm = np.where(network.impedance_ohm != 0, network.impedance_ohm, _SWITCH_PU * kv[end] ** 2)
    series, turns = 1 / ohm, network.ratio * kv[start] / kv[end]
    own = series + network.shunt_siemens / 2
    two_port = np.array([[own / turns**2, -series / turns], [-series / turns, own]], complex)
    elements = []
    for branch, matrix in enumerate(two_port.transpose(2, 0, 1)):
        if phases is not None:
            lead = np.exp(1j * np.deg2rad(phases.shift_degree[branch]))
            shift, zero = np.array([[1, lead], [1 / lead, 1]]), phases.zero_siemens[branch]
            matrix = _in_phases(zero if zero.any() else matrix, matrix * shift, matrix / shift)
        elements.append(Primitive(terminal[[start[branch], end[branch]]], matrix))
    return elements


def _sources(
    wiring: Wiring,
    elements: list[Primitive],
    network: Network,
    terminal: np.ndarray,
    volts: np.ndarray,
    phases: Phases | None,
) -> None:
    supplies = network.supplies
    for supply, source in enumerate(supplies.source):
        at, share = network.sources[source], 1 / (supplies.source == source).sum()
        phasors = share * volts[at] * _TURN[: terminal.shape[1]]
        if phases is not None:
            phasors *= np.exp(1j * np.deg2rad(phases.source_degree[source]))
        if phases is None or np.isnan(phases.source_ohm[source]).any():
            for own, phasor in zip(terminal[at], phasors, strict=True):
                wiring.hold(supply, own, phasor)
            continue
        zero, negative = 1 / phases.source_ohm[source, :, None, None]
        matrix = _in_phases(zero, _STIFF * negative, negative)
        elements.append(Primitive(terminal[at, None], matrix))
        wiring.feed(supply, terminal[at].tolist(), matrix @ phasors)


def _controls(wiring: Wiring, network: Network, terminal: np.ndarray, volts: np.ndarray) -> None:
    controls, count = network.controls or Controls(), terminal.shape[1]

    def voltage(at: int) -> Sequence[list[tuple[int, complex]]]:
        return [across((own, -1), 1 / volts[at]) for own in terminal[at]]

    def entering(branch: int, at: int, factor: complex) -> Sequence[list[tuple[int, complex]]]:
        end, kv = int(network.to_node[branch] == at), volts[at] / 1000
        return [scaled(wiring.amperes(branch, end, own), factor * kv) for own in range(count)]

    def supplying(at: int, kvar: float) -> None:
        for own in terminal[at]:
            wiring.port((own, -1), volts[at], control=(len(wiring.controls), kvar / count))

    # Tap changers that regulate one node follow the first, or they could pull against each other.
    leaders: dict[int, TapChanger] = {}
    for tap in controls.taps:
        leaders.setdefault(tap.node, tap)
        end = int(network.to_node[tap.branch] == tap.tapped_node)
        wiring.tap(tap.branch, end, list(leaders).index(tap.node), volts[tap.tapped_node])
    for tap in leaders.values():
        terms, guard = voltage(tap.node), Sensor(voltage(tap.node), (-np.inf, tap.v_limit))
        if any(tap.compensation):
            drops = entering(tap.branch, tap.node, count * complex(*tap.compensation))
            terms = [own + drop for own, drop in zip(terms, drops, strict=True)]
        sensor = Sensor(terms, tap.band)
        wiring.controls.append(Control(tap.name, Kind.TAP, tap.travel, 1, tap.step, sensor, guard))
    for bank in controls.banks:
        supplying(bank.node, bank.kvar)
        sensor = Sensor(voltage(bank.sensed_node), bank.band)
        if bank.sensed_branch >= 0:
            flows = entering(bank.sensed_branch, bank.sensed_node, 1.0)
            sensor = sensor._replace(measure=Measure.KVAR, second=flows)
        guard = Sensor(voltage(bank.sensed_node), bank.override)
        wiring.controls.append(
            Control(bank.name, Kind.CAPACITOR, (0, 1), bank.found, bank.step, sensor, guard)
        )
    for holder in controls.holders:
        supplying(holder.node, 1.0)
        sensor = Sensor(voltage(holder.node), (holder.pu, holder.pu))
        wiring.controls.append(Control(holder.name, Kind.GENERATOR, holder.kvar, 0, 0, sensor))


def _meters(wiring: Wiring, network: Network, terminal: np.ndarray, volts: np.ndarray) -> None:
    count = terminal.shape[1]
    suffixes = [""] if count == 1 else [".a", ".b", ".c"]
    watched = np.ones(len(volts), bool) if network.internal is None else ~network.internal
    watched[network.sources] = False
    for at in np.flatnonzero(watched).tolist():
        for own, suffix in zip(terminal[at], suffixes, strict=True):
            wiring.watch((own, -1), volts[at], network.nodes[at] + suffix, at)
    for branch in np.flatnonzero(np.isfinite(network.limit_kw)).tolist():
        # A rating is referred to the second end.
        ends = (
            (1, network.to_node[branch], 1.0),
            (0, network.from_node[branch], network.ratio[branch]),
        )
        for end, at, ratio in ends:
            for phase, suffix in enumerate(suffixes):
                name = network.branches[branch]
                if suffix or not end:
                    name += f" at {network.nodes[at]}{suffix}"
                kv, rating = ratio * volts[at] / 1000, network.limit_kw[branch] / count
                wiring.rate(wiring.amperes(branch, end, phase), kv, rating, name, branch)
