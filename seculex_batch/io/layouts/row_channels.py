"""Each row's channel and unit, where columns beside the values tell them."""

from dataclasses import replace

import numpy as np

from seculex_batch.io.layouts.channels import ValueColumn
from seculex_batch.io.layouts.meter_columns import Unclear, meter_channel
from seculex_batch.io.layouts.schedule_columns import schedule_channel
from seculex_batch.io.layouts.series_table import SeriesTable
from seculex_batch.io.layouts.table_survey import Survey
from seculex_batch.io.layouts.time_columns import TimeColumns

_LEFT_OUT = -1, 0.0


class RowChannels:
    def __init__(
        self, table: SeriesTable, survey: Survey, when: TimeColumns, labels: int | None
    ) -> None:
        self._table, self._survey, self._when, self._labels = table, survey, when, labels
        self._describe = meter_channel if table.settings.table == "profiles" else schedule_channel
        self._known: dict[tuple[object, ...], tuple[int, float]] = {}

    def read(self, column: ValueColumn, value: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
        """Each row's channel, −1 if it has none, and what takes its value to our unit."""
        table = self._table
        telling = [index for index in (self._labels, column.unit_column) if index is not None]
        if not telling:
            number, scale = self._channel(column, "", "")
            return np.full(len(table), number), scale
        keys, which = table.combinations(telling)
        found = [_LEFT_OUT] * len(keys)
        valued = np.bincount(which[table.heeded & np.isfinite(value)], minlength=len(keys))
        for index in np.flatnonzero(np.bincount(which[table.heeded])):
            label = "" if self._labels is None else keys[index][0]
            unit = "" if column.unit_column is None else keys[index][-1]
            if not valued[index] and column.unit_column is not None and not unit:
                continue
            try:
                found[index] = self._channel(column, label, unit)
            except Unclear as error:
                if valued[index]:
                    table.refuse(f"row {table.cells.row[which == index][0]}: {error}")
        numbers, scales = zip(*found, strict=True)
        return np.array(numbers)[which], np.array(scales)[which]

    def _channel(self, column: ValueColumn, label: str, unit: str) -> tuple[int, float]:
        # The columns of a day are one series.
        key = (None if self._when.slots else column.index, column.quantity, label, unit)
        if key not in self._known:
            found = self._describe(self._table, column, label, unit)
            self._known[key] = _LEFT_OUT
            if found is not None:
                name = "the value" if self._when.slots and not label else found.label
                number = self._survey.number(replace(found, label=name, ends=self._when.ends))
                self._known[key] = number, found.scale
        return self._known[key]
