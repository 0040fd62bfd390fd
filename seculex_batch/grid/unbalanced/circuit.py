"""An unbalanced network, conductor by conductor. A terminal is one conductor of one node."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Complex, Float, Int, Shaped
from scipy import sparse


@dataclass(frozen=True)
class Meters:
    """Complex quantities that have a limit, each a linear function of the terminals' volts."""

    reading: sparse.csr_array
    """(meter, terminal)"""
    names: Shaped[np.ndarray, " meter"]
    element: Int[np.ndarray, " meter"]
    """The network's node or branch."""


@dataclass(frozen=True)
class Circuit:
    """A port is where a customer draws power: between two terminals, or one and the ground."""

    admittance: sparse.csc_array
    """(terminal, terminal), in siemens, with the sources' impedances and without customers."""
    idle: Complex[np.ndarray, "terminal source"]
    """The volts without load, for each p.u. of a source's voltage."""
    ports: sparse.csr_array
    """(port, terminal): 1 where current leaves the network, and −1 where it returns."""
    port_volts: Float[np.ndarray, " port"]
    """Nominal voltage."""
    owner: Int[np.ndarray, " port"]
    """A customer's power is spread evenly over its ports."""
    voltages: Meters
    """In p.u."""
    currents: Meters
    """In kVA at nominal voltage, turned so that active power is real."""
    rating_share: Float[np.ndarray, " current"]
    """A conductor's rating over that of its branch."""
