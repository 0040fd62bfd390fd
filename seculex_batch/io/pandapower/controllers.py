"""A pandapower net's shunts and wards, and what its controllers and generators regulate."""

from typing import Any

import numpy as np

from seculex_batch.errors import refuse
from seculex_batch.grid.controls import CapacitorBank, Controls, TapChanger, VoltageHolder
from seculex_batch.grid.network import Network
from seculex_batch.io.notes import counted
from seculex_batch.io.pandapower.elements import buses, column, in_service, labels

_TAPS = ("DiscreteTapControl", "ContinuousTapControl")
_BANKS = "DiscreteShuntController"
_NO_CURVE = " (its curve is not saved: take it out of service, and set inverter_control instead)"
_TIME_SERIES = ("ConstControl",)


def controllers(net: Any, *kinds: str) -> list[Any]:
    """Those in service that are of these classes, or all of them."""
    if not len(frame := net.get("controller", ())):
        return []
    found = frame["object"][column(frame, "in_service", 1) == 1]
    return [each for each in found if not kinds or type(each).__name__ in kinds]


def _shunt_kva(net: Any, frame: Any) -> np.ndarray:
    """Of one step, at 1 p.u."""
    names, kv = labels(frame, "shunt"), column(net.bus, "vn_kv")[buses(net, frame, "bus")]
    tabulated = names[column(frame, "step_dependency_table", 0) == 1]
    refuse("the network", [f"shunt {n!r} has a step table, which is not read" for n in tabulated])
    rated = column(frame, "vn_kv")
    scale = 1000 * np.where(np.isnan(rated), 1.0, kv / rated) ** 2
    return scale * (column(frame, "p_mw", 0) + 1j * column(frame, "q_mvar", 0))


