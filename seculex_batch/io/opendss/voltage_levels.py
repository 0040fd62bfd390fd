"""Each bus's nominal voltage, which conductors are phases, and where the earth is no reference."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float
from scipy.sparse.linalg import splu

from seculex_batch.grid.nodal.wiring import assembled
from seculex_batch.io.connectivity import islands
from seculex_batch.io.opendss.script import TRANSFORMERS, Script

_LIVE = 0.3  # the share of nominal voltage that tells a phase from a neutral
_FLOATING = 20.0  # impedance to earth over that between two phases
_OFF_CENTRE = 0.25  # the earth's distance from the middle of three phases, in phase voltages
_TO_EARTH = np.array([3**0.5 / 2, 1.0, 1.5, 3**0.5])  # centre-tapped, high-leg and corner earthing


class Levels(NamedTuple):
    volts: Float[np.ndarray, " bus"]
    """Nominal phase voltage."""
    balanced: Complex[np.ndarray, " terminal"]
    """The voltages of a bus that is at 1 p.u.; zero on a neutral."""
    unearthed: Bool[np.ndarray, " bus"]
    """Where only the voltages between conductors count, as on a three-wire delta."""

    @property
    def is_phase(self) -> Bool[np.ndarray, " terminal"]:
        return self.balanced != 0

    def nominal(self, script: Script, first: int, second: int) -> float:
        """The nominal voltage between two terminals."""
        volts = float(self.volts[script.bus[first]])
        if second < 0 and self.unearthed[script.bus[first]]:
            return volts * _nearest(_TO_EARTH, abs(script.idle[first]) / volts)
        apart = abs(self.balanced[first] - (self.balanced[second] if second >= 0 else 0))
        return volts * round(apart**2) ** 0.5


def voltage_levels(script: Script, notes: list[str]) -> Levels:
    joined = [script.buses_of(e) for e in script.elements if e.kind not in TRANSFORMERS]
    pairs = np.array([pair for pair in joined if len(pair) == 2], np.int64).reshape(-1, 2)
    zone = islands(len(script.buses), *pairs.T)
    centre, phase_volts = _centres(script, zone)
    unearthed = np.isfinite(centre)[zone]
    idle = script.idle - np.nan_to_num(centre)[zone[script.bus]]
    volts = _nominal_volts(script, zone, idle, notes)
    if len(script.bases):
        # OpenDSS picks a bus's base by one voltage to earth, which says little there.
        bases = np.concatenate([script.bases, script.bases * 2 / 3**0.5])
        for bus in np.flatnonzero(unearthed & (phase_volts[zone] > 0)):
            if abs(phase_volts[zone[bus]] / volts[bus] - 1) > 0.1:
                volts[bus] = _nearest(bases, phase_volts[zone[bus]])
    is_phase = np.abs(idle) > _LIVE * volts[script.bus]
    return Levels(volts, np.exp(1j * np.angle(idle)) * is_phase, unearthed)


def _nearest(options: np.ndarray, value: float) -> float:
    return float(options[np.abs(options - value).argmin()])


def _centres(script: Script, zone: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The middle of each zone's phases, or NaN if that is the earth; and their distance to it."""
    widest: dict[int, list[int]] = {}
    for own in np.split(
        order := np.argsort(script.bus, kind="stable"), np.bincount(script.bus).cumsum()[:-1]
    ):
        phases = [t for t in own.tolist() if script.terminals[t].endswith((".1", ".2", ".3"))]
        if len(phases) > len(widest.get(zone[script.bus[own[0]]], [0])):
            widest[zone[script.bus[own[0]]]] = phases
    factors = splu(assembled([element.primitive for element in script.elements], len(order)))
    centre, volts = np.full(zone.max() + 1, np.nan, complex), np.zeros(zone.max() + 1)
    for label, phases in widest.items():
        amperes = np.zeros((len(order), 2), complex)
        amperes[phases[0]], amperes[phases[1], 1] = 1.0, -1.0
        first, second = factors.solve(amperes)[phases[:2]]
        middle = script.idle[phases].mean()
        size = np.abs(script.idle[phases] - middle).mean()
        floats = abs(first[0]) > _FLOATING * abs(first[1] - second[1])
        # A conductor that nothing feeds is no third phase.
        is_delta = len(phases) == 3 and np.ptp(np.abs(script.idle[phases] - middle)) < 0.2 * size
        if size > 1 and (floats or (is_delta and abs(middle) > _OFF_CENTRE * size)):
            centre[label], volts[label] = middle, size
    return centre, volts


def _nominal_volts(
    script: Script, zone: np.ndarray, idle: np.ndarray, notes: list[str]
) -> np.ndarray:
    """The script's bases; else, in each zone, the lower of the loads' rating and the supply's."""
    if np.isfinite(script.base_volts).all():
        return script.base_volts.copy()
    idle = np.append(idle, 0)

    def to_ground(first: int, second: int, volts: float) -> float:
        across = abs(idle[first] - idle[second])
        return volts * abs(idle[first]) / across if across else np.nan

    of_loads, of_windings = defaultdict(list), defaultdict(list)
    for device in script.devices:
        first, second = device.ports[0]
        if device.kind == "load" and idle[first]:
            of_loads[zone[script.bus[first]]].append(to_ground(first, second, device.volts))
    for element in script.elements:
        for end, volts in zip(element.terminals, element.volts, strict=True):
            if volts > 0 and end[0] >= 0:
                single = len(end) == 2 and element.kind != "vsource"
                of_windings[zone[script.bus[end[0]]]].append(
                    to_ground(end[0], end[1], volts) if single else volts
                )
    loads, supply = (
        np.array([np.median(found[i] or [np.nan]) for i in range(zone.max() + 1)])
        for found in (of_loads, of_windings)
    )
    # A rating far below the supply's is a slip, such as a phase voltage given as a line voltage.
    rated = np.fmin(np.where(loads < 0.85 * supply, np.nan, loads), supply)
    volts = np.where(np.isfinite(script.base_volts), script.base_volts, rated[zone])
    if len(guessed := volts[np.isnan(script.base_volts) & (volts > 0)]):
        levels = ", ".join(f"{value:,.0f} V" for value in np.unique(guessed.round()))
        notes.append(
            f"The script sets no voltage bases. Per-unit phase voltages refer to {levels}: the "
            "rated voltage of the transformer or source, or that of the loads if it is lower."
        )
    return volts
