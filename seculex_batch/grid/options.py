"""The keys that physics models share, and the sides of a thermal limit."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Shaped

from seculex_batch.errors import refuse, require
from seculex_batch.grid.conditions import Conditions, ReactiveLoad, Usage
from seculex_batch.grid.network import Customers, Network

USUAL_BAND = 0.9, 1.1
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
class PhysicsOptions:
    controls: bool = field(default=True, kw_only=True)
    """False freezes taps, capacitors and inverters."""
    security: str = field(default="box", kw_only=True)

    def __post_init__(self) -> None:
        require(
            self.security in ("box", "two_corners"),
            f"security is {self.security!r}; choose box or two_corners",
        )


@dataclass(frozen=True)
class VoltageOptions(PhysicsOptions):
    """Voltages are in per unit of each node's nominal voltage. None keeps the model's own."""

    v_source: float | None = None
    v_min: float | None = None
    v_max: float | None = None
    power_factor: float | None = None
    """Every customer's, with reactive power of the same sign as active power."""
    kvar_per_kw: float = 0.0
    """The reactive contract as a share of the active one. Zero gives no reactive envelopes."""

    def __post_init__(self) -> None:
        super().__post_init__()
        low, high = (
            own if new is None else new for own, new in zip(USUAL_BAND, self._band, strict=True)
        )
        require(
            0 < low < high < 2,
            f"v_min is {low} and v_max is {high}; they are in p.u., with 0 < v_min < v_max < 2",
        )
        require(
            self.v_source is None or 0 < self.v_source < 2,
            f"v_source is {self.v_source}; it is in p.u., between 0 and 2",
        )
        require(
            self.power_factor is None or 0 < self.power_factor <= 1,
            f"power_factor is {self.power_factor}; it must be above 0 and at most 1",
        )
        require(
            0 <= self.kvar_per_kw < math.inf,
            f"kvar_per_kw is {self.kvar_per_kw}; it must be zero or positive",
        )
        require(
            self.power_factor in (None, 1) or not self.kvar_per_kw,
            "set either power_factor or kvar_per_kw: a reactive envelope leaves each customer "
            "free to choose its own power factor",
        )

    @property
    def _band(self) -> tuple[float | None, float | None]:
        return self.v_min, self.v_max

    @property
    def channel_kva(self) -> Complex[np.ndarray, " kind"]:
        """The complex power of one unit of an active channel, and of a reactive one if any."""
        if self.kvar_per_kw:
            return np.array([1, 1j])
        return np.array([1 + 1j * math.tan(math.acos(self.power_factor or 1.0))])

    def band(self, network: Network) -> Float[np.ndarray, "node 2"]:
        """The keys where they are set; else what the model states; else the usual band."""
        band = np.tile(USUAL_BAND, (len(network.nodes), 1))
        if network.band_pu is not None:
            band = np.where(np.isnan(network.band_pu), band, network.band_pu)
        for side, limit in enumerate(self._band):
            band[:, side] = band[:, side] if limit is None else limit
        crossed = np.setdiff1d(np.flatnonzero(band[:, 0] >= band[:, 1]), network.sources)
        cause = "has a band of {:g} to {:g} p.u.; set both v_min and v_max"
        refuse(
            "the network", [f"node {network.nodes[n]!r} {cause.format(*band[n])}" for n in crossed]
        )
        return band

    def conditions(self, network: Network, customers: Customers) -> Conditions:
        own = network.supplies.pu
        source_pu = own if self.v_source is None else np.full(len(own), float(self.v_source))
        return Conditions(network.limit_kw[:, None], source_pu[:, None], Usage.none(len(customers)))

    def reactive_load(self, customers: Customers) -> ReactiveLoad:
        return ReactiveLoad.of(customers, self.power_factor is None, bool(self.kvar_per_kw))
