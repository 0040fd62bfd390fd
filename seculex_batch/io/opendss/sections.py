"""An element as it acts under balanced voltages: an ideal transformer, then a π section."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from seculex_batch.io.opendss.script import TRANSFORMERS, Element, Script
from seculex_batch.io.opendss.voltage_levels import Levels


class Section(NamedTuple):
    """Everything is referred to the last of its buses. One bus alone is fed by a source or star."""

    element: int
    buses: tuple[int, ...]
    series: complex
    shunt: complex
    ratio: float
    limit_kw: float


def _modes(script: Script, levels: Levels, element: Element, buses: list[int]) -> np.ndarray:
    """(bus, conductor): the element's voltages with only that bus at 1 p.u."""
    terminals = element.terminals.ravel()
    at = (script.bus[terminals] == np.array(buses)[:, None]) & (terminals >= 0)
    return at * levels.balanced[terminals]


def shunt_kva(script: Script, levels: Levels, element: Element, bus: int) -> complex:
    if element.kind not in ("capacitor", "reactor"):
        return 0j
    (mode,) = _modes(script, levels, element, [bus]) * levels.volts[bus]
    return complex(mode @ (element.admittance @ mode).conj() / 1000)


def sections_of(script: Script, levels: Levels, position: int, buses: list[int]) -> list[Section]:
    """One section; or for a transformer between three buses, one from its star point to each."""
    element, volts = script.elements[position], levels.volts[buses]
    mode = _modes(script, levels, element, buses)
    if len(buses) == 2 and element.kind not in TRANSFORMERS:
        # The same angles at both ends, which the charging current would otherwise part.
        last = mode[1].reshape(2, -1)
        mode[0] = last[::-1].ravel()
    matrix = mode.conj() @ element.admittance @ mode.T / 3
    kva = [_rating(script, levels, element, bus) for bus in buses]
    if len(buses) == 1:
        return [Section(position, (buses[0],), matrix[0, 0], 0j, 1.0, kva[0])]
    if len(buses) == 3:
        return _star(position, buses, matrix, volts, np.abs(np.linalg.svd(matrix)[2][-1]), kva)
    turns, series = 1.0, -matrix[0, 1]
    shunt = 2 * (matrix[1, 1] - series)
    if element.kind in TRANSFORMERS:
        turns = abs(matrix[0, 1] / matrix[0, 0])
        series = matrix[0, 0] * turns**2
        shunt = matrix[1, 1] - series
    ratio = turns * volts[1] / volts[0]
    return [Section(position, tuple(buses), series, shunt, ratio, min(kva[0] * ratio, kva[1]))]


def _star(
    position: int,
    buses: list[int],
    matrix: np.ndarray,
    volts: np.ndarray,
    turns: np.ndarray,
    kva: list[float],
) -> list[Section]:
    """The star point has the first winding's voltage. `turns` are the windings' without load."""
    turns = turns / turns[0]
    referred = matrix * np.outer(turns, turns)
    mesh = -np.array([referred[1, 2], referred[0, 2], referred[0, 1]])
    legs = np.array([mesh[1] * mesh[2], mesh[0] * mesh[2], mesh[0] * mesh[1]]).sum() / mesh
    shunts, ratios = referred.sum() * np.array([1, 0, 0]), volts / volts[0] / turns
    return [
        Section(position, (bus,), legs[i] / turns[i] ** 2, shunts[i], ratios[i], kva[i])
        for i, bus in enumerate(buses)
    ]


def _rating(script: Script, levels: Levels, element: Element, bus: int) -> float:
    """The kVA at nominal voltage with which an element's conductors at a bus are full."""
    total = 0.0
    for terminals, amperes in zip(element.terminals, element.amperes, strict=True):
        here = (terminals >= 0) & (script.bus[terminals] == bus) & levels.is_phase[terminals]
        if element.kind in TRANSFORMERS and len(terminals) == 2 and here.any():
            first, second = sorted(terminals.tolist(), key=lambda terminal: terminal < 0)
            total += amperes.min() * levels.nominal(script, first, second)
        else:
            total += amperes[here].sum() * levels.volts[bus]
    return total / 1000


def combined(script: Script, group: list[Section]) -> tuple[complex, complex, float, float]:
    """The series and shunt admittance, ratio and rating of the sections between two nodes."""
    elements = [script.elements[section.element] for section in group]
    if any(element.kind in TRANSFORMERS for element in elements):  # the rest is a bank's jumper
        group = [s for s, e in zip(group, elements, strict=True) if e.kind in TRANSFORMERS]
    wired: dict[frozenset, list[Section]] = defaultdict(list)
    for section in group:
        terminals = script.elements[section.element].terminals
        wired[frozenset(terminals[terminals >= 0].tolist())].append(section)
    # Sections in parallel are full when the first of them is. Those on other phases add up.
    limit = sum(
        min(s.limit_kw * abs(sum(each.series for each in parallel) / s.series) for s in parallel)
        for parallel in wired.values()
    )
    if len(wired) == 2 and all(len(terminals) == 4 for terminals in wired):
        limit *= 3**0.5 / 2 if frozenset.intersection(*wired) else 1  # an open delta
    ratio = float(np.mean([section.ratio for section in group]))
    return sum(s.series for s in group), sum(s.shunt for s in group), ratio, limit
