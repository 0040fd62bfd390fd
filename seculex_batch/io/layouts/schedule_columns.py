"""Which columns are prices, ratings or source voltages, and in what unit."""

from seculex_batch.io.layouts.channels import Channel, ValueColumn, title_unit
from seculex_batch.io.layouts.series_table import SeriesTable
from seculex_batch.io.layouts.vocabulary import meanings
from seculex_batch.io.notes import some
from seculex_batch.io.tables.spelling import plain
from seculex_batch.io.tables.unit_names import price_unit_in, unit_in

MARKET_PRICE = "day-ahead price"


def schedule_columns(table: SeriesTable) -> list[ValueColumn]:
    """The value columns of a table that is not wide."""
    quantities, prices = table.subject.quantities, table.settings.table == "prices"
    named = {name: table.columns.get(name, []) for name in quantities}
    if prices and table.columns.get(quantities[0], []) == table.columns.get(quantities[1]):
        named = {MARKET_PRICE: named[quantities[0]]}
    elif value := table.chosen("value"):
        named = {MARKET_PRICE if prices else quantities[0]: value}
    taken = {index for indices in named.values() for index in indices}
    free = {i: table.label(i) for i in table.free() if i not in taken and table.is_numeric(i)}
    for name in (name for name, indices in named.items() if not indices):
        # Our own name, with another unit: `import_price (ct/kWh)`, `limit_mw`.
        stem = plain(name.removesuffix("_kw"))
        alike = [i for i, text in free.items() if plain(text).startswith(stem) and unit_in(text)]
        named[name] = alike if len(alike) == 1 else []
    if prices and not any(named.values()):
        named = _prices_by_words(table, free)
    if not any(named.values()):
        table.refuse(table.absent(quantities[0]))
    return [
        ValueColumn(index, name, table.label(index), adds=len(indices) > 1)
        for name, indices in named.items()
        for index in indices
    ]


def _prices_by_words(table: SeriesTable, numeric: dict[int, str]) -> dict[str, list[int]]:
    """One price, or one for each direction. Euros come before another currency."""
    market = {
        i: table.label(i) for i in table.free() if plain(table.label(i)).startswith("dayahead")
    }
    priced = {
        i: t for i, t in numeric.items() if "price" in meanings(t) or price_unit_in(t).currency
    }
    found = market or priced or numeric
    found = {i: text for i, text in found.items() if price_unit_in(text).currency == "EUR"} or found
    sides = dict(zip(("buy", "sell"), table.subject.quantities, strict=True))
    named = {}
    for index, text in found.items():
        named[next((sides[way] for way in sides if way in meanings(text)), MARKET_PRICE)] = [index]
    if len(named) < len(found) or (MARKET_PRICE in named and len(named) > 1):
        key = table.settings.own_key("columns.value")
        table.refuse(f"has several prices ({some(found.values(), 6)}); choose one in {key}")
    return named


def _price_scale(table: SeriesTable, column: ValueColumn, cell: str) -> float:
    """To €/kWh. The most particular statement of the currency, and of the energy, holds."""
    settings = table.settings
    texts = [cell, column.text, table.conventions.currency]
    texts = [settings.own["unit"]] if "unit" in settings.own else texts
    if not any(price_unit_in(text).per_kwh for text in texts):
        texts.append(title_unit(table))
    units = [price_unit_in(text) for text in texts]
    foreign = [unit.currency for unit in units if unit.currency not in (None, "EUR")]
    if foreign and "exchange_rate" not in settings.own:
        cause = f"the prices are in {foreign[0]}, not EUR; set {settings.key('exchange_rate')}"
        table.check([f"column {table.heading(column.index)!r}: {cause}"])
    per_kwh = next((unit.per_kwh for unit in units if unit.per_kwh), None)
    wholesale = table.conventions.per_mwh and any(unit.currency for unit in units)
    money = min(unit.money for unit in units)
    scale = money * (per_kwh or (1e-3 if wholesale else 1))
    if scale != 1 or (per_kwh is None and plain(column.text) not in ("", plain(column.quantity))):
        name = ("cents" if money < 1 else next(iter(foreign), "€")) + " per "
        name += "kWh" if scale == money else "MWh" if scale < money else "Wh"
        table.note(f"gives prices that are read as {name} ({settings.own_key('unit')})")
    if (rate := settings.own.get("exchange_rate")) is not None:
        table.note(f"has its prices multiplied by {rate:g} ({settings.key('exchange_rate')})")
    return scale * float(rate or 1)


def schedule_channel(table: SeriesTable, column: ValueColumn, label: str, cell: str) -> Channel:
    kind, scale = column.quantity or table.subject.quantities[0], 1.0
    if table.settings.table == "prices":
        kind = "export_price" if not column.quantity and "sell" in meanings(column.text) else kind
        scale = _price_scale(table, column, cell)
    elif table.settings.table == "ratings":
        stated = (table.settings.own.get("unit", ""), cell, column.text, title_unit(table))
        scale = next((unit.scale for unit in map(unit_in, stated) if unit), 1.0)
        if scale != 1:
            table.note("states another unit than kW: it is converted")
    return Channel(kind, table.heading(column.index), adds=column.adds, scale=scale)
