"""Contracts and prices, for networks whose data has none."""

import math
from dataclasses import dataclass

import numpy as np

from seculex_batch.errors import require
from seculex_batch.grid.network import Customers
from seculex_batch.io.scenario.feeder import Feeder
from seculex_batch.io.scenario.uptake import Devices, generator


@dataclass(frozen=True)
class Terms:
    contract_kw: float = 15.0
    guaranteed_kw: float = 1.5
    import_price: float = 0.30
    export_price: float = 0.08
    price_spread: float = 0.25
    lost_load_price: float = 3.0
    battery_efficiency: float = 0.95

    def __post_init__(self) -> None:
        for key, value in vars(self).items():
            require(math.isfinite(value), f"network.terms.{key} must be a finite number")
        require(
            0 <= self.guaranteed_kw <= self.contract_kw,
            "network.terms.guaranteed_kw must lie between 0 and network.terms.contract_kw",
        )
        require(0 <= self.price_spread <= 1, "network.terms.price_spread is a share, 0 to 1")
        require(self.lost_load_price >= 0, "network.terms.lost_load_price cannot be negative")
        require(
            0 < self.battery_efficiency <= 1,
            "network.terms.battery_efficiency is a share, above 0 and at most 1",
        )

    @property
    def notes(self) -> list[str]:
        return [
            f"Contracts cover each customer's own devices, and at least {self.contract_kw:g} kW of "
            f"import where there is load. Of that, {self.guaranteed_kw:g} kW is guaranteed, or the "
            "peak load if less; no export is (network.terms).",
            f"Flat prices are {self.import_price:g} €/kWh for import and {self.export_price:g} for "
            f"export, varied by up to {self.price_spread:.0%} between customers. Load that is "
            f"never served costs {self.lost_load_price:g} €/kWh (network.terms).",
        ]

    def customers(
        self,
        feeder: Feeder,
        devices: Devices,
        load_kw: np.ndarray,
        pv_kw: np.ndarray,
        seed: int,
        battery_kw: np.ndarray,
    ) -> Customers:
        """With contracts for these peaks."""
        spread = 1 + self.price_spread * generator(seed, "prices").uniform(-1, 1, (2, len(load_kw)))
        inverters = tuple(
            each._replace(
                other_kw=max(float(pv_kw[each.customer]) - each.peak_kw, 0.0),
                battery_kw=float(battery_kw[each.customer]),
            )
            for each in feeder.inverters
        )
        return Customers(
            names=feeder.names,
            node=feeder.node,
            contract_lower_kw=0.0 - np.ceil(pv_kw + battery_kw),
            contract_upper_kw=np.maximum(
                np.ceil(load_kw + battery_kw), self.contract_kw * (load_kw > 0)
            ),
            guaranteed_lower_kw=np.zeros(len(load_kw)),
            guaranteed_upper_kw=np.minimum(self.guaranteed_kw, load_kw),
            passive=devices.passive,
            weight=np.ones(len(load_kw)),
            import_price=self.import_price * spread[0],
            export_price=self.export_price * spread[1],
            battery_kw=battery_kw,
            battery_kwh=devices.battery_kwh,
            power_factor=np.array(1.0) if feeder.power_factor is None else feeder.power_factor,
            inverters=inverters,
            battery_efficiency=np.array(self.battery_efficiency),
            lost_load_price=np.array(self.lost_load_price),
        )
