"""Three-winding transformers and extended wards, as the simpler elements that they stand for."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from seculex_batch.errors import refuse
from seculex_batch.io.pandapower.elements import buses, column, in_service, labels

SIDES = ("hv", "mv", "lv")
_TAPS = ("tap_pos", "tap_neutral", "tap_min", "tap_max", "tap_step_percent", "tap_step_degree")


def expanded(net: Any, notes: list[str]) -> Any:
    """A copy of the net with new buses after its own, which `bus.internal` marks.

    `trafo.winding` names the three-winding transformer and the side that a row comes from, and
    `net.holders` the buses whose voltage an extended ward holds.
    """
    net = copy.copy(net)
    net["bus"], net["trafo"] = net.bus.assign(internal=False), net.trafo.assign(winding=None)
    net["holders"] = pd.DataFrame({"name": [], "bus": [], "vm_pu": []})
    if "trafo3w" in net and len(frame := in_service(net, "trafo3w", notes)):
        _add_windings(net, frame)
    if "xward" in net and len(frame := in_service(net, "xward", notes)):
        _add_sources(net, frame)
    return net


def _append(net: Any, kind: str, rows: dict[str, Any]) -> np.ndarray:
    new = pd.DataFrame(rows).assign(in_service=True)
    new.index += int(net[kind].index.max()) + 1 if len(net[kind]) else 0
    net[kind] = pd.concat([net[kind].astype(object), new.astype(object)])
    return new.index.to_numpy()


def _add_buses(net: Any, frame: Any, beside: str, names: np.ndarray) -> np.ndarray:
    like = net.bus.iloc[buses(net, frame, beside)]
    rows = {key: like[key].to_numpy() for key in ("vn_kv", "geo") if key in like}
    return _append(net, "bus", rows | {"name": names, "internal": True})


def _add_windings(net: Any, frame: Any) -> None:
    names, count = labels(frame, "trafo3w"), len(frame)
    tabulated = names[column(frame, "tap_dependency_table", 0) == 1]
    refuse("the network", [f"trafo3w {n!r} has a tap table, which is not read" for n in tabulated])
    star = _add_buses(net, frame, "hv_bus", names + " (star point)")
    mva = np.array([column(frame, f"sn_{side}_mva") for side in SIDES])
    z, r = (
        np.array([column(frame, f"{v}_{side}_percent") for side in SIDES]) for v in ("vk", "vkr")
    )
    # The pairs are hv-mv, mv-lv and lv-hv, each on the smaller of its two ratings.
    pairs = (r + 1j * np.sqrt(z**2 - r**2)) / np.minimum(mva, np.roll(mva, -1, axis=0))
    legs = (pairs + np.roll(pairs, 1, axis=0) - np.roll(pairs, -1, axis=0)) / 2 * mva
    at_star, switches = column(frame, "tap_at_star_point", 0) == 1, net.switch.copy()
    for side, leg, rating in zip(SIDES, legs, mva, strict=True):
        own, tapped = frame[f"{side}_bus"].to_numpy(), frame["tap_side"].astype(str) == side
        lossy = frame.get("loss_side", pd.Series("hv", frame.index)).astype(str) == side
        rows: dict[str, Any] = {key: np.where(tapped, column(frame, key), np.nan) for key in _TAPS}
        # A tap at the star point divides the other winding's turns instead.
        steps = rows["tap_pos"] - rows["tap_neutral"]
        divided = -rows["tap_step_percent"] / (1 + steps * rows["tap_step_percent"] / 100)
        rows["tap_step_percent"] = np.where(at_star, divided, rows["tap_step_percent"])
        rows |= {
            "name": names + f" {side}",
            "winding": [(index, side) for index in frame.index],
            "hv_bus": own if side == "hv" else star,
            "lv_bus": star if side == "hv" else own,
            "sn_mva": rating,
            "vn_hv_kv": column(frame, "vn_hv_kv"),
            "vn_lv_kv": column(frame, f"vn_{side}_kv"),
            "vk_percent": np.where(leg.imag < 0, -1, 1) * np.abs(leg),
            "vkr_percent": leg.real,
            "pfe_kw": column(frame, "pfe_kw", 0) * lossy.to_numpy(),
            "i0_percent": column(frame, "i0_percent", 0) * lossy.to_numpy(),
            "shift_degree": column(frame, f"shift_{side}_degree", 0),
            "tap_side": np.where(at_star == (side == "hv"), "lv", "hv"),
            "tap_changer_type": np.asarray(frame.get("tap_changer_type", [None] * count)),
            "max_loading_percent": column(frame, "max_loading_percent"),
        }
        for index, bus, new in zip(frame.index, own, _append(net, "trafo", rows), strict=True):
            mine = (net.switch.et == "t3") & (net.switch.element == index) & (net.switch.bus == bus)
            switches.loc[mine, "et"], switches.loc[mine, "element"] = "t", new
    net["switch"] = switches


def _add_sources(net: Any, frame: Any) -> None:
    names = labels(frame, "xward")
    behind = _add_buses(net, frame, "bus", names + " (source)")
    base_ohm = column(net.bus, "vn_kv")[buses(net, frame, "bus")] ** 2
    rows = {f"{a}{w}_pu": column(frame, f"{a}_ohm") / base_ohm for a in "rx" for w in ("ft", "tf")}
    ends = {"from_bus": frame["bus"].to_numpy(), "to_bus": behind}
    _append(net, "impedance", rows | ends | {"name": names, "sn_mva": np.ones(len(frame))})
    net["holders"] = pd.DataFrame({"name": names, "bus": behind, "vm_pu": column(frame, "vm_pu")})
