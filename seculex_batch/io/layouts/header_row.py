"""Finding the header of a series, under title rows that may be a small table themselves."""

import re
from collections.abc import Sequence

from seculex_batch.io.layouts.vocabulary import is_known, meanings
from seculex_batch.io.tables.cells import Row, best_header
from seculex_batch.io.tables.clock import ends_of
from seculex_batch.io.tables.spelling import plain

_NUMBER = re.compile(r"[-+−]?[\d.,]+")
_LOOKED_AT = 12


def _outer(cells: Sequence[str]) -> list[str]:
    """A row's time is near one of its ends, however wide it is."""
    outer = (*cells[:_LOOKED_AT], *cells[_LOOKED_AT:][-3:]) if len(cells) > 1 else ()
    return [cell.strip() for cell in outer]


def _is_dated(cells: Sequence[str]) -> bool:
    return any(len(cell) >= 6 and ends_of(cell)[0] for cell in _outer(cells))


def series_header(rows: list[Row], names: set[str]) -> tuple[int, ...]:
    """The row of words above the longest run of dated rows. `names` are headings to expect."""
    rows = [(number, cells) for number, cells in rows if any(map(str.strip, cells))]
    # A meter's number may look like a date, so a row of names is a header all the same.
    named = [sum(plain(cell) in names for cell in set(_outer(cells))) for _, cells in rows]
    timed = [any("time" in meanings(c) for c in _outer(cells)) for _, cells in rows]
    dated = [
        not (named[i] > 1 and timed[i]) and _is_dated(cells) for i, (_, cells) in enumerate(rows)
    ]
    scores = []
    for index, (number, cells) in enumerate(rows):
        first = _outer(cells)
        numbers = [cell for cell in first if _NUMBER.fullmatch(cell) and plain(cell) not in names]
        if dated[index] or len(cells) < 2 or (numbers and not timed[index]):
            continue
        below = dated[index + 1 :]
        if below[:1] == [False] and not any(map(_NUMBER.fullmatch, rows[index + 1][1])):
            below = below[1:]  # A row of units.
        if run := [*below, False].index(False):
            known = 2 * named[index] + sum(map(is_known, first))
            scores.append((run, int(timed[index]), known, sum(map(bool, cells)), -number))
    undated = [row for row, has_date in zip(rows, dated, strict=True) if not has_date]
    exact = best_header(undated or rows, lambda text: len(text) < 200 and plain(text) in names)
    if not scores:
        return (0, 0, *exact)
    best = max(scores)
    # Files joined end to end repeat their header, and a row of names beats one that is only wordy.
    row = dict(rows)
    number = next(number for number, cells in rows if cells == row[-best[-1]])
    if exact[0] > 1 and exact[-1] > -number and len(row[-exact[-1]]) == len(row[number]):
        own = sum(plain(cell) in names for cell in set(row[number]))
        number = -exact[-1] if exact[0] > own else number
    return (1, *best[1:-1], -number)
