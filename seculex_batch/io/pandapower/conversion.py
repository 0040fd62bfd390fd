"""The supplied part of a pandapower net as a `Network`."""

import json
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int

from seculex_batch.errors import refuse, require
from seculex_batch.grid.network import Network
from seculex_batch.io.connectivity import distinct_names, islands, supplied
from seculex_batch.io.notes import counted
from seculex_batch.io.pandapower.branches import Branches, circulating, merge_parallel
from seculex_batch.io.pandapower.controllers import fixed_power, read_controls
from seculex_batch.io.pandapower.elements import (
    buses,
    column,
    impedances,
    in_service,
    labels,
    lines,
    switch_kva,
    switches,
    transformers,
)
from seculex_batch.io.pandapower.equivalents import expanded

UNSUPPORTED = ("dcline", "line_dc", "svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar")


class Converted(NamedTuple):
    network: Network
    node: Int[np.ndarray, " bus"]
    """Of each row of `net.bus`; −1 where it has no supply."""
    branches: Branches
    source_degree: Float[np.ndarray, " source"]
    source_ohm: Complex[np.ndarray, "source 2"]
    """Zero and negative sequence."""


def _refuse_unsupported(net: Any, notes: list[str]) -> None:
    active = {kind: in_service(net, kind, notes) for kind in UNSUPPORTED if kind in net}
    faults = [
        f"{counted(labels(frame, kind), kind)} cannot be modelled; replace or remove them"
        for kind, frame in active.items()
        if len(frame)
    ]
    refuse("the network", faults)


def _sources(net: Any, notes: list[str]) -> list[np.ndarray]:
    """The bus, voltage, angle and impedances of every external grid and slack generator."""
    generators = in_service(net, "gen", notes)
    frames = in_service(net, "ext_grid", notes), generators[column(generators, "slack", 0) == 1]
    parts = []
    for frame in frames:
        bus, slope = buses(net, frame, "bus"), column(frame, "rx_max")
        # pandapower's three-phase power flow takes the voltage factor c as 1.1.
        x = (
            1.1
            * column(net.bus, "vn_kv")[bus] ** 2
            / column(frame, "s_sc_max_mva")
            / np.hypot(slope, 1)
        )
        zero = x * column(frame, "x0x_max") * (column(frame, "r0x0_max") + 1j)
        ohm = np.stack([zero, x * (slope + 1j)], axis=1)
        parts.append((bus, column(frame, "vm_pu"), column(frame, "va_degree", 0), ohm))
    return [np.concatenate(each) for each in zip(*parts, strict=True)]


def _switch_limits(net: Any, frame: Any, kind: str, branches: Branches) -> Branches:
    """A line or a transformer carries no more than the switches at its ends."""
    own = net.switch[(net.switch.et == kind) & net.switch.element.isin(frame.index)]
    at, limit = frame.index.get_indexer(own.element), branches.limit_kw.copy()
    is_first = buses(net, own, "bus") == branches.from_node[at]
    np.minimum.at(limit, at, switch_kva(net, own) * np.where(is_first, branches.ratio[at], 1))
    return replace(branches, limit_kw=limit)


def _bands(net: Any, node: np.ndarray, nodes: int) -> np.ndarray | None:
    """The tightest that a node's buses state. pandapower fills in 0 and 2 for none."""
    band = np.full((nodes + 1, 2), np.nan)
    low, high = column(net.bus, "min_vm_pu"), column(net.bus, "max_vm_pu")
    np.fmax.at(band[:, 0], node, np.where(low > 0, low, np.nan))
    np.fmin.at(band[:, 1], node, np.where(high < 2, high, np.nan))
    return None if np.isnan(band).all() else band[:-1]


def _opened(net: Any, frame: Any, kind: str, ends: tuple[str, str]) -> np.ndarray:
    """For each end of each branch, whether an open switch parts it from its bus."""
    open_ones = net.switch[(net.switch.et == kind) & (column(net.switch, "closed") == 0)]
    cuts = set(zip(open_ones.element, open_ones.bus, strict=True))
    return np.array([[pair in cuts for pair in frame[end].items()] for end in ends], bool)


def _position(net: Any) -> np.ndarray | None:
    try:
        return np.array([json.loads(point)["coordinates"][:2] for point in net.bus.geo], float)
    except (AttributeError, KeyError, TypeError, ValueError):
        return None  # Some bus has no coordinates.


def _check_values(branches: Branches) -> None:
    checks = {
        "impedance": np.isfinite(branches.impedance_ohm + branches.shunt_siemens),
        "rating": branches.limit_kw > 0,
        "voltage ratio": np.isfinite(branches.ratio) & (branches.ratio > 0),
    }
    faults = [
        f"{name!r} has a missing or impossible {what}"
        for what, sound in checks.items()
        for name in branches.names[~sound]
    ]
    refuse("the network", faults)


