"""Which columns and rows of a meter export are load, PV and the rest, and in what unit."""

import re
from dataclasses import replace

from seculex_batch.io.layouts.channels import Channel, ValueColumn, title_unit
from seculex_batch.io.layouts.series_table import SeriesTable
from seculex_batch.io.layouts.vocabulary import direction, label_direction, meanings
from seculex_batch.io.tables.spelling import plain
from seculex_batch.io.tables.unit_names import Unit, unit_in, unit_name

_OURS = re.compile(r"(load|pv|net|battery)[km]?wh?")


class Unclear(Exception):
    """A row's channel or unit that cannot be understood."""


def channel_column(table: SeriesTable, columns: list[ValueColumn]) -> int | None:
    """Find and claim a column that says which of a meter's series each row belongs to."""
    named = _chosen_labels(table)
    ways = {column.quantity or direction(column.text) for column in columns} - {None}
    # Beside our own headings, a `type` or `tariff` is only a remark on the customer.
    ours = any(
        column.quantity and plain(column.text) == plain(column.quantity) for column in columns
    )

    def fit(index: int) -> int:
        says, labels = meanings(table.header[index]), table.values(index, rows=None)
        if named.keys() & set(map(str.casefold, labels)):
            return 4
        told = {label_direction(label) for label in labels} - {None}
        both_ways = "channel" in says and {"load", "export"} <= told
        if (ours and not both_ways) or "remark" in says or not labels:
            return 0
        if len(ways) <= 1 and "load" in told and len(told) > 1:
            return 3
        # A code of one way alone may as well be a tariff's name, or E for electricity.
        coded = re.search("suffix|channel|direction", table.header[index], re.I)
        if "channel" in says and told and not ways and (coded or any(map(direction, labels))):
            return 2
        tariffs = all(
            "tariff" in meanings(label) and not label_direction(label) for label in labels
        )
        return int("channel" in says and len(labels) > 1 and tariffs)

    fits = {index: fit(index) for index in table.free()[:12]}
    found = table.chosen("channel") or [i for i in fits if fits[i] == max(1, *fits.values())]
    table.claim(*found[:1])
    return found[0] if found else None


def meter_columns(table: SeriesTable) -> list[ValueColumn]:
    """The value columns of a long table: ours by name or by mapping, or else by their headings."""
    mapped = [name for name in table.settings.columns if name.startswith(("load", "pv", "net"))]
    # The battery columns are also the customers', so their mapping may be meant for that table.
    if absent := [table.absent(name) for name in mapped if name not in table]:
        table.check(absent)
    found = []
    for name in (*table.subject.quantities, *["value"] * ("value" in table.mapped)):
        other_unit = name.removesuffix("h") if name.endswith("h") else f"{name}h"
        if other_unit in table.mapped and name not in table.mapped:
            continue
        indices = table.columns.get(name, [])
        quantity = "" if name == "value" else name
        found += [ValueColumn(i, quantity, table.label(i), adds=len(indices) > 1) for i in indices]
    taken = {column.index for column in found}
    free = [index for index in table.free() if index not in taken]
    kinds = {column.quantity.split("_kw")[0] for column in found}
    ours = [
        i for i in free if (own := _OURS.fullmatch(plain(table.label(i)))) and own[1] not in kinds
    ]
    if found:
        return found + [ValueColumn(index, "", table.label(index)) for index in ours]

    return [ValueColumn(index, "", table.label(index)) for index in _by_words(table, free)]


def _may_hold_power(table: SeriesTable, index: int) -> bool:
    says, unit = meanings(table.label(index)), unit_in(table.label(index))
    if says & {"other", "remark", "reactive"}:
        return False
    return not unit.reactive if unit else table.is_numeric(index) or not table.values(index)


def _by_words(table: SeriesTable, free: list[int]) -> list[int]:
    """The columns that say which way power flows; or else one that holds it, or its parts."""
    label = {index: table.label(index) for index in free if _may_hold_power(table, index)}
    ways = {index: way for index, text in label.items() if (way := direction(text))}
    with_unit = [index for index, text in label.items() if unit_in(text) and index not in ways]
    worded = [i for i in label if meanings(label[i]) & {"energy", "power", "value", "register"}]
    told = set(ways.values())
    if "load" in told and told & {"pv", "export"}:
        return [index for index, way in ways.items() if way != "net"]
    if told & {"load", "net"} or (told and not with_unit):
        return list(ways)
    chosen = with_unit or worded or [index for index in label if table.values(index)]
    parts = all("tariff" in meanings(label[index]) for index in chosen)
    if told or not chosen or (len(chosen) > 1 and not parts):
        table.refuse(table.absent(table.subject.quantities[0]))
    return chosen


