"""A network conductor by conductor. A terminal is one conductor of one node.

Its *state* is the terminals' volts, and then two entries for each conductor of a tapped winding:
the volts and the amperes by which its ideal transformer differs from the tap in the admittance.
Whatever is measured is a *reading*: a sparse row on that state.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from jaxtyping import Complex, Float, Int, Shaped
from scipy import sparse


class Kind(IntEnum):
    """What a control moves, and so the unit of its setting."""

    TAP = 0
    """A winding's turns, as a share of those in the admittance."""
    CAPACITOR = 1
    """The share of a bank that is on."""
    GENERATOR = 2
    """The kvar that it supplies."""


class Measure(IntEnum):
    """How a sensor's terms make one number."""

    MEAN = 0
    HIGHEST = 1
    LOWEST = 2
    KVAR = 3
    """Σ Im(first · conj(second)). The others take the magnitudes of the first readings."""


@dataclass(frozen=True)
class Meters:
    """Complex quantities that have a limit."""

    reading: sparse.csr_array
    """(meter, state)"""
    names: Shaped[np.ndarray, " meter"]
    element: Int[np.ndarray, " meter"]
    """The network's node or branch; −1 for a conductor within one node."""


@dataclass(frozen=True)
class Actuators:
    """Controls that rest while a sensor is in its band. A second, guarding sensor overrides it."""

    names: Shaped[np.ndarray, " control"]
    kind: Int[np.ndarray, " control"]
    travel: Float[np.ndarray, "control 2"]
    found: Float[np.ndarray, " control"]
    step: Float[np.ndarray, " control"]
    band: Float[np.ndarray, "sensor 2"]
    """Each control's own sensor, then each one's guard."""
    measure: Int[np.ndarray, " sensor"]
    sensor: Int[np.ndarray, " term"]
    """Ascending."""
    first: sparse.csr_array
    """(term, state)"""
    second: sparse.csr_array
    port_kvar: sparse.csr_array
    """(port, control): supplied at 1 p.u. for a setting of one."""
    tap_volts: sparse.csr_array
    """(tapped conductor, state)"""
    tap_amperes: sparse.csr_array
    tap_control: Int[np.ndarray, " tapped"]
    tap_nominal: Float[np.ndarray, " tapped"]


@dataclass(frozen=True)
class Circuit:
    """A port is where power is drawn: between two terminals, or one and the ground."""

    admittance: sparse.csc_array
    """(terminal, terminal), in siemens, with the sources' impedances and without the ports."""
    supply: sparse.csr_array
    """(terminal, supply): the amperes that each p.u. of a source's voltage drives in."""
    injection: sparse.csr_array
    """(terminal, input): those of each ampere at a port, and then of the taps' entries."""
    ports: sparse.csr_array
    """(port, state): its volts."""
    port_volts: Float[np.ndarray, " port"]
    """Nominal voltage."""
    shares: sparse.csr_array
    """(port, customer): how each customer's power is spread."""
    fixed_kva: Complex[np.ndarray, " port"]
    voltages: Meters
    """In p.u."""
    currents: Meters
    """In kVA at nominal voltage."""
    rating_kva: Float[np.ndarray, " current"]
    actuators: Actuators

    @property
    def unbalanced_customers(self) -> int:
        """How many do not load three phases equally."""
        return int((self.shares.max(axis=0).toarray() > 0.34).sum())
