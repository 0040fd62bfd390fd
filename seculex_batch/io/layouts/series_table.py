"""A table of any length, seen a piece at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NoReturn

import numpy as np

from seculex_batch.errors import InputError
from seculex_batch.io.layouts.publishers import conventions_of
from seculex_batch.io.layouts.vocabulary import meanings
from seculex_batch.io.tables.cells import SAMPLE_ROWS, Cells
from seculex_batch.io.tables.row_faults import Faults
from seculex_batch.io.tables.spelling import Names, read_numbers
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
    def _lookup(self) -> Names:
        return Names(self.names)

    def find(self, texts: Sequence[str], any_case: bool = False) -> np.ndarray:
        """Where each text is among the names, or −1."""
        return np.array(self._lookup.locate(texts, any_case), np.int32)


class SeriesTable(Table):
    """Only the rows that are `heeded` can be at fault."""

    def __init__(
        self, path: Path, settings: OwnSettings, notes: list[str], subject: Subject, cells: Cells
    ) -> None:
        super().__init__(path, settings, notes, subject.columns, cells)
        self._known = [column for column in subject.columns if column not in LAYOUT_COLUMNS]
        self.subject, self.skipped, self._advice = subject, Faults(), ""
        self.conventions = conventions_of(cells)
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
        width = self.cells.width  # A row of one cell is a remark, and holds no reading.
        wrong = (width > len(self.header)) | ((width > 1) & (width <= last_needed))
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

    def refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{self.path}: {cause}")

    def combinations(self, columns: Sequence[int]) -> tuple[list[tuple[str, ...]], np.ndarray]:
        """The different rows of some columns, and which one each row has."""
        texts, which = self.distinct(columns[0])
        found: list[tuple[str, ...]] = [(text,) for text in texts]
        for column in columns[1:]:
            texts, more = self.distinct(column)
            size = len(texts)
            pairs, which = np.unique(which.astype(np.int64) * size + more, return_inverse=True)
            found = [(*found[pair // size], texts[pair % size]) for pair in pairs.tolist()]
        return found, which

    def label(self, index: int) -> str:
        """The heading, with the unit below it."""
        unit = self.unit_row[index] if self.unit_row else ""
        return f"{self.header[index]} {unit}".strip()

    def values(self, index: int, most: int = 50, rows: int | None = SAMPLE_ROWS) -> list[str]:
        """Some of a column's different values, from the first rows or from all of the piece."""
        unit = self.unit_row[index] if self.unit_row else None
        return [text for text in self.sample(index, rows) if text != unit][:most]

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
