"""pandapower's lines, transformers and switches as π sections, as its power flow models them."""

from typing import Any

import numpy as np

from seculex_batch.errors import refuse
from seculex_batch.io.notes import counted
from seculex_batch.io.pandapower.branches import Branches

PLACEHOLDER_KA = 100.0
"""Published cases write 99999 kA and the like where they have no rating."""
SWITCH_R_OVER_X = 2.0
_CLOSED_PU = 1e-8  # on 1 MVA: enough to divide the flow in a loop of switches


def labels(frame: Any, kind: str) -> np.ndarray:
    """Each element's name, or its kind and index where it has none."""
    given = frame["name"].astype(object).where(frame["name"].notna(), "")
    return np.array([str(name).strip() or f"{kind} {i}" for i, name in given.items()], object)


def column(frame: Any, name: str, default: float = np.nan) -> np.ndarray:
    """A numeric column, with `default` where it is empty or absent."""
    if name not in frame:
        return np.full(len(frame), default, float)
    values = frame[name].astype("Float64").to_numpy(float, na_value=np.nan)
    return np.where(np.isnan(values), default, values)


def in_service(net: Any, kind: str, notes: list[str]) -> Any:
    frame = net[kind]
    active = column(frame, "in_service", 1) == 1
    if not active.all():
        notes.append(f"Out of service and left out: {counted(labels(frame[~active], kind), kind)}.")
    return frame[active]


def buses(net: Any, frame: Any, name: str) -> np.ndarray:
    """The position in `net.bus` of each element's bus."""
    position = net.bus.index.get_indexer(frame[name])
    faults = [f"{name} {bus} does not exist" for bus in frame[name][position < 0]]
    refuse("the network", faults)
    return position


def _usable_share(frame: Any, kind: str, notes: list[str]) -> np.ndarray:
    share = column(frame, "max_loading_percent", 100) / 100
    if (share != 1).any():
        names = labels(frame, kind)[share != 1]
        notes.append(f"max_loading_percent scales the rating of {counted(names, kind)}.")
    return share * column(frame, "df", 1) * column(frame, "parallel", 1)


def lines(net: Any, frame: Any, rating_a: float | None, notes: list[str]) -> Branches:
    start, end = buses(net, frame, "from_bus"), buses(net, frame, "to_bus")
    kv, names = column(net.bus, "vn_kv"), labels(frame, "line")
    length, parallel = column(frame, "length_km"), column(frame, "parallel", 1)
    series = column(frame, "r_ohm_per_km") + 1j * column(frame, "x_ohm_per_km")
    shunt = 1e-6 * column(frame, "g_us_per_km", 0)
    shunt = shunt + 2e-9j * np.pi * net.f_hz * column(frame, "c_nf_per_km", 0)
    ampere = 1000 * column(frame, "max_i_ka")
    unrated = ~(ampere < 1000 * PLACEHOLDER_KA) | (ampere == 0)
    if unrated.any():
        applied = f"{rating_a:g} A is assumed" if rating_a else "there is no thermal limit"
        notes.append(
            f"There is no real rating for {counted(names[unrated], 'line')}: "
            f"{applied} (network.line_rating_a)."
        )
    ampere = np.where(unrated, rating_a or np.inf, ampere)
    limit = 3**0.5 * kv[start] * ampere * _usable_share(frame, "line", notes)
    base = (kv[end] / kv[start]) ** 2  # pandapower refers a line to its from_bus.
    impedance, admittance = series * length / parallel * base, shunt * length * parallel / base
    ones = np.ones(len(frame))
    zero_ohm = column(frame, "r0_ohm_per_km") + 1j * column(frame, "x0_ohm_per_km")
    across = parallel / (zero_ohm * length * base)
    own = (
        across
        + 1e-9j * np.pi * net.f_hz * column(frame, "c0_nf_per_km", 0) * length * parallel / base
    )
    zero = np.array([[own, -across], [-across, own]]).transpose(2, 0, 1)
    return Branches(names, start, end, limit, impedance, admittance, ones, 0 * ones, zero)


def switches(net: Any, frame: Any) -> Branches:
    """Closed bus-bus switches that have an impedance or a rating."""
    start, end = buses(net, frame, "bus"), buses(net, frame, "element")
    kv = column(net.bus, "vn_kv")[end]
    ohm = np.maximum(column(frame, "z_ohm", 0), _CLOSED_PU * kv**2)
    impedance = ohm * np.exp(1j * np.arctan(1 / SWITCH_R_OVER_X))
    return Branches.plain(labels(frame, "switch"), start, end, switch_kva(net, frame), impedance)


def switch_kva(net: Any, frame: Any) -> np.ndarray:
    """Each switch's rating at the nominal voltage of its bus."""
    ka = column(frame, "in_ka", np.inf)
    ka = np.where((ka > 0) & (ka < PLACEHOLDER_KA), ka, np.inf)
    return 3**0.5 * column(net.bus, "vn_kv")[buses(net, frame, "bus")] * 1000 * ka


def impedances(net: Any, frame: Any) -> Branches:
    start, end = buses(net, frame, "from_bus"), buses(net, frame, "to_bus")
    names = labels(frame, "impedance")
    forth, back = (column(frame, f"r{w}_pu") + 1j * column(frame, f"x{w}_pu") for w in ("ft", "tf"))
    uneven = names[~np.isclose(forth, back) & np.isfinite(forth)]
    refuse("the network", [f"impedance {name!r} differs with the direction" for name in uneven])
    ohm = forth * column(net.bus, "vn_kv")[end] ** 2 / column(frame, "sn_mva")
    return Branches.plain(names, start, end, np.full(len(frame), np.inf), ohm)


