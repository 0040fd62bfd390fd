"""CSV, xlsx and Parquet files, as people save them."""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from seculex_batch.errors import InputError, refuse, require
from seculex_batch.io.extras import import_extra
from seculex_batch.io.tables.cells import (
    MAX_BYTES,
    Cells,
    Recognise,
    Row,
    best_header,
    collect,
    require_cells,
    require_file,
)


def read_cells(path: Path, recognise: Recognise, encoding: str | None) -> Cells:
    """Read a file by what it holds. The header is the row with the most recognised names."""
    try:
        require_file(path)
        with path.open("rb") as file:
            magic = file.read(4)
        require(magic != b"\xd0\xcf\x11\xe0", f"{path}: save this old Excel file as xlsx or CSV")
        if magic == b"PAR1":
            return _read_parquet(path)
        if magic == b"PK\x03\x04":
            return _read_xlsx(path, recognise)
        return _read_text(path, recognise, encoding)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from error


def _encoding(path: Path, data: bytes, named: str | None) -> tuple[str, bool]:
    """The encoding, and whether it is only a guess."""
    marks = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
    marks |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
    marks |= {codecs.BOM_UTF8: "utf-8-sig"}
    marked = [name for mark, name in marks.items() if data.startswith(mark)]
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if not marked and max(even, odd) > len(data[:400]) / 4:
        marked = ["utf-16-le" if odd > even else "utf-16-be"]
    # Text in a code page is almost never valid UTF-8, so one folder may mix the two.
    candidates = marked[:1] or ["utf-8", named or "cp1252"]
    for name in candidates:
        try:
            text = data.decode(name)
        except UnicodeError as error:
            row = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
            continue
        require("\0" not in text, f"{path}: this is not a CSV, xlsx or Parquet file")
        return name, name == "cp1252" and named is None
    raise InputError(f"{path}: row {row}: not {name} text; name its code page in network.encoding")


def _read_text(path: Path, recognise: Recognise, named: str | None) -> Cells:
    data = path.read_bytes()
    encoding, guessed = _encoding(path, data, named)

    def rows(delimiter: str, trial: bool = False) -> Iterator[Row]:
        stream = io.TextIOWrapper(io.BytesIO(data), encoding, newline="")
        reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
        number = 1
        try:
            for cells in reader:
                if reader.line_num > number and not trial:
                    # A quote left open swallows the rows below it into one cell.
                    swallowed = any("\n" in c and c.count(delimiter) >= len(cells) for c in cells)
                    require(not swallowed, f"{path}: row {number}: a quotation mark is not closed")
                yield number, cells
                number = reader.line_num + 1
        except csv.Error as error:
            require(trial, f"{path}: row {number}: {error}; is a quotation mark not closed?")

    scores = {mark: best_header(rows(mark, trial=True), recognise) for mark in ",;\t|"}
    delimiter = max(scores, key=scores.__getitem__)
    require_cells(path, data.count(delimiter.encode()) + data.count(b"\n"))
    return collect(path, rows(delimiter), -scores[delimiter][2], delimiter, guessed)


def _as_text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    if isinstance(value, date):
        return value.isoformat()
    return "" if value is None or value != value else str(value)


def _check_workbook(path: Path) -> None:
    """Refuse a workbook that is too large, or whose formulas would read as empty cells."""
    uncalculated = rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>'
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        require(size <= MAX_BYTES, f"{path}: unpacks to over the limit of {MAX_BYTES:,} bytes")
        sheets = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
        cells = [cell.decode() for sheet in sheets for cell in re.findall(uncalculated, sheet)]
    cause = "is a formula without a value; open and save the file in a spreadsheet"
    refuse(str(path), [f"cell {cell} {cause}" for cell in cells])


def _read_xlsx(path: Path, recognise: Recognise) -> Cells:
    openpyxl = import_extra("openpyxl", "excel")

    def rows(sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()  # Some writers declare too small a range.
        for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
            yield number, [_as_text(value) for value in values]

    try:
        _check_workbook(path)
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # About styles, which are not read.
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            scores = {sheet: best_header(rows(sheet), recognise) for sheet in book.worksheets}
            most = max(score[0] for score in scores.values())
            best = [sheet for sheet, score in scores.items() if score[0] == most]
            titles = " and ".join(repr(sheet.title) for sheet in best)
            require(len(best) == 1 or not most, f"{path}: sheets {titles} both fit; keep one")
            cells = collect(path, rows(best[0]), -scores[best[0]][2], None)
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in any of the layers under openpyxl.
        raise InputError(f"{path}: not a readable xlsx workbook ({error})") from error
    # A sheet does not store the empty cells that end a row.
    np.maximum(cells.width, len(cells.header), out=cells.width)
    return cells


def _read_parquet(path: Path) -> Cells:
    arrow = import_extra("pyarrow", "parquet")
    try:
        with import_extra("pyarrow.parquet", "parquet").ParquetFile(path) as file:
            rows, size = file.metadata.num_rows, file.metadata.num_columns
            require_cells(path, rows * size)
            table = file.read()
        header = [name for name in table.column_names if name != "__index_level_0__"]
        codes, texts = np.zeros((rows, len(header)), np.int32), list[str]()
        for index, column in enumerate(table.select(header).columns):
            plain = column.cast(getattr(column.type, "value_type", column.type))
            coded = plain.combine_chunks().dictionary_encode(null_encoding="encode")
            codes[:, index] = coded.indices.to_numpy() + len(texts)
            texts += [_as_text(value).strip() for value in coded.dictionary.to_pylist()]
    except (arrow.ArrowException, KeyError, OverflowError) as error:
        raise InputError(f"{path}: not a readable Parquet table ({error})") from error
    pool = np.array(texts, object)
    kept = np.flatnonzero((pool != "")[codes].any(axis=1))
    width = np.full(len(kept), len(header))
    return Cells([name.strip() for name in header], kept + 1, codes[kept], pool, width, None)
