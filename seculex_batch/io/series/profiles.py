"""Meter data: each customer's load, PV and battery plan, and the products that they span."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from jaxtyping import Bool, Float

from seculex_batch.errors import refuse, require
from seculex_batch.io.case import Horizon
from seculex_batch.io.notes import counted
from seculex_batch.io.series.products import Products, listed_products, regular_products
from seculex_batch.io.series.readings import Readings, read_by_item
from seculex_batch.io.series.resampling import fill_gaps, resample
from seculex_batch.io.tables.clock import read_start, show
from seculex_batch.io.tables.table import Table
from seculex_batch.io.tables.table_settings import TableSettings

KINDS = ("load", "pv", "net", "battery")
QUANTITIES = tuple(f"{kind}_{unit}" for unit in ("kw", "kwh") for kind in KINDS)
QUANTITIES += ("load_kvar", "load_kvarh")
PROFILE_COLUMNS = ("time", "customer", *QUANTITIES)


@dataclass(frozen=True)
class Profiles:
    products: Products
    metered: Bool[np.ndarray, " customer"]
    """Who is in the table. The others are zero here, and the caller decides about them."""
    load_kw: Float[np.ndarray, "customer product"]
    pv_kw: Float[np.ndarray, "customer product"]
    battery_kw: Float[np.ndarray, "customer product"] | None
    load_kvar: Float[np.ndarray, "customer product"] | None
    has_kvar: Bool[np.ndarray, " customer"]
    """Whose reactive load is in the table."""

    def check_batteries(self, path: Path, names: np.ndarray, rating_kw: np.ndarray) -> None:
        """Refuse plans that the batteries cannot follow."""
        if self.battery_kw is not None:
            over = np.abs(self.battery_kw) > rating_kw[:, None] * (1 + 1e-9)
            faults = [
                f"the battery plan of {names[index]!r} exceeds its battery_kw of "
                f"{rating_kw[index]:g} at {show(self.products.start[over[index].argmax()])}"
                for index in np.flatnonzero(over.any(axis=1))
            ]
            refuse(str(path), faults)


def read_profiles(
    path: Path, settings: TableSettings, names: np.ndarray, horizon: Horizon, notes: list[str]
) -> Profiles:
    table = Table(path, settings, notes, PROFILE_COLUMNS)
    # The battery columns are also the customers', so their mapping may be meant for that table.
    mapped = [name for name in settings.columns if name.startswith(("load", "pv", "net"))]
    if mapped:
        table.expect(*mapped)
    bare = f"net_{settings.unit.lower()}"
    lone_seconds = 60 * (horizon.step_minutes or 60)
    found = read_by_item(table, "customer", names, QUANTITIES, bare, lone_seconds)
    if bare in found and bare not in table:
        table.note(f"gives columns named after a customer, read as {bare} (network.unit)")
    power = _as_power(table, found, names)
    products = _products(table, Readings.join(list(power.values())), horizon)
    if settings.gaps == "skip":
        products = _without_gaps(table, power, len(names), products)

    metered = np.zeros(len(names), bool)
    for readings in power.values():
        metered[readings.item] = True
    values, faults = {}, []
    for kind, readings in power.items():
        labels = f"{kind} of " + names
        values[kind], gaps = fill_gaps(table, readings, labels, products, settings.gaps)
        faults += gaps
    table.check(faults)
    for kind in ("load", "pv"):
        values.setdefault(kind, np.zeros((len(names), len(products))))
        without = np.setdiff1d(np.flatnonzero(metered), power[kind].item if kind in power else [])
        if len(without):
            table.note(f"gives no {kind} for {counted(names[without], 'customer')}: it is zero")
    has_kvar = np.isin(np.arange(len(names)), power["kvar"].item if "kvar" in power else [])
    optional = values.get("battery"), values.get("kvar")
    return Profiles(products, metered, values["load"], values["pv"], *optional, has_kvar)


def _as_power(table: Table, found: dict[str, Readings], names: np.ndarray) -> dict[str, Readings]:
    """Load, PV and battery in kW, and reactive load in kvar, from the columns that there are."""
    parts: dict[str, list[Readings]] = {}
    for quantity, readings in found.items():
        kind, unit = quantity.split("_")
        value = readings.value * (3600 / readings.seconds if unit.endswith("h") else 1)
        split = {"kvar" if "var" in unit else kind: value}
        if kind == "net":
            split = {"load": np.maximum(value, 0), "pv": np.maximum(-value, 0)}
            table.note("gives net power: withdrawal counts as load, and injection as PV")
        # A customer whose column is empty throughout has no such device, rather than a gap.
        has_values = np.isin(readings.item, readings.item[np.isfinite(value)])
        for name, part in split.items():
            if has_values.any():
                parts.setdefault(name, []).append(replace(readings, value=part).take(has_values))
    faults = [] if parts else ["there are no values"]
    for kind, columns in parts.items():
        given = np.concatenate([np.unique(readings.item) for readings in columns])
        if len(twice := names[np.flatnonzero(np.bincount(given) > 1)]):
            faults.append(f"{kind} is given by two columns for {counted(twice, 'customer')}")
    table.check(faults)
    return {kind: Readings.join(columns) for kind, columns in parts.items()}


def _products(table: Table, readings: Readings, horizon: Horizon) -> Products:
    timezone = table.settings.timezone
    first, last = int(readings.start.min()), int((readings.start + readings.seconds).max())
    minutes = horizon.step_minutes or int(readings.seconds.max()) // 60
    if minutes < 5:
        minutes = 15
        table.note("has steps under 5 minutes; products last 15 (horizon.step_minutes)")
    horizon = replace(horizon, step_minutes=minutes)
    length = 60 * minutes

    starts, index = np.unique(readings.start, return_index=True)
    snapshots = len(starts) > 1 and np.diff(starts).min() > 3600
    # If more is left out than covered, these are chosen hours or days, not a series with gaps.
    if snapshots or 2 * readings.seconds[index].sum() < last - first:
        table.note("covers separate periods; the time between them is not studied")
        pieces = np.arange(0, readings.seconds.max(), length)
        slots = np.unique((starts[:, None] + pieces)[pieces < readings.seconds[index, None]])
        if length > readings.seconds.min():
            slots -= (slots - first) % length
        return listed_products(slots, horizon, timezone, str(table.path))

    start = first if horizon.start is None else read_start(horizon.start, timezone)
    count, spare = divmod(last - start, length)
    products = regular_products(horizon, max(count, 1) * minutes / 60, timezone, first)
    require(
        first <= start and products.end[-1] <= last,
        f"{table.path}: covers {show(first)} to {show(last)}, but the horizon needs "
        f"{show(start)} to {show(products.end[-1])}",
    )
    if spare and horizon.hours is None:
        table.note(f"ends with {spare / 60:g} minutes that fill no product, and are left out")
    return products


def _without_gaps(
    table: Table, power: dict[str, Readings], customers: int, products: Products
) -> Products:
    gappy = np.zeros(len(products), bool)
    for readings in power.values():
        gappy |= resample(readings, customers, products)[1][np.unique(readings.item)].any(axis=0)
    require(not gappy.all(), f"{table.path}: every product has a gap, so none is left to study")
    if gappy.any():
        skipped = [show(start) for start in products.start[gappy]]
        table.note(f"has gaps in {counted(skipped, 'product')}, left out by network.gaps=skip")
    return replace(products, start=products.start[~gappy])
