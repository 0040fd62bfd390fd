"""The supplied buses of an OpenDSS script, and the balanced equivalent of what joins them."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from seculex_batch.errors import refuse
from seculex_batch.grid.network import Network, Supplies
from seculex_batch.io.connectivity import distinct_names
from seculex_batch.io.notes import counted
from seculex_batch.io.opendss.script import Element, Script
from seculex_batch.io.opendss.sections import Section, combined, sections_of, shunt_kva
from seculex_batch.io.opendss.voltage_levels import Levels, voltage_levels

DEFAULT_AMPERES = 400.0


class Layout(NamedTuple):
    """Where a script's parts are in the `Network`."""

    node: Int[np.ndarray, " bus"]
    """−1 for a bus without supply."""
    levels: Levels
    branch: dict[tuple[int, int], int]
    """By an element's position and one of its buses."""


def with_ratings(script: Script, rating_a: float | None, notes: list[str]) -> Script:
    unrated = [element.name for element in script.elements if np.isnan(element.amperes).any()]
    if unrated:
        applied = f"{rating_a:g} A" if rating_a else f"OpenDSS's default of {DEFAULT_AMPERES:g} A"
        notes.append(
            f"There is no real rating for {counted(unrated, 'line')}: "
            f"{applied} is assumed (network.line_rating_a)."
        )
    elements = [
        e._replace(amperes=np.where(np.isnan(e.amperes), rating_a or DEFAULT_AMPERES, e.amperes))
        for e in script.elements
    ]
    return replace(script, elements=elements)


def convert_network(script: Script, notes: list[str]) -> tuple[Network, Layout]:
    levels = voltage_levels(script, notes)
    live = np.bincount(script.bus, levels.is_phase, len(script.buses)) > 0
    if not live.all():
        notes.append(f"Without supply and left out: {counted(script.buses[~live], 'bus')}.")
    node = np.where(live, np.cumsum(live) - 1, -1)
    names, drawn = list(script.buses[live]), np.flatnonzero(live).tolist()
    shunts = np.zeros(len(names), complex)
    faults = []
    switched = {b.capacitor for b in script.banks}
    between: dict[tuple[int, int], list[Section]] = defaultdict(list)
    feeding: dict[int, list[Section]] = defaultdict(list)

    def add_node(name: str, like: int) -> int:
        names.append(name)
        drawn.append(like)
        return len(names) - 1

    for position, element in enumerate(script.elements):
        buses = [bus for bus in script.buses_of(element) if live[bus]]
        if len(buses) > (1 if element.kind == "vsource" else 3):
            faults.append(f"{element.kind}.{element.name} joins {len(buses)} supplied buses")
        elif element.kind == "vsource" and buses:
            feeding[buses[0]] += sections_of(script, levels, position, buses)
        elif len(buses) == 3:
            star = add_node(f"{element.name} (star point)", buses[0])
            for section in sections_of(script, levels, position, buses):
                between[star, node[section.buses[-1]]].append(section)
        elif len(buses) == 2 and _conducts(script, element):
            buses = buses[::-1] if tuple(node[buses[::-1]]) in between else buses
            between[node[buses[0]], node[buses[1]]] += sections_of(script, levels, position, buses)
        elif len(buses) == 1 and f"{element.kind}.{element.name}" not in switched:
            shunts[node[buses[0]]] += shunt_kva(script, levels, element, buses[0])
    refuse("the circuit", [f"{fault}, which cannot be modelled" for fault in faults])
    sources = np.array(
        [add_node(f"{script.buses[bus]} (source)", bus) for bus in feeding], np.int64
    )
    between |= {(at, node[bus]): feeding[bus] for at, bus in zip(sources, feeding, strict=True)}

    groups, ends = list(between.values()), np.array(list(between), np.int64)
    series, shunt, ratio, limit = np.array([combined(script, group) for group in groups]).T
    labels = [" + ".join(script.elements[s.element].name for s in group) for group in groups]
    _check_ratings(script, groups, limit.real)
    supplies = _supplies(script, levels, feeding)
    band = np.tile(script.band, (len(names), 1))
    for device in script.devices:
        if (at := node[script.bus[device.ports[0][0]]]) >= 0 and device.v_min > 0:
            band[at, 0] = np.fmax(
                band[at, 0], device.v_min / levels.nominal(script, *device.ports[0])
            )
    network = Network(
        nodes=distinct_names(names),
        node_kv=3**0.5 * levels.volts[drawn] / 1000,
        branches=distinct_names(labels),
        from_node=ends[:, 0],
        to_node=ends[:, 1],
        limit_kw=limit.real,
        impedance_ohm=_without_noise(1 / series),
        shunt_siemens=shunt * (np.abs(shunt) > 1e-12 * np.abs(series)),
        ratio=ratio.real,
        sources=sources,
        source_pu=np.bincount(supplies.source, supplies.pu) / np.bincount(supplies.source),
        position=script.position[drawn] if np.isfinite(script.position[drawn]).all() else None,
        named_supplies=supplies,
        band_pu=band,
        internal=np.arange(len(names)) >= live.sum(),
        shunt_kva=np.pad(shunts, (0, len(names) - len(shunts))),
    )
    branch = {(s.element, b): i for i, group in enumerate(groups) for s in group for b in s.buses}
    return network, Layout(node, levels, branch)


def _supplies(script: Script, levels: Levels, feeding: dict[int, list[Section]]) -> Supplies:
    own = [
        (source, script.elements[section.element], levels.volts[bus])
        for source, (bus, group) in enumerate(feeding.items())
        for section in group
    ]
    rated_pu = np.array([element.volts[0] / volts for _, element, volts in own])
    return Supplies(
        names=np.array([element.name for _, element, _ in own], object),
        source=np.array([source for source, _, _ in own]),
        pu=rated_pu * [script.sources[element.name].pu for _, element, _ in own],
        rated_pu=rated_pu,
    )


def _check_ratings(script: Script, groups: list[list[Section]], limit_kw: np.ndarray) -> None:
    """A rating that is lost on the way would read as no limit at all."""
    lost = [
        f"{element.kind}.{element.name} is rated, but its rating reaches no limit"
        for group, limit in zip(groups, limit_kw, strict=True)
        for element in (script.elements[section.element] for section in group)
        if np.isfinite(element.amperes).any() and not 0 < limit < np.inf
    ]
    refuse("the circuit", lost)


def _without_noise(ohm: np.ndarray) -> np.ndarray:
    """A resistance or a reactance of zero comes back from the admittance as ±1e-20."""
    real, imaginary = (part * (np.abs(part) > 1e-9 * np.abs(ohm)) for part in (ohm.real, ohm.imag))
    return real + 1j * imaginary


def _conducts(script: Script, element: Element) -> bool:
    """OpenDSS empties the rows of an open conductor, apart from the diagonal."""
    bus = np.where(element.terminals >= 0, script.bus[element.terminals], -1).ravel()
    across = (bus[:, None] != bus) & (bus[:, None] >= 0) & (bus >= 0)
    return bool(element.admittance[across].any())
