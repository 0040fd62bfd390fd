"""Whose readings a row or a column holds."""

import re
from dataclasses import dataclass

from seculex_batch.errors import require
from seculex_batch.io.layouts.series_table import SeriesTable
from seculex_batch.io.layouts.vocabulary import direction, meanings
from seculex_batch.io.tables.cells import SUFFIXES
from seculex_batch.io.tables.unit_names import is_unit

_BREAK = re.compile(r"[\s_:./\[(-]+")


@dataclass(frozen=True)
class Owners:
    column: int | None = None
    """The column that names each row's item, in a long table."""
    item: int | None = None
    """The item of a whole file; −1 for one that the network does not have."""
    by_heading: dict[int, tuple[int, str]] | None = None
    """In a wide table: each column's item, and the rest of its heading."""


def _is_quantity(text: str, ours: tuple[str, ...]) -> bool:
    """`North load_kw` is none, so `Farm North load_kw` is another meter than `Farm`."""
    first = _BREAK.split(text)[0].rstrip(")]")
    if text.lower() in ours or is_unit(first) or meanings(first) & {"price", "energy", "power"}:
        return True
    return bool(direction(text) and (direction(first) or first.lower() == "grid"))


def _by_heading(table: SeriesTable) -> dict[int, tuple[int, str]]:
    """Headings that are a name, alone or before a quantity or a unit, such as `C1 pv_kw`."""
    subject, splits = table.subject, []
    own = {index for name in subject.quantities for index in table.columns.get(name, ())}
    for index in (index for index in table.free() if index not in own):
        heading = table.cells.header[index]
        splits.append((index, heading, ""))
        for cut in reversed(list(_BREAK.finditer(heading))):
            if _is_quantity(rest := heading[cut.end() :], subject.quantities):
                splits.append((index, heading[: cut.start()], rest))
    found: dict[int, tuple[int, str]] = {}
    items = subject.find([name for _, name, _ in splits], any_case=True)
    for (index, name, rest), item in zip(splits, items.tolist(), strict=True):
        if item >= 0 and name:
            found.setdefault(index, (item, rest))
    return found


def _of_file(table: SeriesTable) -> int:
    """The one item that the file's name or its title rows name, or −1."""
    stem = table.path.name
    while stem.lower().endswith(SUFFIXES):
        stem = stem.rpartition(".")[0]
    words = [*re.split(r"[\s_]+", stem), *re.split(r"[\s_.-]+", stem)]
    title = [cell for row in table.cells.title for cell in row]
    # A short number in a title or in a longer name is more likely a count or a month.
    parts = [
        [text for text in texts if not (text.isdecimal() and len(text) < 5)]
        for texts in (words, title)
    ]
    for texts in ([stem], *parts, [table.path.parent.name.rpartition("=")[2]]):
        if len(items := set(table.subject.find(texts, any_case=True).tolist()) - {-1}) == 1:
            return items.pop()
    return -1


def _key_column(table: SeriesTable) -> tuple[int | None, bool]:
    """The likeliest column of names, and whether it has any of ours."""
    says = {index: meanings(table.header[index]) for index in table.free()}
    no_name = {"value", "channel", "energy", "register", "remark"}
    headed = [index for index in says if "meter" in says[index] and not says[index] & no_name]
    others = [i for i in list(says)[:12] if "remark" not in says[i] and not table.is_numeric(i)]
    for index in (*headed, *others):
        if (table.subject.find(table.sample(index, rows=None)) >= 0).any():
            return index, True
    return next(iter(headed), None), False


def find_owners(table: SeriesTable, one_of_many: bool) -> Owners:
    """Find and claim the columns. Without any sign of an owner, all fields are None."""
    subject, settings = table.subject, table.settings
    if (name := settings.own.get("customer")) is not None:
        item = int(subject.find([str(name)])[0])
        require(item >= 0, f"{settings.key('customer')} is {name!r}: unknown {subject.key}")
        table.claim(*table.columns.get(subject.key, ()))
        return Owners(item=item)
    if subject.key in table:
        table.claim(column := table.index(subject.key))
        return Owners(column)
    has_own = any(name in table for name in subject.quantities)
    if not has_own and (wide := _by_heading(table)):
        return Owners(by_heading=wide)
    key, matches = _key_column(table)
    item = _of_file(table) if not matches and (one_of_many or settings.table == "profiles") else -1
    if key is not None and (matches or (item < 0 and settings.table == "profiles")):
        table.claim(key)
        table.note(f"names each row's {subject.key} in {table.heading(key)!r} (network.columns)")
        return Owners(key)
    if item >= 0 or settings.table != "profiles":
        return Owners(item=item if item >= 0 else None)
    if len(subject.names) == 1 and not one_of_many:
        table.note(f"names no {subject.key}: its readings are those of {subject.names[0]}")
        return Owners(item=0)
    if not one_of_many:
        way = f"if it holds one meter, name it in {settings.key('customer')}"
        table.check(
            [f"{table.absent(subject.key)}, and none is named after a {subject.key}; {way}"]
        )
    return Owners(item=-1)
