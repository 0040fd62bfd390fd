"""One table reader for every input: typed columns, and faults that name their row."""

import difflib
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from seculex_batch.errors import MAX_FAULTS, refuse
from seculex_batch.io.notes import counted, some
from seculex_batch.io.tables.formats import read_cells
from seculex_batch.io.tables.spelling import NO_VALUE, decimal_marks, locate, plain, read_numbers
from seculex_batch.io.tables.table_settings import TableSettings

MARKET_TIME = ("mtu", "mtuutc", "mtucetcest", "mtueeteest", "mtuwetwest")
"""ENTSO-E's headings for the time column, without case or punctuation."""
TIME_HEADINGS = ("timestamp", "datetime", "starttime", "timeutc", "timestamputc", *MARKET_TIME)
IDENTIFIERS = ("from", "to", "name", "customer", "node", "line", "source", "id")
FLAGS = dict.fromkeys(("true", "yes", "y", "t", "1", "1.0", "wahr", "vrai", "ja"), 1)
FLAGS |= dict.fromkeys(("false", "no", "n", "f", "0", "0.0", "falsch", "faux", "nein", ""), 0)


class Table:
    """Reading a column records its faults and goes on; `check` raises them all together."""

    def __init__(
        self, path: Path, settings: TableSettings, notes: list[str], known: Sequence[str]
    ) -> None:
        self.path, self.settings, self.notes, self._known = path, settings, notes, known
        names = dict.fromkeys(TIME_HEADINGS if "time" in known else (), "time")
        names |= {plain(name): name for name in known}
        names |= {plain(its): ours for ours, its in settings.columns.items() if ours in known}

        def ours(heading: str) -> str | None:
            return names.get(plain(heading))

        self._cells = read_cells(path, lambda text: ours(text) is not None, settings.encoding)
        self.header = self._cells.header
        self._faults: list[tuple[int, str]] = []
        self._unlisted = 0
        self._columns: dict[str, int] = {}
        self._used: set[int] = set()
        twice = []
        for index, heading in enumerate(self.header):
            if heading and self._columns.setdefault(ours(heading) or heading, index) != index:
                twice.append(f"two columns are {ours(heading) or heading!r}")
        refuse(str(path), twice)
        self._width_fault(self._cells.width > len(self.header))
        if self._cells.encoding_guessed:
            self.note("is not UTF-8, and is read as Windows-1252 (network.encoding)")

    def __len__(self) -> int:
        return len(self._cells.row)

    def __contains__(self, column: str) -> bool:
        return column in self._columns

    @property
    def other_columns(self) -> list[str]:
        return [column for column in self._columns if column not in self._known]

    def heading(self, column: str) -> str:
        return self.header[self._columns[column]]

    def note(self, sentence: str) -> None:
        self.notes.append(f"{self.path.name} {sentence}.")

    def expect(self, *columns: str, rows: bool = True) -> None:
        """Refuse at once without these columns, or without rows."""
        hint = f"the header has {some(self.header, 12)}; network.columns maps other names"
        faults = [f"no column {name!r} ({hint})" for name in columns if name not in self]
        refuse(str(self.path), faults or ["there are no rows"] * (rows and not len(self)))
        self._width_fault(self._cells.width <= max(self._columns[name] for name in columns))

    def _width_fault(self, rows: Bool[np.ndarray, " row"]) -> None:
        width = self._cells.width
        self.fault(rows, lambda i: f"has {width[i]} cells, but the header has {len(self.header)}")

    def fault(self, rows: Bool[np.ndarray, " row"], cause: str | Callable[[int], str]) -> None:
        """Record a fault in each of these rows. A callable gets the row's position."""
        found = np.flatnonzero(rows)
        self._unlisted += max(len(found) - MAX_FAULTS, 0)
        for index in found[:MAX_FAULTS]:
            row = int(self._cells.row[index])
            self._faults.append((row, f"row {row}: {cause(index) if callable(cause) else cause}"))

    def bad_cells(self, column: str, rows: Bool[np.ndarray, " row"], cause: str) -> None:
        """Record a fault that quotes the cell."""

        def describe(index: int) -> str:
            if column not in self:
                return f"{column} is not given{cause}"
            text = self._cells.texts[self._cells.codes[index, self._columns[column]]]
            shown = repr(text[:60]) if text else "empty"
            return f"{self.heading(column)} is {shown}{cause}"

        self.fault(rows, describe)

    def repeats(self, keys: np.ndarray, valid: np.ndarray, what: Callable[[int], str]) -> None:
        """Record a fault wherever a valid row repeats an earlier one's key."""
        rows = np.flatnonzero(valid)
        _, first, group = np.unique(keys[rows], return_index=True, return_inverse=True)
        earlier = np.arange(len(self))
        earlier[rows] = rows[first[group]]
        self.fault(
            earlier != np.arange(len(self)),
            lambda i: f"duplicate of row {self._cells.row[earlier[i]]}: {what(i)}",
        )

    def check(self, more: Sequence[str] = ()) -> None:
        """Raise every fault so far, with `more` that belong to no row."""
        listed = [text for _, text in sorted(self._faults, key=lambda fault: fault[0])]
        refuse(str(self.path), [*listed, *more, *[""] * self._unlisted])

    def finish(self, more: Sequence[str] = ()) -> None:
        """Check, and account for the columns that were never read."""
        unread = [
            name or f"column {index + 1}"
            for index, name in enumerate(self.header)
            if index not in self._used
            and (name or any(self._cells.texts[self._cells.codes[:, index]]))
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

    def distinct(self, column: str) -> tuple[list[str], Int[np.ndarray, " row"]]:
        """A column's different texts, and which one each row has. An absent column is empty."""
        if column not in self:
            return [""], np.zeros(len(self), np.int64)
        self._used.add(self._columns[column])
        codes, which = np.unique(self._cells.codes[:, self._columns[column]], return_inverse=True)
        return self._cells.texts[codes].tolist(), which

    def has_numbers(self, column: str) -> bool:
        texts = self._cells.texts[np.unique(self._cells.codes[:, self._columns[column]])]
        return bool(np.isfinite(read_numbers(texts.tolist())).any())

    def text(self, column: str, required: bool = True) -> Shaped[np.ndarray, " row"]:
        texts, which = self.distinct(column)
        values = np.array(texts, object)[which]
        if required:
            self.bad_cells(column, values == "", "")
        return values

    def choice(self, column: str, options: Mapping[str, int], hint: str) -> Int[np.ndarray, " row"]:
        """The option that each row names, in any letter case; −1 at a fault."""
        texts, which = self.distinct(column)
        values = np.array([options.get(text.casefold(), -1) for text in texts], np.int64)[which]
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
        self, column: str, default: float | None = None, gaps: bool = False
    ) -> Float[np.ndarray, " row"]:
        """Finite numbers; NaN at a fault. Empty cells take `default`, or are faults without one.

        With `gaps`, the usual spellings of "no value" are NaN too, for the caller to judge.
        """
        texts, which = self.distinct(column)
        point, comma = read_numbers(texts)
        values = np.where(np.isnan(point), comma, point)
        unclear = np.isfinite(point) & np.isfinite(comma) & (point != comma)
        if unclear.any():
            dotted = any("." in texts[index] for index in np.flatnonzero(unclear))
            marks = self._decimal_mark(decimal_marks(point, comma), dotted)
            values = np.where(unclear, comma, values) if marks == {"comma"} else values
            cause = ", which can be read two ways; set network.decimal to point or comma"
            self.bad_cells(column, unclear[which] & (len(marks) != 1), cause)
        blanks = NO_VALUE if gaps else {""} if default is not None else set()
        blank = np.array([text.casefold() in blanks for text in texts], bool)
        self.bad_cells(column, (~np.isfinite(values) & ~blank)[which], ", not a finite number")
        values = np.where(np.isfinite(values), values, np.nan)
        return np.where(blank, np.nan if default is None else default, values)[which]

    def _decimal_mark(self, proved: set[str], dotted: bool) -> set[str]:
        """What decides numbers like 1.234 and 1,234, given what their own column proves."""
        if dotted and self._cells.delimiter is None:
            return proved | {"point"}
        if self.settings.decimal:
            return {self.settings.decimal}
        if dotted and self._cells.delimiter == ",":
            return proved or {"point"}
        return proved or self._marks_anywhere

    @cached_property
    def _marks_anywhere(self) -> set[str]:
        numeric = [index for name, index in self._columns.items() if name not in IDENTIFIERS]
        texts = self._cells.texts[np.unique(self._cells.codes[:, numeric])]
        return decimal_marks(*read_numbers(texts.tolist()))
