"""The keys shared by every model that knows voltage, and the sides of a thermal limit."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Shaped

from seculex_batch.errors import require

POLYGON_SIDES = 16
"""An inner polygon of so many sides reaches at least 98 % of a rating in every direction."""


class Sides(NamedTuple):
    """A flow s = p + jq is within its rating if Re(conj(normal)·s) ≤ rating on every side."""

    normal: Complex[np.ndarray, " side"]
    names: Shaped[np.ndarray, " side"]

    @classmethod
    def along(cls, direction: complex = 1.0) -> "Sides":
        """For a flow that keeps to one line through the origin."""
        normal = np.array([1, -1], complex) * direction / abs(direction)
        return cls(normal, np.array(["import", "export"], object))

    @classmethod
    def polygon(cls) -> "Sides":
        """With corners on the axes, so that purely active power keeps the whole rating."""
        angle = (np.arange(POLYGON_SIDES) + 0.5) * 2 * np.pi / POLYGON_SIDES
        names = np.array([f"at {degrees:.0f}°" for degrees in np.degrees(angle)], object)
        return cls(np.exp(1j * angle) / np.cos(np.pi / POLYGON_SIDES), names)


@dataclass(frozen=True)
class VoltageOptions:
    """Voltages are in per unit of each node's nominal voltage."""

    v_source: float | None = None
    """None keeps the network's own."""
    v_min: float = 0.9
    v_max: float = 1.1
    power_factor: float = 1.0
    """Every customer's, with reactive power of the same sign as active power."""
    kvar_per_kw: float = 0.0
    """The reactive contract as a share of the active one. Zero gives no reactive envelopes."""

    def __post_init__(self) -> None:
        require(
            0 < self.v_min < self.v_max < 2,
            f"v_min is {self.v_min} and v_max is {self.v_max}; they are in p.u., "
            "with 0 < v_min < v_max < 2",
        )
        require(
            self.v_source is None or 0 < self.v_source < 2,
            f"v_source is {self.v_source}; it is in p.u., between 0 and 2",
        )
        require(
            0 < self.power_factor <= 1,
            f"power_factor is {self.power_factor}; it must be above 0 and at most 1",
        )
        require(
            0 <= self.kvar_per_kw < math.inf,
            f"kvar_per_kw is {self.kvar_per_kw}; it must be zero or positive",
        )
        require(
            self.power_factor == 1 or not self.kvar_per_kw,
            "set either power_factor or kvar_per_kw: a reactive envelope leaves each customer "
            "free to choose its own power factor",
        )

    @property
    def channel_kva(self) -> Complex[np.ndarray, " kind"]:
        """The complex power of one unit of an active channel, and of a reactive one if any."""
        if self.kvar_per_kw:
            return np.array([1, 1j])
        return np.array([1 + 1j * math.tan(math.acos(self.power_factor))])

    def source_pu(self, own: Float[np.ndarray, " source"]) -> Float[np.ndarray, "source 1"]:
        return (own if self.v_source is None else np.full(len(own), self.v_source))[:, None]
