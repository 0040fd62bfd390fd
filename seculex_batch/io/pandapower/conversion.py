"""The supplied part of a pandapower net as a `Network`."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Int

from seculex_batch.errors import refuse, require
from seculex_batch.grid.network import Network
from seculex_batch.io.connectivity import distinct_names, islands, supplied
from seculex_batch.io.notes import counted
from seculex_batch.io.pandapower.branches import Branches, circulating, merge_parallel
from seculex_batch.io.pandapower.elements import (
    buses,
    column,
    in_service,
    labels,
    lines,
    switches,
    transformers,
)

UNSUPPORTED = (
    *("trafo3w", "impedance", "shunt", "ward", "xward", "dcline", "line_dc"),
    *("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar"),
)


def _refuse_unsupported(net: Any, notes: list[str]) -> None:
    active = {kind: in_service(net, kind, notes) for kind in UNSUPPORTED if kind in net}
    faults = [
        f"{counted(labels(frame, kind), kind)} cannot be modelled; replace or remove them"
        for kind, frame in active.items()
        if len(frame)
    ]
    refuse("the network", faults)
    if len(net.get("controller", ())):
        notes.append(f"The network's {len(net.controller)} controllers are ignored.")


def _sources(net: Any, notes: list[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The bus, voltage and angle of every external grid and slack generator."""
    generators = in_service(net, "gen", notes)
    frames = in_service(net, "ext_grid", notes), generators[column(generators, "slack", 0) == 1]
    parts = [(buses(net, f, "bus"), column(f, "vm_pu"), column(f, "va_degree", 0)) for f in frames]
    bus, voltage, angle = map(np.concatenate, zip(*parts, strict=True))
    return bus, voltage, angle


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


def convert_network(
    net: Any, rating_a: float | None, notes: list[str]
) -> tuple[Network, Int[np.ndarray, " bus"]]:
    """The network, and the node of each row of `net.bus`: −1 where it has no supply."""
    _refuse_unsupported(net, notes)
    names, kv = labels(net.bus, "bus"), column(net.bus, "vn_kv")
    refuse("the network", [f"bus {name!r} has no nominal voltage" for name in names[~(kv > 0)]])
    live = net.bus.index.isin(in_service(net, "bus", notes).index)

    closed = column(net.switch, "closed") == 1
    if not closed.all():
        notes.append(f"Kept open: {counted(labels(net.switch[~closed], 'switch'), 'switch')}.")
    couplers = net.switch[(net.switch.et == "b") & closed]
    couplers = couplers[live[buses(net, couplers, "bus")] & live[buses(net, couplers, "element")]]
    resistive = column(couplers, "z_ohm", 0) > 0
    ideal = couplers[~resistive]
    fused = islands(len(names), buses(net, ideal, "bus"), buses(net, ideal, "element"))
    node = np.unique(fused, return_index=True)[1][fused]
    if len(ideal):
        notes.append(f"Buses joined by {len(ideal):,} closed switches are fused, and not rated.")

    line, trafo = in_service(net, "line", notes), in_service(net, "trafo", notes)
    trafo = trafo[live[buses(net, trafo, "hv_bus")] & live[buses(net, trafo, "lv_bus")]]
    with np.errstate(all="ignore"):  # `_check_values` names the element instead.
        parts = [lines(net, line, rating_a, notes), transformers(net, trafo, notes)]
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

    source_bus, source_pu, source_degree = _sources(net, notes)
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

    position = _position(net)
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
    )
    return network, number[node]
