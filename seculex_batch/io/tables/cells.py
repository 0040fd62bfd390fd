"""A file's cells as text, whatever its format, and the limits on a table that is held whole."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, count, islice
from pathlib import Path
from typing import Protocol

import numpy as np
from jaxtyping import Int

from seculex_batch.errors import require

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".gz", ".zip")
MAX_BYTES = 2**31
MAX_CELLS = 200_000_000
HEADER_WITHIN = 50
SAMPLE_ROWS = 5000

Row = tuple[int, Sequence[str]]
FindHeader = Callable[[list[Row]], tuple[int, ...]]
"""Scores a file's first rows. The score ends with minus the number of the header's row."""


class Column(Protocol):
    def distinct(self, rows: int | None = None) -> tuple[list[str], np.ndarray]:
        """The different texts, and which one each row has; of the first `rows` only, if given."""

    def floats(self, mark: str | None) -> np.ndarray | None:
        """The numbers, if they can be had without reading each text. Empty cells are NaN."""


@dataclass(frozen=True)
class TextColumn:
    """Each distinct text is kept once, so that it is also parsed once."""

    texts: np.ndarray
    codes: np.ndarray

    def distinct(self, rows: int | None = None) -> tuple[list[str], np.ndarray]:
        codes, which = np.unique(self.codes[:rows], return_inverse=True)
        return self.texts[codes].tolist(), which

    def floats(self, mark: str | None) -> None:
        return None


@dataclass(frozen=True)
class Cells:
    header: list[str]
    row: Int[np.ndarray, " row"]
    """Each row's number as an editor or a spreadsheet shows it."""
    columns: Sequence[Column]
    width: Int[np.ndarray, " row"]
    """How many cells each row really had."""
    delimiter: str | None
    """None for the formats that store numbers as numbers."""
    encoding_guessed: bool = False
    title: Sequence[Sequence[str]] = ()
    """The rows above the header."""


def require_file(path: Path) -> None:
    """Refuse what is not a plain file, or is too large to read."""
    require(path.is_file(), f"{path}: there is no such file")
    size = path.stat().st_size
    require(size > 0, f"{path}: the file is empty")
    require(size <= MAX_BYTES, f"{path}: {size:,} bytes is over the limit of {MAX_BYTES:,}")


def require_cells(path: Path, cells: int) -> None:
    require(
        cells <= MAX_CELLS,
        f"{path}: over the limit of {MAX_CELLS:,} cells; study a shorter time or fewer customers",
    )


def best_header(rows: list[Row], recognise: Callable[[str], bool]) -> tuple[int, ...]:
    """The names recognised, the cells filled, and minus the number, of the likeliest row."""
    scores = []
    for number, cells in rows:
        known, filled = sum(map(recognise, set(cells))), sum(map(bool, cells))
        scores.append((known, filled if known else min(filled, 2), -number))
    return max(scores, default=(0, 0, 0))


def bare_text(cell: str) -> str:
    """Without spaces, and without the `="..."` that keeps a long number whole in Excel."""
    cell = cell.strip()
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def split_header(
    path: Path, rows: Iterator[Row], header_row: int
) -> tuple[list[list[str]], list[str]]:
    """Take the title rows and the header off the top."""
    title, header = [], []
    for number, cells in rows:
        if number == header_row:
            header = [bare_text(cell) for cell in cells]
            break
        title.append([bare_text(cell) for cell in cells])
    while header and not header[-1]:
        header.pop()
    require(bool(header), f"{path}: the file holds no table")
    return title, header


def collect(path: Path, rows: Iterator[Row], header: list[str], delimiter: str | None) -> Cells:
    """The rows, without the empty ones."""
    size = len(header)
    pool: dict[str, int] = defaultdict(count().__next__)
    parts = [np.zeros((0, size + 2), np.int32)]
    cells_read = 0
    while chunk := list(islice(rows, 1 + 8000 // size)):
        cells_read += len(chunk) * size
        require_cells(path, cells_read)
        part = np.full((len(chunk), size + 2), size, np.int32)
        part[:, 0], lines = zip(*chunk, strict=True)
        fitted = list(lines)
        for index, cells in enumerate(lines):
            if len(cells) != size:
                spills = any(cell.strip() for cell in cells[size:])
                part[index, 1] = len(cells) if spills else min(len(cells), size)
                fitted[index] = [*cells, *[""] * size][:size]
        codes = np.fromiter(map(pool.__getitem__, chain.from_iterable(fitted)), np.int32)
        part[:, 2:] = codes.reshape(-1, size)
        parts.append(part)
    whole = np.concatenate(parts)
    texts = np.array([bare_text(text) for text in pool], object)
    whole = whole[(texts != "")[whole[:, 2:]].any(axis=1) | (whole[:, 1] > size)]
    columns = [TextColumn(texts, codes) for codes in whole[:, 2:].T]
    return Cells(header, whole[:, 0].astype(np.int64), columns, whole[:, 1], delimiter)
