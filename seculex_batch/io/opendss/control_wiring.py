"""A script's controls on its conductors, and on its balanced equivalent."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from seculex_batch.grid.controls import CapacitorBank, Controls, TapChanger, VoltageHolder
from seculex_batch.grid.nodal.circuit import Kind, Measure
from seculex_batch.grid.nodal.wiring import Control, Pair, Sensor, Wiring, across, scaled
from seculex_batch.io.opendss.equivalent import Layout
from seculex_batch.io.opendss.script import Device, Regulator, Script, SwitchedBank

_MEASURES = {"avg": Measure.MEAN, "max": Measure.HIGHEST, "min": Measure.LOWEST}


def _sensed(pairs: Sequence[Pair], phase: str) -> tuple[list[int], Measure]:
    """Which of the pairs a control listens to, and how."""
    if phase in _MEASURES:
        return list(range(len(pairs))), _MEASURES[phase]
    return [int(phase) - 1 if int(phase) <= len(pairs) else 0], Measure.MEAN


def _sensor(pairs: Sequence[Pair], phase: str, band: tuple[float, float]) -> Sensor:
    chosen, measure = _sensed(pairs, phase)
    return Sensor([across(pairs[i]) for i in chosen], band, measure)


def _pairs(terminals: Sequence[int], phases: int, is_delta: bool, neutral: int = -1) -> list[Pair]:
    if is_delta and len(terminals) > 1:
        return [(terminals[i], terminals[(i + 1) % max(phases, 2)]) for i in range(phases)]
    return [(terminal, neutral) for terminal in terminals[:phases]]


def _winding(script: Script, regulator: Regulator) -> tuple[list[Pair], list[Pair]]:
    """The pairs of terminals across the regulated winding, and those that are sensed."""
    element = script.elements[script.find(regulator.element)]
    terminals, remote = element.terminals[regulator.sensed_end].tolist(), regulator.remote
    own = _pairs(terminals, element.phases, regulator.is_delta, terminals[element.phases])
    far = _pairs(remote, min(element.phases, len(remote)), regulator.is_delta)
    return own, far or own


def _monitored(script: Script, bank: SwitchedBank) -> tuple[list[Pair], list[Pair]]:
    """The pairs of terminals that a capacitor control senses, and those of its override."""
    element = script.elements[script.find(bank.element)]
    is_delta = bank.is_delta and element.phases > 1
    own = _pairs(element.terminals[bank.end].tolist(), element.phases, is_delta)
    return own, _pairs(bank.override_at, len(bank.override_at), bank.is_delta) or own


def _supplied(script: Script, layout: Layout) -> tuple[list[Regulator], list[SwitchedBank]]:
    is_phase = np.append(layout.levels.is_phase, False)
    return (
        [each for each in script.regulators if is_phase[list(_winding(script, each)[1][0])].any()],
        [each for each in script.banks if is_phase[np.array(each.ports)].any(axis=1).all()],
    )


def wire_controls(wiring: Wiring, script: Script, layout: Layout, devices: list[Device]) -> None:
    levels, (regulators, banks) = layout.levels, _supplied(script, layout)
    # Regulators that sense one voltage follow the first, or they could pull against each other.
    leaders: dict[tuple[Pair, ...], Regulator] = {}
    for regulator in regulators:
        key, position = tuple(_winding(script, regulator)[1]), script.find(regulator.element)
        leaders.setdefault(key, regulator)
        bus = script.bus[script.elements[position].terminals[regulator.tapped_end].max()]
        wiring.tap(position, regulator.tapped_end, list(leaders).index(key), levels.volts[bus])
    for regulator in leaders.values():
        (own, pairs), position = _winding(script, regulator), script.find(regulator.element)
        chosen, measure = _sensed(pairs, regulator.phase)
        currents = [wiring.amperes(position, regulator.sensed_end, i) for i in chosen]
        drops = (scaled(current, regulator.drop_ohm) for current in currents)
        terms = [across(pairs[i]) + drop for i, drop in zip(chosen, drops, strict=True)]
        sensor = Sensor(terms, regulator.band, measure)
        guard = _sensor(own, regulator.phase, (-np.inf, regulator.v_limit))
        wiring.controls.append(
            Control(regulator.name, Kind.TAP, regulator.travel, 1, regulator.step, sensor, guard)
        )
    for bank in banks:
        for pair in bank.ports:
            volts = levels.nominal(script, *pair)
            wiring.port(pair, volts, control=(len(wiring.controls), bank.siemens * volts**2 / 1000))
        (own, overriding), position = _monitored(script, bank), script.find(bank.element)
        sensor = _sensor(own, bank.phase, bank.band)
        guard = _sensor(overriding, bank.phase, bank.override)
        if bank.senses_kvar:
            terminals = script.elements[position].terminals[bank.end].tolist()
            currents = [wiring.amperes(position, bank.end, i) for i in range(len(terminals))]
            kv = [across((terminal, -1), 1e-3) for terminal in terminals]
            sensor = Sensor(kv, bank.band, Measure.KVAR, currents)
        wiring.controls.append(
            Control(bank.name, Kind.CAPACITOR, (0, 1), bank.found, bank.step, sensor, guard)
        )
    for ports, (device, kvar) in _holders(devices).items():
        for pair in ports:
            control = len(wiring.controls), 1 / len(ports)
            wiring.port(pair, levels.nominal(script, *pair), control=control)
        assert device.held_pu is not None
        sensor = _sensor(ports, "avg", (device.held_pu * device.volts,) * 2)
        wiring.controls.append(Control(device.name, Kind.GENERATOR, kvar, 0, 0, sensor))


def _holders(devices: list[Device]) -> dict[tuple[Pair, ...], tuple[Device, tuple[float, float]]]:
    """Generators on the same terminals hold one voltage, with all their reactive power."""
    found: dict[tuple[Pair, ...], tuple[Device, tuple[float, float]]] = {}
    for device in (each for each in devices if each.held_pu is not None):
        first, (least, most) = found.get(device.ports, (device, (0.0, 0.0)))
        found[device.ports] = first, (least - device.most_kvar[0], most + device.most_kvar[1])
    return found


def balanced_controls(script: Script, layout: Layout, devices: list[Device]) -> Controls:
    """The single-phase units of one bank act as one, with their mean settings."""
    levels, (regulators, switched) = layout.levels, _supplied(script, layout)

    def node(terminal: int) -> int:
        return int(layout.node[script.bus[terminal]])

    def branch(element: str, end: int) -> tuple[int, int]:
        terminal = script.elements[position := script.find(element)].terminals[end].max()
        return layout.branch.get((position, int(script.bus[terminal])), -1), node(terminal)

    def pu(band: Sequence[float], pair: Pair) -> tuple[float, float]:
        volts = levels.nominal(script, *sorted(pair, key=lambda terminal: terminal < 0))
        return band[0] / volts, band[1] / volts

    units: dict[tuple[int, int], list[Regulator]] = defaultdict(list)
    for regulator in regulators:
        units[branch(regulator.element, regulator.tapped_end)].append(regulator)
    taps = []
    for (at, tapped), bank_of in units.items():
        first, (own, pairs) = bank_of[0], _winding(script, bank_of[0])
        bus = script.bus[max(own[0])]
        phases = levels.is_phase[script.bus == bus].sum()
        drop = np.mean([each.drop_ohm for each in bank_of]) * 1000 / (phases * levels.volts[bus])
        band = pu(np.mean([each.band for each in bank_of], axis=0).tolist(), pairs[0])
        travel = np.mean([each.travel for each in bank_of], axis=0).tolist()
        compensation, limit = pu((drop.real, drop.imag), own[0]), pu((0, first.v_limit), own[0])[1]
        if at >= 0:
            sensed = node(max(pairs[0]))
            settings = (travel[0], travel[1]), sensed, band, compensation, limit, first.step
            taps.append(TapChanger(first.name, at, tapped, *settings))
    together: dict[tuple[int, int], CapacitorBank] = {}
    for bank in switched:
        (own, overriding), (at, sensed) = _monitored(script, bank), branch(bank.element, bank.end)
        kvar = sum(bank.siemens * levels.nominal(script, *pair) ** 2 for pair in bank.ports) / 1000
        band, at = (bank.band, at) if bank.senses_kvar else (pu(bank.band, own[0]), -1)
        if earlier := together.get(key := (node(bank.ports[0][0]), bank.senses_kvar)):
            kvar += earlier.kvar
            if earlier.sensed_branch == at >= 0:
                band = band[0] + earlier.band[0], band[1] + earlier.band[1]
        if bank.senses_kvar and at < 0:
            band = -np.inf, np.inf
        override = pu(bank.override, overriding[0])
        together[key] = CapacitorBank(
            bank.name, key[0], kvar, bank.found, sensed, band, at, override, bank.step
        )
    holders = [
        VoltageHolder(
            d.name, node(ports[0][0]), pu((0, d.volts * (d.held_pu or 1)), ports[0])[1], kvar
        )
        for ports, (d, kvar) in _holders(devices).items()
    ]
    return Controls(tuple(taps), tuple(together.values()), tuple(holders), tuple(script.unmodelled))
