"""Put a `Circuit` together from elements, ports, meters and controls."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Int
from scipy import sparse

from seculex_batch.grid.nodal.circuit import Actuators, Circuit, Kind, Measure, Meters

_LEAK_SIEMENS = 1e-12  # gives a conductor that nothing is connected to a voltage, of zero

Reading = list[tuple[int, complex]]
"""Weights on the state."""
Pair = tuple[int, int]
"""Two terminals; −1 is the ground."""


class Primitive(NamedTuple):
    """An element's own admittance matrix, and the terminal of each of its conductors."""

    terminals: Int[np.ndarray, "end conductor"]
    admittance: Complex[np.ndarray, "entry entry"]


class Sensor(NamedTuple):
    first: Sequence[Reading]
    band: tuple[float, float] = (-math.inf, math.inf)
    measure: Measure = Measure.MEAN
    second: Sequence[Reading] = ()


class Control(NamedTuple):
    name: str
    kind: Kind
    travel: tuple[float, float]
    found: float
    step: float
    sensor: Sensor
    guard: Sensor | None = None


def scaled(reading: Reading, factor: complex) -> Reading:
    return [(column, weight * factor) for column, weight in reading]


def across(pair: Pair, factor: complex = 1.0) -> Reading:
    """The volts between two terminals."""
    return [(at, sign * factor) for at, sign in zip(pair, (1, -1), strict=True) if at >= 0]


def assembled(elements: Sequence[Primitive], terminals: int) -> sparse.csc_array:
    """The admittance matrix of some elements."""
    rows, columns = (
        np.concatenate([spread(e.terminals.ravel(), e.terminals.size) for e in elements])
        for spread in (np.repeat, np.tile)
    )
    values = np.concatenate([element.admittance.ravel() for element in elements])
    kept = (rows >= 0) & (columns >= 0)
    matrix = sparse.csc_array((values[kept], (rows[kept], columns[kept])), shape=(terminals,) * 2)
    return sparse.csc_array(matrix + _LEAK_SIEMENS * sparse.eye_array(terminals))


