"""A file read by what it holds, whatever its name says."""

import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

from seculex_batch.errors import InputError, RunError, require
from seculex_batch.io.files.archives import ZIP, Member, members_of
from seculex_batch.io.files.columnar import parquet_pieces
from seculex_batch.io.files.delimited import text_pieces
from seculex_batch.io.files.workbook import read_workbook
from seculex_batch.io.tables.cells import Cells, FindHeader, require_file


def read_pieces(
    member: Member, find_header: FindHeader, encoding: str | None, whole: bool = False
) -> Iterator[tuple[Cells, float]]:
    """The rows in pieces of bounded size, each with the share of the file read so far."""
    path = member.path
    try:
        with member.open() as (stream, stored):
            magic = stream.read(4)
            stream.seek(0)
            require(bool(magic), f"{path}: the file is empty")
            require(
                magic != b"\xd0\xcf\x11\xe0", f"{path}: save this old Excel file as xlsx or CSV"
            )
            if magic == b"PAR1":
                yield from parquet_pieces(path, stream, whole)
            elif magic == ZIP:
                yield read_workbook(path, stream, find_header), 1
            else:
                for cells in text_pieces(path, stream, find_header, encoding, whole):
                    yield cells, stored.tell() / member.size
    except (OSError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {cause}") from error


def read_cells(path: Path, find_header: FindHeader, encoding: str | None) -> Cells:
    """All the rows of a table that is one file."""
    try:
        require_file(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from error
    members = members_of(path, [])
    require(len(members) == 1, f"{path}: holds {len(members)} files, but this table is one")
    try:
        ((cells, _),) = read_pieces(members[0], find_header, encoding, whole=True)
    except MemoryError:
        raise RunError(
            f"{path}: memory ran out while reading it; split the study in time"
        ) from None
    return cells
