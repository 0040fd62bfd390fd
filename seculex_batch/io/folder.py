"""A study from a folder of tables."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from seculex_batch.errors import InputError, refuse, require
from seculex_batch.grid.network import Customers
from seculex_batch.io.case import Case, Horizon
from seculex_batch.io.layouts.series_table import LAYOUT_COLUMNS
from seculex_batch.io.notes import counted
from seculex_batch.io.series.charging_table import CHARGING_COLUMNS, read_charging
from seculex_batch.io.series.products import Products, listed_products, regular_products
from seculex_batch.io.series.profiles import PROFILE_COLUMNS, Profiles, read_profiles
from seculex_batch.io.series.schedule_items import PEAK_PRICE
from seculex_batch.io.series.schedules import SCHEDULE_COLUMNS, with_schedules
from seculex_batch.io.tables.cells import SUFFIXES
from seculex_batch.io.tables.clock import show
from seculex_batch.io.tables.customer_table import CUSTOMER_COLUMNS, read_customers
from seculex_batch.io.tables.inverter_table import CURVE_COLUMNS, read_curves
from seculex_batch.io.tables.line_table import LINE_COLUMNS, read_lines
from seculex_batch.io.tables.market_tables import (
    ENVELOPE_COLUMNS,
    ORDER_COLUMNS,
    product_times,
    read_envelopes,
    read_orders,
)
from seculex_batch.io.tables.table import Table
from seculex_batch.io.tables.table_settings import SERIES_TABLES, TableSettings

COLUMNS = {
    "lines": LINE_COLUMNS,
    "customers": CUSTOMER_COLUMNS,
    "curves": CURVE_COLUMNS,
    "charging": CHARGING_COLUMNS,
    "profiles": PROFILE_COLUMNS,
    "orders": ORDER_COLUMNS,
    "envelopes": ENVELOPE_COLUMNS,
    **SCHEDULE_COLUMNS,
}
MARKET_TABLES = ("orders", "envelopes")


def named_tables(settings: TableSettings) -> dict[str, Path]:
    """The tables that the configuration points at, once its column mapping is checked."""
    known = {name: {*COLUMNS[name], *LAYOUT_COLUMNS * (name in SERIES_TABLES)} for name in COLUMNS}
    mappings = {"network.columns": (settings.columns, set().union(*known.values()), "any table")}
    for name, own in settings.tables.items():
        mappings[f"network.tables.{name}.columns"] = own.get("columns", {}), known[name], name
    for key, (mapping, columns, table) in mappings.items():
        cause = f"is no column of {table}; write this tool's name first, then the file's"
        refuse(key, [f"{name!r} {cause}" for name in mapping if name not in columns])
    paths = {name: getattr(settings, name) for name in ("profiles", *SCHEDULE_COLUMNS)}
    return {name: Path(path).expanduser() for name, path in paths.items() if path is not None}


def contract_size(customers: Customers) -> np.ndarray:
    return np.maximum(-customers.contract_lower_kw, customers.contract_upper_kw)


def _stem(path: Path) -> str:
    """`profiles` for `Profiles.csv.gz`."""
    stem, *suffixes = path.name.lower().split(".")
    return stem if all(f".{each}" in (*SUFFIXES, ".xls", ".ods") for each in suffixes) else ""


@dataclass(frozen=True)
class Folder(TableSettings):
    """`network=files`."""

    folder: str | None = None
    root: str | None = None
    import_price: float = 0.30
    export_price: float = 0.08
    curves: str | None = None
    charging: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for key in ("import_price", "export_price"):
            require(math.isfinite(getattr(self, key)), f"network.{key} must be a finite number")

    def load(self, horizon: Horizon, seed: int) -> Case:
        notes: list[str] = []
        paths = self._paths(notes)

        def table(name: str) -> Table:
            return Table(paths[name], self.of(name), notes, COLUMNS[name])

        network = read_lines(table("lines"), self.root)
        prices = {"import_price": self.import_price, "export_price": self.export_price}
        curves = read_curves(table("curves")) if "curves" in paths else {}
        customers = read_customers(table("customers"), network, prices, "profiles" in paths, curves)
        market = {name: table(name) for name in paths if name in MARKET_TABLES}
        times = {name: product_times(rows, name == "envelopes") for name, rows in market.items()}

        self._check_prices(paths["customers"], customers)
        load = pv = plan = kvar = None
        if "profiles" in paths:
            names, rating_kw = customers.names, contract_size(customers)
            profiles = read_profiles(paths["profiles"], self, names, rating_kw, horizon, notes)
            self._check_profiles(profiles, customers, notes)
            products = profiles.products
            load, pv = profiles.load.series, profiles.pv.series
            plan, kvar = (
                m.series if m.given.any() else None for m in (profiles.battery, profiles.kvar)
            )
            factor = np.where(profiles.kvar.given, 1.0, customers.power_factor)
            customers = replace(customers, power_factor=factor)
        else:
            products = self._products(horizon, market, times, notes)
        case = Case(
            network, customers, products.time, products.minutes, load, pv, plan, load_kvar=kvar
        )

        case = replace(case, steps=horizon.steps_in(products.minutes))
        if "charging" in paths:
            require(load is not None, f"{paths['charging']}: cars need profiles beside them")
            cars = read_charging(table("charging"), customers.names, products, case.steps)
            case = replace(case, cars=cars)

        study = customers, products, horizon.start is not None or horizon.hours is not None
        if "orders" in market:
            case = replace(case, orders=read_orders(market["orders"], times["orders"], *study))
        if "envelopes" in market:
            lower, upper = read_envelopes(market["envelopes"], times["envelopes"], *study)
            case = replace(case, lower_kw=lower, upper_kw=upper)
        case = with_schedules(case, paths, self, notes)
        return replace(case, assumptions=tuple(dict.fromkeys(notes)))

    def _paths(self, notes: list[str]) -> dict[str, Path]:
        if not self.folder:
            raise InputError("name the input folder: inputs=DIR")
        folder = Path(self.folder).expanduser()
        try:
            files = sorted(
                path for path in folder.iterdir() if not path.name.startswith((".", "~"))
            )
        except OSError as error:
            raise InputError(f"{folder}: cannot open the input folder: {error.strerror}") from error
        paths, faults = named_tables(self), []
        named = {"curves": self.curves, "charging": self.charging}
        paths |= {name: Path(path).expanduser() for name, path in named.items() if path is not None}
        tables = [path for path in files if path.suffix.lower() in (*SUFFIXES, ".xls", ".ods")]
        for name in COLUMNS:
            found = [path for path in tables if _stem(path) == name]
            found += [p for p in files if p.is_dir() and p.name.lower() == name in SERIES_TABLES]
            if name in paths:
                continue
            if len(found) > 1:
                faults.append(
                    f"{' and '.join(path.name for path in found)} are one table; keep one"
                )
            elif found:
                paths[name] = found[0]
            elif name in ("lines", "customers"):
                faults.append(f"there is no {name}.csv")
        refuse(str(folder), faults)
        used = {path.resolve() for path in paths.values()}
        patterns = [str(path) for path in used if not path.exists()]
        unread = [path for path in tables if path.resolve() not in used]
        if unread := [p for p in unread if not any(map(p.resolve().match, patterns))]:
            notes.append(
                f"The input folder has {counted([p.name for p in unread], 'ignored file')}."
            )
        return paths

    def _check_prices(self, path: Path, customers: Customers) -> None:
        highest = np.abs([customers.import_price, customers.export_price]).max()
        require(
            highest <= PEAK_PRICE or self.implausible == "accept",
            f"{path}: a flat price of {highest:g} €/kWh is far beyond any tariff. Is it in cents, "
            "or per MWh? If it is right, set network.implausible=accept",
        )

    def _check_profiles(self, profiles: Profiles, customers: Customers, notes: list[str]) -> None:
        path, unmetered = profiles.path, customers.names[~profiles.metered]
        if profiles.settings.gaps != "zero":
            hint = f"add its rows, or set {profiles.settings.key('gaps')}=zero"
            hint += "".join(f". {note}" for note in notes if "of no customer here" in note)
            refuse(str(path), [f"customer {name!r} has no profile; {hint}" for name in unmetered])
        elif len(unmetered):
            notes.append(f"{path.name} lacks {counted(unmetered, 'customer')}: they use no power.")
        profiles.check_plausible(customers.names, contract_size(customers), notes)
        profiles.check_batteries(customers.names, customers.battery_kw)

    def _products(
        self,
        horizon: Horizon,
        market: dict[str, Table],
        times: dict[str, np.ndarray | None],
        notes: list[str],
    ) -> Products:
        """Without profiles: the times of the orders and envelopes, or else the horizon's."""
        named = {name: t[np.isfinite(t)] for name, t in times.items() if t is not None}
        if any(map(len, named.values())):
            where = " and ".join(str(market[name].path) for name in named)
            starts = np.concatenate(list(named.values()))
            products = listed_products(starts, horizon, self.timezone, where)
        else:
            products = regular_products(horizon, (horizon.step_minutes or 60) / 60, self.timezone)
            if horizon.start is None:
                notes.append(f"The study starts at {show(products.start[0])} (horizon.start).")
        if horizon.step_minutes is None:
            notes.append(f"Products last {products.minutes} minutes (horizon.step_minutes).")
        return products


@dataclass(frozen=True)
class Paper:
    """`network=paper`: the paper's example, as an input folder inside the package."""

    def load(self, horizon: Horizon, seed: int) -> Case:
        folder = Path(__file__).parent / "data" / "paper"
        case = Folder(folder=str(folder), root="T").load(horizon, seed)
        unstated = (
            "The paper gives no contracts: all may import 15 kW, and all but C1 export 30 kW.",
            "The paper gives no battery energy and no date: C4 stores 40 kWh, on 21 June 2025.",
        )
        return replace(case, assumptions=(*case.assumptions, *unstated))
