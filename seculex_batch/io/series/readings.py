"""Values over intervals, from long or wide tables."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float, Int

from seculex_batch.errors import require
from seculex_batch.io.tables.clock import read_times, show
from seculex_batch.io.tables.spelling import locate
from seculex_batch.io.tables.table import Table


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
        if quantity.startswith(("load_kw", "pv")):
            table.bad_cells(column, values[column] < 0, "; it cannot be negative")
        elif quantity == "limit_kw":
            table.bad_cells(column, values[column] <= 0, "; it must be positive")
        elif quantity == "source_pu":
            unlikely = (values[column] <= 0) | (values[column] >= 2)
            table.bad_cells(column, unlikely, "; it is in p.u., between 0 and 2")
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
    lone = np.zeros(len(table), bool)
    for rows in np.split(order, np.flatnonzero(np.diff(item[order])) + 1):
        spacing = np.diff(stamp[rows])
        steps, counts = np.unique(spacing[(spacing > 0) & (spacing <= 3600)], return_counts=True)
        step = steps[counts.argmax()] if len(steps) else lone_seconds
        if len(rows) and not len(steps) and not ranged.all():
            lone[rows[1:2]] = spacing[:1] > 0
            table.note(f"has readings with no neighbour; each lasts {step // 60} minutes")
        seconds[rows] = np.where(ranged[rows], times.seconds[rows], step)
        overlaps[rows[1:]] = (spacing > 0) & (spacing < seconds[rows[:-1]])
    table.bad_cells("time", overlaps, ", inside the interval of the reading before it")
    table.bad_cells("time", valid & (seconds < 60), ", under a minute from the next reading")
    if any(quantity.endswith(("kwh", "kvarh")) for quantity, _ in columns.values()):
        table.bad_cells("time", lone, ", over an hour after the last: the kWh have no interval")
    table.finish()
    require(len(order) > 0, f"{table.path}: there are no readings")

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
    suffixed = re.compile(rf"(.+?)[\s_:./]+({'|'.join(quantities)})", re.I)
    headings, faults = table.other_columns, []
    split = [suffixed.fullmatch(heading) for heading in headings]
    whole = locate(headings, names, any_case=True)
    stem = locate([found[1] if found else "" for found in split], names, any_case=True)
    taken = set()
    for heading, found, by_whole, by_stem in zip(headings, split, whole, stem, strict=True):
        role = (found[2].lower(), by_stem) if found and by_whole < 0 else (bare, by_whole)
        if role[1] < 0:
            if not table.has_numbers(heading):
                continue  # Remarks, which `finish` lists as ignored.
            faults.append(f"column {heading!r} names no {key}, and there is no column {key!r}")
        elif role in taken:
            faults.append(f"two columns give {role[0]} of {names[role[1]]}")
        columns[heading] = role
        taken.add(role)
    if faults or not columns:
        table.check(faults or [f"there is no column {key!r}, and none named after a {key}"])
    return read_readings(table, columns, np.zeros(len(table), np.int64), lone_seconds)
