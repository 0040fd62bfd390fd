"""What moves by itself on a balanced network: taps, capacitors and generators' reactive power."""

import math
from typing import NamedTuple


class TapChanger(NamedTuple):
    """It rests wherever the compensated voltage is in its band, or at the end of its travel."""

    name: str
    branch: int
    tapped_node: int
    """The end of the branch whose winding has the taps."""
    travel: tuple[float, float]
    """The fewest and the most turns, as shares of those that the branch's ratio stands for."""
    node: int
    """Whose voltage it regulates."""
    band: tuple[float, float]
    """In p.u."""
    compensation: tuple[float, float] = (0.0, 0.0)
    """The line drop's r and x, in p.u. for each kVA that the branch delivers."""
    v_limit: float = math.inf
    """The most voltage at the transformer itself."""
    step: float = 0.0


class CapacitorBank(NamedTuple):
    """It may be on or off while what it senses is in its band."""

    name: str
    node: int
    kvar: float
    """Supplied at 1 p.u. with every step on."""
    found: float
    """The share of that which is on in the model."""
    sensed_node: int
    band: tuple[float, float] = (-math.inf, math.inf)
    """In p.u., or in kvar if there is a `sensed_branch`."""
    sensed_branch: int = -1
    """Whose reactive power it senses, as that enters from `sensed_node`."""
    override: tuple[float, float] = (-math.inf, math.inf)
    """Below this voltage band it is on, and above it off, whatever else it senses."""
    step: float = 1.0


class VoltageHolder(NamedTuple):
    """A generator that holds its node's voltage with reactive power."""

    name: str
    node: int
    pu: float
    kvar: tuple[float, float] = (-math.inf, math.inf)
    """The least and the most that it supplies."""


class Controls(NamedTuple):
    taps: tuple[TapChanger, ...] = ()
    banks: tuple[CapacitorBank, ...] = ()
    holders: tuple[VoltageHolder, ...] = ()
    unmodelled: tuple[str, ...] = ()
    """A sentence for each control that a model with voltage can only freeze."""
