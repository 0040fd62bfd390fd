"""One block of products, from inputs to the arrays that are stored."""

from typing import Any

import numpy as np

from seculex_batch.allocation.max_total import largest_total_width
from seculex_batch.grid.limits import worst
from seculex_batch.market.exchange import trade
from seculex_batch.schemes.compare import compare
from seculex_batch.status import EFFORTS, Status, first_failure, optimal_if
from seculex_batch.study.definition import Study
from seculex_batch.study.execution.stopwatch import Stopwatch
from seculex_batch.study.inputs import BlockInputs, grid_of
from seculex_batch.study.opening import allocate_block, open_market
from seculex_batch.study.records import envelope_record, market_record
from seculex_batch.tolerances import SECURE


def compute_block(study: Study, products: range, watch: Stopwatch) -> dict[str, Any]:
    """Allocate, take orders, clear, settle, verify, and compare the schemes."""
    customers, solver = study.case.customers, study.solver
    with watch("orders"):
        inputs = BlockInputs.of(study, products)
    with watch("allocation"):
        allocation, grid = allocate_block(inputs)
    with watch("orders"):
        allocation, exchange = open_market(inputs, allocation, grid)
    with watch("clearing"):
        trading = trade(study.market, study.settlement, exchange, study.hours)
        margin = worst(inputs.grid.excess(trading.clearing.envelopes))

    sound = (margin <= SECURE) & np.isfinite(trading.payments.amount).all(axis=0)
    status = first_failure(
        allocation.status, trading.clearing.status, optimal_if(sound, Status.NOT_CONVERGED)
    )
    initial, cleared = allocation.envelopes, status == Status.OPTIMAL
    traded = trading.clearing.envelopes.only(cleared)
    effort = allocation.effort + trading.clearing.effort + trading.payments.effort
    with watch("schemes"):
        active = np.pad(~customers.passive, (0, grid.limits.channels - len(customers)))
        # Envelopes that were given or fixed have tightened no limits, but their market has.
        limits = trading.limits if grid is inputs.grid else grid.limits
        widest = largest_total_width(limits.over(len(products)), inputs.bounds, active, solver)
        values: dict[str, Any] = {"largest_total_width": widest.kw}
        # Given envelopes may cut into guarantees that do not fit, and no rule then has a width.
        found = optimal_if(widest.status != Status.NOT_CONVERGED, Status.NOT_CONVERGED)
        status, effort = first_failure(status, found), effort + widest.effort
        if (demand := inputs.demand) is not None:
            schemes = compare(inputs.grid, demand, initial, traded, study.hours, solver)
            values |= vars(schemes) | {"load": demand.load_kw, "pv": demand.pv_kw}
            status, effort = first_failure(status, schemes.status), effort + schemes.effort
            del values["effort"]
        optimal = status == Status.OPTIMAL
        traded = traded.only(optimal)
        if (box := inputs.grid.box) is not None:
            values["initial_box_margin"] = worst(box.excess(initial))
            values["box_margin"] = worst(box.excess(traded))
        if study.audit is not None:
            audit = grid_of(study, study.audit, products, inputs.demand)
            values["initial_audit_margin"] = worst(audit.excess(initial))
            values["audit_margin"] = worst(audit.excess(traded))
    return {
        **values,
        **envelope_record("initial_", initial, len(customers)),
        **envelope_record("", traded, len(customers)),
        **market_record(exchange.book, allocation, trading, optimal, products),
        "security_margin": np.where(allocation.status == Status.OPTIMAL, margin, allocation.margin),
        "limiting": allocation.limiting,
        "binding": trading.limits.excess(traded) >= -SECURE - 10 * solver.inexactness,
        **dict(zip(EFFORTS, effort, strict=True)),
        "status": status,
    }
