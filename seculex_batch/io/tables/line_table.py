"""The network, from `lines.csv`."""

import numpy as np

from seculex_batch.grid.network import Network
from seculex_batch.io.connectivity import distinct_names, supplied
from seculex_batch.io.notes import counted
from seculex_batch.io.tables.table import Table

LINE_COLUMNS = ("from", "to", "limit_kw", "r_ohm", "x_ohm", "kv", "name")
_LIKELY_VOLTS = 200  # no distribution network has as many kilovolts


def read_lines(table: Table, root: str | None) -> Network:
    table.expect("from", "to", "limit_kw")
    ends = np.stack([table.text("from"), table.text("to")], axis=1)
    lookup = {name: index for index, name in enumerate(dict.fromkeys(ends.ravel()))}
    from_node, to_node = np.array([lookup[name] for name in ends.ravel()]).reshape(-1, 2).T
    table.bad_cells("to", from_node == to_node, ", the same as from: a line cannot be a loop")

    limit = table.number("limit_kw", np.inf)
    table.bad_cells("limit_kw", limit <= 0, "; it must be positive, or empty for no limit")
    r, x, kv = (table.number(column, np.nan) for column in ("r_ohm", "x_ohm", "kv"))
    table.bad_cells("r_ohm", r < 0, "; it cannot be negative")
    table.bad_cells("kv", kv <= 0, "; it must be positive")
    if np.isfinite(kv).any():
        unreferred = (np.isfinite(r) | np.isfinite(x)) & (table.text("kv", False) == "")
        table.bad_cells("kv", unreferred, ", but the impedance needs the voltage it is referred to")
    given = table.text("name", required=False)
    table.repeats(given, given != "", lambda i: f"the name {given[i]!r}")

    source = ends[0, 0] if root is None else root
    if source not in lookup:
        table.check([f"network.root is {root!r}, but no line has such a node"])
    sources = np.array([lookup[source]])
    cut_off = ~supplied(len(lookup), from_node, to_node, sources)[from_node]
    table.fault(cut_off, lambda i: f"{'-'.join(ends[i])} is not connected to the source {source!r}")
    table.finish()

    names = distinct_names(np.where(given != "", given, ends[:, 0] + "-" + ends[:, 1]))
    if root is None:
        table.note(f"names no source; it is {source}, where the first line starts (network.root)")
    if np.isinf(limit).any():
        table.note(f"gives no limit for {counted(names[np.isinf(limit)], 'line')}")
    if (high := kv >= _LIKELY_VOLTS).any():
        table.note(
            f"gives a kv of {_LIKELY_VOLTS} or more for {counted(names[high], 'line')}: "
            "it is read as kilovolts, so 400 V must be written 0.4"
        )
    node_kv, rated = np.full(len(lookup), np.nan), np.isfinite(kv)
    for node in (from_node, to_node):
        node_kv[node[rated]] = kv[rated]
    # Rows that meet at a node may be referred to different voltages: keep each per-unit value.
    scale = np.where(rated, (node_kv[to_node] / kv) ** 2, 1)
    impedance = np.empty(len(table), complex)
    impedance.real, impedance.imag = r * scale, x * scale
    return Network(
        nodes=np.array(list(lookup), object),
        node_kv=node_kv,
        branches=names,
        from_node=from_node,
        to_node=to_node,
        limit_kw=limit,
        impedance_ohm=impedance,
        shunt_siemens=np.zeros(len(table), complex),
        ratio=np.ones(len(table)),
        sources=sources,
        source_pu=np.ones(1),
    )
