"""The files that hold one table: a file, a folder or a pattern, each perhaps zipped or gzipped."""

import glob
import gzip
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import IO, Any

from seculex_batch.errors import InputError, require
from seculex_batch.io.notes import counted
from seculex_batch.io.tables.cells import SUFFIXES

ZIP, GZIP = b"PK\x03\x04", b"\x1f\x8b"
_TABLES = (*SUFFIXES, ".xls", ".dat", ".nem12", "")


@dataclass(frozen=True)
class Member:
    """A file, or one file inside a zip archive."""

    file: Path
    size: int
    inside: str | None = None

    @property
    def path(self) -> Path:
        """What messages call it."""
        return self.file / self.inside if self.inside else self.file

    @contextmanager
    def open(self) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        """The content, and the stream whose position runs up to `size` as that is read."""
        with ExitStack() as stack:
            stored: Any = stack.enter_context(self.file.open("rb"))
            if self.inside:
                archive = stack.enter_context(zipfile.ZipFile(stored))
                locked = archive.getinfo(self.inside).flag_bits & 1
                require(not locked, f"{self.path}: needs a password; unpack it first")
                stored = stack.enter_context(archive.open(self.inside))
            content = stored
            if stored.peek(2)[:2] == GZIP:
                content = stack.enter_context(gzip.GzipFile(fileobj=stored))
            yield content, stored


def _hidden(name: PurePath) -> bool:
    marker = name.name.startswith("_") and not name.suffix  # such as Spark's _SUCCESS
    return marker or any(part.startswith((".", "~", "__MACOSX")) for part in name.parts)


def _unpacked(file: Path, ignored: list[str]) -> list[Member]:
    whole = [Member(file, file.stat().st_size)]
    require(whole[0].size > 0, f"{file}: the file is empty")
    with file.open("rb") as stream:
        if stream.read(4) != ZIP or not zipfile.is_zipfile(stream):
            return whole
    with zipfile.ZipFile(file) as archive:
        entries = [e for e in archive.infolist() if not e.is_dir()]
    if any(entry.filename in ("[Content_Types].xml", "mimetype") for entry in entries):
        return whole  # A workbook is a zip archive too.
    members = []
    for entry in sorted(entries, key=lambda entry: entry.filename):
        name = PurePath(entry.filename)
        if name.suffix.lower() in _TABLES and not _hidden(name):
            members.append(Member(file, entry.file_size, entry.filename))
        elif not _hidden(name):
            ignored.append(entry.filename)
    return members


def members_of(path: Path, notes: list[str]) -> list[Member]:
    ignored: list[str] = []
    try:
        if path.is_dir():
            found = [p for p in path.rglob("*") if p.is_file() and not _hidden(p.relative_to(path))]
            files = [p for p in found if p.suffix.lower() in _TABLES]
            ignored += sorted(p.name for p in found if p.suffix.lower() not in _TABLES)
        elif path.is_file():
            files = [path]
        else:
            matches = map(Path, glob.glob(str(path), recursive=True))  # noqa: PTH207 (absolute)
            files = [match for match in matches if match.is_file()]
            require(bool(files), f"{path}: there is no such file")
        members = [member for file in sorted(files) for member in _unpacked(file, ignored)]
    except (OSError, zipfile.BadZipFile) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {cause}") from error
    require(bool(members), f"{path}: holds no CSV, xlsx or Parquet file")
    if ignored:
        notes.append(f"{path.name} has {counted(ignored, 'ignored file')}.")
    return members
