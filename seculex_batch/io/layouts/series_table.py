"""A table of any length, seen a piece at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from seculex_batch.io.layouts.vocabulary import meanings
from seculex_batch.io.tables.cells import Cells
from seculex_batch.io.tables.row_faults import Faults
from seculex_batch.io.tables.spelling import locate, read_numbers
from seculex_batch.io.tables.table import Table
from seculex_batch.io.tables.table_settings import OwnSettings
from seculex_batch.io.tables.unit_names import is_unit

LAYOUT_COLUMNS = ("end", "channel", "unit", "value")
"""What `network.columns` can name in a series, besides the table's own columns."""


@dataclass(frozen=True)
class Subject:
    """What a table is about."""

    key: str
    names: np.ndarray
    quantities: tuple[str, ...]

    @property
    def columns(self) -> tuple[str, ...]:
        return ("time", self.key, *self.quantities, *LAYOUT_COLUMNS)

    @property
    def everyone(self) -> int:
        """The item of a value that holds for all."""
        return len(self.names)

    @cached_property
    def _exact(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.names)}

    @cached_property
    def _alike(self) -> dict[tuple[str, bool], int]:
        return {}

    def find(self, texts: Sequence[str], any_case: bool = False) -> np.ndarray:
        """Where each text is among the names, or −1."""
        exact, alike = self._exact, self._alike
        if new := [t for t in texts if t not in exact and (t, any_case) not in alike]:
            found = locate(new, self.names, any_case)
            alike |= {(text, any_case): index for text, index in zip(new, found, strict=True)}
        return np.array([exact[t] if t in exact else alike[t, any_case] for t in texts], np.int32)


class SeriesTable(Table):
    """Only the rows that are `heeded` can be at fault."""

    def __init__(
        self, path: Path, settings: OwnSettings, notes: list[str], subject: Subject, cells: Cells
    ) -> None:
        super().__init__(path, settings, notes, subject.columns, cells)
        self._known = [column for column in subject.columns if column not in LAYOUT_COLUMNS]
        self.subject, self.skipped, self._advice = subject, Faults(), ""
        self.claimed = {i for name in self.mapped for i in self.columns[name]}
        self.heeded = np.ones(len(self), bool)
        top = [self.sample(index, 1) for index in range(len(self.header))]
        cell = [texts[0] if texts else "" for texts in top]
        undated = not any(character.isdigit() for text in cell for character in text)
        self.unit_row = cell if undated and any(map(is_unit, cell)) else None
        """A row of units under the header."""

    def turn(self, cells: Cells) -> None:
        """Go on to the next piece."""
        first, self.cells = cells is self.cells, cells
        self.heeded = np.ones(len(self), bool)
        self.heeded[:1] = not (first and self.unit_row)
        self.note_encoding()

    def drop_misshapen(self, last_needed: int) -> None:
        wrong = (self.cells.width > len(self.header)) | (self.cells.width <= last_needed)
        self._width_fault(wrong)
        self.heeded &= ~wrong

    def fault(self, rows: np.ndarray, cause: str | Callable[[int], str]) -> None:
        super().fault(rows & self.heeded, cause)

    def unreadable(self, rows: np.ndarray, cause: Callable[[int], str]) -> None:
        if not (rows := rows & self.heeded).any():
            return
        if self.settings.bad_rows == "skip":
            self._record(self.skipped, rows, cause)
        else:
            self._advice = f"{self.settings.key('bad_rows')}=skip leaves out what cannot be read."
            super().fault(rows, cause)

    def check(self, more: Sequence[str] = ()) -> None:
        self._faults.check(str(self.path), more, self._advice)

    def label(self, index: int) -> str:
        """The heading, with the unit below it."""
        unit = self.unit_row[index] if self.unit_row else ""
        return f"{self.header[index]} {unit}".strip()

    def values(self, index: int, most: int = 50) -> list[str]:
        """Some of a column's different values."""
        unit = self.unit_row[index] if self.unit_row else None
        return [text for text in self.sample(index) if text != unit][:most]

    def is_numeric(self, index: int) -> bool:
        return bool(np.isfinite(read_numbers(self.values(index))).any())

    def free(self, *meant: str) -> list[int]:
        """The columns with no role yet; with `meant`, those whose heading has such a word."""
        return [
            index
            for index, heading in enumerate(self.header)
            if index not in self.claimed and (not meant or meanings(heading).intersection(meant))
        ]

    def claim(self, *indices: int) -> None:
        self.claimed.update(indices)
        self._used.update(indices)

    def chosen(self, column: str) -> list[int]:
        """The columns that the user mapped to this name."""
        return self.columns[column] if column in self.mapped else []
