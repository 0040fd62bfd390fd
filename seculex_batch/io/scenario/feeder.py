"""A network with the devices that its data names, before any assumption about the future."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from jaxtyping import Float, Int
from jaxtyping import Shaped as Array

from seculex_batch.grid.inverters import Inverter
from seculex_batch.grid.network import Network
from seculex_batch.io.scenario.shapes import Shaped

EXTRACT = Path(__file__).parents[1] / "data" / "simbench_lv_rural3.npz"
HOME_KW = 50.0
"""The largest peak load that still counts as a home."""
NEARLY_REACTIVE = 5.0
"""The kvar for each kW above which a load's reactive power is not tied to its import."""


@dataclass(frozen=True)
class Feeder:
    network: Network
    names: Array[np.ndarray, " customer"]
    node: Int[np.ndarray, " customer"]
    load: Shaped
    pv: Shaped
    battery_kw: Float[np.ndarray, " customer"]
    battery_kwh: Float[np.ndarray, " customer"]
    notes: tuple[str, ...] = ()
    power_factor: Float[np.ndarray, " customer"] | None = None
    """Of each load as a whole; negative if it leads."""
    load_kvar: Shaped | None = None
    """Reactive load, for the customers whose data gives it a shape of its own."""
    inverters: tuple[Inverter, ...] = ()
    source_pu: Shaped | None = None
    """By supply, if the source voltage follows a shape."""


@cache
def extract() -> dict[str, np.ndarray]:
    """The arrays that pipelines/extract_simbench.py took from SimBench."""
    with np.load(EXTRACT, allow_pickle=False) as file:
        return {name: a.astype(object) if a.dtype.kind == "U" else a for name, a in file.items()}


def standard_shapes(kind: str) -> Float[np.ndarray, "shape hour"]:
    """SimBench's hourly shapes of 2016: `home`, `business`, or `solar` per kW of panels."""
    return extract()[f"standard_{kind}"].astype(float)


def power_factors(kw: np.ndarray, kvar: np.ndarray) -> Float[np.ndarray, " customer"]:
    """Negative where a load leads; 1 where it has next to no active power."""
    usable = (kw > 0) & (np.abs(kvar) <= NEARLY_REACTIVE * kw)
    factor = np.divide(kw, np.hypot(kw, kvar), out=np.ones(len(kw)), where=usable)
    return np.where(usable & (kvar < 0) & (factor < 1), -factor, factor)


def standard_power(
    load_kw: Float[np.ndarray, " customer"],
    pv_kw: Float[np.ndarray, " customer"],
    notes: list[str],
    steady_kw: tuple[np.ndarray, np.ndarray] | None = None,
) -> tuple[Shaped, Shaped]:
    """Load and PV for a network that gives only one figure a customer, taken as its peak.

    `steady_kw` is more load and more generation, which never change.
    """
    homes, solar = standard_shapes("home"), standard_shapes("solar")
    district = homes.mean(axis=0) + standard_shapes("business").mean(axis=0) / 2
    everyone = np.arange(len(load_kw))

    def scaled(side: int, size_kw: np.ndarray, shape: np.ndarray, shapes: np.ndarray) -> Shaped:
        unit = np.vstack([shapes / shapes.max(axis=1, keepdims=True), np.ones(shapes.shape[1])])
        steady = np.zeros(0) if steady_kw is None else steady_kw[side]
        who = np.flatnonzero(steady)
        shape, size_kw = np.append(shape, [len(shapes)] * len(who)), np.append(size_kw, steady[who])
        return Shaped.of(len(everyone), np.append(everyone, who), shape.astype(int), size_kw, unit)

    notes.append(
        "The network has no profiles. Each load is taken as the yearly peak of a SimBench "
        f"household shape or, above {HOME_KW:g} kW, of a mix of households and businesses; "
        "each generator as the peak of a SimBench PV shape (network.profiles)."
    )
    load_shape = np.where(load_kw > HOME_KW, len(homes), everyone % len(homes))
    load = scaled(0, load_kw, load_shape, np.vstack([homes, district]))
    return load, scaled(1, pv_kw, everyone % len(solar), solar)