def convert_network(net: Any, rating_a: float | None, notes: list[str]) -> Converted:
    _refuse_unsupported(net, notes)
    own_buses, net = len(net.bus), expanded(net, notes)
    names, kv = labels(net.bus, "bus"), column(net.bus, "vn_kv")
    refuse("the network", [f"bus {name!r} has no nominal voltage" for name in names[~(kv > 0)]])
    live = net.bus.index.isin(in_service(net, "bus", notes).index)

    closed = column(net.switch, "closed") == 1
    if not closed.all():
        notes.append(f"Kept open: {counted(labels(net.switch[~closed], 'switch'), 'switch')}.")
    couplers = net.switch[(net.switch.et == "b") & closed]
    couplers = couplers[live[buses(net, couplers, "bus")] & live[buses(net, couplers, "element")]]
    resistive = (column(couplers, "z_ohm", 0) > 0) | np.isfinite(switch_kva(net, couplers))
    ideal = couplers[~resistive]
    fused = islands(len(names), buses(net, ideal, "bus"), buses(net, ideal, "element"))
    node = np.unique(fused, return_index=True)[1][fused]
    if len(ideal):
        notes.append(f"Buses joined by {len(ideal):,} closed switches without a rating are fused.")

    line, trafo = in_service(net, "line", notes), in_service(net, "trafo", notes)
    trafo = trafo[live[buses(net, trafo, "hv_bus")] & live[buses(net, trafo, "lv_bus")]]
    with np.errstate(all="ignore"):  # `_check_values` names the element instead.
        parts = [
            _switch_limits(net, line, "l", lines(net, line, rating_a, notes)),
            _switch_limits(net, trafo, "t", transformers(net, trafo, notes)),
            impedances(net, in_service(net, "impedance", notes)),
        ]
        source_bus, source_pu, source_degree, source_ohm = _sources(net, notes)
    branches = Branches.join([*parts, switches(net, couplers[resistive])])
    _check_values(branches)

    # A cable that is open at one end still draws its charging current, so that end is a node.
    ends = np.stack([branches.from_node, branches.to_node])
    loose = ~live[ends]
    loose[:, : len(line)] |= _opened(net, line, "l", ("from_bus", "to_bus"))
    loose[:, len(line) : len(line) + len(trafo)] |= _opened(net, trafo, "t", ("hv_bus", "lv_bus"))
    bus_of = np.concatenate([np.arange(len(names)), ends[loose]])
    names = np.concatenate([names, branches.names[np.nonzero(loose)[1]] + " (open end)"])
    ends = node[ends]
    ends[loose] = np.arange(len(node), len(names))

    on = live[source_bus]
    sources, first, which = np.unique(node[source_bus[on]], return_index=True, return_inverse=True)
    require(len(sources) > 0, "the network has no ext_grid or slack generator in service")
    source_pu = source_pu[on]
    agreed = (source_pu > 0) & (source_pu == source_pu[first][which])
    refuse("the network", [f"no single vm_pu at {n!r}" for n in names[source_bus[on]][~agreed]])

    kept = supplied(len(names), ends[0], ends[1], sources)
    if len(dead := names[: len(node)][live & ~kept[node]]):
        notes.append(f"Without supply and left out: {counted(dead, 'bus')}.")
    useful = kept[ends[0]] & (ends[0] != ends[1])
    if not useful.all():
        idle = counted(branches.names[~useful], "branch")
        notes.append(f"Without supply or bypassed, and left out: {idle}.")
    number = np.where(kept, np.cumsum(kept) - 1, -1)
    branches = replace(branches, from_node=number[ends[0]], to_node=number[ends[1]]).take(useful)
    loops = circulating(branches, kept.sum(), number[sources], source_degree[on][first])
    cause = "closes a loop with a phase shift, which cannot be modelled"
    refuse("the network", [f"{name!r} {cause}" for name in loops])
    branches = merge_parallel(branches, kv[bus_of][kept], notes)

    position, bus_node = _position(net), number[node]
    internal = np.pad(column(net.bus, "internal") == 1, (0, len(names) - len(node)))[kept]
    shunt_kva, fixed_kva = (
        np.pad(a, (0, kept.sum() - len(a))) for a in fixed_power(net, bus_node, notes)
    )
    network = Network(
        nodes=distinct_names(names[kept]),
        node_kv=kv[bus_of][kept],
        branches=distinct_names(branches.names),
        from_node=branches.from_node,
        to_node=branches.to_node,
        limit_kw=branches.limit_kw,
        impedance_ohm=branches.impedance_ohm,
        shunt_siemens=branches.shunt_siemens,
        ratio=branches.ratio,
        sources=number[sources],
        source_pu=source_pu[first],
        position=None if position is None else position[bus_of][kept],
        band_pu=_bands(net, bus_node, kept.sum()),
        internal=internal if internal.any() else None,
        shunt_kva=shunt_kva if shunt_kva.any() else None,
        fixed_kva=fixed_kva if fixed_kva.any() else None,
    )
    network = replace(network, controls=read_controls(net, network, bus_node, notes))
    by_source = source_degree[on][first], source_ohm[on][first]
    return Converted(network, bus_node[:own_buses], branches, *by_source)
