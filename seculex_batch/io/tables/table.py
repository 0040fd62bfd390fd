"""One table reader for every input: typed columns, and faults that name their row."""

import difflib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from seculex_batch.errors import refuse
from seculex_batch.io.notes import counted, some
from seculex_batch.io.tables.cells import SAMPLE_ROWS, Cells, best_header
from seculex_batch.io.tables.decimals import Decimals
from seculex_batch.io.tables.formats import read_cells
from seculex_batch.io.tables.headings import expected, identify, numbered
from seculex_batch.io.tables.row_faults import Faults
from seculex_batch.io.tables.spelling import NO_VALUE, folded, locate, plain
from seculex_batch.io.tables.table_settings import OwnSettings, TableSettings
from seculex_batch.io.tables.unit_names import scale_to

IDENTIFIERS = ("from", "to", "name", "customer", "node", "line", "source", "id")
FLAGS = dict.fromkeys(("true", "yes", "y", "t", "1", "1.0", "wahr", "vrai", "ja"), 1)
FLAGS |= dict.fromkeys(("false", "no", "n", "f", "0", "0.0", "falsch", "faux", "nein", ""), 0)

Key = str | int
"""A column, by our name for it or by its position."""


class Table:
    """Reading a column records its faults and goes on; `check` raises them all together."""

    def __init__(
        self,
        path: Path,
        settings: TableSettings,
        notes: list[str],
        known: Sequence[str],
        cells: Cells | None = None,
    ) -> None:
        self.path, self.notes, self._known, self.name = path, notes, known, path.name
        self.settings = settings if isinstance(settings, OwnSettings) else settings.of(path.stem)
        names = expected(self.settings, known)
        self.cells = cells or read_cells(
            path, lambda rows: best_header(rows, lambda t: plain(t) in names), settings.encoding
        )
        self.header = numbered(self.cells.header)
        self.columns, self.mapped = identify(path, self.cells.header, self.settings, known)
        self._faults, self._used = Faults(), set[int]()
        self._decimals = Decimals(settings.decimal, self.cells.delimiter, self._other_texts)
        if cells is None:
            self._width_fault(self.cells.width > len(self.header))
            self.note_encoding()

    def __len__(self) -> int:
        return len(self.cells.row)

    def __contains__(self, column: Key) -> bool:
        return isinstance(column, int) or column in self.columns

    def index(self, column: Key) -> int:
        if isinstance(column, int):
            return column
        if len(self.columns[column]) > 1:
            self.check([f"network.columns gives {column} several columns, but it is only one"])
        return self.columns[column][0]

    def heading(self, column: Key) -> str:
        return self.header[self.index(column)] or f"column {self.index(column) + 1}"

    def note(self, sentence: str) -> None:
        if (note := f"{self.name} {sentence}.") not in self.notes:
            self.notes.append(note)

    def note_encoding(self) -> None:
        if self.cells.encoding_guessed:
            self.note("is not UTF-8, and is read as Windows-1252 (network.encoding)")

    def absent(self, column: str) -> str:
        hint = f"the header has {some(self.header, 12)}; network.columns maps other names"
        return f"no column {column!r} ({hint})"

    def expect(self, *columns: str, rows: bool = True) -> None:
        """Refuse at once without these columns, or without rows."""
        faults = [self.absent(name) for name in columns if name not in self]
        refuse(str(self.path), faults or ["there are no rows"] * (rows and not len(self)))
        self._width_fault(self.cells.width <= max(map(self.index, columns)))

    def _width_fault(self, rows: Bool[np.ndarray, " row"]) -> None:
        width, size = self.cells.width, len(self.header)
        self.unreadable(rows, lambda i: f"has {width[i]} cells, but the header has {size}")

    def fault(self, rows: Bool[np.ndarray, " row"], cause: str | Callable[[int], str]) -> None:
        """Record a fault in each of these rows. A callable gets the row's position."""
        self._record(self._faults, rows, cause)

    def unreadable(self, rows: Bool[np.ndarray, " row"], cause: Callable[[int], str]) -> None:
        """A fault of the kind that a series may be told to pass over."""
        self.fault(rows, cause)

    def _record(self, faults: Faults, rows: np.ndarray, cause: str | Callable[[int], str]) -> None:
        if len(found := np.flatnonzero(rows)):
            row = self.cells.row[found]
            faults.add(
                row, lambda i: f"row {row[i]}: {cause(found[i]) if callable(cause) else cause}"
            )

    def quoting(self, column: Key, cause: str) -> Callable[[int], str]:
        """A cause that begins with the cell."""
        coded: list[tuple[list[str], np.ndarray]] = []

        def describe(index: int) -> str:
            if column not in self:
                return f"{column} is not given{cause}"
            coded[:] = coded or [self.distinct(column)]
            text = coded[0][0][coded[0][1][index]]
            return f"{self.heading(column)} is {repr(text[:60]) if text else 'empty'}{cause}"

        return describe

    def bad_cells(self, column: Key, rows: Bool[np.ndarray, " row"], cause: str) -> None:
        """Record a fault that quotes the cell."""
        self.fault(rows, self.quoting(column, cause))

    def repeats(self, keys: np.ndarray, valid: np.ndarray, what: Callable[[int], str]) -> None:
        """Record a fault wherever a valid row repeats an earlier one's key."""
        rows = np.flatnonzero(valid)
        _, first, group = np.unique(keys[rows], return_index=True, return_inverse=True)
        earlier = np.arange(len(self))
        earlier[rows] = rows[first[group]]
        self.fault(
            earlier != np.arange(len(self)),
            lambda i: f"duplicate of row {self.cells.row[earlier[i]]}: {what(i)}",
        )

    def check(self, more: Sequence[str] = ()) -> None:
        """Raise every fault so far, with `more` that belong to no row."""
        self._faults.check(str(self.path), more)

    def finish(self, more: Sequence[str] = ()) -> None:
        """Check, and account for the columns that were never read."""
        unread = [
            self.heading(index)
            for index, name in enumerate(self.header)
            if index not in self._used and (name or self.sample(index))
        ]
        absent = {plain(name): name for name in self._known if name not in self}
        misspelt = [
            f"unknown column {name!r}; is it {absent[match]!r}? Rename or remove it"
            for name in unread
            for match in difflib.get_close_matches(plain(name), absent, 1, 0.87)
        ]
        self.check([*more, *misspelt])
        if unread:
            self.note(f"has {counted(unread, 'ignored column')}")

    def distinct(self, column: Key) -> tuple[list[str], Int[np.ndarray, " row"]]:
        """A column's different texts, and which one each row has. An absent column is empty."""
        if column not in self:
            return [""], np.zeros(len(self), np.int64)
        self._used.add(self.index(column))
        return self.cells.columns[self.index(column)].distinct()

    def sample(self, index: int, rows: int | None = SAMPLE_ROWS) -> list[str]:
        """The different values in the first rows. Looking does not count as reading."""
        texts, _ = self.cells.columns[index].distinct(rows)
        return [text for text in texts if text.casefold() not in NO_VALUE]

    def text(self, column: str, required: bool = True) -> Shaped[np.ndarray, " row"]:
        texts, which = self.distinct(column)
        values = np.array(texts, object)[which]
        if required:
            self.bad_cells(column, values == "", "")
        return values

    def choice(self, column: str, options: Mapping[str, int], hint: str) -> Int[np.ndarray, " row"]:
        """The option that each row names, in any letter case; −1 at a fault."""
        texts, which = self.distinct(column)
        values = np.array([options.get(folded(text), -1) for text in texts], np.int64)[which]
        self.bad_cells(column, values < 0, f"; it must be {hint}")
        return values

    def flag(self, column: str) -> Bool[np.ndarray, " row"]:
        return self.choice(column, FLAGS, "true or false") == 1

    def position(self, column: str, names: np.ndarray, what: str) -> Int[np.ndarray, " row"]:
        """Where each row's identifier is among `names`; −1 at a fault."""
        texts, which = self.distinct(column)
        values = np.array(locate(texts, names), np.int64)[which]
        self.bad_cells(column, values < 0, f": unknown {what}")
        return values

    def number(
        self, column: Key, default: float | None = None, gaps: bool = False
    ) -> Float[np.ndarray, " row"]:
        """Finite numbers; NaN at a fault. Empty cells take `default`, or are faults without one.

        With `gaps`, the usual spellings of "no value" are NaN too, for the caller to judge.
        """
        if gaps:
            self._used.add(index := self.index(column))
            if (ready := self.cells.columns[index].floats(self._decimals.settled)) is not None:
                return ready
        texts, which = self.distinct(column)
        values, unclear = self._decimals.read(texts)
        cause = ", which can be read two ways; set network.decimal to point or comma"
        self.bad_cells(column, unclear[which], cause)
        blanks = NO_VALUE if gaps else {""} if default is not None else set()
        blank = np.array([text.casefold() in blanks for text in texts], bool)
        wrong = ~np.isfinite(values) & ~blank
        self.unreadable(wrong[which], self.quoting(column, ", not a finite number"))
        values = np.where(np.isfinite(values), values, np.nan)
        if column in self.mapped and (scale := scale_to(str(column), self.heading(column))) != 1:
            self.note(f"states another unit in {self.heading(column)!r}: it is converted")
            values *= scale
        return np.where(blank, np.nan if default is None else default, values)[which]

    def _other_texts(self) -> list[str]:
        names = {index for name in IDENTIFIERS for index in self.columns.get(name, ())}
        columns = (c for index, c in enumerate(self.cells.columns) if index not in names)
        return list({text for column in columns for text in column.distinct()[0]})
