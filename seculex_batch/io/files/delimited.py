"""Text tables in any encoding and with any separator, a block of lines at a time."""

import codecs
import csv
import io
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import IO

from seculex_batch.errors import InputError, require
from seculex_batch.io.files.columnar import regular_rows
from seculex_batch.io.files.nem12 import is_nem, nem12_pieces
from seculex_batch.io.tables.cells import (
    HEADER_WITHIN,
    MAX_BYTES,
    Cells,
    FindHeader,
    Row,
    collect,
    split_header,
)

BLOCK_BYTES = 2**24
ARROW_FROM_BYTES = 2**15
"""For less, importing Arrow takes longer than it saves."""
_LONGEST_LINE = 2**26


def _marked_encoding(data: bytes) -> str | None:
    marks = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"}
    marks |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
    marks |= {codecs.BOM_UTF8: "utf-8-sig"}
    marked = [name for mark, name in marks.items() if data.startswith(mark)]
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if not marked and max(even, odd) > len(data[:400]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return marked[0] if marked else None


def _last_break(data: bytes) -> int:
    """Where the last whole row ends. A line break between quotation marks ends none."""
    cut = data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1
    if b'"' in data and data.count(b'"', 0, cut) % 2:
        return data.rfind(b"\n", 0, data.rfind(b'"', 0, cut)) + 1 or cut
    return cut


class _Blocks:
    """Whole lines as UTF-8, each block with the number of its first."""

    def __init__(self, path: Path, stream: IO[bytes], named: str | None) -> None:
        self._path, self._stream, self._named = path, stream, named
        self._line, self.guessed = 1, False

    def __iter__(self) -> Iterator[tuple[int, bytes]]:
        data, rest = self._stream.read(BLOCK_BYTES), b""
        marked = _marked_encoding(data)
        decoder = codecs.getincrementaldecoder(marked)() if marked else None
        while data:
            following = self._stream.read(BLOCK_BYTES)
            try:
                rest += decoder.decode(data, not following).encode() if decoder else data
            except UnicodeError as error:
                raise self._undecodable(data, error, str(marked)) from None
            cut = _last_break(rest) if following else len(rest)
            block, rest, data = rest[:cut], rest[cut:], following
            unlike = b"\0" in block or len(rest) > _LONGEST_LINE
            require(not unlike, f"{self._path}: this is not a CSV, xlsx or Parquet file")
            if b"\r" in block:
                block = (
                    block.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
                )
            if block:
                yield self._line, block if block.isascii() else self._as_utf8(block)
                self._line += block.count(b"\n")

    def _as_utf8(self, block: bytes) -> bytes:
        # Text in a code page is almost never valid UTF-8, so one folder may mix the two.
        try:
            block.decode()
        except UnicodeError:
            self.guessed, name = self._named is None, self._named or "cp1252"
            try:
                return block.decode(name).encode()
            except UnicodeError as error:
                raise self._undecodable(block, error, name) from None
        return block

    def _undecodable(self, data: bytes, error: UnicodeError, name: str) -> InputError:
        row = self._line + data.count(b"\n", 0, getattr(error, "start", 0))
        cause = f"not {name} text; name its code page in network.encoding"
        return InputError(f"{self._path}: row {row}: {cause}")


def _rows(path: Path, block: bytes, first: int, mark: str, trial: bool = False) -> Iterator[Row]:
    stream = io.TextIOWrapper(io.BytesIO(block), "utf-8", newline="")
    reader, number = csv.reader(stream, delimiter=mark, skipinitialspace=True), first
    try:
        for cells in reader:
            if first + reader.line_num > number + 1 and not trial:
                # A quote left open swallows the rows below it into one cell.
                swallowed = any("\n" in c and c.count(mark) >= len(cells) for c in cells)
                require(not swallowed, f"{path}: row {number}: a quotation mark is not closed")
            yield number, cells
            number = first + reader.line_num
    except csv.Error as error:
        require(trial, f"{path}: row {number}: {error}; is a quotation mark not closed?")


def text_pieces(
    path: Path, stream: IO[bytes], find_header: FindHeader, encoding: str | None, whole: bool
) -> Iterator[Cells]:
    """The rows below the header, a block at a time or `whole`."""
    source = _Blocks(path, stream, encoding)
    blocks = iter(source)
    _, top = next(blocks, (1, b""))
    trials = {
        mark: list(islice(_rows(path, top, 1, mark, trial=True), HEADER_WITHIN)) for mark in ",;\t|"
    }

    def every_row(mark: str) -> Iterator[Row]:
        size = 0
        for first, block in chain([(1, top)], blocks):
            size += len(block) * whole
            require(size <= MAX_BYTES, f"{path}: unpacks to over the limit of {MAX_BYTES:,} bytes")
            yield from _rows(path, block, first, mark)

    if not whole and (nem := [mark for mark, rows in trials.items() if is_nem(rows)]):
        yield from nem12_pieces(path, every_row(nem[0]), nem[0])
        return
    scores = {mark: find_header(rows) for mark, rows in trials.items()}
    mark = max(scores, key=scores.__getitem__)
    rows = every_row(mark) if whole else _rows(path, top, 1, mark)
    title, header = split_header(path, rows, -scores[mark][-1])
    if whole:
        yield replace(collect(path, rows, header, mark), encoding_guessed=source.guessed)
        return
    like = replace(collect(path, iter([]), header, mark), title=title)
    if (below := next(rows, None)) is None:
        yield like
    else:
        blocks = chain([(below[0], top.split(b"\n", below[0] - 1)[-1])], blocks)
    for first, block in blocks:
        cells = regular_rows(block, first, like) if len(block) >= ARROW_FROM_BYTES else None
        cells = cells or collect(path, _rows(path, block, first, mark), header, mark)
        yield replace(cells, title=title, encoding_guessed=source.guessed)
