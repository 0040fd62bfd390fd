"""The customers' inverters, and the user's own curves from `curves.csv`."""

from collections.abc import Mapping, Sequence

import numpy as np

from seculex_batch.grid.inverters import STANDARDS, Curve, Inverter, standard_curve
from seculex_batch.io.notes import counted
from seculex_batch.io.tables.spelling import folded
from seculex_batch.io.tables.table import Table

CURVE_COLUMNS = ("curve", "voltage_pu", "kvar_share", "kw_share")


def read_curves(table: Table) -> dict[str, Curve]:
    """A row is a point of a Volt-VAr curve, of a Volt-Watt curve, or of both."""
    table.expect("curve", "voltage_pu")
    names = np.array([folded(name) for name in table.text("curve")], object)
    table.bad_cells("curve", np.isin(names, ["none", *STANDARDS]), ", which is a built-in name")
    voltage = table.number("voltage_pu")
    table.bad_cells("voltage_pu", (voltage <= 0) | (voltage > 2), "; it is in p.u., from 0 to 2")
    keys = names + " at " + voltage.astype(str).astype(object)
    table.repeats(keys, np.isfinite(voltage), lambda i: f"curve {keys[i]} p.u.")
    var, watt = (table.number(column, np.nan) for column in CURVE_COLUMNS[2:])
    table.bad_cells("kvar_share", np.abs(var) > 1, "; it is a share of the kVA, from -1 to 1")
    table.bad_cells("kw_share", (watt < 0) | (watt > 1), "; it is a share of the kVA, from 0 to 1")
    table.fault(np.isnan(var) & np.isnan(watt), "gives neither a kvar_share nor a kw_share")

    def points(name: str, column: str, share: np.ndarray) -> tuple[tuple[float, float], ...]:
        rows = np.flatnonzero((names == name) & np.isfinite(share))
        rows = rows[np.argsort(voltage[rows])]
        rises = np.isin(np.arange(len(table)), rows[1:][np.diff(share[rows]) > 0])
        table.bad_cells(column, rises, ", more than at a lower voltage; supply is positive")
        return tuple(zip(voltage[rows].tolist(), share[rows].tolist(), strict=True))

    curves = {
        name: Curve(points(name, "kvar_share", var), points(name, "kw_share", watt))
        for name in dict.fromkeys(names)
    }
    table.finish()
    return curves


def read_inverters(
    table: Table,
    customer: np.ndarray,
    export_kw: np.ndarray,
    usual: Sequence[Inverter],
    curves: Mapping[str, Curve],
) -> tuple[Inverter, ...]:
    """The `usual` inverters, with those that the table's rows set, resize or remove."""
    kva, options = table.number("inverter_kva", np.nan), ["", "none", *STANDARDS, *curves]
    table.bad_cells("inverter_kva", kva < 0, "; it cannot be negative")
    hint = f"one of {', '.join(options[1:])}, or a curve in network.curves"
    choice = table.choice("inverter_control", {n: i for i, n in enumerate(options)}, hint)
    inverters, unsized = {inverter.customer: inverter for inverter in usual}, []
    for row in np.flatnonzero((choice > 0) | (kva >= 0)):
        who, name = int(customer[row]), options[max(choice[row], 0)]
        own = inverters.pop(who, None)
        size = float(kva[row] if kva[row] >= 0 else own.kva if own else export_kw[row])
        if name == "none" or not size > 0:
            continue
        if name:
            inverters[who] = Inverter.of(who, size, curves.get(name) or standard_curve(name, size))
            if own is None and np.isnan(kva[row]):
                unsized.append(row)
        elif own:
            absorbed, supplied = (kvar * size / own.kva for kvar in own.most_kvar)
            watt_kw = own.watt_kw * size / own.kva
            inverters[who] = own._replace(kva=size, watt_kw=watt_kw, most_kvar=(absorbed, supplied))
    if unsized:
        whose = counted(table.text("customer")[unsized], "customer")
        table.note(f"gives no inverter_kva for {whose}: it is the export contract")
    return tuple(inverters[who] for who in sorted(inverters))