def _taps(frame: Any, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The complex factors by which the taps scale the HV and the LV winding."""
    names, factor = labels(frame, "trafo"), np.ones((2, len(frame)), complex)
    tabulated = names[column(frame, "tap_dependency_table", 0) == 1]
    refuse("the network", [f"trafo {n!r} has a tap table, which is not read" for n in tabulated])
    for tap in ("tap", "tap2"):
        if f"{tap}_changer_type" not in frame:
            continue
        steps = np.nan_to_num(column(frame, f"{tap}_pos") - column(frame, f"{tap}_neutral"))
        size = steps * column(frame, f"{tap}_step_percent", 0) / 100
        angle = np.deg2rad(column(frame, f"{tap}_step_degree", 0))
        kind = frame[f"{tap}_changer_type"].astype(str).to_numpy()
        turn = np.where(angle != 0, steps * angle, 2 * np.arcsin(size / 2))
        scales, turns = np.isin(kind, ["Ratio", "Symmetrical"]), kind == "Ideal"
        change = np.select([scales, turns], [1 + size * np.exp(1j * angle), np.exp(1j * turn)], 1)
        for winding, side in zip(factor, ("hv", "lv"), strict=True):
            winding *= np.where(frame[f"{tap}_side"].astype(str) == side, change, 1)
        if len(ignored := names[(steps != 0) & ~scales & ~turns]):
            notes.append(
                f"As in pandapower, the tap position of {counted(ignored, 'transformer')} "
                f"has no effect, because no {tap}_changer_type is set."
            )
    return factor[0], factor[1]


def transformers(net: Any, frame: Any, notes: list[str]) -> Branches:
    high, low = buses(net, frame, "hv_bus"), buses(net, frame, "lv_bus")
    kv, names = column(net.bus, "vn_kv"), labels(frame, "trafo")
    tap_high, tap_low = _taps(frame, notes)
    rated_low = column(frame, "vn_lv_kv")
    winding_high, winding_low = column(frame, "vn_hv_kv") * abs(tap_high), rated_low * abs(tap_low)
    mva, parallel = column(frame, "sn_mva"), column(frame, "parallel", 1)

    z, r = column(frame, "vk_percent") / 100, column(frame, "vkr_percent") / 100
    series = (r + 1j * np.sign(z) * np.sqrt(z**2 - r**2)) * winding_low**2 / mva / parallel
    iron = column(frame, "pfe_kw", 0) / 1000
    magnetising = column(frame, "i0_percent", 0) / 100 * mva
    core = iron - 1j * np.sqrt(np.maximum(magnetising**2 - iron**2, 0))
    core = core * parallel / winding_low**2
    uneven = np.zeros(len(frame), bool)
    for part in ("resistance", "reactance"):
        uneven |= (column(frame, f"leakage_{part}_ratio_hv", 0.5) != 0.5) & (core != 0)
    refuse("the network", [f"trafo {n!r} splits its leakage unevenly" for n in names[uneven]])
    # The star-delta transform of a symmetric T section.
    star = 1 + series * core / 4

    # Each winding has its rated current; the one that reaches it first sets the limit.
    limit = 1000 * mva * kv[low] / rated_low * np.minimum(1, abs(tap_high / tap_low))
    turns = winding_high / winding_low
    return Branches(
        names=names,
        from_node=high,
        to_node=low,
        limit_kw=limit * _usable_share(frame, "trafo", notes),
        impedance_ohm=series * star,
        shunt_siemens=core / star,
        ratio=turns * kv[low] / kv[high],
        shift_degree=column(frame, "shift_degree", 0) + np.angle(tap_high / tap_low, deg=True),
        zero_siemens=_zero_sequence(frame, turns)
        * (mva * parallel / winding_low**2)[:, None, None],
    )


def _zero_sequence(frame: Any, turns: np.ndarray) -> np.ndarray:
    """In per unit of the LV winding: a T section, of which the vector group earths the ends."""
    z, r = (column(frame, f"{name}0_percent") / 100 for name in ("vk", "vkr"))
    z, r = (
        np.where(a == 0, column(frame, f"{n}_percent") / 100, a) for a, n in ((z, "vk"), (r, "vkr"))
    )
    leakage, share = r + 1j * np.sqrt(z**2 - r**2), column(frame, "si0_hv_partial")
    core = (
        z
        * column(frame, "mag0_percent")
        / 100
        * np.exp(1j * np.arctan2(1, column(frame, "mag0_rx")))
    )
    high, low = share * leakage, (1 - share) * leakage
    both = np.array([[(low + core) / turns**2, -core / turns], [-core / turns, high + core]])
    both /= high * low + core * leakage
    only_low = np.array([[0, 0], [0, 1]])[..., None]
    group = frame.get("vector_group", frame["name"].map(lambda _: "")).astype(str).str.lower()
    group = group.str.rstrip("0123456789").to_numpy()
    kinds = [group == name for name in ("ynyn", "dyn", "yzn")]
    matrix = np.select(kinds, [both, both * only_low, only_low / (low + core)], np.nan)
    return matrix.transpose(2, 0, 1)
