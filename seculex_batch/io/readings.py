"""Values over intervals, from long or wide tables, and their mean in each product."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float, Int

from seculex_batch.errors import require
from seculex_batch.io.cells import MAX_CELLS
from seculex_batch.io.clock import read_times, show
from seculex_batch.io.products import Products
from seculex_batch.io.table import Table


@dataclass(frozen=True)
class Readings:
    """One quantity, sorted by item and time. A reading without a value is NaN."""

    item: Int[np.ndarray, " reading"]
    start: Int[np.ndarray, " reading"]
    seconds: Int[np.ndarray, " reading"]
    value: Float[np.ndarray, " reading"]

    def take(self, chosen: np.ndarray) -> "Readings":
        return Readings(*(values[chosen] for values in vars(self).values()))

    @classmethod
    def join(cls, parts: Sequence["Readings"]) -> "Readings":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        joined = cls(*map(np.concatenate, columns))
        return joined.take(np.argsort(joined.item, kind="stable"))


def read_readings(
    table: Table,
    columns: dict[str, tuple[str, int | None]],
    item: Int[np.ndarray, " row"],
    lone_seconds: int,
) -> dict[str, Readings]:
    """Read timed columns, each given as its quantity and its item; None means the row's `item`.

    An item's readings last as long as its usual spacing. If that is over an hour, or there is
    only one, they are snapshots of `lone_seconds`. Every fault of the table is raised here.
    """
    values = {column: table.number(column, gaps=True) for column in columns}
    for column, (quantity, _) in columns.items():
        if quantity.startswith(("load", "pv")):
            table.bad_cells(column, values[column] < 0, "; it cannot be negative")
        elif quantity in ("limit_kw", "source_pu"):
            table.bad_cells(column, values[column] <= 0, "; it must be positive")
    blank = np.all([np.isnan(column) for column in values.values()], axis=0)
    ends = table.settings.stamp == "end"
    times = read_times(table, item=item, ends=ends, excused=blank)
    valid = np.isfinite(times.utc) & (item >= 0)
    stamp = np.where(valid, times.utc, 0).astype(np.int64)
    hint = "if the clocks changed then, set network.timezone"
    table.repeats(item * 2**35 + stamp, valid, lambda i: f"{show(stamp[i])} again; {hint}")

    order = np.flatnonzero(valid)
    order = order[np.lexsort((stamp[order], item[order]))]
    seconds = np.zeros(len(table), np.int64)
    overlaps = np.zeros(len(table), bool)
    ranged = np.isfinite(times.seconds)
    for rows in np.split(order, np.flatnonzero(np.diff(item[order])) + 1):
        spacing = np.diff(stamp[rows])
        steps, counts = np.unique(spacing[(spacing > 0) & (spacing <= 3600)], return_counts=True)
        step = steps[counts.argmax()] if len(steps) else lone_seconds
        if len(rows) and not len(steps) and not ranged.all():
            table.note(f"has readings with no neighbour; each lasts {step // 60} minutes")
        seconds[rows] = np.where(ranged[rows], times.seconds[rows], step)
        overlaps[rows[1:]] = (spacing > 0) & (spacing < seconds[rows[:-1]])
    table.bad_cells("time", overlaps, ", inside the interval of the reading before it")
    table.bad_cells("time", valid & (seconds < 60), ", under a minute from the next reading")
    table.finish([] if len(order) else ["there are no readings"])

    start = stamp - np.where(ends & ~ranged, seconds, 0)
    shared = Readings(item, start, seconds, np.zeros(len(table))).take(order)
    parts: dict[str, list[Readings]] = {}
    for column, (quantity, own) in columns.items():
        owner = shared.item if own is None else np.full(len(order), own)
        parts.setdefault(quantity, []).append(
            replace(shared, item=owner, value=values[column][order])
        )
    return {quantity: Readings.join(found) for quantity, found in parts.items()}


def read_by_item(
    table: Table,
    key: str,
    names: np.ndarray,
    quantities: Sequence[str],
    bare: str,
    lone_seconds: int,
) -> dict[str, Readings]:
    """Read a long table, with a `key` column, or a wide one, with a column for each name.

    A wide heading is a name and a quantity, such as `C1 pv_kw`, or a name alone for `bare`.
    """
    table.expect("time")
    columns: dict[str, tuple[str, int | None]] = {q: (q, None) for q in quantities if q in table}
    if key in table or columns:
        table.expect(key, *(columns or quantities[:1]))
        return read_readings(table, columns, table.position(key, names, key), lone_seconds)
    lookup = {name: index for index, name in enumerate(names)}
    suffixed = re.compile(rf"(.+?)[\s_:./]+({'|'.join(quantities)})", re.I)
    faults = []
    for heading in table.other_columns:
        found = None if heading in lookup else suffixed.fullmatch(heading)
        name, quantity = (found[1], found[2].lower()) if found else (heading, bare)
        if name not in lookup:
            faults.append(f"column {heading!r} names no {key}, and there is no column {key!r}")
        elif (quantity, lookup[name]) in columns.values():
            faults.append(f"two columns give {quantity} of {name}")
        else:
            columns[heading] = quantity, lookup[name]
    if faults or not columns:
        table.check(faults or [f"there is no column {key!r}, and none named after a {key}"])
    return read_readings(table, columns, np.zeros(len(table), np.int64), lone_seconds)


def resample(
    readings: Readings, items: int, products: Products, least: bool = False
) -> tuple[Float[np.ndarray, "item product"], Float[np.ndarray, "item product"]]:
    """Each product's time integral over its length, and the share of it that has no reading.

    With `least`, the smallest reading that touches the product instead.
    """
    size = items * len(products)
    require(size <= MAX_CELLS, f"{items:,} series of {len(products):,} products is over the limit")
    known = readings.take(np.isfinite(readings.value))
    end, length = known.start + known.seconds, 60 * products.minutes
    first = np.searchsorted(products.end, known.start, side="right")
    touched = np.searchsorted(products.start, end) - first
    reading = np.repeat(np.arange(len(first)), touched)
    product = np.arange(len(reading)) + (first - np.cumsum(touched) + touched)[reading]
    overlap = np.minimum(end[reading], products.end[product])
    overlap -= np.maximum(known.start[reading], products.start[product])
    cell = known.item[reading] * len(products) + product
    if least:
        values = np.full(size, np.inf)
        np.minimum.at(values, cell, known.value[reading])
    else:
        values = np.bincount(cell, known.value[reading] * (overlap / length), size).astype(float)
    missing = 1 - np.bincount(cell, overlap, size) / length
    return values.reshape(items, -1), missing.reshape(items, -1)


def fill_gaps(
    table: Table, readings: Readings, labels: np.ndarray, products: Products, policy: str
) -> tuple[Float[np.ndarray, "item product"], list[str]]:
    """Each product's mean, and the gaps that the policy does not fill. Absent items are zero."""
    values, missing = resample(readings, len(labels), products)
    gappy = np.intersect1d(np.flatnonzero(missing.any(axis=1)), readings.item)
    faults = []
    for item in gappy if policy != "zero" else []:
        own = readings.take(np.arange(*np.searchsorted(readings.item, [item, item + 1])))
        own = own.take(np.isfinite(own.value))
        unfilled = missing[item] > 0
        if policy == "interpolate" and len(own.value):
            middle = (products.start + products.end) / 2
            between = np.interp(middle, own.start + own.seconds / 2, own.value)
            values[item] += missing[item] * between
            # Holding the first or last value for longer than a day would invent data.
            unfilled &= (middle < own.start[0] - 86400) | (middle > own.start[-1] + 86400)
        if len(holes := np.flatnonzero(unfilled)):
            hint = "too far from any reading" if policy == "interpolate" else "see network.gaps"
            faults.append(
                f"{labels[item]} has a gap: no value in {len(holes):,} of {len(products):,} "
                f"products, the first at {show(products.start[holes[0]])} ({hint})"
            )
    if len(gappy) and not faults:
        hours = missing[gappy].sum() * products.minutes / 60
        table.note(f"lacks {hours:g} hours in {len(gappy)} series, filled by network.gaps={policy}")
    return values, faults
