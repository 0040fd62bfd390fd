"""From a feeder to a study: uptake, contracts, prices and any tables that the user attaches."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from seculex_batch.errors import require
from seculex_batch.grid.network import Customers
from seculex_batch.io.case import Case, Horizon, Series
from seculex_batch.io.folder import named_tables
from seculex_batch.io.notes import counted
from seculex_batch.io.scenario.feeder import Feeder
from seculex_batch.io.scenario.shapes import as_series, peak_kw
from seculex_batch.io.scenario.uptake import Uptake, equip, generator
from seculex_batch.io.series.products import DEFAULT_START, regular_products
from seculex_batch.io.series.profiles import read_profiles
from seculex_batch.io.series.schedules import with_schedules
from seculex_batch.io.tables.table_settings import TableSettings

YEAR_HOURS = 8760


@dataclass(frozen=True)
class Terms:
    """Contracts and prices, for networks whose data has none."""

    contract_kw: float = 15.0
    guaranteed_kw: float = 1.5
    import_price: float = 0.30
    export_price: float = 0.08
    price_spread: float = 0.25

    def __post_init__(self) -> None:
        for key, value in vars(self).items():
            require(math.isfinite(value), f"network.terms.{key} must be a finite number")
        require(
            0 <= self.guaranteed_kw <= self.contract_kw,
            "network.terms.guaranteed_kw must lie between 0 and network.terms.contract_kw",
        )
        require(0 <= self.price_spread <= 1, "network.terms.price_spread is a share, 0 to 1")


@dataclass(frozen=True)
class Scenario:
    """The keys of every source that assumes its customers' terms."""

    uptake: Uptake = field(default_factory=Uptake)
    terms: Terms = field(default_factory=Terms)


@dataclass(frozen=True)
class Imported(TableSettings, Scenario):
    """The keys of a source that reads another tool's network: it adds no devices unasked."""

    uptake: Uptake = field(default_factory=lambda: Uptake(pv=0, ev=0, battery=0, passive=0))
    line_rating_a: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        rating = self.line_rating_a
        require(rating is None or 0 < rating < math.inf, "network.line_rating_a must be positive")


def _with_measured(series: Series, metered: np.ndarray, values: np.ndarray) -> Series:
    """The series, with the metered customers' rows replaced."""
    kept = sparse.diags_array((~metered).astype(float)) @ series.weights
    own = sparse.eye_array(len(metered), format="csc")[:, np.flatnonzero(metered)]
    return Series(
        sparse.csr_array(sparse.hstack([kept, own], format="csr")),
        np.vstack([series.shapes[:, series.step], values[metered]]),
        np.arange(len(series.step)),
    )


def build_case(feeder: Feeder, scenario: Scenario, horizon: Horizon, seed: int) -> Case:
    """Complete a feeder. A scenario that is also `TableSettings` may attach tables."""
    require(len(feeder.names) > 0, "the network has no load or generator to give an envelope to")
    tables = scenario if isinstance(scenario, TableSettings) else TableSettings()
    paths, notes, terms = named_tables(tables), list(feeder.notes), scenario.terms
    profiles = None
    if "profiles" in paths:
        profiles = read_profiles(paths["profiles"], tables, feeder.names, horizon, notes)
    products = (
        profiles.products if profiles else regular_products(horizon, YEAR_HOURS, tables.timezone)
    )
    if products.start[0] < DEFAULT_START or products.end[-1] > DEFAULT_START + 366 * 86400:
        notes.append("Profile shapes are those of 2016: they wrap round, and repeat every year.")

    devices = equip(feeder, scenario.uptake, seed, notes)
    load, pv, plan = as_series(devices.load, products), as_series(devices.pv, products), None
    load_kw, pv_kw, battery_kw = peak_kw(devices.load), peak_kw(devices.pv), devices.battery_kw
    if profiles:
        metered = profiles.metered
        load = _with_measured(load, metered, profiles.load_kw)
        pv = _with_measured(pv, metered, profiles.pv_kw)
        load_kw = np.where(metered, profiles.load_kw.max(axis=1), load_kw)
        pv_kw = np.where(metered, profiles.pv_kw.max(axis=1), pv_kw)
        profiles.check_batteries(paths["profiles"], feeder.names, battery_kw)
        plan = None if profiles.battery_kw is None else Series.of(profiles.battery_kw)
        notes.append(
            f"{paths['profiles'].name} replaces the load and PV of "
            f"{counted(feeder.names[metered], 'customer')}; {(~metered).sum():,} keep their shapes."
        )
    if plan is None and battery_kw.any():
        notes.append("Batteries plan to stay idle, and move only to respect an envelope.")

    spread = 1 + terms.price_spread * generator(seed, "prices").uniform(-1, 1, (2, len(load_kw)))
    customers = Customers(
        names=feeder.names,
        node=feeder.node,
        contract_lower_kw=0.0 - np.ceil(pv_kw + battery_kw),
        contract_upper_kw=np.maximum(
            np.ceil(load_kw + battery_kw), terms.contract_kw * (load_kw > 0)
        ),
        guaranteed_lower_kw=np.zeros(len(load_kw)),
        guaranteed_upper_kw=np.minimum(terms.guaranteed_kw, load_kw),
        passive=devices.passive,
        weight=np.ones(len(load_kw)),
        import_price=terms.import_price * spread[0],
        export_price=terms.export_price * spread[1],
        battery_kw=battery_kw,
        battery_kwh=devices.battery_kwh,
    )
    notes += [
        f"Contracts cover each customer's own devices, and at least {terms.contract_kw:g} kW of "
        f"import where there is load. Of that, {terms.guaranteed_kw:g} kW is guaranteed, or the "
        "peak load if less; no export is (network.terms).",
        f"Flat prices are {terms.import_price:g} €/kWh for import and {terms.export_price:g} for "
        f"export, varied by up to {terms.price_spread:.0%} between customers (network.terms).",
    ]
    case = Case(feeder.network, customers, products.time, products.minutes, load, pv, plan)
    case = with_schedules(case, paths, tables, notes)
    return replace(case, assumptions=tuple(dict.fromkeys(notes)))