def _kind(table: SeriesTable, column: ValueColumn, label: str) -> str:
    """A mapping of the rows comes first, then their label, our name, and the heading."""
    if chosen := _chosen_labels(table).get(label.casefold()):
        return chosen
    ours, way = column.quantity.split("_")[0], label_direction(label)
    if way:
        return way
    if label.endswith(" other"):  # NEM12 has voltages and apparent power too.
        return "ignore"
    if label and ("tariff" not in meanings(label) or re.fullmatch(r"[QKqk]\d", label)):
        key = table.settings.key("channels")
        raise Unclear(f"is {label!r} load, pv, net, battery, or to ignore? Say so in {key}")
    return ours or direction(column.text) or "net"


def _unit(table: SeriesTable, column: ValueColumn, label: str, cell: str) -> tuple[Unit, bool]:
    """The unit, and whether anything states it. The most particular statement holds."""
    settings, ours = table.settings, unit_in(column.quantity)
    is_ours = plain(column.text) in map(plain, table.subject.quantities)
    stated = [settings.own.get("unit", ""), cell, label, "" if is_ours else column.text]
    if ours and ours.reactive:
        stated = [text for text in stated if (unit := unit_in(text)) and unit.reactive]
    elif cell and not unit_in(cell) and "unit" not in settings.own:
        raise Unclear(f"{cell!r} is no unit of power or energy; see {settings.key('where')}")
    if unit := next(filter(None, map(unit_in, stated)), None):
        return unit, True
    if not is_ours and not (ours and ours.reactive) and (unit := unit_in(title_unit(table))):
        return unit, True
    shared = unit_in(settings.unit or "")
    if ours:
        fits = shared and not ours.reactive and shared.energy == ours.energy
        return shared if shared and fits else ours, True
    if shared:
        return shared, True
    says = meanings(column.text)
    if "power" in says or (column.item is not None and not says & {"energy", "register"}):
        return Unit(1.0, False), False
    if column.text and not says & {"energy", "register"}:
        key = settings.key("unit")
        table.refuse(f"{column.text!r} names no unit; set {key} to kw, kwh, w or wh")
    return Unit(1.0, True), False


def meter_channel(table: SeriesTable, column: ValueColumn, label: str, cell: str) -> Channel | None:
    """What a column holds in the rows with this label and this unit; None to leave them out."""
    kind = _kind(table, column, label)
    if kind == "ignore":
        table.note(f"has rows of {label!r}, which are ignored")
        return None
    unit, stated = _unit(table, column, label, cell)
    says = meanings(label) | meanings(column.text)
    scale = unit.scale
    if unit.reactive or "reactive" in meanings(label):
        kind, scale = "kvar", -scale if kind in ("export", "pv") else scale
    name = label or (table.heading(column.index) if column.text or column.item is not None else "")
    channel = Channel(
        kind,
        name or "the value",
        unit.energy,
        stated,
        register=unit.energy and "register" in says,
        adds=column.adds or "tariff" in says or label.casefold() in _chosen_labels(table),
    )
    if column.item is not None and not column.text:
        read_as = unit_name(unit) + ("" if stated else ", or as kWh if they are registers")
        table.note(f"gives columns named after a customer, read as {read_as} (network.unit)")
    elif not column.quantity or plain(column.text) != plain(column.quantity) or scale != 1 or label:
        what = {"export": "export, which counts as PV", "pv": "PV", "kvar": "reactive load"}
        source = repr(label or column.text) if label or column.text else "each day's values"
        way = "" if stated else f"; no unit is stated ({table.settings.key('unit')})"
        table.note(f"gives {source} in {unit_name(unit)}, read as {what.get(kind, kind)}{way}")
    return replace(channel, scale=scale)


def _chosen_labels(table: SeriesTable) -> dict[str, str]:
    return {str(k).casefold(): v for k, v in table.settings.own.get("channels", {}).items()}
