"""The supplied buses of an OpenDSS script, and the balanced equivalent of what joins them."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from seculex_batch.errors import refuse
from seculex_batch.grid.network import Network
from seculex_batch.io.connectivity import distinct_names, islands
from seculex_batch.io.notes import counted
from seculex_batch.io.opendss.script import Element, Script

DEFAULT_AMPERES = 400.0
LIVE = 0.3
"""The share of nominal voltage that tells a phase from a neutral."""


class Layout(NamedTuple):
    """Where a script's parts are in the `Network`."""

    node: Int[np.ndarray, " bus"]
    """−1 for a bus without supply."""
    volts: Float[np.ndarray, " bus"]
    """Nominal phase voltage."""
    is_phase: Bool[np.ndarray, " terminal"]
    branches: list[list[Element]]
    """The elements in parallel that make each branch. The sources' impedances come last."""


def buses_of(script: Script, element: Element) -> list[int]:
    return list(dict.fromkeys(script.bus[element.terminals[element.terminals >= 0]].tolist()))


def assembled(elements: list[Element], terminals: int) -> sparse.csc_array:
    """The admittance matrix of some elements."""
    rows, columns = (
        np.concatenate([spread(e.terminals.ravel(), e.terminals.size) for e in elements])
        for spread in (np.repeat, np.tile)
    )
    values = np.concatenate([element.admittance.ravel() for element in elements])
    kept = (rows >= 0) & (columns >= 0)
    return sparse.csc_array((values[kept], (rows[kept], columns[kept])), shape=(terminals,) * 2)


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


def _nominal_volts(script: Script, notes: list[str]) -> np.ndarray:
    """The script's bases; else, for each voltage level, the loads' rating or the transformer's."""
    if np.isfinite(script.base_volts).all():
        return script.base_volts
    joined = [buses_of(script, e) for e in script.elements if e.kind in ("line", "reactor")]
    pairs = np.array([pair for pair in joined if len(pair) == 2], np.int64).reshape(-1, 2)
    level = islands(len(script.buses), *pairs.T)
    idle = np.append(script.idle, 0)

    def to_ground(first: int, second: int, volts: float) -> float:
        across = abs(idle[first] - idle[second])
        return volts * abs(idle[first]) / across if across else np.nan

    of_loads, of_windings = defaultdict(list), defaultdict(list)
    for device in script.devices:
        first, second = device.ports[0]
        if device.kind == "load" and idle[first]:
            of_loads[level[script.bus[first]]].append(to_ground(first, second, device.volts))
    for element in script.elements:
        for end, volts in zip(element.terminals, element.volts, strict=True):
            if volts > 0 and end[0] >= 0:
                single = len(end) == 2 and element.kind != "vsource"
                of_windings[level[script.bus[end[0]]]].append(
                    to_ground(end[0], end[1], volts) if single else volts
                )
    rated = np.array(
        [np.median(of_loads[i] or of_windings[i] or [np.nan]) for i in range(level.max() + 1)]
    )
    volts = np.where(np.isfinite(script.base_volts), script.base_volts, rated[level])
    if len(guessed := volts[np.isnan(script.base_volts) & (volts > 0)]):
        levels = ", ".join(f"{value:,.0f} V" for value in np.unique(guessed.round()))
        notes.append(
            f"The script sets no voltage bases. Per-unit phase voltages refer to {levels}: "
            "the loads' rated voltage or, on a level without loads, the transformer's."
        )
    return volts


