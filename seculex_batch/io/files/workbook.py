"""xlsx workbooks."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np

from seculex_batch.errors import InputError, refuse, require
from seculex_batch.io.extras import import_extra
from seculex_batch.io.files.columnar import as_text
from seculex_batch.io.tables.cells import (
    HEADER_WITHIN,
    MAX_BYTES,
    Cells,
    FindHeader,
    Row,
    collect,
    split_header,
)


def _check_workbook(path: Path, stream: IO[bytes]) -> None:
    """Refuse a workbook that is too large, or whose formulas would read as empty cells."""
    uncalculated = rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>'
    with zipfile.ZipFile(stream) as archive:
        size = sum(member.file_size for member in archive.infolist())
        require(size <= MAX_BYTES, f"{path}: unpacks to over the limit of {MAX_BYTES:,} bytes")
        sheets = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
        cells = [cell.decode() for sheet in sheets for cell in re.findall(uncalculated, sheet)]
    cause = "is a formula without a value; open and save the file in a spreadsheet"
    refuse(str(path), [f"cell {cell} {cause}" for cell in cells])


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some writers declare too small a range.
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        yield number, [as_text(value) for value in values]


def read_workbook(path: Path, stream: IO[bytes], find_header: FindHeader) -> Cells:
    """The sheet whose header fits best."""
    openpyxl = import_extra("openpyxl", "excel")
    try:
        _check_workbook(path, stream)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # About styles, which are not read.
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            scores = {
                s: find_header(list(islice(_rows(s), HEADER_WITHIN))) for s in book.worksheets
            }
            most = max(score[:-2] for score in scores.values())
            best = [sheet for sheet, score in scores.items() if score[:-2] == most]
            titles = " and ".join(repr(sheet.title) for sheet in best)
            require(len(best) == 1 or not any(most), f"{path}: sheets {titles} both fit; keep one")
            rows = _rows(best[0])
            title, header = split_header(path, rows, -scores[best[0]][-1])
            cells = collect(path, rows, header, None)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook fails in any of the layers under openpyxl.
        raise InputError(f"{path}: not a readable xlsx workbook ({error})") from error
    # A sheet does not store the empty cells that end a row.
    return replace(cells, width=np.maximum(cells.width, len(header)), title=title)
