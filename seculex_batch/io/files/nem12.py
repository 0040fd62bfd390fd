"""Australia's NEM12 interval data, as a table with one row for each channel and day.

`nemreader` holds a whole file as Python objects, and passes over a short row with only a line in
its log, so it is not used.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from seculex_batch.errors import InputError, require
from seculex_batch.io.tables.cells import Cells, Row, collect

_PIECE_ROWS = 10_000
_TITLE = [["Time zone", "UTC+10"]]  # The market's clock, in every state and season.
_STREAMS = {"E": "import", "B": "export", "Q": "reactive import", "K": "reactive export"}
_BEFORE_VALUES = ("NMI", "Channel", "Unit", "Date")


def is_nem(rows: list[Row]) -> bool:
    """Some portals leave the header record out."""
    starts = [[cell.strip().upper() for cell in cells[:2]] for _, cells in rows if len(cells) > 1]
    records = [start[0] for start in starts]
    headed = ["100", "NEM12"] in starts or ["100", "NEM13"] in starts
    return headed or records[:2] == ["200", "300"]


def _day(where: str, cells: Sequence[str], details: Sequence[str]) -> list[str]:
    count = 1440 // int(details[8])
    quality = "".join(cells[2 + count : 3 + count]).upper()
    fits = len(cells) >= 2 + count and not any(c[:1].isalpha() for c in cells[2 : 2 + count])
    require(
        fits and not quality[:1].isdigit(),
        f"{where}: does not have the {count} values that {details[8]}-minute intervals need",
    )
    suffix = details[4].upper()
    channel = f"{suffix} {_STREAMS.get(suffix[:1], 'other')}"
    values = [""] * count if quality == "N" else cells[2 : 2 + count]
    return [details[1], channel, details[7], cells[1], *values]


def nem12_pieces(path: Path, rows: Iterator[Row], delimiter: str) -> Iterator[Cells]:
    """Days of the same interval length share a table. Null data is left empty."""
    days: dict[int, list[tuple[int, list[str]]]] = {}
    details: Sequence[str] = ()
    day: list[str] = []
    begun = False

    def piece(minutes: int) -> Cells:
        clocks = [f"{m // 60:02}:{m % 60:02}" for m in range(0, 1441, minutes)]
        header = [*_BEFORE_VALUES, *map("{}-{}".format, clocks, clocks[1:])]
        return replace(collect(path, iter(days.pop(minutes)), header, delimiter), title=_TITLE)

    for number, raw in rows:
        cells, where = [cell.strip() for cell in raw], f"{path}: row {number}"
        record = cells[0] if any(cells) else ""
        if record == "100":
            cause = "NEM13 holds register readings months apart; ask for interval data, in NEM12"
            require("NEM13" not in map(str.upper, cells), f"{where}: {cause}")
        elif record == "200":
            minutes = int(cells[8]) if len(cells) > 8 and cells[8].isdecimal() else 0
            usable = 0 < minutes <= 60 and 1440 % minutes == 0
            require(usable, f"{where}: a 200 record needs an interval length, in its ninth cell")
            details, day = cells, []
        elif record == "300":
            require(bool(details), f"{where}: a 300 record comes before any 200 record")
            if len(days.get(minutes, ())) >= _PIECE_ROWS:
                yield piece(minutes)
            day = _day(where, cells, details)
            days.setdefault(minutes, []).append((number, day))
        elif record == "400":
            span = [int(cell) for cell in cells[1:3] if cell.isdecimal()]
            usable = len(span) == 2 and 1 <= span[0] <= span[1] <= len(day) - len(_BEFORE_VALUES)
            require(usable, f"{where}: a 400 record must name intervals of the day above it")
            if "".join(cells[3:4]).upper() == "N":
                first, last = (len(_BEFORE_VALUES) + interval for interval in span)
                day[first - 1 : last] = [""] * (last - first + 1)
        elif begun and record not in ("", "500", "900"):
            raise InputError(f"{where}: {record[:20]!r} is no record of NEM12")
        begun = begun or record in ("100", "200")
    for minutes in list(days):
        yield piece(minutes)
