"""Times as UTC. They are seconds since 1970, as floats so that NaN is none."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from math import nan
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from jaxtyping import Float, Int

from seculex_batch.batch import rank_within
from seculex_batch.errors import InputError, require
from seculex_batch.io.tables.headings import MARKET_TIME
from seculex_batch.io.tables.spelling import Stamp, plain, read_stamp
from seculex_batch.io.tables.table import Table
from seculex_batch.io.tables.zones import changes_clocks, zone_in

CLOCK = r"\d{1,2}[:.]\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AaPp][Mm])?"
UNIX = re.compile(r"(?:9\d{8}|[12]\d{9})(?:\.\d+|(?:\d{3}){0,3})")
AMBIGUOUS = ", where day and month are ambiguous; set network.day_first to true or false"
UNREADABLE = ", not a date and time like 2024-06-21 12:00"
_RANGE = re.compile(rf"\s+(?:[-–]|to|bis)\s+|(?<=\d:\d\d)[-–](?={CLOCK}$)|/(?=\d{{4}}-\d\d-)")
_HOUR = timedelta(hours=1)


class Moment(NamedTuple):
    """What one cell says. All is NaN if it is unreadable, and `utc` if the clocks skip it."""

    utc: float = nan
    other: float = nan
    """Seconds to the other time at which the clock shows the same; else 0."""
    seconds: float = nan
    """The interval's length where the cell gives both of its ends; else 0."""
    naive: float = nan
    """1 if it took the table's zone."""


def show(seconds: float) -> str:
    return f"{datetime(1970, 1, 1) + timedelta(seconds=float(seconds)):%Y-%m-%d %H:%M} UTC"


def instants_of(wall: datetime, offset: timedelta | None, zone: tzinfo) -> list[float]:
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
    instants = instants_of(stamp.day_first, stamp.utc_offset, ZoneInfo(timezone))
    require(len(instants) == 1, f"horizon.start {text!r} is in a clock change; add its UTC offset")
    return int(instants[0])


def ends_of(text: str) -> tuple[Stamp | None, Stamp | None, bool]:
    """A cell's time, the end if it is a range, and whether it is one."""
    if UNIX.fullmatch(text):
        seconds = int(text.split(".")[0][: 9 if text[0] == "9" else 10])
        wall = datetime(1970, 1, 1) + timedelta(seconds=seconds)
        return Stamp(wall, wall, timedelta(0)), None, False
    if whole := read_stamp(text):  # So 04:00-05:00 has an offset; see `spaced_ranges`.
        return whole, None, False
    first, *rest = _RANGE.split(text, maxsplit=1)
    if not rest:
        return None, None, False
    if re.fullmatch(CLOCK, rest[0]):
        start, end = read_stamp(first), read_stamp(f"2000-01-01 {rest[0]}")
        if start is None or end is None or end.day_first is None:
            return None, None, True
        clock = end.day_first - datetime(2000, 1, 1)
        walls = [wall and _next(wall, clock) for wall in (start.day_first, start.month_first)]
        return start, Stamp(walls[0], walls[1], start.utc_offset), True
    return ends_of(first)[0], ends_of(rest[0])[0], True


def spaced_ranges(texts: list[str]) -> list[str]:
    """Tell a column of ranges like `04:00-05:00` from one of UTC offsets."""
    tight = re.compile(r"(?<=[\sT])(\d\d):(\d\d)-(\d\d):(\d\d)$")
    found = [[*map(int, each.groups())] for text in texts[:200] if (each := tight.search(text))]
    lengths = [(60 * (c - a) + d - b) % 1440 for a, b, c, d in found]
    if len({(c, d) for _, _, c, d in found}) > 2 and np.median(lengths) <= 60:
        return [tight.sub(r"\1:\2 - \3:\4", text) for text in texts]
    return texts


def _next(wall: datetime, clock: timedelta) -> datetime:
    """When the clock next shows this, allowing for its being put back an hour."""
    until = wall.replace(hour=0, minute=0, second=0) + clock
    return until + timedelta(days=1) if until < wall - _HOUR else until


def proved_order(texts: Iterable[str]) -> tuple[bool | None, str | None]:
    """Whether the day comes first, if any date proves it; and else a date that needs to know."""
    unclear = None
    for text in texts:
        if re.search(r"(?<![\d-])\d\d?[-/ ]\d\d?[-/ ]\d\d", text) and (stamp := ends_of(text)[0]):
            if not (stamp.day_first and stamp.month_first):
                return bool(stamp.day_first), None
            unclear = unclear or (text if stamp.day_first != stamp.month_first else None)
    return None, unclear


