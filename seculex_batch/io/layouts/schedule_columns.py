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
    found = [
        ValueColumn(index, name, table.label(index), adds=len(table.columns[name]) > 1)
        for name in quantities
        for index in table.columns.get(name, ())
    ]
    if prices and len(found) == 2 and found[0].index == found[1].index:
        return [ValueColumn(found[0].index, MARKET_PRICE, found[0].text)]
    if value := table.chosen("value"):
        found.append(
            ValueColumn(value[0], MARKET_PRICE if prices else quantities[0], table.label(value[0]))
        )
    taken = {column.index for column in found}
    free = [i for i in table.free() if i not in taken and table.is_numeric(i)]
    for name in quantities:  # Our own name, with another unit: `import_price (ct/kWh)`, `limit_mw`.
        stem = plain(name.removesuffix("_kw"))
        alike = [
            i for i in free if plain(table.label(i)).startswith(stem) and unit_in(table.label(i))
        ]
        if name not in table and len(alike) == 1:
            found.append(ValueColumn(alike[0], name, table.label(alike[0])))
    if found or not prices:
        if not found:
            table.check([table.absent(quantities[0])])
        return found
    market = [i for i in table.free() if plain(table.header[i]).startswith("dayahead")]
    priced = [
        i
        for i in free
        if "price" in meanings(table.label(i)) or price_unit_in(table.label(i)).currency
    ]
    priced = market or priced or free
    euros = [i for i in priced if price_unit_in(table.label(i)).currency == "EUR"]
    sides = {"buy": quantities[0], "sell": quantities[1]}
    for index in euros or priced:
        side = next(
            (name for way, name in sides.items() if way in meanings(table.label(index))), ""
        )
        found.append(ValueColumn(index, side or MARKET_PRICE, table.label(index)))
    kinds = [column.quantity for column in found]
    if len(kinds) > 1 and sorted(kinds) != sorted(quantities):
        key = table.settings.own_key("columns.value")
        table.check(
            [f"has several prices ({some([c.text for c in found], 6)}); choose one in {key}"]
        )
    if not found:
        table.check([table.absent(quantities[0])])
    return found


def _price_scale(table: SeriesTable, column: ValueColumn, cell: str) -> float:
    """To €/kWh. The most particular statement of the currency, and of the energy, holds."""
    settings = table.settings
    texts = [settings.own["unit"]] if "unit" in settings.own else [cell, column.text]
    if not any(price_unit_in(text).per_kwh for text in texts):
        texts.append(title_unit(table))
    units = [price_unit_in(text) for text in texts]
    foreign = [unit.currency for unit in units if unit.currency not in (None, "EUR")]
    if foreign and "exchange_rate" not in settings.own:
        cause = f"the prices are in {foreign[0]}, not EUR; set {settings.key('exchange_rate')}"
        table.check([f"column {table.heading(column.index)!r}: {cause}"])
    per_kwh = next((unit.per_kwh for unit in units if unit.per_kwh), None)
    # Nord Pool's and Energinet's headings name only the currency.
    wholesale = {"deliverystartcet", "hourutc", "timeutc"} & set(map(plain, table.header))
    wholesale = wholesale if price_unit_in(column.text).currency else set()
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