def convert_network(script: Script, notes: list[str]) -> tuple[Network, Layout]:
    volts = _nominal_volts(script, notes)
    is_phase = np.abs(script.idle) > LIVE * volts[script.bus]
    live = np.bincount(script.bus, is_phase, len(script.buses)) > 0
    if not live.all():
        notes.append(f"Without supply and left out: {counted(script.buses[~live], 'bus')}.")
    node = np.where(live, np.cumsum(live) - 1, -1)

    between, feeding, shunts, faults = defaultdict(list), defaultdict(list), [], []
    for element in script.elements:
        ends = [bus for bus in buses_of(script, element) if live[bus]]
        if element.kind == "vsource" and len(ends) == 1:
            feeding[ends[0]].append(element)
        elif element.kind == "vsource" or len(ends) > 2:
            faults.append(f"{element.kind}.{element.name} joins {len(ends)} supplied buses")
        elif len(ends) == 2 and _conducts(script, element):
            between[tuple(ends[::-1] if tuple(ends[::-1]) in between else ends)].append(element)
        elif ends:
            shunts.append(f"{element.kind}.{element.name}")
    refuse("the circuit", [f"{fault}, which cannot be modelled" for fault in faults])
    if shunts:
        notes.append(f"Only three_phase includes {counted(shunts, 'shunt or open branch')}.")

    # With these per-unit voltages on its terminals, a bus is balanced at 1 p.u.
    balanced = np.exp(1j * np.angle(script.idle)) * is_phase
    sections = [_section(script, group, ends, balanced, volts) for ends, group in between.items()]
    sections += [_section(script, group, (bus,), balanced, volts) for bus, group in feeding.items()]
    impedance, shunt, ratio, limit = np.array(sections).T
    groups = [*between.values(), *feeding.values()]
    behind = np.array(list(feeding))
    drawn = np.concatenate([np.flatnonzero(live), behind])
    sources = np.arange(live.sum(), len(drawn))
    pairs = node[np.array(list(between), np.int64).reshape(-1, 2)]
    names = np.concatenate([script.buses[live], script.buses[behind] + " (source)"])
    network = Network(
        nodes=distinct_names(names),
        node_kv=3**0.5 * volts[drawn] / 1000,
        branches=distinct_names(np.array([" + ".join(e.name for e in g) for g in groups], object)),
        from_node=np.concatenate([pairs[:, 0], sources]),
        to_node=np.concatenate([pairs[:, 1], node[behind]]),
        limit_kw=limit.real,
        impedance_ohm=impedance,
        shunt_siemens=shunt,
        ratio=ratio.real,
        sources=sources,
        source_pu=np.array(
            [
                np.mean([script.source_pu[e.name] * e.volts[0] for e in group]) / volts[bus]
                for bus, group in feeding.items()
            ]
        ),
        position=script.position[drawn] if np.isfinite(script.position[drawn]).all() else None,
    )
    return network, Layout(node, volts, is_phase, groups)


def _conducts(script: Script, element: Element) -> bool:
    """OpenDSS empties the rows of an open conductor, apart from the diagonal."""
    bus = np.where(element.terminals >= 0, script.bus[element.terminals], -1).ravel()
    across = (bus[:, None] != bus) & (bus[:, None] >= 0) & (bus >= 0)
    return bool(element.admittance[across].any())


def _section(
    script: Script,
    group: list[Element],
    ends: tuple[int, ...],
    balanced: np.ndarray,
    volts: np.ndarray,
) -> tuple[complex, complex, float, float]:
    """Impedance, shunt, ratio and rating of parallel elements under balanced voltages."""
    two_port, limit_kw = np.zeros((len(ends),) * 2, complex), 0.0
    is_transformer = np.isfinite(group[0].volts).all()
    for element in group:
        terminals = element.terminals.ravel()
        at = (script.bus[terminals] == np.array(ends)[:, None]) & (terminals >= 0)
        mode = at * balanced[terminals]
        if len(ends) == 2 and not is_transformer:
            # The same angles at both ends, which the charging current would otherwise part.
            mode[0, at[0]] = mode[1, at[1]]
        two_port += mode.conj() @ element.admittance @ mode.T / 3
        limit_kw += element.amperes.ravel()[mode[-1] != 0].sum() * volts[ends[-1]] / 1000
    if len(ends) == 1:
        return 1 / two_port[0, 0], 0j, 1.0, limit_kw
    turns, series = 1.0, -two_port[0, 1]
    if is_transformer:
        turns = abs(two_port[0, 1] / two_port[0, 0])
        series = two_port[0, 0] * turns**2
    shunt = (two_port[1, 1] - series) * (1 if is_transformer else 2)
    shunt *= abs(shunt) > 1e-12 * abs(series)
    return 1 / series, shunt, turns * volts[ends[1]] / volts[ends[0]], limit_kw
