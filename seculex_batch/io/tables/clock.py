"""A table's time column as UTC. Times are seconds since 1970, as floats so that NaN is none."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from jaxtyping import Float, Int

from seculex_batch.batch import rank_within
from seculex_batch.errors import InputError, require
from seculex_batch.io.tables.spelling import Stamp, plain, read_stamp
from seculex_batch.io.tables.table import MARKET_TIME, Table

# ENTSO-E names the zone in the heading of the time column.
HEADING_ZONES = {
    "utc": "UTC",
    "cetcest": "Europe/Brussels",
    "eeteest": "Europe/Helsinki",
    "wetwest": "Europe/Lisbon",
}


@dataclass(frozen=True)
class Times:
    utc: Float[np.ndarray, " row"]
    seconds: Float[np.ndarray, " row"]
    """The interval's length where the cell gives both of its ends."""


def show(seconds: float) -> str:
    return f"{datetime(1970, 1, 1) + timedelta(seconds=float(seconds)):%Y-%m-%d %H:%M} UTC"


def _instants(wall: datetime, offset: timedelta | None, zone: ZoneInfo) -> list[float]:
    """When a clock shows this time: once, twice in autumn, or never in spring."""
    if offset is not None:
        return [(wall - offset).replace(tzinfo=UTC).timestamp()]
    first, second = (wall.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    return sorted({first, second}) if first <= second else []


def read_start(text: str, timezone: str) -> int:
    """`horizon.start` as UTC."""
    stamp = read_stamp(text.strip())
    if stamp is None or stamp.day_first is None or stamp.day_first != stamp.month_first:
        raise InputError(f"horizon.start is {text!r}; write it like 2016-06-21 or 2016-06-21T12:00")
    instants = _instants(stamp.day_first, stamp.utc_offset, ZoneInfo(timezone))
    require(len(instants) == 1, f"horizon.start {text!r} is in a clock change; add its UTC offset")
    return int(instants[0])


def _day_first(table: Table, column: str, stamps: list[Stamp | None], which: np.ndarray) -> bool:
    """The order of day and month: as configured, or as the column's own dates prove."""
    if table.settings.day_first is not None:
        return table.settings.day_first
    if any(stamp and not stamp.month_first for stamp in stamps):
        return True
    if any(stamp and not stamp.day_first for stamp in stamps):
        return False
    unclear = np.array([bool(s and s.day_first != s.month_first) for s in stamps], bool)[which]
    cause = ", where day and month are ambiguous; set network.day_first to true or false"
    table.bad_cells(column, unclear & (np.cumsum(unclear) == 1), cause)
    return True


def read_times(
    table: Table,
    column: str = "time",
    item: Int[np.ndarray, " row"] | None = None,
    ends: bool = False,
    excused: np.ndarray | bool = False,
) -> Times:
    """Read a time column, recording its faults.

    The hour that autumn repeats is told apart by its order among the rows of one `item`.
    `ends` says that stamps close their interval. `excused` rows may be empty, or name the
    hour that spring skips.
    """
    texts, which = table.distinct(column)
    heading = plain(table.heading(column)) if column in table else ""
    named = [zone for ending, zone in HEADING_ZONES.items() if heading.endswith(ending)]
    zone = ZoneInfo(named[0] if named else table.settings.timezone)
    parts = [re.split(r"\s+[-–]\s+", text, maxsplit=1) for text in texts]
    stamps = [read_stamp(part[0]) for part in parts]
    day_first = heading in MARKET_TIME or _day_first(table, column, stamps, which)

    def wall_time(stamp: Stamp | None) -> datetime | None:
        return None if stamp is None else stamp.day_first if day_first else stamp.month_first

    readings = np.full((len(texts), 4), np.nan)
    readable = np.zeros(len(texts), bool)
    for index, (stamp, part) in enumerate(zip(stamps, parts, strict=True)):
        wall, until = wall_time(stamp), wall_time(read_stamp(part[1]) if part[1:] else stamp)
        if stamp is None or wall is None or until is None or abs(until - wall) > timedelta(hours=2):
            continue
        readable[index] = True
        options = usual = _instants(wall, stamp.utc_offset, zone)
        if part[1:]:  # Modulo an hour, since the clocks may change between the two ends.
            readings[index, 3] = (until - wall).total_seconds() % 3600 or 3600
        elif ends:  # Some meters stamp an end by the clock that ran during the interval.
            before = _instants(wall - timedelta(seconds=1), stamp.utc_offset, zone)
            options = sorted({*usual, *(instant + 1 for instant in before)})
        if options:
            readings[index, :3] = (usual or options)[0], options[0], options[-1]
    utc, early, late, seconds = (values[which] for values in readings.T)

    empty = np.array([not text for text in texts], bool)[which]
    unreadable = ~readable[which] & ~(empty & excused)
    table.bad_cells(column, unreadable, ", not a date and time like 2024-06-21 12:00")
    skipped = readable[which] & np.isnan(utc) & ~np.asarray(excused)
    table.bad_cells(column, skipped, f", which the clocks skip in {zone.key} (network.timezone)")
    twice = early < late
    if item is None:
        table.bad_cells(column, twice, f", which comes twice in {zone.key}; add its UTC offset")
    elif twice.any():
        keys = np.stack([item[twice], early[twice].astype(np.int64)], axis=1)
        _, group, size = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
        steps = np.diff(utc[np.argsort(item, kind="stable")])
        newest_first = (steps < 0).sum() > (steps > 0).sum()
        by_order = np.where((rank_within(group) > 0) != newest_first, late[twice], early[twice])
        utc[twice] = np.where(size[group] > 1, by_order, utc[twice])
    if not named and any(stamp and stamp.utc_offset is None for stamp in stamps):
        table.notes.append(f"Times without a zone are {zone.key} (network.timezone).")
    return Times(utc, seconds)
