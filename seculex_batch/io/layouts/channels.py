"""What a column of numbers holds, and the unit that the file states for it."""

import re
from dataclasses import dataclass, field

from seculex_batch.io.layouts.series_table import SeriesTable
from seculex_batch.io.layouts.vocabulary import meanings
from seculex_batch.io.tables.unit_names import is_unit, price_unit_in, spaced, unit_in

_UNIT = r"(?:[^\s(\[]{1,8} ?/ ?)?[km]?wh?\b"
_STATED = re.compile(rf"(?:\b(?:units?|uom|unite|einheit|eenheid|in|en)\b[\s:=]*|[(\[] ?)({_UNIT})")


@dataclass(frozen=True)
class Channel:
    """One of the series of an item. Its values are in kW, kWh, kvar, kvarh, €/kWh or p.u."""

    kind: str
    label: str
    """Its heading, or what its rows are called."""
    energy: bool = False
    unit_stated: bool = True
    register: bool = False
    """Whether its name says that it only ever counts up."""
    adds: bool = False
    """Whether it is one of several parts of its kind, such as a tariff."""
    ends: bool = False
    scale: float = field(default=1.0, compare=False)


@dataclass(frozen=True)
class ValueColumn:
    index: int
    quantity: str
    """One of our column names; empty if only the heading tells."""
    text: str
    """What its heading says besides its owner."""
    item: int | None = None
    slot: int = 0
    unit_column: int | None = None
    adds: bool = False


def title_unit(table: SeriesTable) -> str:
    """The unit that the title rows give to the values, if they give one."""
    found, above = set(), [""]
    for row in filter(any, table.cells.title):
        for index, cell in enumerate(row):
            beside = " ".join([*row[max(index - 1, 0) : index], *above[index : index + 1]])
            figures = re.search(r"\d", " ".join(row[index + 1 : index + 2]))
            alone = sum(map(bool, row)) == 1
            if is_unit(cell) and (alone or "unit" in meanings(beside)):
                found.add(spaced(cell).strip("()[] "))
            elif not figures and (stated := _STATED.search(spaced(cell))):
                found.add(stated[1])
        above = list(row)
    if len(found) > 1:
        key = table.settings.own_key("unit")
        table.check([f"the title names the units {' and '.join(sorted(found))}; set {key}"])
    return next(iter(found), "")


def unit_columns(table: SeriesTable) -> list[int]:
    """Find and claim the columns that give each row's unit or currency."""

    def names_unit(text: str) -> bool:
        return bool(unit_in(text) or price_unit_in(text) != (None, 1, None))

    def fits(index: int) -> bool:
        texts = table.values(index)
        # Therms are no use, but must not pass for kWh. Beside our own headings, it may be a flat.
        ours = table.columns.keys() & set(table.subject.quantities) - table.mapped
        foreign = spaced(table.header[index]) in ("unit", "units", "uom") and not ours
        return any(map(names_unit, texts)) or (foreign and bool(texts))

    headed = [index for index in table.free("unit") if not table.is_numeric(index)]
    found = table.chosen("unit") or list(filter(fits, headed))
    table.claim(*found)
    return found


def unit_beside(index: int, units: list[int]) -> int | None:
    """A unit follows its value, or else comes before it."""
    return min(units, key=lambda unit: (unit < index, abs(unit - index)), default=None)
