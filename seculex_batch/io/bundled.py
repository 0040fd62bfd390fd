"""The feeder that ships with the package: SimBench `1-LV-rural3--2-sw`, in quarter hours."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy import sparse

from seculex_batch.errors import require
from seculex_batch.grid.network import Network
from seculex_batch.io.case import Case, Horizon
from seculex_batch.io.scenario.assembly import Scenario, build_case
from seculex_batch.io.scenario.feeder import Feeder, extract
from seculex_batch.io.scenario.shapes import Shaped

STEP_SECONDS = 900


def bundled_feeder() -> Feeder:
    data: dict[str, Any] = {name: values.copy() for name, values in extract().items()}
    load, pv, kvar = (
        Shaped(
            sparse.csr_array(data[f"{kind}_weights"]),
            data[f"{kind}_shapes"].astype(float),
            STEP_SECONDS,
        )
        for kind in ("load", "pv", "kvar")
    )
    return Feeder(
        network=Network(**{f.name: data[f.name] for f in fields(Network) if f.name in data}),
        names=data["customer_names"],
        node=data["customer_node"],
        load=load,
        pv=pv,
        battery_kw=data["battery_kw"],
        battery_kwh=data["battery_kwh"],
        notes=tuple(data["notes"]),
        power_factor=data["power_factor"],
        load_kvar=kvar,
    )


@dataclass(frozen=True)
class Bundled(Scenario):
    """`network=bundled`."""

    voltage_band: float | None = None
    band_centre: float | None = None
    cable_derating: float = 1.0

    def __post_init__(self) -> None:
        band = self.voltage_band
        require(band is None or 0 < band < 0.5, "network.voltage_band is in p.u., from 0 to 0.5")
        require(0 < self.cable_derating <= 1, "network.cable_derating is a share, up to 1")

    def _with_planning_limits(self, feeder: Feeder) -> Feeder:
        network, notes = feeder.network, list(feeder.notes)
        if (band := self.voltage_band) is not None:
            edges = (self.band_centre or network.source_pu[0]) + np.array([-band, band])
            network = replace(network, band_pu=np.tile(edges, (len(network.nodes), 1)))
            notes.append(
                f"Voltages may stray {band:g} p.u. from the source's, which leaves the rest of "
                "the band to the medium-voltage network (network.voltage_band)."
            )
        if (share := self.cable_derating) < 1:
            is_cable = network.node_kv[network.from_node] == network.node_kv[network.to_node]
            network = replace(network, limit_kw=network.limit_kw * np.where(is_cable, share, 1))
            notes.append(f"Cables may carry {share:.0%} of their rating (network.cable_derating).")
        return replace(feeder, network=network, notes=tuple(notes))

    def load(self, horizon: Horizon, seed: int) -> Case:
        feeder = self._with_planning_limits(bundled_feeder())
        if horizon.meter_minutes is None and (horizon.step_minutes or 60) * 60 % STEP_SECONDS == 0:
            horizon = replace(horizon, meter_minutes=STEP_SECONDS // 60)
        return build_case(feeder, self, horizon, seed)
