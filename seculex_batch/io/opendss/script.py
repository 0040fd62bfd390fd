"""What OpenDSS makes of a script, as plain values."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int, Shaped

from seculex_batch.grid.inverters import Curve
from seculex_batch.grid.nodal.wiring import Primitive

TRANSFORMERS = ("transformer", "autotrans")


class Element(NamedTuple):
    """A line, transformer, source or shunt. A terminal is a conductor of a bus; −1 is ground."""

    kind: str
    name: str
    terminals: Int[np.ndarray, "end conductor"]
    admittance: Complex[np.ndarray, "entry entry"]
    phases: int
    amperes: Float[np.ndarray, "end conductor"]
    """The ratings: infinite without one, NaN where OpenDSS filled in its default."""
    volts: Float[np.ndarray, " end"]
    """Rated phase voltage, or that across a single-phase winding; NaN if there is none."""

    @property
    def primitive(self) -> Primitive:
        return Primitive(self.terminals, self.admittance)


class Shape(NamedTuple):
    values: Float[np.ndarray, " step"]
    seconds: int

    def at(self, clock: np.ndarray) -> np.ndarray:
        """At these seconds from its start. It repeats."""
        return self.values[clock // self.seconds % len(self.values)]


class Device(NamedTuple):
    kind: str
    name: str
    ports: tuple[tuple[int, int], ...]
    """The pairs of terminals that it is connected between. The ground comes second."""
    volts: float
    """Rated, across a port."""
    kw: float
    """Drawn by a load, and fed by anything else."""
    kwh: float = 0.0
    shape: Shape | None = None
    """In kW."""
    is_fixed: bool = False
    kvar: float = 0.0
    """With the same sign convention as `kw`."""
    kvar_shape: Shape | None = None
    kva: float = 0.0
    curve: Curve | None = None
    watt_kw: float = 0.0
    most_kvar: tuple[float, float] = (0.0, 0.0)
    """Absorbed, and supplied."""
    held_pu: float | None = None
    """The voltage that a generator holds, on its own rating."""
    v_min: float = np.nan


class Source(NamedTuple):
    pu: float
    amperes: Complex[np.ndarray, " entry"]
    """Its Norton current at that voltage."""
    shape: Shape | None
    """In p.u."""


class Regulator(NamedTuple):
    """Voltages are in volts on the network's side of the instrument transformers."""

    name: str
    element: str
    sensed_end: int
    tapped_end: int
    travel: tuple[float, float]
    step: float
    band: tuple[float, float]
    phase: str
    """A number from 1, `max` or `min`."""
    is_delta: bool
    drop_ohm: complex
    remote: tuple[int, ...]
    """The terminals of the bus that it regulates, if that is not its own."""
    v_limit: float


class SwitchedBank(NamedTuple):
    name: str
    capacitor: str
    ports: tuple[tuple[int, int], ...]
    siemens: float
    """Across each port, with every step on."""
    found: float
    step: float
    element: str
    end: int
    senses_kvar: bool
    band: tuple[float, float]
    """In kvar or in volts; infinite if it may be found on or off at any load."""
    phase: str
    is_delta: bool
    override: tuple[float, float]
    override_at: tuple[int, ...]


@dataclass(frozen=True)
class Script:
    terminals: Shaped[np.ndarray, " terminal"]
    bus: Int[np.ndarray, " terminal"]
    buses: Shaped[np.ndarray, " bus"]
    base_volts: Float[np.ndarray, " bus"]
    """Phase voltage; NaN if the script sets no bases."""
    bases: Float[np.ndarray, " base"]
    position: Float[np.ndarray, "bus 2"]
    idle: Complex[np.ndarray, " terminal"]
    """The volts with every device switched off."""
    elements: list[Element]
    devices: list[Device]
    sources: dict[str, Source]
    regulators: list[Regulator]
    banks: list[SwitchedBank]
    unmodelled: list[str]
    band: tuple[float, float]
    """In p.u.; NaN unless the script states it."""

    def find(self, element: str) -> int:
        """The position of an element, given as `kind.name`."""
        return next(i for i, e in enumerate(self.elements) if f"{e.kind}.{e.name}" == element)

    def buses_of(self, element: Element) -> list[int]:
        return list(dict.fromkeys(self.bus[element.terminals[element.terminals >= 0]].tolist()))
