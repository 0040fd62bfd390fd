"""The pieces of one file as readings: whose, of what, when, and how much."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from seculex_batch.io.layouts.channels import Channel, ValueColumn, unit_beside, unit_columns
from seculex_batch.io.layouts.meter_columns import (
    Unclear,
    channel_column,
    meter_channel,
    meter_columns,
)
from seculex_batch.io.layouts.owners import find_owners
from seculex_batch.io.layouts.row_times import Memory, RowTimes, combinations
from seculex_batch.io.layouts.schedule_columns import schedule_channel, schedule_columns
from seculex_batch.io.layouts.series_table import SeriesTable
from seculex_batch.io.layouts.survey import RECORD, Survey
from seculex_batch.io.layouts.time_columns import time_columns
from seculex_batch.io.tables.clock import UNREADABLE
from seculex_batch.io.tables.spelling import plain

_LEFT_OUT, _UNCLEAR = -1, -2


class LayoutReader:
    """The first piece decides what each column is."""

    def __init__(
        self,
        table: SeriesTable,
        survey: Survey,
        memory: Memory,
        order_elsewhere: Callable[[int], bool | None],
    ) -> None:
        self.table, self._survey = table, survey
        self._filters = self._row_filters()
        self._when = time_columns(table)
        self._times = RowTimes(table, self._when, memory, order_elsewhere)
        self._owners = find_owners(table, len(survey.files) > 1)
        meters, units = table.settings.table == "profiles", unit_columns(table)
        wide = self._owners.by_heading
        self._labels = channel_column(table) if meters and not wide else None
        self._describe = meter_channel if meters else schedule_channel
        if self._when.slots:
            columns = [
                ValueColumn(s.column, "", "", slot=n) for n, s in enumerate(self._when.slots)
            ]
        elif wide:
            columns = [self._wide_column(index, *owner) for index, owner in wide.items()]
            others = [i for i in table.free() if i not in wide and table.is_numeric(i)]
            survey.strangers.update(dict.fromkeys(map(table.heading, others)))
            table.claim(*others)
        else:
            columns = meter_columns(table) if meters else schedule_columns(table)
        self._columns = [replace(c, unit_column=unit_beside(c.index, units)) for c in columns]
        table.claim(*(column.index for column in columns))
        self._channels: dict[tuple[object, ...], tuple[int, float, str]] = {}

    def _wide_column(self, index: int, item: int, rest: str) -> ValueColumn:
        table = self.table
        quantity = next((q for q in table.subject.quantities if plain(q) == plain(rest)), "")
        unit = table.label(index).removeprefix(table.header[index])
        return ValueColumn(index, quantity, (rest + unit).strip(), item)

    def _row_filters(self) -> list[tuple[int, Callable[[str], bool]]]:
        table, filters = self.table, list[tuple[int, Callable[[str], bool]]]()
        headings = {plain(heading): index for index, heading in enumerate(table.header)}
        wanted = {
            plain(str(k)): plain(str(v)) for k, v in table.settings.own.get("where", {}).items()
        }
        for heading, value in wanted.items():
            if heading not in headings:
                table.check([f"{table.absent(heading)}, which {table.settings.key('where')} names"])
            filters.append(
                (
                    headings[heading],
                    lambda t, v=value: v in (plain(t), plain(t).removeprefix("sequence")),
                )
            )  # type: ignore[misc]
            table.note(f"is read only where {table.header[headings[heading]]} is {value}")
        if table.settings.table == "prices" and "sequence" in headings.keys() - wanted.keys():
            filters.append((headings["sequence"], self._is_first_auction))
        table.claim(*(index for index, _ in filters))
        return filters

    def _is_first_auction(self, text: str) -> bool:
        """ENTSO-E lists the coupled auction as sequence 1, and any local one after it."""
        if later := re.findall(r"\d+", text) not in ([], ["1"]):
            self.table.note(
                f"has several sequences; the first is read ({self.table.settings.key('where')})"
            )
        return not later

    def records(self) -> Iterator[np.ndarray]:
        """The readings of the piece that the table is at."""
        table, survey = self.table, self._survey
        needed = [*self._when.stamp, self._owners.column or 0]
        table.drop_misshapen(max(needed + [c.index for c in self._columns if c.item is None]))
        for index, keep in self._filters:
            texts, which = table.distinct(index)
            table.heeded &= np.array(list(map(keep, texts)), bool)[which]
        item = self._items()
        if not table.heeded.any():
            return
        moments, when = self._times.read()
        table.heeded &= survey.admits(moments, when, table.heeded)[when]
        if not table.heeded.any():
            return
        survey.note_zone(self._times.zone, self._times.zone_stated, moments[..., 3])
        survey.counted |= bool(self._when.counted_minutes)
        row = survey.row_numbers(table.path, table.cells.row)
        valued = np.zeros(len(table), bool)
        unreadable = np.isnan(moments[:, 0, 3])[when]
        for column in self._columns:
            value = table.number(column.index, gaps=True)
            channel, scale = self._channel_of_rows(column, value)
            valued |= (given := np.isfinite(value) & (channel >= 0))
            slot = moments[:, column.slot]
            timeless = np.isnan(slot[:, 0])[when]
            self._skipped_hour(timeless & ~unreadable & given, value)
            kept = table.heeded & ~timeless & (channel >= 0) & (item >= 0)
            rows = slice(None) if kept.all() else np.flatnonzero(kept)
            times = np.zeros(len(slot), RECORD)
            times["stamp"], times["other"], times["seconds"] = np.nan_to_num(slot[:, :3]).T
            records = times.take(when[rows])
            records["item"] = item[rows] if column.item is None else column.item
            records["channel"] = channel[rows]
            records["value"], records["row"] = (value * scale)[rows], row[rows]
            yield records
        # A row with no value in it is blank, or a remark at the foot of the table.
        table.unreadable(unreadable & valued, self._quoting_time(UNREADABLE))
        if self._owners.column is not None:
            table.unreadable((item < 0) & valued, table.quoting(self._owners.column, ""))
        survey.blank_rows += int((table.heeded & ~valued & unreadable).sum())

    def _quoting_time(self, cause: str) -> Callable[[int], str]:
        parts = [self.table.quoting(index, "") for index in self._when.columns]
        return lambda row: " and ".join(part(row) for part in parts) + cause

    def _skipped_hour(self, rows: np.ndarray, value: np.ndarray) -> None:
        table, zone = self.table, self._times.zone
        if not (rows := rows & table.heeded).any():
            return
        if (value[rows] == 0).any():
            table.note(f"has zeros in the hour that the clocks skip in {zone}, which are left out")
        cause = (
            "past the end of that day" if self._when.counted_minutes else "which the clocks skip"
        )
        key = table.settings.key("timezone")
        table.unreadable(rows & (value != 0), self._quoting_time(f", {cause} in {zone} ({key})"))

    def _items(self) -> np.ndarray:
        """Each row's item; −1 if it has none. The rows of strangers are no longer heeded."""
        table, owners = self.table, self._owners
        if owners.column is None:
            if owners.item == -1:
                self._survey.strangers[table.path.name] = None
                table.heeded[:] = False
            return np.full(
                len(table), table.subject.everyone if owners.item is None else owners.item
            )
        texts, which = table.distinct(owners.column)
        items = table.subject.find(texts)
        strange = ((items < 0) & (np.array(texts, object) != ""))[which] & table.heeded
        if table.settings.table in ("ratings", "voltages"):
            table.bad_cells(owners.column, strange, f": unknown {table.subject.key}")
        if strange.any():
            self._survey.strangers.update(
                dict.fromkeys(texts[i] for i in np.unique(which[strange]))
            )
        table.heeded &= ~strange
        return items[which]

    def _channel_of_rows(
        self, column: ValueColumn, value: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | float]:
        """Each row's channel, negative if it has none, and what takes its value to our unit."""
        table = self.table
        telling = [index for index in (self._labels, column.unit_column) if index is not None]
        if not telling:
            number, scale, _ = self._channel(column, "", "")
            return np.full(len(table), number), scale
        keys, which = combinations(table, telling)
        found = [(_LEFT_OUT, 0.0, "")] * len(keys)
        for index in np.unique(which[table.heeded]):
            cells = dict(zip(telling, keys[index] if telling[1:] else [keys[index]], strict=True))
            label, unit = (cells.get(i, "") for i in (self._labels, column.unit_column))  # type: ignore[arg-type]
            if (
                unit in ("", "-")
                and not np.isfinite(value[which == index]).any()
                and column.unit_column is not None
            ):
                continue
            found[index] = self._channel(column, label, unit)
        numbers, scales = (np.array([each[part] for each in found])[which] for part in (0, 1))
        unclear = (numbers == _UNCLEAR) & np.isfinite(value) & table.heeded
        if unclear.any():
            table.check([f"row {table.cells.row[unclear][0]}: {found[which[unclear][0]][2]}"])
        return numbers, scales

    def _channel(self, column: ValueColumn, label: str, unit: str) -> tuple[int, float, str]:
        key = (None if self._when.slots else column.index, column.quantity, label, unit)
        if key not in self._channels:
            try:
                found: Channel | None = self._describe(self.table, column, label, unit)
            except Unclear as error:
                self._channels[key] = _UNCLEAR, 0.0, str(error)
                return self._channels[key]
            if found and self._when.slots and not label:
                found = replace(found, label="the value")
            number = (
                self._survey.number(replace(found, ends=self._when.ends)) if found else _LEFT_OUT
            )
            self._channels[key] = number, found.scale if found else 0.0, ""
        return self._channels[key]
