"""The customers, from `customers.csv`; or changes to those of a network that has its own."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np

from seculex_batch.grid.inverters import Curve
from seculex_batch.grid.network import Customers, Network
from seculex_batch.io.notes import counted
from seculex_batch.io.tables.inverter_table import read_inverters
from seculex_batch.io.tables.table import Table

BOUNDS = ("contract_lower_kw", "guaranteed_lower_kw", "guaranteed_upper_kw", "contract_upper_kw")
_BATTERY, _PRICES = ("battery_kw", "battery_kwh"), ("import_price", "export_price")
_NUMBERS: tuple[str, ...] = (*BOUNDS, "weight", *_PRICES, *_BATTERY, "power_factor")
_NUMBERS += ("battery_efficiency", "lost_load_price")
CUSTOMER_COLUMNS = ("customer", "node", "passive", *_NUMBERS, "inverter_kva", "inverter_control")


def read_customers(
    table: Table,
    network: Network,
    default_prices: dict[str, float],
    has_profiles: bool,
    curves: Mapping[str, Curve],
) -> Customers:
    table.expect("customer", "node", BOUNDS[0], BOUNDS[3])
    names = table.text("customer")
    table.repeats(names, names != "", lambda i: f"customer {names[i]!r}")
    node = table.position("node", network.nodes, "node, which no line reaches")
    defaults = dict.fromkeys((*BOUNDS[1:3], *_BATTERY), 0.0) | {"weight": 1.0, "power_factor": 1.0}
    defaults |= {"battery_efficiency": 1.0, "lost_load_price": np.nan}
    values = {name: table.number(name, (defaults | default_prices).get(name)) for name in _NUMBERS}
    _check(table, values)
    passive = table.flag("passive")
    if not has_profiles:
        table.fault(passive, "a passive customer follows its forecast, but there are no profiles")
    for column, price in default_prices.items():
        if len(without := names[table.text(column, required=False) == ""]):
            table.note(
                f"gives no {column} for {counted(without, 'customer')}: "
                f"the flat price is {price:g} €/kWh (network.{column})"
            )
    inverters = read_inverters(table, np.arange(len(table)), -values[BOUNDS[0]], (), curves)
    table.finish()
    guaranteed = (values[BOUNDS[1]] != 0) | (values[BOUNDS[2]] != 0)
    _note_idle(table, names, values, passive & guaranteed)
    return Customers(names=names, node=node, passive=passive, inverters=inverters, **values)


def amend_customers(
    table: Table,
    network: Network,
    usual: Customers,
    with_batteries: Callable[[np.ndarray], Customers],
    curves: Mapping[str, Curve],
) -> tuple[Customers, np.ndarray]:
    """The usual customers with the table's cells, and who was given a power factor.

    `with_batteries(battery_kw)` gives them with the contracts that such batteries need.
    """
    table.expect("customer")
    row = table.position("customer", usual.names, "customer")
    table.repeats(row, row >= 0, lambda i: f"customer {usual.names[row[i]]!r}")
    given = {name: table.number(name, np.nan) for name in _NUMBERS}
    table.check()

    def spread(own: np.ndarray, cells: np.ndarray, filled: np.ndarray) -> np.ndarray:
        own = own.copy()
        own[row[filled]] = cells[filled]
        return own

    filled = {name: np.isfinite(cells) for name, cells in given.items()}
    usual = with_batteries(spread(usual.battery_kw, given["battery_kw"], filled["battery_kw"]))
    values = {name: spread(getattr(usual, name), given[name], filled[name]) for name in _NUMBERS}
    # An assumed guarantee gives way to a stated contract.
    for name in BOUNDS[1:3]:
        fitted = np.clip(values[name], values[BOUNDS[0]], values[BOUNDS[3]])
        values[name] = spread(fitted, given[name], filled[name])
    _check(table, {name: each[row] for name, each in values.items()})

    has_flag, has_node = (table.text(name, required=False) != "" for name in ("passive", "node"))
    passive = spread(usual.passive, table.flag("passive"), has_flag)
    lookup = {name: index for index, name in enumerate(network.nodes)}
    node = np.array([lookup.get(name, -1) for name in table.text("node", required=False)])
    table.bad_cells("node", has_node & (node < 0), ": unknown node")
    moved = has_node & (node >= 0) & (node != usual.node[row]) & (network.circuit is not None)
    table.bad_cells("node", moved, ", but the model connects the customer elsewhere")
    inverters = read_inverters(table, row, -values[BOUNDS[0]][row], usual.inverters, curves)
    table.finish()

    table.note(f"sets the terms of {counted(usual.names[row], 'customer')}")
    guaranteed = filled[BOUNDS[1]] | filled[BOUNDS[2]]
    by_row = {name: each[row] for name, each in values.items()}
    _note_idle(table, usual.names[row], by_row, passive[row] & guaranteed)
    changed = {"node": spread(usual.node, node, has_node), "passive": passive}
    stated = np.isin(np.arange(len(usual)), row[filled["power_factor"]])
    return replace(usual, inverters=inverters, **changed, **values), stated


def _check(table: Table, values: dict[str, np.ndarray]) -> None:
    for low, high in pairwise(BOUNDS):
        cause = f", above {high}; injection is negative, and guarantees are 0 unless given"
        table.bad_cells(low, values[low] > values[high], cause)
    table.bad_cells("weight", values["weight"] <= 0, "; it must be positive")
    efficiency, cause = values["battery_efficiency"], "; it is a share, above 0 and at most 1"
    table.bad_cells("battery_efficiency", (efficiency <= 0) | (efficiency > 1), cause)
    for column in (*_BATTERY, "lost_load_price"):
        table.bad_cells(column, values[column] < 0, "; it cannot be negative")
    factor = np.abs(values["power_factor"])
    cause = "; it must be above 0 and at most 1, with a minus sign if the load leads"
    table.bad_cells("power_factor", (factor == 0) | (factor > 1), cause)


def _note_idle(
    table: Table, names: np.ndarray, values: dict[str, np.ndarray], idle_guarantee: np.ndarray
) -> None:
    if len(idle := names[(values["battery_kw"] > 0) != (values["battery_kwh"] > 0)]):
        table.note(
            f"gives only one of battery_kw and battery_kwh for {counted(idle, 'customer')}: "
            "the other is zero, so the battery offers no flexibility"
        )
    if len(unused := names[idle_guarantee]):
        table.note(
            f"gives a guarantee to {counted(unused, 'passive customer')}: "
            "it is ignored, because their limits follow their forecast"
        )
