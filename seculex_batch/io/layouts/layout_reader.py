"""The pieces of one file as readings: whose, of what, when, and how much."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from seculex_batch.io.layouts.channels import ValueColumn, unit_beside, unit_columns
from seculex_batch.io.layouts.meter_columns import channel_column, meter_columns
from seculex_batch.io.layouts.owners import find_owners
from seculex_batch.io.layouts.row_channels import RowChannels
from seculex_batch.io.layouts.row_filters import row_filters
from seculex_batch.io.layouts.row_times import Memory, RowTimes
from seculex_batch.io.layouts.schedule_columns import schedule_columns
from seculex_batch.io.layouts.series_table import SeriesTable
from seculex_batch.io.layouts.table_survey import RECORD, Survey
from seculex_batch.io.layouts.time_columns import time_columns
from seculex_batch.io.tables.clock import UNREADABLE
from seculex_batch.io.tables.spelling import plain


class LayoutReader:
    """The first piece decides what each column is."""

    def __init__(
        self,
        table: SeriesTable,
        survey: Survey,
        memory: Memory,
        order_elsewhere: Callable[[str], bool | None],
    ) -> None:
        self.table, self._survey = table, survey
        # A utility's export covers other feeders too, but a table of our lines has only ours.
        self._has_strangers = table.settings.table in ("profiles", "prices")
        self._filters = row_filters(table)
        self._when = time_columns(table)
        self._times = RowTimes(table, self._when, memory, order_elsewhere)
        self._owners = find_owners(table, len(survey.files) > 1)
        meters, units = table.settings.table == "profiles", unit_columns(table)
        if slots := self._when.slots:
            columns = [ValueColumn(slot.column, "", "", slot=n) for n, slot in enumerate(slots)]
        elif self._owners.by_heading:
            columns = self._wide_columns(self._owners.by_heading)
        else:
            columns = meter_columns(table) if meters else schedule_columns(table)
        self._columns = [replace(c, unit_column=unit_beside(c.index, units)) for c in columns]
        table.claim(*(column.index for column in columns))
        labels = channel_column(table, columns) if meters else None
        self._channels = RowChannels(table, survey, self._when, labels)

    def _wide_columns(self, owners: dict[int, tuple[int, str]]) -> list[ValueColumn]:
        table, key = self.table, self.table.subject.key
        others = [
            index for index in table.free() if index not in owners and table.is_numeric(index)
        ]
        names = list(map(table.heading, others))
        if not self._has_strangers:
            table.check([f"column {name!r} names no {key}" for name in names])
        self._survey.strangers.update(dict.fromkeys(names))
        table.claim(*others)
        ours = {plain(name): name for name in table.subject.quantities}
        columns = []
        for index, (item, rest) in owners.items():
            unit = table.label(index).removeprefix(table.header[index])
            columns.append(
                ValueColumn(index, ours.get(plain(rest), ""), (rest + unit).strip(), item)
            )
        return columns

    def records(self) -> Iterator[np.ndarray]:
        """The readings of the piece that the table is at."""
        table, survey = self.table, self._survey
        needed = [*self._when.stamp, self._owners.column or 0]
        table.drop_misshapen(max(needed + [c.index for c in self._columns if c.item is None]))
        for index, keep in self._filters:
            texts, which = table.distinct(index)
            table.heeded &= np.array(list(map(keep, texts)), bool)[which]
        item = self._items()
        if not (ours := table.heeded).any():
            return
        moments, when = self._times.read()
        inside = ours & survey.admits(moments, when, ours)[when]
        survey.note_zone(self._times.zone, self._times.zone_stated, moments[..., 3])
        survey.counted |= bool(self._when.counted_minutes)
        row = survey.row_numbers(table.path, table.cells.row)
        valued, unreadable = np.zeros(len(table), bool), np.isnan(moments[:, 0, 3])[when]
        for column in self._columns:
            table.heeded = inside
            value = table.number(column.index, gaps=True)
            table.heeded = ours
            channel, scale = self._channels.read(column, value)
            table.heeded = inside
            owner = item if column.item is None else np.full(len(table), column.item)
            valued |= (given := np.isfinite(value) & (channel >= 0))
            if (elsewhen := ours & ~inside & given & (owner >= 0)).any():
                survey.note_elsewhen(owner[elsewhen], channel[elsewhen])
            slot = moments[:, column.slot]
            timeless = np.isnan(slot[:, 0])[when]
            self._skipped_hour(inside & timeless & ~unreadable & given, value)
            if not (kept := inside & ~timeless & (channel >= 0) & (owner >= 0)).any():
                continue
            rows = slice(None) if kept.all() else np.flatnonzero(kept)
            times = np.zeros(len(slot), RECORD)
            times["stamp"], times["other"], times["seconds"] = np.nan_to_num(slot[:, :3]).T
            records = times.take(when[rows])
            records["item"], records["channel"] = owner[rows], channel[rows]
            records["value"], records["row"] = (value * scale)[rows], row[rows]
            yield records
        # A row with no value in it is blank, or a remark at the foot of the table.
        table.unreadable(unreadable & valued, self._quoting_time(UNREADABLE))
        if self._owners.column is not None:
            table.unreadable((item < 0) & valued, table.quoting(self._owners.column, ""))
        survey.blank_rows += int((inside & ~valued & unreadable).sum())

    def _quoting_time(self, cause: str) -> Callable[[int], str]:
        parts = [self.table.quoting(index, "") for index in self._when.columns]
        return lambda row: " and ".join(part(row) for part in parts) + cause

    def _skipped_hour(self, rows: np.ndarray, value: np.ndarray) -> None:
        table, zone = self.table, self._times.zone
        if not rows.any():
            return
        if (value[rows] == 0).any():
            table.note(f"has zeros in the hour that the clocks skip in {zone}, which are left out")
        cause = "past the end of the day" if self._when.counted_minutes else "which the clocks skip"
        key = self._survey.zone_key(table.settings)
        table.unreadable(rows & (value != 0), self._quoting_time(f", {cause} in {zone} ({key})"))

    def _items(self) -> np.ndarray:
        """Each row's item; −1 if it has none. The rows of strangers are no longer heeded."""
        table, owners, strangers = self.table, self._owners, self._survey.strangers
        if owners.column is None:
            if owners.item == -1:
                strangers[table.path.name] = None
                table.heeded[:] = False
            item = table.subject.everyone if owners.item is None else owners.item
            return np.full(len(table), item)
        texts, which = table.distinct(owners.column)
        items = table.subject.find(texts)
        strange = ((items < 0) & (np.array(texts, object) != ""))[which] & table.heeded
        if not self._has_strangers:
            table.bad_cells(owners.column, strange, f": unknown {table.subject.key}")
        strangers.update(
            dict.fromkeys(texts[i] for i in np.flatnonzero(np.bincount(which[strange])))
        )
        table.heeded &= ~strange
        return items[which]
