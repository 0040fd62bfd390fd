"""Tables that give a date, and then the intervals of that day: as columns, or by number."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from seculex_batch.io.layouts.series_table import SeriesTable
from seculex_batch.io.layouts.vocabulary import meanings

_SLOT = re.compile(
    r"(\d\d?):(\d\d)(?::00)?(?: ?([ap])m)?(?:\s*(?:[-–]|to)\s*(\d\d?:\d\d).*)?", re.I
)
MIDNIGHT = re.compile(r"0?0:00(?::00)?")
_COUNTED = re.compile(r"[a-z_ ]{0,9}(\d{1,3})", re.I)
_MINUTES_BY_COUNT = {24: 60, 25: 60, 48: 30, 50: 30, 96: 15, 100: 15, 288: 5}


@dataclass(frozen=True)
class Slot:
    """One column of a table that has a row for each day."""

    column: int
    minute: int
    """Of the day, at which it starts."""
    minutes: int


def day_counter(table: SeriesTable, mapped: list[int]) -> tuple[int, int] | None:
    """A column that numbers the hours or periods of a day, and their minutes; 0 if from zero."""
    for index in mapped or table.free("hour", "period"):
        texts = table.values(index, 300, rows=None)
        if texts and all(text.isdecimal() for text in texts):
            least, most = min(map(int, texts)), max(map(int, texts))
            if "hour" in meanings(table.header[index]) and most <= 25:
                return index, 60 * (least > 0)
            stated = table.settings.own.get("interval_minutes")
            if least == 1 and (minutes := stated or _MINUTES_BY_COUNT.get(most)):
                return index, minutes
    return None


def midnight_is_late(table: SeriesTable, date_and_clock: tuple[int, ...]) -> bool:
    """Whether every 0:00 comes straight after the last hour of the same date."""
    pairs, which = table.combinations(date_and_clock)
    order = [pairs[index] for index in which[np.diff(which, prepend=-1) != 0].tolist()]
    late = [
        date == earlier and before.startswith("23:")
        for (earlier, before), (date, clock) in pairwise([("", ""), *order])
        if MIDNIGHT.fullmatch(clock)
    ]
    return bool(late) and all(late)


def day_slots(table: SeriesTable) -> tuple[tuple[Slot, ...], int]:
    """The columns of a row that holds a day, and their minutes if they are only numbered."""
    headings = {index: table.cells.header[index] for index in table.free()}
    clocks = {i: found for i, text in headings.items() if (found := _SLOT.fullmatch(text))}
    if len(clocks) < 2:
        counts = {i: int(found[1]) for i, t in headings.items() if (found := _COUNTED.fullmatch(t))}
        numbers, minutes = list(counts.values()), _MINUTES_BY_COUNT.get(len(counts))
        named = (table.subject.find([headings[index] for index in counts], True) >= 0).any()
        if not minutes or named or numbers != list(range(numbers[0], numbers[0] + len(numbers))):
            return (), 0
        return tuple(Slot(i, n * minutes, minutes) for n, i in enumerate(counts)), minutes
    hours = [int(f[1]) % 12 + 12 * (f[3] in "pP") if f[3] else int(f[1]) for f in clocks.values()]
    minute = [60 * hour + int(found[2]) for hour, found in zip(hours, clocks.values(), strict=True)]
    if np.median(np.diff(minute)) < 0:
        clocks, minute = dict(reversed(clocks.items())), minute[::-1]
    step = minute[1] - minute[0]
    if not 0 < step <= 60:
        table.check([f"the columns of a day are {step} minutes apart; they may be 1 to 60"])
    # A day that runs from 0:00 is stamped at the start, whatever the other tables are.
    closes = minute[0] == step and minute[-1] % 1440 == 0
    closes |= minute[0] > 0 and table.settings.stamp == "end"
    closes = table.settings.own.get("stamp", "end" if closes else "start") == "end"
    if not any(found[4] for found in clocks.values()) and closes:
        table.note("has a row for each day, and each heading is the end of its interval")
        minute = [each - step for each in (*minute[:-1], minute[-1] or 1440)]
    return tuple(Slot(index, start, step) for index, start in zip(clocks, minute, strict=True)), 0
