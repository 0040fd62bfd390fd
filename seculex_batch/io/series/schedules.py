"""Prices, ratings and source voltages that change from product to product."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse

from seculex_batch.io.case import Case, Series
from seculex_batch.io.layouts.schedule_columns import MARKET_PRICE
from seculex_batch.io.layouts.series_table import Subject
from seculex_batch.io.layouts.survey import Window
from seculex_batch.io.notes import counted
from seculex_batch.io.series.power import Parts, add_part, channels_of, check_sum, with_lengths
from seculex_batch.io.series.products import Products
from seculex_batch.io.series.readings import Readings, Remarks, Rows
from seculex_batch.io.series.resampling import Gaps, resample
from seculex_batch.io.series.streaming import Source, read_source
from seculex_batch.io.series.tiles import RowWriter
from seculex_batch.io.tables.clock import show
from seculex_batch.io.tables.table_settings import TableSettings

PRICES = ("import_price", "export_price")
SCHEDULE_COLUMNS = {
    "prices": ("time", "customer", *PRICES),
    "ratings": ("time", "line", "limit_kw"),
    "voltages": ("time", "source", "source_pu"),
}
USUAL_PRICE, PEAK_PRICE = 3.0, 20.0
"""€/kWh that no tariff's median reaches, and that no market's price cap allows."""


def with_schedules(
    case: Case, paths: Mapping[str, Path], settings: TableSettings, notes: list[str]
) -> Case:
    """Attach whichever of the `prices`, `ratings` and `voltages` tables are in `paths`."""
    products = Products(case.time.astype("datetime64[s]").astype(np.int64), case.step_minutes)
    network, window = case.network, Window(products.start[0], products.end[-1] - products.start[0])
    sources = network.nodes[network.sources]
    if network.named_supplies:
        sources = np.concatenate([sources, network.supplies.names])
    items = {"prices": case.customers.names, "ratings": network.branches, "voltages": sources}
    for name, (_, key, *quantities) in SCHEDULE_COLUMNS.items():
        if name not in paths:
            continue
        subject = Subject(key, items[name], tuple(quantities))
        with read_source(paths[name], settings.of(name), subject, window, notes) as source:
            if name == "prices":
                prices = _prices(source, case, products)
                case = replace(case, import_price=prices[0], export_price=prices[1])
            elif name == "ratings":
                case = replace(case, limit_kw=_ratings(source, network.limit_kw, products))
            else:
                case = replace(case, source_pu=_voltages(source, case, products))
    return case


def _check_values(rows: Rows) -> None:
    kind, label, value = rows.channel.kind, rows.channel.label, rows.value
    settings = rows.source.settings
    if kind == "limit_kw":
        rows.fault(value <= 0, lambda i: f"{label} is '{value[i]:g}'; it must be positive")
    elif kind == "source_pu":
        cause = "it is in p.u., between 0 and 2"
        rows.fault((value <= 0) | (value >= 2), lambda i: f"{label} is '{value[i]:g}'; {cause}")
    elif np.nanmedian(size := np.abs(value)) > USUAL_PRICE or np.nanmax(size) > PEAK_PRICE:
        key, highest = f"{settings.key('implausible')}=accept", np.nanargmax(size)
        if settings.implausible == "accept":
            rows.remark(f"has prices far beyond any tariff for {{}} ({key})")
            return
        cause = (
            f"{label} comes to {value[highest]:g} €/kWh, far beyond any tariff. The likely cause is "
            f"prices per MWh or in cents ({settings.own_key('unit')}=EUR/MWh or ct/kWh); if they are "
            f"right, set {key}"
        )
        rows.fault(np.arange(len(value)) == highest, lambda i: cause)


def _items(source: Source, products: Products, noted: bool = True) -> Iterator[tuple[int, Parts]]:
    remarks = Remarks(source)
    for item, records in source.spool:
        series, parts = list(channels_of(source, remarks, records)), Parts()
        with_lengths(series, 60 * products.minutes)
        for rows in series:
            _check_values(rows)
            readings = Readings(rows.start, rows.seconds, rows.value)
            if add_part(parts.setdefault(rows.channel.kind, []), readings):
                check_sum(series, rows, rows.channel.kind)
        yield item, parts
    source.check()
    if noted:
        remarks.flush()


def _listed(source: Source, products: Products) -> dict[str, np.ndarray]:
    """The items that have each kind, with `everyone` last. Raises the table's faults."""
    listed: dict[str, np.ndarray] = {}
    for item, parts in _items(source, products):
        for kind in parts:
            listed.setdefault(kind, np.zeros(source.subject.everyone + 1, bool))[item] = True
    if not listed:
        _refuse_as_elsewhen(source, products)
    return listed


