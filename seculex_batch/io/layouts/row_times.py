"""Each row's time, from whichever columns give it."""

import re
from collections.abc import Callable
from datetime import datetime, timedelta, tzinfo
from typing import Any

import numpy as np
from jaxtyping import Float

from seculex_batch.io.layouts.day_columns import MIDNIGHT, Slot
from seculex_batch.io.layouts.series_table import SeriesTable
from seculex_batch.io.layouts.time_columns import DURATION, TimeColumns
from seculex_batch.io.tables.clock import (
    AMBIGUOUS,
    Moment,
    ends_of,
    instants_of,
    proved_order,
    read_moment,
    spaced_ranges,
    table_zone,
)
from seculex_batch.io.tables.headings import MARKET_TIME
from seculex_batch.io.tables.spelling import plain
from seculex_batch.io.tables.zones import zone_in

_MOST_REMEMBERED = 600_000
_NO_TIME_OF_DAY = re.compile(r"[T ]0?0:00(?::00(?:\.0+)?)?Z?$")

Memory = dict[tuple[object, ...], dict[object, bytes]]


class RowTimes:
    """A long table has each time once for every meter, so each is parsed once and remembered."""

    def __init__(
        self,
        table: SeriesTable,
        layout: TimeColumns,
        memory: Memory,
        order_elsewhere: Callable[[str], bool | None],
    ) -> None:
        self._table, self._layout, self._elsewhere = table, layout, order_elsewhere
        headings = [table.header[index] for index in layout.stamp[::-1]]
        self.zone, self.zone_stated = table_zone(table, [*headings, table.conventions.zone])
        self.zone_stated |= layout.zone is not None
        self._day_first = plain(headings[0]) in MARKET_TIME or table.settings.day_first
        self._memory = memory

    def read(self) -> tuple[Float[np.ndarray, "time slot 4"], np.ndarray]:
        """The fields of `Moment` for each different time, and which one each row has."""
        table, columns = self._table, self._layout.columns
        keys: list[Any]
        if len(columns) == 1:
            texts, which = table.distinct(columns[0])
            keys = [*spaced_ranges(texts)]
        else:
            rows, which = table.combinations(columns)
            keys = [*rows]
        known = self._known()
        new = [key for key in keys if key not in known]
        if new and self._day_first is None:
            self._find_order(new)
            known = self._known()
            new = [key for key in keys if key not in known]
        if len(known) * max(len(self._layout.slots), 1) > _MOST_REMEMBERED:
            known.clear()
            new = keys
        for key in new:
            moments = self._moments(key if isinstance(key, tuple) else (key,))
            known[key] = np.array(moments, float).tobytes()
        packed = b"".join(map(known.__getitem__, keys))
        return np.frombuffer(packed).reshape(len(keys), max(len(self._layout.slots), 1), 4), which

    def _known(self) -> dict[object, bytes]:
        return self._memory.setdefault((self._layout, self.zone, self._day_first), {})

    def _find_order(self, keys: list[Any]) -> None:
        dates, column = {k[0] if isinstance(k, tuple) else k for k in keys}, self._layout.stamp[0]
        self._day_first, unclear = proved_order(sorted(dates))
        if unclear is not None:
            self._day_first = self._elsewhere(self._table.cells.header[column])
        if unclear is not None and self._day_first is None:
            texts, which = self._table.distinct(column)
            row = self._table.cells.row[np.argmax(np.array(texts, object)[which] == unclear)]
            self._table.check(
                [f"row {row}: {self._table.heading(column)} is {unclear!r}{AMBIGUOUS}"]
            )

    def _moments(self, texts: tuple[str, ...]) -> list[Moment]:
        layout, day_first = self._layout, self._day_first is not False
        cell = dict(zip(layout.columns, texts, strict=True))
        zone: tzinfo | None = self.zone
        if layout.zone is not None and "timezone" not in self._table.settings.own:
            zone = zone_in(cell[layout.zone])

        def joined(columns: tuple[int, ...]) -> str:
            date, *clock = (cell[index] for index in columns)
            if not clock or not all(clock):
                return "" if clock else date
            time = re.sub(r"^(\d\d?:\d\d)-", r"\1 - ", ":".join(clock))
            time = "24:00" if layout.late_midnight and MIDNIGHT.fullmatch(time) else time
            return f"{_NO_TIME_OF_DAY.sub('', date)} {time}"

        if zone is None:
            return [Moment()] * max(len(layout.slots), 1)
        if layout.slots or layout.counter is not None:
            stamp = ends_of(cell[layout.stamp[0]])[0]
            day = stamp and (stamp.day_first if day_first else stamp.month_first)
            slots = layout.slots
            if layout.counter is not None:
                count, minutes = cell[layout.counter], layout.counted_minutes
                day = day if count.isdecimal() and 0 < len(count) < 4 else None
                slots = (Slot(0, (int(count) - 1) * minutes if day else 0, minutes),)
            counted = bool(layout.counted_minutes)
            return [_in_day(day, slot, zone, counted) if day else Moment() for slot in slots]
        text = joined(layout.stamp)
        if layout.end and (until := joined(layout.end)):
            # An end that shares the start's date may be past midnight.
            text += " - " + (cell[layout.end[-1]] if layout.end[0] == layout.stamp[0] else until)
        moment = read_moment(text, zone, day_first, layout.ends)
        if layout.length is not None and (length := DURATION.fullmatch(cell[layout.length])):
            count_of, unit = int(length[1]), (length[2] or "").lower()[:1]
            seconds = count_of * (3600 if unit == "h" else 60 if unit or count_of <= 60 else 1)
            moment = moment._replace(utc=moment.utc - seconds * layout.ends, seconds=seconds)
        return [moment]


def _in_day(day: datetime, slot: Slot, zone: tzinfo, counted: bool) -> Moment:
    """A counted interval follows the time that has passed since midnight; any other, the clock."""
    if counted:
        midnight, following = (
            (day + timedelta(days=days)).replace(tzinfo=zone).timestamp() for days in (0, 1)
        )
        start = midnight + 60 * slot.minute
        return Moment(start if start < following else np.nan, 0, 60 * slot.minutes, 1)
    wall = day + timedelta(minutes=slot.minute)
    options = instants_of(wall, None, zone) or [np.nan]
    return Moment(options[0], options[-1] - options[0], 60 * slot.minutes, 1)