def fixed_power(net: Any, node: np.ndarray, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The kVA that each node's shunts draw at 1 p.u., and those that it draws at any voltage."""
    shunt, fixed = np.zeros((2, node.max() + 2), complex)  # the last is for buses without supply
    frame = in_service(net, "shunt", notes)
    switched = frame.index.isin([c.shunt_index for c in controllers(net, _BANKS)])
    kva = _shunt_kva(net, frame) * column(frame, "step", 1)
    np.add.at(shunt, node[buses(net, frame, "bus")], np.where(switched, kva.real, kva))
    for kind in ("ward", "xward"):
        frame = in_service(net, kind, notes)
        for total, part in ((shunt, "z"), (fixed, "s")):
            kva = 1000 * (column(frame, f"p{part}_mw", 0) + 1j * column(frame, f"q{part}_mvar", 0))
            np.add.at(total, node[buses(net, frame, "bus")], kva)
    frame = in_service(net, "impedance", notes)
    for end, bus in (("f", "from_bus"), ("t", "to_bus")):
        pu = column(frame, f"g{end}_pu", 0) - 1j * column(frame, f"b{end}_pu", 0)
        np.add.at(shunt, node[buses(net, frame, bus)], 1000 * column(frame, "sn_mva") * pu)
    refuse(
        "the network",
        ["a shunt or a ward has no finite power"] * (not np.isfinite(shunt + fixed).all()),
    )
    return shunt[:-1], fixed[:-1]


def read_controls(
    net: Any, network: Network, node: np.ndarray, notes: list[str]
) -> Controls | None:
    others = [c for c in controllers(net) if type(c).__name__ not in (*_TAPS, _BANKS)]
    names = [f"{type(each).__name__} {each.index}" for each in others]
    if series := [name for name in names if name.startswith(_TIME_SERIES)]:
        notes.append(f"Time series are not read from {counted(series, 'controller')}.")
    unmodelled = [
        f"it has the controller {name}{_NO_CURVE * name.startswith('DER')}"
        for name in names
        if name not in series
    ]
    taps = [t for each in controllers(net, *_TAPS) for t in _taps(net, network, node, each)]
    banks = [b for c in controllers(net, _BANKS) for b in _bank(net, node, c)]
    found = Controls(tuple(taps), tuple(banks), _holders(net, network, node), tuple(unmodelled))
    return found if any(found) else None


def _taps(net: Any, network: Network, node: np.ndarray, controller: Any) -> list[TapChanger]:
    indices, found = np.atleast_1d(controller.element_index), []
    if hasattr(controller, "vm_lower_pu"):
        band = controller.vm_lower_pu, controller.vm_upper_pu
    else:
        band = (
            controller.vm_set_pu * (1 - controller.tol),
            controller.vm_set_pu * (1 + controller.tol),
        )
    edges = (np.broadcast_to(edge, indices.shape).tolist() for edge in band)
    for index, low, high in zip(indices.tolist(), *edges, strict=True):
        own, rows = net[controller.element].loc[[index]], net.trafo.index == index
        if controller.element == "trafo3w":
            rows = [each == (index, own["tap_side"].iloc[0]) for each in net.trafo["winding"]]
        frame = net.trafo[np.array(rows, bool) & (column(net.trafo, "in_service", 1) == 1)]
        if not len(frame) or str(frame.get("tap_changer_type", frame["name"]).iloc[0]) not in (
            "Ratio",
            "Symmetrical",
        ):
            continue
        start, end = (int(node[buses(net, frame, f"{side}_bus")][0]) for side in ("hv", "lv"))
        branches = np.flatnonzero((network.from_node == start) & (network.to_node == end))
        neutral = column(frame, "tap_neutral", 0)[0]
        step = column(frame, "tap_step_percent")[0] / 100
        now, *ends = (
            1 + (column(frame, f"tap_{k}", neutral)[0] - neutral) * step
            for k in ("pos", "min", "max")
        )
        travel = float(min(*ends, now) / now), float(max(*ends, now) / now)
        name = labels(frame, "trafo")[0]
        tapped = start if frame["tap_side"].iloc[0] == "hv" else end
        sensed = int(node[buses(net, own, f"{controller.side}_bus")][0])
        size = float(abs(step) / now) if hasattr(controller, "vm_lower_pu") else 0.0
        # Of several transformers between the two buses, it is the one that holds the name.
        for branch in branches.tolist():
            if len(branches) == 1 or name in network.branches[branch].split(" + "):
                found.append(
                    TapChanger(name, branch, tapped, travel, sensed, (low, high), step=size)
                )
    return found


def _bank(net: Any, node: np.ndarray, controller: Any) -> list[CapacitorBank]:
    frame = net.shunt.loc[[controller.shunt_index]]
    at, sensed = node[
        [buses(net, frame, "bus")[0], net.bus.index.get_loc(controller.controlled_bus)]
    ].tolist()
    if min(at, sensed) < 0 or not column(frame, "in_service", 1)[0]:
        return []
    steps, name = float(max(column(frame, "max_step", 1)[0], 1)), labels(frame, "shunt")[0]
    kvar, found = -steps * float(_shunt_kva(net, frame)[0].imag), float(column(frame, "step", 1)[0])
    band = controller.vm_set_pu - controller.tol, controller.vm_set_pu + controller.tol
    return [CapacitorBank(name, at, kvar, found / steps, sensed, band, step=1 / steps)]


def _holders(net: Any, network: Network, node: np.ndarray) -> tuple[VoltageHolder, ...]:
    """Generators on one node hold one voltage, with all their reactive power."""
    found: dict[int, VoltageHolder] = {}
    running = net.gen[(column(net.gen, "in_service", 1) == 1) & (column(net.gen, "slack", 0) == 0)]
    for frame in (running, net.holders):
        least, most = column(frame, "min_q_mvar", -np.inf), column(frame, "max_q_mvar", np.inf)
        rows = node[buses(net, frame, "bus")], column(frame, "vm_pu", 1), 1000 * least, 1000 * most
        for name, at, pu, low, high in zip(
            labels(frame, "gen"), *(a.tolist() for a in rows), strict=True
        ):
            if at >= 0 and at not in network.sources:
                first = found.get(at, VoltageHolder(name, at, pu, (0.0, 0.0)))
                found[at] = first._replace(kvar=(first.kvar[0] + low, first.kvar[1] + high))
    return tuple(found.values())