def _refuse_as_elsewhen(source: Source, products: Products) -> None:
    span = f"{show(products.start[0])} to {show(products.end[-1])}"
    source.check(f"no row lies in the study's products, which run from {span}")


def _mixed(rows: RowWriter, listed: np.ndarray, fixed: np.ndarray, products: Products) -> Series:
    """The rows for the listed items. The others take the last row, if it is everyone's, or `fixed`."""
    own, step = listed[:-1], np.arange(len(products))
    if listed[-1]:
        row = np.where(own, np.cumsum(own) - 1, own.sum())
        entries = (np.ones(len(own)), (np.arange(len(own)), row))
        return Series(
            sparse.csr_array(entries, shape=(len(own), listed.sum())), rows.finish(), step
        )
    flat = Series(sparse.csr_array(np.where(own, 0, fixed)[:, None]), np.ones((1, 1)), 0 * step)
    return replace(Series.of_rows(rows.finish(), own, step), plus=flat)


def _prices(source: Source, case: Case, products: Products) -> list[Series | None]:
    settings, names, listed = source.settings, case.customers.names, _listed(source, products)
    fee, market = settings.import_fee, listed.pop(MARKET_PRICE, None)
    if market is not None:
        if listed:
            source.check(f"gives both a {MARKET_PRICE} and an {next(iter(listed))}; keep one")
        listed = dict.fromkeys(PRICES, market)
        source.note(
            f"is a day-ahead price: every customer earns it for export, and pays it plus "
            f"{fee:g} €/kWh for import (network.import_fee)"
        )
    elif fee:
        source.note("is no day-ahead price, so network.import_fee is not added")
    # A price of zero is a statement about the market, so `zero` is no policy here.
    gaps = Gaps(source, products, "interpolate" if settings.gaps == "interpolate" else "refuse")
    rows = {
        kind: RowWriter(int(who.sum()), len(products), source.scratch)
        for kind, who in listed.items()
    }
    for item, parts in _items(source, products, noted=False):
        for kind, some in parts.items():
            label = kind if item == len(names) else f"{kind} of {names[item]}"
            values = np.sum([gaps.means(readings, label) for readings in some], axis=0)
            for price, extra in zip(PRICES, (fee, 0), strict=True):
                if kind in (price, MARKET_PRICE):
                    rows[price].add(values + extra * (kind == MARKET_PRICE))
    gaps.finish()
    for price in PRICES:
        if price not in listed:
            source.note(f"has no {price}: it stays flat")
        elif not listed[price][-1] and len(flat := names[~listed[price][:-1]]):
            source.note(f"has no {price} for {counted(flat, 'customer')}: it stays flat")
    return [
        _mixed(rows[p], listed[p], getattr(case.customers, p), products) if p in listed else None
        for p in PRICES
    ]


def _overrides(source: Source, products: Products) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """The items that the table has, their values, and the share of each product that it lacks."""
    (column,), shares = source.subject.quantities, set()
    for item, parts in _items(source, products, noted=False):
        if len(parts.get(column, ())) > 1:
            source.check(f"several columns give the {column} of {source.name(item)}; keep one")
        for readings in parts.get(column, ()):
            # A rating must hold throughout the product, so the lowest counts, not the mean.
            values, missing = resample(readings, products, least=column == "limit_kw")
            shares |= {missing.min(), missing.max()}
            yield item, values, missing
    if shares == {1}:
        _refuse_as_elsewhen(source, products)
    if shares != {0}:
        source.note(f"leaves some products out: there the network's own {column} holds")


def _ratings(source: Source, usual_kw: np.ndarray, products: Products) -> Series:
    (listed,) = _listed(source, products).values()
    if listed[-1]:
        source.check("there is no column 'line', and none named after a line")
    rows = RowWriter(int(listed.sum()), len(products), source.scratch)
    for item, values, missing in _overrides(source, products):
        rows.add(np.where(missing > 0, np.minimum(values, usual_kw[item]), values))
    return _mixed(rows, listed, usual_kw, products)


def _voltages(source: Source, case: Case, products: Products) -> Series:
    """A row names a source node, or one of the supplies that feed it, which then prevails."""
    _listed(source, products)
    supplies, nodes, everyone = (
        case.network.supplies,
        len(case.network.sources),
        source.subject.everyone,
    )
    pu = np.repeat(supplies.pu[:, None], len(products), axis=1)
    if case.own_source_pu is not None:
        pu = case.own_source_pu.block(range(len(products)))
    found = sorted(_overrides(source, products), key=lambda each: each[0] != everyone)
    for item, values, missing in found:
        if item < nodes or item == everyone:
            fed = (supplies.source == item) | (item == everyone)
            pu[fed] = values + missing * pu[fed]
        else:
            own = item - nodes
            pu[own] = values * supplies.rated_pu[own] + missing * pu[own]
    return Series.of(pu)
