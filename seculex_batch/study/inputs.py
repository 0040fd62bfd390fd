"""A block's share of the inputs, made where the block is computed."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from seculex_batch.allocation.bounds import Bounds
from seculex_batch.batch import pick_fields
from seculex_batch.customers.demand import Demand, battery_headroom
from seculex_batch.draws import Draws
from seculex_batch.grid.conditions import Usage
from seculex_batch.grid.limits import Envelopes
from seculex_batch.grid.model import Grid, Model
from seculex_batch.market.orders import Situation
from seculex_batch.study.definition import Study, period_of

_PASS_ENTRIES = 2**17  # customers × products


@dataclass(frozen=True)
class BlockInputs:
    study: Study
    products: range
    grid: Grid
    bounds: Bounds
    demand: Demand | None
    draws: Draws

    @classmethod
    def of(cls, study: Study, products: range) -> "BlockInputs":
        case, demand = study.case, _demand(study, products)
        forecast = None if demand is None else demand.net_kw
        bounds = Bounds.of(case.customers, forecast, study.sharing.passive_margin)
        minute = case.time[products.start : products.stop].astype("datetime64[m]").astype(np.int64)
        return cls(
            study,
            products,
            grid_of(study, study.model, products, demand),
            bounds.with_reactive(case.customers, study.model.kvar_per_kw),
            demand,
            Draws(study.options.seed, minute),
        )

    def situation(self, envelopes: Envelopes) -> Situation:
        case, hours = self.study.case, self.study.hours
        return Situation(
            case.customers, envelopes, self.demand, self.draws, self.products, hours, case.orders
        )


def whole_horizon(study: Study) -> Iterator[BlockInputs]:
    """Every product, in blocks whose size no setting changes."""
    count, size = len(study.case.time), max(1, _PASS_ENTRIES // len(study.case.customers))
    for start in range(0, count, size):
        yield BlockInputs.of(study, range(start, min(start + size, count)))


def _whole_days(time: np.ndarray, products: range) -> range:
    first, last = time[[products.start, products.stop - 1]].astype("datetime64[D]")
    start, stop = np.searchsorted(time, np.array([first, last + 1]).astype(time.dtype))
    return range(start, stop)


def grid_of(study: Study, model: Model, products: range, demand: Demand | None) -> Grid:
    case, usage = study.case, None
    source_pu = case.source_pu or (None if model.sets_source else case.own_source_pu)
    limit_kw, voltage, kvar = (
        None if series is None else series.block(products)
        for series in (case.limit_kw, source_pu, case.load_kvar)
    )
    if demand is not None:
        powers = demand.load_kw, demand.pv_kw, demand.battery_kw
        usage = Usage.of(case.customers, *powers, kvar, study.sharing.passive_margin)
    return model.grid(limit_kw, voltage, usage)


def _demand(study: Study, products: range) -> Demand | None:
    case, customers = study.case, study.case.customers
    if case.load_kw is None or case.pv_kw is None:
        return None
    # Batteries share out whole days, wherever the block begins and ends.
    days = _whole_days(case.time, products)
    load, pv = case.load_kw.block(days), case.pv_kw.block(days)
    planned = np.zeros(load.shape) if case.battery_kw is None else case.battery_kw.block(days)
    day = period_of(case.time[days.start : days.stop], "day")
    morning = study.options.batteries.morning_charge
    headroom = battery_headroom(customers, pv - load, planned, day, study.hours, morning)
    prices = (
        flat[:, None] if series is None else series.block(days)
        for series, flat in (
            (case.import_price, customers.import_price),
            (case.export_price, customers.export_price),
        )
    )
    demand = Demand(load, pv, planned, *headroom, *prices)
    return pick_fields(demand, None, np.array(products) - days.start)