class Wiring:
    """Declare the taps first: the current in a tapped element depends on them."""

    def __init__(self, terminals: int, elements: Sequence[Primitive]) -> None:
        self.terminals, self.elements = terminals, elements
        self.controls: list[Control] = []
        self._tapped: list[tuple[int, int, int, float]] = []
        self._tap_columns: dict[int, dict[int, int]] = defaultdict(dict)
        self._ports: list[tuple[Pair, float, complex]] = []
        self._shares: list[Reading] = []
        self._port_kvar: list[Reading] = []
        self._voltages: list[tuple[Reading, str, int]] = []
        self._currents: list[tuple[Reading, str, int]] = []
        self._ratings: list[float] = []
        self._supply: list[tuple[int, int, complex]] = []
        self._held: set[int] = set()

    def tap(self, element: int, end: int, control: int, nominal_volts: float) -> None:
        """Let a control, by its position in `controls`, move the turns at one end."""
        terminals = self.elements[element].terminals
        for conductor in np.flatnonzero(terminals[end] >= 0):
            entry = end * terminals.shape[1] + int(conductor)
            self._tap_columns[element][entry] = self.terminals + 2 * len(self._tapped)
            self._tapped.append((element, entry, control, nominal_volts))

    def amperes(self, element: int, end: int, conductor: int) -> Reading:
        """The current that enters an element."""
        entry = end * self.elements[element].terminals.shape[1] + conductor
        column = self._tap_columns.get(element, {}).get(entry)
        return self._inner_amperes(element, entry) + ([] if column is None else [(column + 1, 1)])

    def _inner_amperes(self, element: int, entry: int) -> Reading:
        terminals, admittance = self.elements[element]
        row = admittance[entry].tolist()
        own = [(at, y) for at, y in zip(terminals.ravel().tolist(), row, strict=True) if at >= 0]
        taps = self._tap_columns.get(element, {})
        return own + [(column, row[other]) for other, column in taps.items()]

    def feed(self, supply: int, terminals: Sequence[int], amperes: Sequence[complex]) -> None:
        """A source behind an impedance, by its Norton current at 1 p.u."""
        self._supply += [(t, supply, a) for t, a in zip(terminals, amperes, strict=True) if t >= 0]

    def hold(self, supply: int, terminal: int, volts: complex) -> None:
        """An ideal source. Several on one terminal add up."""
        self._held.add(terminal)
        self._supply.append((terminal, supply, volts))

    def port(
        self,
        pair: Pair,
        nominal_volts: float,
        *,
        customer: tuple[int, float] | None = None,
        control: tuple[int, float] | None = None,
        fixed_kva: complex = 0j,
    ) -> None:
        """For a share of a customer's power, for a control's kvar, or for constant power."""
        self._ports.append((pair, nominal_volts, fixed_kva))
        self._shares.append([customer] if customer else [])
        self._port_kvar.append([control] if control else [])

    def watch(self, pair: Pair, nominal_volts: float, name: str, node: int) -> None:
        self._voltages.append((across(pair, 1 / nominal_volts), name, node))

    def rate(self, amperes: Reading, kv: float, rating_kva: float, name: str, branch: int) -> None:
        self._currents.append((scaled(amperes, kv), name, branch))
        self._ratings.append(rating_kva)

    def circuit(self, customers: int, supplies: int) -> Circuit:
        count, tapped = self.terminals, self._tapped
        width = count + 2 * len(tapped)
        ports = _matrix([across(pair) for pair, _, _ in self._ports], width)
        drawn = [across(pair) for pair, _, _ in self._ports]
        for element, entry, _, _ in tapped:
            terminals, admittance = self.elements[element]
            column = zip(terminals.ravel().tolist(), admittance[:, entry].tolist(), strict=True)
            drawn += [[(at, y) for at, y in column if at >= 0], [(terminals.flat[entry], 1)]]
        is_held = np.isin(np.arange(count), list(self._held))
        free, held = sparse.diags_array(1.0 * ~is_held), sparse.diags_array(1.0 * is_held)
        terminal, supply, amount = zip(*self._supply, strict=True)
        return Circuit(
            admittance=sparse.csc_array(free @ assembled(self.elements, count) + held),
            supply=sparse.csr_array((amount, (terminal, supply)), (count, supplies), complex),
            injection=sparse.csr_array(-free @ _matrix(drawn, count).T),
            ports=ports,
            port_volts=np.array([volts for _, volts, _ in self._ports], float),
            shares=sparse.csr_array(_matrix(self._shares, customers).real),
            fixed_kva=np.array([kva for _, _, kva in self._ports], complex),
            voltages=_meters(self._voltages, width),
            currents=_meters(self._currents, width),
            rating_kva=np.array(self._ratings, float),
            actuators=self._actuators(width),
        )

    def _actuators(self, width: int) -> Actuators:
        controls, tapped = self.controls, self._tapped
        guards = [c.guard or c.sensor._replace(band=(-math.inf, math.inf)) for c in controls]
        sensors = [*(control.sensor for control in controls), *guards]
        terms = np.array([len(sensor.first) for sensor in sensors], np.int64)
        ends = [self.elements[element].terminals.flat[entry] for element, entry, _, _ in tapped]
        return Actuators(
            names=np.array([control.name for control in controls], object),
            kind=np.array([control.kind for control in controls], np.int64),
            travel=np.array([control.travel for control in controls], float).reshape(-1, 2),
            found=np.array([control.found for control in controls], float),
            step=np.array([control.step for control in controls], float),
            band=np.array([sensor.band for sensor in sensors], float).reshape(-1, 2),
            measure=np.array([sensor.measure for sensor in sensors], np.int64),
            sensor=np.repeat(np.arange(len(sensors)), terms),
            first=_matrix([term for sensor in sensors for term in sensor.first], width),
            second=_matrix([t for s in sensors for t in s.second or [[]] * len(s.first)], width),
            port_kvar=sparse.csr_array(_matrix(self._port_kvar, len(controls)).real),
            tap_volts=_matrix([across((terminal, -1)) for terminal in ends], width),
            tap_amperes=_matrix([self._inner_amperes(e, at) for e, at, _, _ in tapped], width),
            tap_control=np.array([control for _, _, control, _ in tapped], np.int64),
            tap_nominal=np.array([volts for _, _, _, volts in tapped], float),
        )


def _matrix(readings: Sequence[Reading], width: int) -> sparse.csr_array:
    rows = np.repeat(np.arange(len(readings)), np.array([len(r) for r in readings], np.int64))
    columns = np.array([column for reading in readings for column, _ in reading], np.int64)
    weights = np.array([weight for reading in readings for _, weight in reading], complex)
    return sparse.csr_array((weights, (rows, columns)), shape=(len(readings), width))


def _meters(listed: Sequence[tuple[Reading, str, int]], width: int) -> Meters:
    return Meters(
        _matrix([reading for reading, _, _ in listed], width),
        np.array([name for _, name, _ in listed], object),
        np.array([element for _, _, element in listed], np.int64),
    )
