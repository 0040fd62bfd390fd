"""Prices, ratings and source voltages that change from product to product."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from seculex_batch.io.case import Case, Series
from seculex_batch.io.layouts.schedule_columns import MARKET_PRICE
from seculex_batch.io.layouts.series_table import Subject
from seculex_batch.io.layouts.table_survey import Window
from seculex_batch.io.notes import counted
from seculex_batch.io.series.products import Products
from seculex_batch.io.series.resampling import Gaps, resample
from seculex_batch.io.series.schedule_items import (
    checked_items,
    listed_items,
    mixed_series,
    refuse_as_elsewhen,
)
from seculex_batch.io.series.streaming import Source, read_source
from seculex_batch.io.series.tiles import RowWriter
from seculex_batch.io.tables.table_settings import TableSettings

PRICES = ("import_price", "export_price")
SCHEDULE_COLUMNS = {
    "prices": ("time", "customer", *PRICES),
    "ratings": ("time", "line", "limit_kw"),
    "voltages": ("time", "source", "source_pu"),
}

_OUT_OF_REACH = 100  # times all contracts: the rating of an unrated line where a table has none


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
                case = _with_ratings(source, case, products)
            else:
                case = replace(case, source_pu=_voltages(source, case, products))
    return case


def _prices(source: Source, case: Case, products: Products) -> list[Series | None]:
    settings, names, listed = source.settings, case.customers.names, listed_items(source, products)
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
    for item, parts in checked_items(source, products, noted=False):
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
        mixed_series(rows[p], listed[p], getattr(case.customers, p), products)
        if p in listed
        else None
        for p in PRICES
    ]


def _overrides(source: Source, products: Products) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """The items that the table has, their values, and the share of each product that it lacks."""
    (column,), shares = source.subject.quantities, set()
    for item, parts in checked_items(source, products, noted=False):
        if len(parts.get(column, ())) > 1:
            source.check(f"several columns give the {column} of {source.name(item)}; keep one")
        for readings in parts.get(column, ()):
            # A rating must hold throughout the product, so the lowest counts, not the mean.
            values, missing = resample(readings, products, least=column == "limit_kw")
            shares |= {missing.min(), missing.max()}
            yield item, values, missing
    if shares == {1}:
        refuse_as_elsewhen(source, products)
    if shares != {0}:
        source.note(f"leaves some products out: there the network's own {column} holds")


def _with_ratings(source: Source, case: Case, products: Products) -> Case:
    """Only a branch with a rating of its own gets a limit, so an unrated one is given one."""
    network, usual_kw = case.network, case.network.limit_kw.copy()
    contracts_kw = (case.customers.contract_upper_kw - case.customers.contract_lower_kw).sum()
    (listed,) = listed_items(source, products).values()
    if listed[-1]:
        source.check("there is no column 'line', and none named after a line")
    rows = RowWriter(int(listed.sum()), len(products), source.scratch)
    for item, values, missing in _overrides(source, products):
        if np.isinf(usual_kw[item]):
            if network.circuit is not None:
                source.check(
                    f"{source.name(item)} has no rating in the network, and needs one for its "
                    "phases; give it one there, or set network.line_rating_a"
                )
            highest = values[missing < 1].max(initial=0)
            usual_kw[item] = _OUT_OF_REACH * (highest + contracts_kw) if missing.any() else highest
        rows.add(np.where(missing > 0, np.minimum(values, usual_kw[item]), values))
    ratings = mixed_series(rows, listed, usual_kw, products)
    return replace(case, network=replace(network, limit_kw=usual_kw), limit_kw=ratings)


def _voltages(source: Source, case: Case, products: Products) -> Series:
    """A row names a source node, or one of the supplies that feed it, which then prevails."""
    listed_items(source, products)
    supplies = case.network.supplies
    nodes = len(case.network.sources)
    everyone = source.subject.everyone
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
