"""One block of products, from inputs to the arrays that are stored.

A block is opened without regard to any other. To steer it takes the batteries and the cars as the
block before has left them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from seculex_batch.batch import pick_fields
from seculex_batch.customers.demand import Demand
from seculex_batch.grid.limits import worst
from seculex_batch.market.planned import Planned
from seculex_batch.schemes.flows import Devices
from seculex_batch.status import EFFORTS, Status, first_failure, optimal_if
from seculex_batch.study.definition import Study
from seculex_batch.study.execution.stopwatch import Stopwatch
from seculex_batch.study.inputs import BlockInputs, step_grid
from seculex_batch.study.opening import Allocated, allocate_block, open_market
from seculex_batch.study.records import (
    checks_record,
    market_record,
    narrowed,
    where_known,
    withhold,
)
from seculex_batch.study.stages.controlled import Carry, Controlled
from seculex_batch.study.stages.delivery import Sales, compare, outside
from seculex_batch.study.stages.trading import (
    better_markets,
    run_market,
    situation_of,
    with_remembered,
)
from seculex_batch.study.stages.yardstick import optimum_of
from seculex_batch.tolerances import SECURE


@dataclass(frozen=True)
class Opened:
    products: range
    values: dict[str, Any]
    """With the `status` and the `effort` so far."""
    metering: tuple[Controlled, Demand, Sales] | None = None
    """None without profiles."""
    devices: Sequence[Devices] = ()
    """Under each scheme, once the block is steered."""
    carry: Carry | None = None


def open_block(study: Study, products: range, watch: Stopwatch) -> Opened:
    """Allocate, take orders, clear, settle and verify; and find the optimum."""
    plans = isinstance(study.orders, Planned) and study.case.load_kw is not None
    window = study.days.around(products) if plans else products  # a plan is for a whole day
    own = range(products.start - window.start, products.stop - window.start)
    with watch("orders"):
        inputs = BlockInputs.of(study, with_remembered(study, window))
    # Every other block starts with its optimum, so that workers compile different kernels at once.
    is_early = products.start // len(products) % 2 == 1
    optimum = _optimum(study, products, inputs, window, watch) if is_early else None
    with watch("allocation"):
        since = Allocated(inputs, *allocate_block(inputs))
    with watch("orders"):
        inputs, allocation, grid = now = since.during(window)
        situation = situation_of(now, since)
        del since
        allocation, exchange = open_market(inputs, allocation, grid, situation)
    with watch("clearing"):
        exchange, trading = run_market(inputs, situation, exchange)
        cleared, checked = trading.clearing.envelopes, trading.checked
        margin = (
            checked.margin_of(cleared, inputs.grid)
            if checked
            else worst(inputs.grid.excess(cleared))
        )

    sound = (margin <= SECURE) & np.isfinite(trading.payments.amount).all(axis=0)
    status = first_failure(
        allocation.status, trading.clearing.status, optimal_if(sound, Status.NOT_CONVERGED)
    )
    traded = trading.clearing.envelopes.only(status == Status.OPTIMAL)
    with watch("schemes"):
        # Envelopes that were given or fixed have tightened no limits, but their market has.
        values = checks_record(
            inputs, trading.limits if grid is inputs.grid else grid.limits, allocation, traded
        )
        values |= market_record(study, exchange.book, allocation, trading, traded, margin, window)
        values["status"] = first_failure(status, values["status"])
        values["effort"] += allocation.effort + trading.clearing.effort + trading.payments.effort
        values = narrowed(values, own, products)
        if study.start and not products.start:  # the first block bears the samples' cost
            values["effort"][:, 0] += study.start.effort
            for stage, seconds in study.start.seconds.items():
                watch.seconds[stage] += seconds
        if inputs.demand is None:
            return Opened(products, values)
        error = getattr(study.orders, "forecast_error", 0.0)
        lanes = [(allocation.envelopes, error)] * 2 + [(traded, error)]
        lanes += better_markets(inputs, situation, exchange, trading) if study.splits_loss else []
        controlled = Controlled.of(inputs, situation, lanes, own)
        sales = Sales(
            *(each[..., own.start : own.stop] for each in Sales.of(exchange.book, trading))
        )
    if optimum := optimum or _optimum(study, products, inputs, window, watch):
        values |= optimum | {"effort": values["effort"] + optimum["effort"]}
    return Opened(
        products, values, (controlled, pick_fields(inputs.demand, None, np.array(own)), sales)
    )


def _optimum(
    study: Study, products: range, inputs: BlockInputs, window: range, watch: Stopwatch
) -> dict[str, Any] | None:
    if not study.options.comparison.optimum or inputs.demand is None:
        return None
    with watch("optimum"):
        return optimum_of(study, products, inputs.during(window))


def steer_block(opened: Opened, carry: Carry | None, watch: Stopwatch) -> Opened:
    """Run the devices from where the block before has left them. The next one waits for this."""
    if opened.metering is None:
        return opened
    with watch("schemes"):
        devices, carry = opened.metering[0].run(carry)
    return replace(opened, devices=devices, carry=carry)


def close_block(study: Study, steered: Opened, watch: Stopwatch) -> dict[str, Any]:
    """Meter what flows under each scheme, and hold sellers to their sales."""
    values = dict(steered.values)
    if steered.metering is not None:
        controlled, demand, sales = steered.metering
        with watch("schemes"):
            grid = step_grid(study, steered.products, controlled.use)
            schemes, flows = compare(controlled, steered.devices, grid, demand, study.solver)
        stalled, effort = schemes.pop("stalled"), schemes.pop("effort")
        schemes = where_known(study, schemes, values, stalled)
        beyond = outside(flows, values["lower"], values["upper"], study.case.steps)
        undelivered, withheld = sales.undelivered(beyond)
        values |= schemes | {
            "load": demand.load_kw,
            "pv": demand.pv_kw,
            "outside_envelope": np.where(beyond[0] > beyond[1], -beyond[0], beyond[1]),
            "undelivered": undelivered,
            "withheld": withheld,
            "payment": values["payment"] + withheld,
            "status": first_failure(values["status"], optimal_if(~stalled, Status.NOT_CONVERGED)),
            "effort": values["effort"] + effort,
        }
    values |= dict(zip(EFFORTS, values.pop("effort"), strict=True))
    return withhold(study, values)


def compute_block(study: Study, products: range, watch: Stopwatch) -> dict[str, Any]:
    """All three at once, for products that begin the study."""
    return close_block(study, steer_block(open_block(study, products, watch), None, watch), watch)
