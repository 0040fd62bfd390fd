"""From a feeder to a study: uptake, contracts, prices and any tables that the user attaches."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse

from seculex_batch.errors import require
from seculex_batch.grid.network import Customers
from seculex_batch.io.case import Case, Horizon, Series
from seculex_batch.io.folder import contract_size, named_tables
from seculex_batch.io.notes import counted
from seculex_batch.io.scenario.feeder import Feeder
from seculex_batch.io.scenario.shapes import Shaped, as_series, peak_kw
from seculex_batch.io.scenario.terms import Terms
from seculex_batch.io.scenario.uptake import Uptake, car_sessions, equip
from seculex_batch.io.series.products import DEFAULT_START, Products, regular_products
from seculex_batch.io.series.profiles import Profiles, read_profiles
from seculex_batch.io.series.schedules import with_schedules
from seculex_batch.io.tables.customer_table import CUSTOMER_COLUMNS, amend_customers
from seculex_batch.io.tables.inverter_table import CURVE_COLUMNS, read_curves
from seculex_batch.io.tables.table import Table
from seculex_batch.io.tables.table_settings import TableSettings

YEAR_HOURS = 8760
_MODEL_MARGIN = 3
"""A model's power for a customer is a rougher guide to its readings than a contract."""


@dataclass(frozen=True)
class Scenario:
    """The keys of every source that assumes its customers' terms."""

    uptake: Uptake = field(default_factory=Uptake)
    terms: Terms = field(default_factory=Terms)
    customer_table: str | None = None
    curves: str | None = None


@dataclass(frozen=True)
class Imported(TableSettings, Scenario):
    """The keys of a source that reads another tool's network: it adds no devices unasked."""

    uptake: Uptake = field(default_factory=lambda: Uptake(pv=0, ev=0, battery=0, passive=0))
    line_rating_a: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        rating = self.line_rating_a
        require(rating is None or 0 < rating < math.inf, "network.line_rating_a must be positive")


def _with_measured(series: Series, metered: np.ndarray, measured: Series) -> Series:
    """The series, with the metered customers' rows replaced."""
    kept = sparse.diags_array((~metered).astype(float)) @ series.weights
    return replace(series, weights=sparse.csr_array(kept), plus=measured)


def build_case(feeder: Feeder, scenario: Scenario, horizon: Horizon, seed: int) -> Case:
    """Complete a feeder. A scenario that is also `TableSettings` may attach tables."""
    require(len(feeder.names) > 0, "the network has no load or generator to give an envelope to")
    tables = scenario if isinstance(scenario, TableSettings) else TableSettings()
    paths, notes, terms = named_tables(tables), list(feeder.notes), scenario.terms
    profiles = None
    if "profiles" in paths:
        modelled = np.maximum(peak_kw([feeder.load]), peak_kw([feeder.pv]))
        rating_kw = _MODEL_MARGIN * np.maximum(modelled, terms.contract_kw)
        profiles = read_profiles(paths["profiles"], tables, feeder.names, rating_kw, horizon, notes)
    products = (
        profiles.products if profiles else regular_products(horizon, YEAR_HOURS, tables.timezone)
    )
    if products.start[0] < DEFAULT_START or products.end[-1] > DEFAULT_START + 366 * 86400:
        notes.append("Profile shapes are those of 2016: they wrap round, and repeat every year.")

    devices = equip(feeder, scenario.uptake, seed, notes)
    steps, plan = horizon.steps_in(products.minutes), None
    load, pv = as_series(devices.load, products, steps), as_series(devices.pv, products, steps)
    load_kw, pv_kw = peak_kw(devices.load) + devices.charger_kw, peak_kw(devices.pv)
    if profiles:
        metered = profiles.metered
        devices = replace(devices, charger_kw=devices.charger_kw * ~metered)
        load = _with_measured(load, metered, profiles.load.series)
        pv = _with_measured(pv, metered, profiles.pv.series)
        load_kw = np.where(metered, profiles.load.peak, load_kw)
        pv_kw = np.where(metered, profiles.pv.peak, pv_kw)
        plan = profiles.battery.series if profiles.battery.given.any() else None
        notes.append(
            f"{paths['profiles'].name} replaces the load and PV of "
            f"{counted(feeder.names[metered], 'customer')}; {(~metered).sum():,} keep their shapes."
        )

    usual = partial(terms.customers, feeder, devices, load_kw, pv_kw, seed)
    customers, has_factor = _customers(feeder, scenario, tables, usual, devices.battery_kw, notes)
    require(
        (customers.contract_upper_kw > customers.contract_lower_kw).any(),
        "every device of the network is 0 kW, so there is nothing to share out. Give them a power "
        "in the model, or set network.profiles or network.customer_table",
    )
    if profiles:
        # An assumed contract grows to fit the readings, so only a stated one can judge them.
        stated = contract_size(customers) != contract_size(usual(customers.battery_kw))
        rating_kw = np.where(stated, contract_size(customers), rating_kw)
        profiles.check_plausible(feeder.names, rating_kw, notes)
        profiles.check_batteries(feeder.names, customers.battery_kw)
    kvar, has_kvar = _reactive_load(feeder, products, steps, profiles, has_factor)
    customers = replace(customers, power_factor=np.where(has_kvar, 1.0, customers.power_factor))
    source = None if feeder.source_pu is None else as_series([feeder.source_pu], products)
    case = Case(feeder.network, customers, products.time, products.minutes, load, pv, plan)
    case = replace(case, steps=steps, cars=car_sessions(devices, seed, products, steps))
    case = replace(case, battery_mode="self_consumption")
    case = with_schedules(replace(case, load_kvar=kvar, own_source_pu=source), paths, tables, notes)
    return replace(case, assumptions=tuple(dict.fromkeys(notes)))


def _customers(
    feeder: Feeder,
    scenario: Scenario,
    tables: TableSettings,
    usual: Callable[[np.ndarray], Customers],
    battery_kw: np.ndarray,
    notes: list[str],
) -> tuple[Customers, np.ndarray]:
    """The customers, and who was given a power factor by the user."""
    notes += scenario.terms.notes
    if scenario.customer_table is None:
        require(
            scenario.curves is None, "network.curves needs a network.customer_table to use them"
        )
        return usual(battery_kw), np.zeros(len(battery_kw), bool)
    curves = {}
    if scenario.curves is not None:
        curves = read_curves(
            Table(Path(scenario.curves).expanduser(), tables.of("curves"), notes, CURVE_COLUMNS)
        )
    table = Table(
        Path(scenario.customer_table).expanduser(), tables.of("customers"), notes, CUSTOMER_COLUMNS
    )
    return amend_customers(table, feeder.network, usual(battery_kw), usual, curves)


def _reactive_load(
    feeder: Feeder,
    products: Products,
    steps: int,
    profiles: Profiles | None,
    has_factor: np.ndarray,
) -> tuple[Series | None, np.ndarray]:
    """The reactive profiles, and who has one. The user's data replaces the model's shapes."""
    shaped = feeder.load_kvar or Shaped(sparse.csr_array((len(has_factor), 1)), np.zeros((1, 1)))
    kept = (abs(shaped.weights).sum(axis=1) > 0) & ~has_factor
    kept &= ~profiles.metered if profiles else True
    weights = sparse.csr_array(sparse.diags_array(1.0 * kept) @ shaped.weights)
    series = as_series([replace(shaped, weights=weights)], products, steps)
    if profiles and profiles.kvar.given.any():
        series = _with_measured(series, profiles.kvar.given, profiles.kvar.series)
        kept |= profiles.kvar.given
    return series if kept.any() else None, kept
