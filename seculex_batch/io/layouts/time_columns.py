"""Which columns say when a reading was taken."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from seculex_batch.io.layouts.day_columns import Slot, day_counter, day_slots, midnight_is_late
from seculex_batch.io.layouts.series_table import SeriesTable
from seculex_batch.io.layouts.vocabulary import meanings
from seculex_batch.io.notes import some
from seculex_batch.io.tables.clock import CLOCK, UNIX, UNREADABLE, ends_of
from seculex_batch.io.tables.spelling import plain
from seculex_batch.io.tables.zones import zone_in

_CLOCKS = re.compile(
    rf"(\d\d?:\d\d\S*(?: ?[AaPp][Mm])?|{CLOCK})(?:\s*(?:[-–]|to)\s*{CLOCK})?|\d{{4}}"
)
_PLAIN = re.compile(r"\d+\.?\d*")
DURATION = re.compile(r"(?:pt)?(\d+) ?(m|mins?|minutes?|h|hours?)?", re.I)
_LOOKED_AT = 40


@dataclass(frozen=True)
class TimeColumns:
    stamp: tuple[int, ...]
    """One column, or a date and a time of day."""
    end: tuple[int, ...] = ()
    length: int | None = None
    zone: int | None = None
    counter: int | None = None
    """A column that counts the intervals since midnight, from 1."""
    counted_minutes: int = 0
    """The length of an interval that is counted, in rows or in columns."""
    slots: tuple[Slot, ...] = ()
    ends: bool = False
    """Whether a stamp closes its interval."""
    late_midnight: bool = False
    """Whether 0:00 is the end of the date beside it."""

    @property
    def columns(self) -> list[int]:
        single = (self.length, self.zone, self.counter)
        return [*self.stamp, *self.end, *(index for index in single if index is not None)]


def _form(table: SeriesTable, index: int) -> str | None:
    """`stamp`, `date` or `clock`, if most of the column's values are that."""
    texts, heading = table.values(index, 9), table.header[index]
    timed = not heading or bool(meanings(heading) & {"time", "start", "end"})

    def most(holds: Callable[[str], object]) -> bool:
        return 2 * sum(bool(holds(text)) for text in texts) > len(texts)

    if most(lambda t: _CLOCKS.fullmatch(t) and (":" in t or "time" in meanings(heading))):
        return "clock"
    # A plain number is a time only under such a heading, or if it spells out the minute.
    if not most(
        lambda t: (timed or not _PLAIN.fullmatch(t) or len(t) in (12, 14)) and ends_of(t)[0]
    ):
        return None
    walls = [s.day_first or s.month_first for t in texts if (s := ends_of(t)[0])]
    midnight = all(wall and not (wall.hour or wall.minute) for wall in walls)
    return "date" if midnight and not UNIX.fullmatch(texts[0]) else "stamp"


def _says(table: SeriesTable, columns: tuple[int, ...]) -> str | None:
    """`start` or `end`, if the headings say so. That of the time of day comes first."""
    for index in reversed(columns):
        if len(found := meanings(table.header[index]) & {"start", "end"}) == 1:
            return next(iter(found))
    return None


def _stamps(table: SeriesTable, forms: dict[int, str]) -> list[tuple[int, ...]]:
    """Each way to read a time: a stamp, a time of day with the date nearest it, or a date."""
    dates = [index for index, form in forms.items() if form == "date"]
    found: list[tuple[int, ...]] = [(i,) for i, form in forms.items() if form == "stamp"]
    for clock in (index for index, form in forms.items() if form == "clock" and dates):
        side = _says(table, (clock,))
        found.append(
            (min(dates, key=lambda d: (_says(table, (d,)) != side, abs(clock - d))), clock)
        )
    return found + [(date,) for date in dates if not any(date in each for each in found)]


def _ends(table: SeriesTable, stamp: tuple[int, ...]) -> bool:
    if "stamp" in table.settings.own:
        return table.settings.stamp == "end"
    clocks = {text[:5] for index in stamp[1:] for text in table.values(index, 300, rows=None)}
    closes_day = "24:00" in clocks and not clocks & {"00:00", "0:00"}
    said = _says(table, stamp)
    if said == "start" and table.settings.stamp == "end":
        table.note("says that its times are starts, so network.stamp=end does not shift them")
    if said is None and (table.conventions.ends or closes_day):
        said = "end"
    if said is None and plain(table.header[stamp[-1]]) != "time":
        key = table.settings.key("stamp")
        table.note(f"is taken to be stamped at the {table.settings.stamp} of each interval ({key})")
    if said == "end":
        table.note(f"is stamped at the end of each interval ({table.settings.own_key('stamp')})")
    return (said or table.settings.stamp) == "end"


