"""A pandapower net's loads, generators and storage, as one flat list."""

from typing import Any

import numpy as np
import pandas as pd

from seculex_batch.errors import refuse
from seculex_batch.grid.inverters import Curve, Inverter
from seculex_batch.io.notes import counted
from seculex_batch.io.pandapower.elements import buses, column, in_service, labels

LOADS = ("load", "asymmetric_load", "motor")
GENERATORS = ("sgen", "asymmetric_sgen", "gen")


def _megavolt_amperes(frame: Any, kind: str, notes: list[str]) -> np.ndarray:
    """What a load draws, what a generator feeds, and a store's rating."""
    if kind == "motor":
        share = column(frame, "loading_percent", 100) / column(frame, "efficiency_percent", 100)
        tan = np.tan(np.arccos(column(frame, "cos_phi", 1)))
        return column(frame, "pn_mech_mw") * share * (1 + 1j * tan)
    if kind == "storage":
        sizes = [np.abs(column(frame, key)) for key in ("p_mw", "sn_mva", "max_p_mw", "min_p_mw")]
        return np.fmax.reduce(sizes) + 0j
    if kind.startswith("asymmetric"):
        return _by_phase(frame, "p_{}_mw").sum(axis=1) + 1j * _by_phase(frame, "q_{}_mvar").sum(
            axis=1
        )
    mw, rating = column(frame, "p_mw"), column(frame, "max_p_mw")
    if kind in GENERATORS:
        rating = np.where(np.isnan(rating), column(frame, "sn_mva"), rating)
    if (idle := (mw == 0) & (rating > 0)).any():
        names = counted(labels(frame, kind)[idle], kind)
        notes.append(f"The power is 0 for {names}: max_p_mw, or else sn_mva, is taken as the peak.")
    return np.where(idle, rating, mw) + 1j * column(frame, "q_mvar", 0)


def _by_phase(frame: Any, key: str) -> np.ndarray:
    return np.stack([column(frame, key.format(phase), 0) for phase in "abc"], axis=1)


def _shares(frame: Any, kind: str) -> np.ndarray:
    """How each device's power is spread over the phases."""
    size = np.abs(_by_phase(frame, "p_{}_mw")) * kind.startswith("asymmetric")
    size += ~size.any(axis=1, keepdims=True)
    return size / size.sum(axis=1, keepdims=True)


def list_devices(net: Any, bus_node: np.ndarray, notes: list[str]) -> pd.DataFrame:
    """One row a supplied device: kind, index, name, node, profile, power drawn, and phases."""
    parts = []
    for kind in (*LOADS, *GENERATORS, "storage"):
        frame = in_service(net, kind, notes) if kind in net else pd.DataFrame()
        frame = frame[column(frame, "slack", 0) == 0]
        if not len(frame):
            continue
        names, scaling = labels(frame, kind), column(frame, "scaling", 1)
        if not scaling.all():
            notes.append(
                f"Scaling is 0, and so is the power, of {counted(names[scaling == 0], kind)}."
            )
        sign = -1 if kind in GENERATORS else 1
        energy = column(frame, "max_e_mwh", 0) - column(frame, "min_e_mwh", 0)
        kva = 1000 * sign * scaling * _megavolt_amperes(frame, kind, notes)
        part = {
            "kind": kind,
            "index": frame.index,
            "name": names,
            "node": bus_node[buses(net, frame, "bus")],
            "profile": frame["profile"].to_numpy() if "profile" in frame else None,
            "kw": kva.real,
            "kvar": kva.imag,
            "kva": 1000 * column(frame, "sn_mva"),
            **dict(zip("abc", _shares(frame, kind).T, strict=True)),
            "is_delta": (frame["type"].astype(str) == "delta").to_numpy()
            if "type" in frame
            else False,
            "kwh": 1000 * energy,
        }
        parts.append(pd.DataFrame(part))
    refuse("the network", [] if parts else ["there is no load, generator or storage in service"])
    devices = pd.concat(parts, ignore_index=True)
    unusable = devices[~np.isfinite(devices.kw + devices.kvar) | ~(devices.kwh >= 0)]
    faults = unusable.kind + " '" + unusable.name + "' has a missing or impossible power or energy"
    refuse("the network", faults.tolist())
    if len(cut_off := devices.name[devices.node < 0]):
        notes.append(f"Without supply and left out: {counted(cut_off.tolist(), 'device')}.")
    notes.append("Devices draw constant power: their dependence on voltage is not read.")
    return devices[devices.node >= 0].reset_index(drop=True)


def batteries(devices: pd.DataFrame, owner: np.ndarray, customers: int) -> list[np.ndarray]:
    """Each customer's storage, in kW and in kWh."""
    stores = (devices.kind == "storage").to_numpy()
    sizes = (devices[size].abs() * stores for size in ("kw", "kwh"))
    return [np.bincount(owner, size, customers) for size in sizes]


def inverters_of(devices: pd.DataFrame, owner: np.ndarray) -> tuple[Inverter, ...]:
    """The customers whose generators have a power factor."""
    generators = devices.assign(owner=owner)[(devices.kw < 0) & (devices.kind != "storage")]
    totals = generators.groupby("owner")[["kw", "kvar"]].sum()
    return tuple(
        Inverter.of(int(customer), -kw, Curve())._replace(kvar_per_kw=kvar / kw, peak_kw=-kw)
        for customer, kw, kvar in totals.itertuples()
        if kvar
    )