def read_moment(text: str, zone: tzinfo, day_first: bool, ends: bool = False) -> Moment:
    """`ends` says that a single stamp closes its interval."""
    stamp, end, ranged = ends_of(text)
    wall, until = (
        (s.day_first if day_first else s.month_first) if s else None for s in (stamp, end)
    )
    if stamp is None or wall is None or (ranged and until is None):
        return Moment()
    options = usual = instants_of(wall, stamp.utc_offset, zone)
    seconds = 0.0
    if end and until:
        closing = _closing(until, end.utc_offset, zone)
        seconds = min((b - a for a in usual for b in closing if b > a), default=0)
        odd = not 0 < seconds <= 3600 and abs(until - wall) <= 2 * _HOUR
        if odd and (not usual or changes_clocks(wall, same_day=True)):
            seconds = (until - wall).total_seconds() % 3600 or 3600
        if seconds % 300 == 299 or (seconds % 300 == 240 and seconds > 300):
            seconds += -seconds % 300  # 00:00 to 00:59 names the last minute, not the end.
        if usual and seconds <= 0:
            return Moment()
    elif ends:
        options = _closing(wall, stamp.utc_offset, zone)
    utc = (usual or options or [nan])[0]
    other = sum(option - utc for option in options)
    return Moment(utc, other, seconds, stamp.utc_offset is None)


def _closing(wall: datetime, offset: timedelta | None, zone: tzinfo) -> list[float]:
    """Some meters stamp an end by the clock that ran during the interval."""
    before = instants_of(wall - timedelta(seconds=1), offset, zone)
    return sorted({*instants_of(wall, offset, zone), *(instant + 1 for instant in before)})


def table_zone(table: Table, headings: Sequence[str]) -> tuple[tzinfo, bool]:
    """The zone of times that name none, and whether the file states it."""
    if "timezone" not in table.settings.own:
        title = [" ".join(row) for row in table.cells.title]
        stated = [zone_in(text) for text in headings] + [zone_in(t, title=True) for t in title]
        if zone := next(filter(None, stated), None):
            return zone, True
    return ZoneInfo(table.settings.timezone), False


def read_times(
    table: Table,
    column: str = "time",
    item: Int[np.ndarray, " row"] | None = None,
    excused: bool = False,
) -> Float[np.ndarray, " row"]:
    """Read the times of a table that is held whole, recording their faults.

    The hour that autumn repeats is told apart by its order among the rows of one `item`.
    With `excused`, a cell may be empty.
    """
    texts, which = table.distinct(column)
    heading = table.heading(column) if column in table else ""
    zone, stated = table_zone(table, [heading])
    day_first = plain(heading) in MARKET_TIME or table.settings.day_first
    if day_first is None:
        day_first, unclear = proved_order(texts)
        rows = np.array([text == unclear for text in texts], bool)[which]
        table.bad_cells(column, rows & (np.cumsum(rows) == 1), AMBIGUOUS)
    moments = [read_moment(text, zone, day_first is not False) for text in texts]
    utc, other, _, naive = np.array(moments).reshape(-1, 4)[which].T

    empty = np.array([not text for text in texts], bool)[which]
    table.bad_cells(column, np.isnan(naive) & ~(empty & excused), UNREADABLE)
    key = table.settings.key("timezone")
    skipped = np.isnan(utc) & ~np.isnan(naive)
    table.bad_cells(column, skipped, f", which the clocks skip in {zone} ({key})")
    twice = other > 0
    if item is None:
        table.bad_cells(column, twice, f", which comes twice in {zone}; add its UTC offset")
    elif twice.any():
        keys = np.stack([item[twice], utc[twice].astype(np.int64)], axis=1)
        _, group, size = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
        steps = np.diff(utc[np.argsort(item, kind="stable")])
        newest_first = (steps < 0).sum() > (steps > 0).sum()
        utc[twice] += other[twice] * ((rank_within(group) > 0) != newest_first) * (size[group] > 1)
    if not stated and (naive == 1).any():
        table.notes.append(f"Times without a zone are {zone} ({key}).")
    return utc
