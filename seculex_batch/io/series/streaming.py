"""One pass over a table's files, which leaves its readings sorted by item."""

import errno
import heapq
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import groupby
from operator import itemgetter
from pathlib import Path

import numpy as np

from seculex_batch.errors import InputError, RunError, require
from seculex_batch.io.files.archives import Member, members_of
from seculex_batch.io.layouts.header_row import series_header
from seculex_batch.io.layouts.layout_reader import LayoutReader
from seculex_batch.io.layouts.row_times import Memory
from seculex_batch.io.layouts.series_table import LAYOUT_COLUMNS, SeriesTable, Subject
from seculex_batch.io.layouts.table_survey import RECORD, Survey, Window
from seculex_batch.io.notes import counted, some
from seculex_batch.io.reading_progress import LARGE_BYTES, progress
from seculex_batch.io.series.spool import Spool
from seculex_batch.io.tables.cells import Cells
from seculex_batch.io.tables.clock import proved_order
from seculex_batch.io.tables.formats import read_pieces
from seculex_batch.io.tables.headings import expected
from seculex_batch.io.tables.row_faults import Faults
from seculex_batch.io.tables.spelling import plain
from seculex_batch.io.tables.table_settings import OwnSettings


@dataclass
class Source:
    """A table that has been read, and what goes wrong or is assumed as its series are checked."""

    path: Path
    settings: OwnSettings
    subject: Subject
    notes: list[str]
    survey: Survey
    spool: Spool
    scratch: str | None
    faults: Faults = field(default_factory=Faults)

    def note(self, sentence: str) -> None:
        self.notes.append(f"{self.path.name} {sentence}.")

    def check(self, *more: str, advice: str = "") -> None:
        self.faults.check(str(self.path), more, advice)

    def __iter__(self) -> Iterator[tuple[int, np.ndarray]]:
        """Each item's records. An item with values only outside the window has none."""
        elsewhen = ((item, np.zeros(0, RECORD)) for item in sorted(self.survey.elsewhen))
        merged = heapq.merge(self.spool, elsewhen, key=itemgetter(0))
        return (next(same) for _, same in groupby(merged, itemgetter(0)))

    def name(self, item: int) -> str:
        return str(self.subject.names[item]) if item < self.subject.everyone else "everyone"


@contextmanager
def read_source(
    path: Path, settings: OwnSettings, subject: Subject, window: Window, notes: list[str]
) -> Iterator[Source]:
    scratch = settings.scratch and str(Path(settings.scratch).expanduser().resolve())
    require(not scratch or Path(scratch).is_dir(), f"network.scratch: {scratch} is not a folder")
    members = members_of(path, notes)
    # Interpolation joins readings however far outside the horizon they lie.
    window = Window() if settings.gaps == "interpolate" else window
    survey = Survey([member.path for member in members], window)
    less = "study a part with horizon.start and horizon.hours"
    try:
        with closing(Spool(subject.everyone + 1, scratch, str(path))) as spool:
            source = Source(path, settings, subject, notes, survey, spool, scratch)
            _fill(source, members)
            yield source
    except MemoryError:
        raise RunError(f"{path}: memory ran out while reading it; {less}") from None
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        where = scratch or tempfile.gettempdir()
        raise RunError(
            f"{where} is full; set network.scratch to a larger disk, or {less}"
        ) from None


def _fill(source: Source, members: list[Member]) -> None:
    settings, subject, survey = source.settings, source.subject, source.survey
    ours = [c for c in subject.columns if c not in LAYOUT_COLUMNS or c in settings.columns]
    names = expected(settings, ours) | set(map(plain, subject.names))
    find_header, memory = partial(series_header, names=names - {""}), Memory()

    def pieces(member: Member) -> Iterator[tuple[Cells, float]]:
        return read_pieces(member, find_header, settings.encoding)

    @cache
    def order_elsewhere(heading: str) -> bool | None:
        """The first days of a month do not tell whether the day comes first, but later ones do."""
        for cells in (cells for member in members for cells, _ in pieces(member)):
            if heading in cells.header:
                texts, _ = cells.columns[cells.header.index(heading)].distinct()
                if (order := proved_order(texts)[0]) is not None:
                    return order
        return None

    total, done, skipped = sum(member.size for member in members), 0, []
    title, megabytes = f"Reading {source.path.name}, MB", -(-total // 10**6)
    with progress(title, megabytes, total > LARGE_BYTES) as reach:
        for member in members:
            readers: dict[tuple[str, ...], LayoutReader] = {}
            for cells, share in pieces(member):
                header = tuple(cells.header)
                if len(cells.row) and header not in readers:
                    table = SeriesTable(member.path, settings, source.notes, subject, cells)
                    table.name = source.path.name
                    readers[header] = LayoutReader(table, survey, memory, order_elsewhere)
                if len(cells.row):
                    readers[header].table.turn(cells)
                    for records in readers[header].records():
                        source.spool.add(records)
                    readers[header].table.check()  # The rest of a large file is not worth the wait.
                reach((done + share * member.size) / 1e6)
            for reader in readers.values():
                reader.table.finish()
                skipped += [(member.path, reader.table.skipped)] * bool(reader.table.skipped.count)
            if not readers and len(members) == 1:
                raise InputError(f"{member.path}: there are no rows")
            if not readers:
                source.note(f"has no rows in {member.path.name}")
            done += member.size
    _account(source, skipped)


def _account(source: Source, skipped: list[tuple[Path, Faults]]) -> None:
    settings, survey, key = source.settings, source.survey, source.subject.key
    if skipped:
        count, (path, first) = sum(faults.count for _, faults in skipped), skipped[0]
        source.note(
            f"has {count:,} unreadable cells or rows, left out by {settings.key('bad_rows')}=skip; "
            f"the first is in {path.name}, {first.first}"
        )
    if survey.strangers and not source.spool.records and not len(survey.outside):
        source.check(
            f"none of its meters ({some(survey.strangers)}) is a {key} of the network "
            f"({some(source.subject.names)}); use the same names, map the column that has them in "
            f"network.columns.{key}, or give it all to one in {settings.key('customer')}"
        )
    if survey.strangers:
        noun = "meter" if settings.table == "profiles" else "name"
        source.note(f"has {counted(survey.strangers, noun)} of no {key} here, left out")
    if survey.blank_rows:
        source.note(f"has {survey.blank_rows:,} rows with neither a time nor a value, left out")
    if survey.zone is not None and survey.zone_stated:
        source.note(f"names its time zone, read as {survey.zone} ({settings.own_key('timezone')})")
    elif survey.zone is not None and "timezone" in settings.own:
        source.note(f"is in {survey.zone} where it names no zone ({settings.key('timezone')})")
    elif survey.zone is not None:
        source.notes.append(f"Times without a zone are {survey.zone} (network.timezone).")
