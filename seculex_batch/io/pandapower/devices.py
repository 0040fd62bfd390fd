"""A pandapower net's loads, generators and storage, as one flat list."""

from typing import Any

import numpy as np
import pandas as pd

from seculex_batch.errors import refuse
from seculex_batch.io.notes import counted
from seculex_batch.io.pandapower.elements import buses, column, in_service, labels

LOADS = ("load", "asymmetric_load", "motor")
GENERATORS = ("sgen", "asymmetric_sgen", "gen")


def _megawatts(frame: Any, kind: str, notes: list[str]) -> np.ndarray:
    names = labels(frame, kind)
    if kind == "motor":
        share = column(frame, "loading_percent", 100) / column(frame, "efficiency_percent", 100)
        return column(frame, "pn_mech_mw") * share
    if kind == "storage":
        return np.fmax(np.abs(column(frame, "p_mw")), column(frame, "sn_mva"))
    if kind.startswith("asymmetric"):
        notes.append(f"The phases of {counted(names, kind)} are summed, as if balanced.")
        return np.sum([column(frame, f"p_{phase}_mw") for phase in "abc"], axis=0)
    if kind == "gen":
        notes.append(f"The voltage control of {counted(names, 'generator')} is ignored.")
    return column(frame, "p_mw")


def list_devices(net: Any, bus_node: np.ndarray, notes: list[str]) -> pd.DataFrame:
    """One row a supplied device: kind, name, node, profile, kw (withdrawal) and kwh."""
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
        part = {
            "kind": kind,
            "name": names,
            "node": bus_node[buses(net, frame, "bus")],
            "profile": frame["profile"].to_numpy() if "profile" in frame else None,
            "kw": 1000 * sign * scaling * _megawatts(frame, kind, notes),
            "kwh": 1000 * energy,
        }
        parts.append(pd.DataFrame(part))
    refuse("the network", [] if parts else ["there is no load, generator or storage in service"])
    devices = pd.concat(parts, ignore_index=True)
    unusable = devices[~np.isfinite(devices.kw) | ~(devices.kwh >= 0)]
    faults = unusable.kind + " '" + unusable.name + "' has a missing or impossible power or energy"
    refuse("the network", faults.tolist())
    if len(cut_off := devices.name[devices.node < 0]):
        notes.append(f"Without supply and left out: {counted(cut_off.tolist(), 'device')}.")
    notes.append("Devices' own reactive power and voltage dependence are not read.")
    return devices[devices.node >= 0].reset_index(drop=True)


def batteries(devices: pd.DataFrame, owner: np.ndarray, customers: int) -> list[np.ndarray]:
    """Each customer's storage, in kW and in kWh."""
    stores = (devices.kind == "storage").to_numpy()
    sizes = (devices[size].abs() * stores for size in ("kw", "kwh"))
    return [np.bincount(owner, size, customers) for size in sizes]
