"""A block's share of the inputs, made where the block is computed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from seculex_batch.allocation.bounds import Bounds
from seculex_batch.batch import pick_fields
from seculex_batch.customers.consumption import Consumption
from seculex_batch.customers.demand import Demand
from seculex_batch.customers.forecasts import Forecast
from seculex_batch.draws import Draws
from seculex_batch.grid.conditions import Usage
from seculex_batch.grid.limits import Envelopes
from seculex_batch.grid.model import Grid, Model
from seculex_batch.io.case import Series
from seculex_batch.market.orders import Situation
from seculex_batch.study.definition import Study

_PASS_ENTRIES = 2**17  # customers × products


@dataclass(frozen=True)
class BlockInputs:
    study: Study
    products: range
    grid: Grid
    bounds: Bounds
    demand: Demand | None
    draws: Draws
    use: Consumption | None = None

    @classmethod
    def of(cls, study: Study, products: range) -> "BlockInputs":
        case, sharing = study.case, study.sharing
        minute = case.time[products.start : products.stop].astype("datetime64[m]").astype(np.int64)
        draws, use, demand = Draws(study.options.seed, minute), None, None
        bounds = None if case.load_kw is not None else Bounds.of(case.customers)
        if bounds is None:
            use, demand = _demand(study, products)
            everyone, cars = np.arange(len(case.customers)), use.wanted_kw - use.load_kw
            known = use.battery_kw + cars
            forecast = Forecast.of(
                use, everyone, draws, sharing.forecast_error, known, by="operator's "
            )
            bounds = Bounds.of(case.customers, forecast.mean_kw, sharing.passive_margin)
            if study.rule.reads_forecasts:
                bounds = bounds.with_needs(
                    forecast.least_kw, forecast.most_kw, sharing.passive_margin
                )
        grid = grid_of(study, study.model, products, demand)
        bounds = bounds.with_reactive(case.customers, study.model.kvar_per_kw)
        return cls(study, products, grid, bounds, demand, draws, use)

    def during(self, products: range) -> "BlockInputs":
        """Some of the products, numbered as in the study."""
        if products == self.products:
            return self
        own = range(products.start - self.products.start, products.stop - self.products.start)
        lanes = np.array(own)
        return BlockInputs(
            self.study,
            products,
            self.grid.take(lanes),
            self.bounds.take(lanes),
            self.demand and pick_fields(self.demand, None, lanes),
            self.draws.take(lanes),
            self.use and self.use.during(own),
        )

    def situation(self, envelopes: Envelopes) -> Situation:
        case, hours = self.study.case, self.study.hours
        return Situation(
            case.customers,
            envelopes,
            self.demand,
            self.draws,
            self.products,
            hours,
            case.orders,
            self.use,
        )


def whole_horizon(study: Study) -> Iterator[BlockInputs]:
    """Every product, in blocks whose size no setting changes."""
    count, size = len(study.case.time), max(1, _PASS_ENTRIES // len(study.case.customers))
    for start in range(0, count, size):
        yield BlockInputs.of(study, range(start, min(start + size, count)))


def grid_of(study: Study, model: Model, products: range, demand: Demand | None) -> Grid:
    powers = None if demand is None else (demand.load_kw, demand.pv_kw, demand.battery_kw)
    return _grid(study, model, lambda series: series.block(products), powers)


def step_grid(study: Study, products: range, use: Consumption) -> Grid:
    """With a lane for each of the meters' steps."""
    powers = use.wanted_kw, use.pv_kw, use.battery_kw
    grid = _grid(study, study.model, lambda series: series.by_step(products, use.steps), powers)
    return grid.box or grid


def _grid(
    study: Study, model: Model, read: Callable[[Series], np.ndarray], powers: tuple | None
) -> Grid:
    case, usage = study.case, None
    source_pu = case.source_pu or (None if model.sets_source else case.own_source_pu)
    limit_kw, voltage, kvar = (
        None if series is None else read(series)
        for series in (case.limit_kw, source_pu, case.load_kvar)
    )
    if powers is not None:
        load, pv, battery = powers
        usage = Usage.of(case.customers, load, pv, battery, kvar, study.sharing.passive_margin)
    return model.grid(limit_kw, voltage, usage)


def _demand(study: Study, products: range) -> tuple[Consumption, Demand]:
    case, customers = study.case, study.case.customers
    # Batteries run through whole days, wherever the block begins and ends.
    days = study.days.around(products)
    use = study.days.consumption(days)
    import_price, export_price = (
        flat[:, None] if series is None else series.block(days)
        for series, flat in (
            (case.import_price, customers.import_price),
            (case.export_price, customers.export_price),
        )
    )
    lost, tariff = customers.lost_load_price[:, None], customers.import_price[:, None].clip(min=0)
    if np.isnan(lost).any():  # a cheap hour makes load no less wanted
        lost = np.where(np.isnan(lost), np.maximum(import_price, tariff), lost)
    own = range(products.start - days.start, products.stop - days.start)
    return use.during(own), pick_fields(
        Demand.of(use, import_price, export_price, lost), None, np.array(own)
    )
