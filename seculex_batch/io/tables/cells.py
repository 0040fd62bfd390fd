"""A file's cells as text, whatever its format, and the limits on their number."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, count, islice
from pathlib import Path

import numpy as np
from jaxtyping import Int, Shaped

from seculex_batch.errors import require

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet")
MAX_BYTES = 2**31
MAX_CELLS = 200_000_000
HEADER_WITHIN = 50

Row = tuple[int, Sequence[str]]
Recognise = Callable[[str], bool]


@dataclass(frozen=True)
class Cells:
    """Each distinct text is kept once, so that it is also parsed once."""

    header: list[str]
    row: Int[np.ndarray, " row"]
    """Each row's number as an editor or a spreadsheet shows it."""
    codes: Int[np.ndarray, "row column"]
    """Positions in `texts`."""
    texts: Shaped[np.ndarray, " text"]
    width: Int[np.ndarray, " row"]
    """How many cells each row really had."""
    delimiter: str | None
    """None for the formats that store numbers as numbers."""
    encoding_guessed: bool = False


def require_file(path: Path) -> None:
    """Refuse what is not a plain file, or is too large to read."""
    require(path.is_file(), f"{path}: there is no such file")
    size = path.stat().st_size
    require(size > 0, f"{path}: the file is empty")
    require(size <= MAX_BYTES, f"{path}: {size:,} bytes is over the limit of {MAX_BYTES:,}")


def require_cells(path: Path, cells: int) -> None:
    require(cells <= MAX_CELLS, f"{path}: over the limit of {MAX_CELLS:,} cells")


def best_header(rows: Iterable[Row], recognise: Recognise) -> tuple[int, int, int]:
    """The names recognised, the cells filled, and minus the number, of the likeliest row."""
    scores = []
    for number, cells in islice(rows, HEADER_WITHIN):
        known, filled = sum(map(recognise, set(cells))), sum(map(bool, cells))
        scores.append((known, filled if known else min(filled, 2), -number))
    return max(scores, default=(0, 0, 0))


def collect(
    path: Path, rows: Iterator[Row], header_row: int, delimiter: str | None, guessed: bool = False
) -> Cells:
    """The rows below the header, without the empty ones."""
    header = [cell.strip() for cell in next((c for n, c in rows if n == header_row), [])]
    while header and not header[-1]:
        header.pop()
    require(bool(header), f"{path}: the file holds no table")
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
    texts = np.array([text.strip() for text in pool], object)
    whole = whole[(texts != "")[whole[:, 2:]].any(axis=1) | (whole[:, 1] > size)]
    return Cells(header, whole[:, 0], whole[:, 2:], texts, whole[:, 1], delimiter, guessed)
