"""Customers' inverters: Volt-VAr and Volt-Watt curves, and the standard ones."""

import math
from typing import NamedTuple

Points = tuple[tuple[float, float], ...]


class Curve(NamedTuple):
    """Points are (p.u., share). The share is level beyond the first and the last."""

    volt_var: Points = ()
    """Reactive power supplied, as a share of `var_of`."""
    volt_watt: Points = ()
    """The most active power, as a share of the inverter's `watt_kw`."""
    var_of: str = "rating"
    """`rating`; `spare`, which is what the output leaves of the kVA; or `output`."""
    watt_of_available: bool = False
    """Whether Volt-Watt's share is of the power available instead."""
    watt_priority: bool = False
    """Whether reactive power gives way at the kVA rating. Otherwise active power does."""
    least_output: float = 0.0
    """The share of its kVA below which an inverter need not give reactive power."""
    at_night: bool = False
    """Whether it may give reactive power while it generates nothing."""


class Inverter(NamedTuple):
    """All that a customer generates behind one set of curves, or at one power factor."""

    customer: int
    kva: float
    curve: Curve
    watt_kw: float
    most_kvar: tuple[float, float]
    """Absorbed, and supplied."""
    kvar_per_kw: float = 0.0
    """Supplied for each kW of output, where no Volt-VAr curve acts."""
    voltage_ratio: float = 1.0
    """The network's nominal voltage over the inverter's rated one."""
    peak_kw: float = math.inf
    """The generation behind it. Whatever else the customer has gives no support."""
    other_kw: float = 0.0
    """The peak of that other generation."""
    battery_kw: float = 0.0
    """A battery that is not behind it."""

    def acts(self, controls: bool) -> bool:
        """Whether it changes its customer's power. A fixed power factor is no control."""
        return bool(
            self.kvar_per_kw or (controls and (self.curve.volt_var or self.curve.volt_watt))
        )

    @classmethod
    def of(cls, customer: int, kva: float, curve: Curve) -> "Inverter":
        return cls(customer, kva, curve, kva, (kva, kva))


STANDARDS = ("as4777", "ieee1547", "vde4105")
_LEAST_OUTPUT = 0.2  # all three ask for their full reactive power only above this


def standard_curve(name: str, kva: float) -> Curve:
    """AS/NZS 4777.2:2020 region A, IEEE 1547-2018 category B, or VDE-AR-N 4105:2018's Q(U)."""
    if name == "as4777":
        var = ((207, 0.44), (220, 0.0), (240, 0.0), (258, -0.6))
        watt = ((253, 1.0), (260, 0.2))
        volt_var, volt_watt = (tuple((v / 230, y) for v, y in points) for points in (var, watt))
        return Curve(volt_var, volt_watt, least_output=_LEAST_OUTPUT)
    if name == "ieee1547":
        volt_var = ((0.92, 0.44), (0.98, 0.0), (1.02, 0.0), (1.08, -0.44))
        return Curve(volt_var, ((1.06, 1.0), (1.10, 0.2)), least_output=_LEAST_OUTPUT)
    ratio = 0.33 if kva <= 4.6 else 0.48
    volt_var = ((0.93, ratio), (0.97, 0.0), (1.03, 0.0), (1.07, -ratio))
    return Curve(volt_var, var_of="output", least_output=_LEAST_OUTPUT)