def time_columns(table: SeriesTable) -> TimeColumns:
    """Find and claim them."""
    own, mapped = table.columns.get("time", []), table.chosen("time")
    worded = table.free("time")[:_LOOKED_AT]
    looked_at = sorted({*own, *table.chosen("end"), *worded, *table.free()[:_LOOKED_AT]})
    forms = {index: form for index in looked_at if (form := _form(table, index))}
    stamps = _stamps(table, forms)

    def rank(columns: tuple[int, ...]) -> tuple[bool, ...]:
        headings = [table.header[index] for index in columns]
        is_utc = any(str(zone_in(heading)) == "UTC" for heading in headings)
        timed = any(not h or meanings(h) & {"time", "start", "end"} for h in headings)
        side = _says(table, columns)
        whole = forms[columns[-1]] != "date"
        return own[:1] == [columns[-1]], timed, whole, side != "end", side == "start", is_utc

    if len(mapped) == 1:
        stamp = next((each for each in stamps if each[-1] == mapped[0]), tuple(mapped))
        paired = next((each for each in stamps if each[0] == mapped[0]), stamp)
        stamp = paired if forms.get(mapped[0]) == "date" else stamp
    elif mapped or (own and own[0] not in forms and not stamps):
        stamp = tuple(own)
    elif stamps:
        stamp = max(stamps, key=rank)
    elif worded:
        cause = f"{table.heading(worded[0])} holds {some(table.values(worded[0]))}{UNREADABLE}"
        table.refuse(f"{table.absent('time')}; {cause}")
    else:
        table.refuse(table.absent("time"))
    counter = None
    if forms.get(stamp[0]) == "date" and forms.get(stamp[-1]) != "clock":
        counter = day_counter(table, list(stamp[1:]))
    table.claim(*stamp)
    found = TimeColumns(stamp)
    if counter and counter[1]:
        table.note(f"numbers the {counter[1]}-minute intervals of each day from 1")
        found = TimeColumns(stamp[:1], counter=counter[0], counted_minutes=counter[1])
    elif counter:
        found = TimeColumns((stamp[0], counter[0]), ends=_ends(table, stamp[:1]))
    elif len(stamp) == 1 and forms.get(stamp[0]) == "date" and (day := day_slots(table))[0]:
        found = TimeColumns(stamp, slots=day[0], counted_minutes=day[1])
    else:
        found = _with_length(table, found, stamps)
    found = replace(found, zone=_zone_column(table, stamp[0]))
    table.claim(*found.columns, *(slot.column for slot in found.slots))
    return found


def _zone_column(table: SeriesTable, stamp: int) -> int | None:
    """A zone that is stated, but not understood, must not pass for the default."""
    filled = [index for index in table.free("zone") if table.values(index)]
    if known := [index for index in filled if any(map(zone_in, table.values(index)))]:
        return known[0]
    settings, times = table.settings, (ends_of(text)[0] for text in table.values(stamp))
    unset = settings.timezone == "UTC" and "timezone" not in settings.own
    if filled and unset and any(time and time.utc_offset is None for time in times):
        cause = f"{table.heading(filled[0])} holds {some(table.values(filled[0]))}"
        table.refuse(f"{cause}, no known time zone; name it in {settings.own_key('timezone')}")
    return None


def _with_length(
    table: SeriesTable, found: TimeColumns, stamps: list[tuple[int, ...]]
) -> TimeColumns:
    """With the columns that give each interval's end, or else its length."""
    end = tuple(table.chosen("end"))
    if len(end) < 2 and (end or _says(table, found.stamp) != "end"):
        alike = [s for s in stamps if s != found.stamp and (s[-1:] == end if end else True)]
        zone = zone_in(table.header[found.stamp[-1]])
        closing = [s for s in alike if end or _says(table, s) == "end"]
        same = [
            s
            for s in closing
            if len(s) >= len(found.stamp) and zone_in(table.header[s[-1]]) == zone
        ]
        end = next(iter(same), end)
    if end:
        return replace(found, end=end)
    # Series of different steps may lie side by side, each followed by its length.
    value = min((i for name in table.subject.quantities for i in table.chosen(name)), default=0)
    for index in sorted(table.free("length"), key=lambda index: (index < value, index)):
        texts = table.values(index)
        lengths = [DURATION.fullmatch(text) for text in texts]
        unit = re.search(r"min|sec|duration|length", table.header[index], re.I)
        if texts and all(length and (length[2] or unit) for length in lengths):
            found = replace(found, length=index)
            break
    if len(found.stamp) == 2 and midnight_is_late(table, found.stamp):
        table.note("gives 0:00 as the last time of each date, so its times are ends")
        return replace(found, ends=True, late_midnight=True)
    return replace(found, ends=_ends(table, found.stamp))
