"""What Arrow reads: Parquet, and the regular stretches of a large CSV file."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import IO, Any

import numpy as np

from seculex_batch.errors import InputError
from seculex_batch.io.tables.cells import Cells, TextColumn, bare_text, require_cells

PIECE_CELLS = 2**22


def as_text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, date):
        return value.isoformat()
    return "" if value is None or value != value else str(value)


@dataclass(frozen=True)
class ArrowColumn:
    array: Any

    def distinct(self, rows: int | None = None) -> tuple[list[str], np.ndarray]:
        import pyarrow as arrow

        array = self.array[:rows]
        if arrow.types.is_dictionary(array.type):
            array = array.dictionary_decode()
        if arrow.types.is_nested(array.type) or arrow.types.is_null(array.type):
            return ["" if array.null_count == len(array) else "[...]"], np.zeros(len(array), int)
        coded = array.dictionary_encode(null_encoding="encode")
        values = coded.dictionary
        if arrow.types.is_timestamp(values.type):  # Python's own datetimes take far longer.
            zone = "UTC" if values.type.tz else "naive"
            times = values.to_numpy(zero_copy_only=False).astype("datetime64[ms]")
            written = np.datetime_as_string(times, timezone=zone)  # type: ignore[call-overload]
            texts = np.where(np.isnat(times), "", written).tolist()
        elif arrow.types.is_string(values.type):
            texts = [bare_text(text or "") for text in values.to_numpy(zero_copy_only=False)]
        else:
            texts = [as_text(value).strip() for value in values.to_pylist()]
        return texts, coded.indices.to_numpy()

    def floats(self, mark: str | None) -> np.ndarray | None:
        import pyarrow as arrow
        from pyarrow import compute

        array, kind = self.array, self.array.type
        if arrow.types.is_string(kind):
            if mark == "comma" and not compute.any(compute.match_substring(array, ".")).as_py():
                array = compute.replace_substring(array, ",", ".")
            elif mark != "point":
                return None
        elif not (arrow.types.is_floating(kind) or arrow.types.is_integer(kind)):
            return None
        try:
            values = array.cast(arrow.float64()).to_numpy(zero_copy_only=False)
        except arrow.ArrowInvalid:
            return None
        return None if np.isinf(values).any() else values


def regular_rows(block: bytes, first_row: int, like: Cells) -> Cells | None:
    """A block of UTF-8 text with one whole row to a line; None if it is anything else."""
    import pyarrow as arrow
    from pyarrow import csv

    delimiter, size = str(like.delimiter), len(like.header)
    if b'"' in block and b' "' in block:  # Arrow would keep the quotes that follow a space.
        return None
    spare = block[: block.find(b"\n")].count(delimiter.encode()) + 1 - size
    names = [str(index) for index in range(size + max(spare, 0) * (b'"' not in block))]
    try:
        table = csv.read_csv(
            arrow.BufferReader(block),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1),
            csv.ParseOptions(delimiter=delimiter),
            csv.ConvertOptions(
                column_types=dict.fromkeys(names, arrow.string()),
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
    except arrow.ArrowInvalid:
        return None
    rows = len(table)
    spills = any(column.null_count < rows for column in table.columns[size:])
    if spills or rows != block.count(b"\n") + (not block.endswith(b"\n")):
        return None
    columns = [ArrowColumn(column.combine_chunks()) for column in table.columns[:size]]
    return replace(
        like, row=first_row + np.arange(rows), columns=columns, width=np.full(rows, size)
    )


def parquet_pieces(path: Path, stream: IO[bytes], whole: bool) -> Iterator[tuple[Cells, float]]:
    """The rows a piece at a time, or `whole`, each with the share of the file read so far."""
    import pyarrow as arrow
    from pyarrow import parquet

    try:
        with parquet.ParquetFile(stream, buffer_size=2**16, pre_buffer=False) as file:
            rows, size, done = file.metadata.num_rows, file.metadata.num_columns, 0
            if whole or not rows:
                require_cells(path, rows * size)
                table = file.read()
                yield _filled(_cells(table, [c.combine_chunks() for c in table.columns], 0)), 1
                return
            for batch in file.iter_batches(max(PIECE_CELLS // max(size, 8), 1), use_threads=False):
                yield _cells(batch, batch.columns, done), (done + len(batch)) / rows
                done += len(batch)
    except MemoryError:  # Arrow's own is both.
        raise
    except (arrow.ArrowException, KeyError, OverflowError) as error:
        raise InputError(f"{path}: not a readable Parquet table ({error})") from error


def _cells(table: Any, arrays: list[Any], done: int) -> Cells:
    header, columns = [], []
    for name, array in zip(table.column_names, arrays, strict=True):
        unnamed = name == "__index_level_0__"  # pandas' index: times, or only a count of the rows
        if not (unnamed and str(array.type).startswith("int")):
            header.append("" if unnamed else name.strip())
            columns.append(ArrowColumn(array))
    row = done + 1 + np.arange(len(table))
    return Cells(header, row, columns, np.full(len(table), len(header)), None)


def _filled(cells: Cells) -> Cells:
    """Without the empty rows."""
    coded = [(np.array(t, object), which) for t, which in (c.distinct() for c in cells.columns)]
    kept = np.flatnonzero(np.any([(texts != "")[which] for texts, which in coded], axis=0))
    columns = [TextColumn(texts, which[kept]) for texts, which in coded]
    return replace(cells, row=cells.row[kept], columns=columns, width=cells.width[kept])
