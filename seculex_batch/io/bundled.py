"""The feeder that ships with the package: SimBench `1-LV-rural3--2-sw`, hourly."""

from dataclasses import dataclass, fields
from typing import Any

from scipy import sparse

from seculex_batch.grid.network import Network
from seculex_batch.io.case import Case, Horizon
from seculex_batch.io.scenario.assembly import Scenario, build_case
from seculex_batch.io.scenario.feeder import Feeder, extract
from seculex_batch.io.scenario.shapes import Shaped


def bundled_feeder() -> Feeder:
    data: dict[str, Any] = {name: values.copy() for name, values in extract().items()}
    load, pv, kvar = (
        Shaped(sparse.csr_array(data[f"{kind}_weights"]), data[f"{kind}_shapes"].astype(float))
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

    def load(self, horizon: Horizon, seed: int) -> Case:
        return build_case(bundled_feeder(), self, horizon, seed)
