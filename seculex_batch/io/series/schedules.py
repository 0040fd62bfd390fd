"""Prices, ratings and source voltages that change from product to product."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse

from seculex_batch.grid.network import Network
from seculex_batch.io.case import Case, Series
from seculex_batch.io.notes import counted
from seculex_batch.io.series.products import Products
from seculex_batch.io.series.readings import Readings, read_by_item, read_readings
from seculex_batch.io.series.resampling import fill_gaps, resample
from seculex_batch.io.tables.clock import show
from seculex_batch.io.tables.spelling import plain
from seculex_batch.io.tables.table import Table
from seculex_batch.io.tables.table_settings import TableSettings

PRICES = ("import_price", "export_price")
SCHEDULE_COLUMNS = {
    "prices": ("time", "customer", *PRICES),
    "ratings": ("time", "line", "limit_kw"),
    "voltages": ("time", "source", "source_pu"),
}


def with_schedules(
    case: Case, paths: Mapping[str, Path], settings: TableSettings, notes: list[str]
) -> Case:
    """Attach whichever of the `prices`, `ratings` and `voltages` tables are in `paths`."""
    products = Products(case.time.astype("datetime64[s]").astype(np.int64), case.step_minutes)
    network = case.network
    for name, columns in SCHEDULE_COLUMNS.items():
        if name not in paths:
            continue
        table = Table(paths[name], settings, notes, columns)
        if name == "prices":
            prices = _prices(table, case, products)
            case = replace(case, import_price=prices[0], export_price=prices[1])
        elif name == "ratings":
            case = replace(case, limit_kw=_ratings(table, network, products))
        else:
            case = replace(case, source_pu=_voltages(table, case, products))
    return case


def _for_all(table: Table, columns: list[str], products: Products) -> dict[str, Readings]:
    """Read columns that hold for every item alike, as the readings of item 0."""
    table.expect("time")
    roles: dict[str, tuple[str, int | None]] = {column: (column, None) for column in columns}
    return read_readings(table, roles, np.zeros(len(table), np.int64), 60 * products.minutes)


def _shared(values: np.ndarray, items: int) -> Series:
    return Series(sparse.csr_array(np.ones((items, 1))), values, np.arange(values.shape[1]))


def _mixed(values: np.ndarray, listed: np.ndarray, fixed: np.ndarray) -> Series:
    """`values` for the listed items, and a constant for each of the others."""
    shape, weight = np.full(len(fixed), len(listed)), fixed.copy()
    shape[listed], weight[listed] = np.arange(len(listed)), 1
    weights = sparse.csr_array(
        (weight, (np.arange(len(fixed)), shape)), shape=(len(fixed), len(listed) + 1)
    )
    return Series(
        weights, np.vstack([values, np.ones(values.shape[1])]), np.arange(values.shape[1])
    )


def _compact(readings: Readings) -> tuple[np.ndarray, Readings]:
    """The items that have readings, and the readings numbered by position among them."""
    listed, item = np.unique(readings.item, return_inverse=True)
    return listed, replace(readings, item=item)


def _prices(table: Table, case: Case, products: Products) -> list[Series | None]:
    names = case.customers.names
    # A price of zero is a statement about the market, so `zero` is no policy here.
    policy = "interpolate" if table.settings.gaps == "interpolate" else "refuse"

    def means(readings: Readings, labels: np.ndarray) -> np.ndarray:
        values, gaps = fill_gaps(table, readings, labels, products, policy)
        table.check(gaps)
        return values

    if market := [name for name in table.other_columns if plain(name).startswith("dayahead")]:
        spot = means(_day_ahead(table, market[0], products), np.array(["the day-ahead price"]))
        fee = table.settings.import_fee
        table.note(
            f"is a day-ahead price: every customer earns it for export, and pays it plus "
            f"{fee:g} €/kWh for import (network.import_fee)"
        )
        return [_shared(spot + fee, len(names)), _shared(spot, len(names))]

    given = [column for column in PRICES if column in table]
    series: dict[str, Series] = {}
    if given and "customer" not in table:
        for column, readings in _for_all(table, given, products).items():
            series[column] = _shared(means(readings, np.array([column])), len(names))
    else:
        found = read_by_item(table, "customer", names, PRICES, PRICES[0], 60 * products.minutes)
        for column, readings in found.items():
            listed, own = _compact(readings)
            values = means(own, f"{column} of " + names[listed])
            series[column] = _mixed(values, listed, getattr(case.customers, column))
            if len(flat := np.delete(names, listed)):
                table.note(f"has no {column} for {counted(flat, 'customer')}: it stays flat")
    for column in PRICES:
        if column not in series:
            table.note(f"has no {column}: it stays flat")
    return [series.get(column) for column in PRICES]


def _day_ahead(table: Table, column: str, products: Products) -> Readings:
    """ENTSO-E's export, in €/kWh."""
    currency = [name for name in table.other_columns if plain(name) == "currency"]
    for name in currency:
        table.choice(name, {"eur": 0, "": 0}, "EUR")
    if not plain(column).endswith(("eurmwh", "currencymwh") if currency else "eurmwh"):
        table.check([f"column {column!r} must be in EUR/MWh"])
    readings = _for_all(table, [column], products)[column]
    return replace(readings, value=readings.value / 1000)


def _overrides(
    table: Table, name: str, readings: Readings, products: Products
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The items that the table has, their values, and the share of each product that it lacks."""
    listed, own = _compact(readings)
    # A rating must hold throughout the product, so the lowest counts, not the mean.
    values, missing = resample(own, len(listed), products, least=name == "ratings")
    if (missing == 1).all():
        span = f"{show(products.start[0])} to {show(products.end[-1])}"
        table.check([f"no row lies in the study's products, which run from {span}"])
    if missing.any():
        column = SCHEDULE_COLUMNS[name][-1]
        table.note(f"leaves some products out: there the network's own {column} holds")
    return listed, values, missing


def _ratings(table: Table, network: Network, products: Products) -> Series:
    _, key, column = SCHEDULE_COLUMNS["ratings"]
    found = read_by_item(table, key, network.branches, [column], column, 60 * products.minutes)
    listed, values, missing = _overrides(table, "ratings", found[column], products)
    usual = network.limit_kw[listed, None]
    return _mixed(
        np.where(missing > 0, np.minimum(values, usual), values), listed, network.limit_kw
    )


def _voltages(table: Table, case: Case, products: Products) -> Series:
    """A row names a source node, or one of the supplies that feed it, which then prevails."""
    (_, key, column), network = SCHEDULE_COLUMNS["voltages"], case.network
    supplies, nodes = network.supplies, network.nodes[network.sources]
    if column in table and key not in table:
        readings = _for_all(table, [column], products)[column]
        readings = Readings.join(
            [replace(readings, item=readings.item + i) for i in range(len(nodes))]
        )
    else:
        names = np.concatenate([nodes, supplies.names]) if network.named_supplies else nodes
        readings = read_by_item(table, key, names, [column], column, 60 * products.minutes)[column]
    pu = np.repeat(supplies.pu[:, None], len(products), axis=1)
    if case.own_source_pu is not None:
        pu = case.own_source_pu.block(range(len(products)))
    for item, values, missing in zip(
        *_overrides(table, "voltages", readings, products), strict=True
    ):
        if item < len(nodes):
            pu[supplies.source == item] = values + missing * pu[supplies.source == item]
        else:
            own = item - len(nodes)
            pu[own] = values * supplies.rated_pu[own] + missing * pu[own]
    return Series.of(pu)
