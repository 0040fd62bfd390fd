"""One block of products, from inputs to the arrays that are stored."""

import numpy as np

from seculex_batch.allocation.given import Given
from seculex_batch.allocation.rule import Allocation, allocate_by
from seculex_batch.grid.limits import SECURE, Envelopes, worst
from seculex_batch.grid.model import Grid
from seculex_batch.market.exchange import Exchange
from seculex_batch.schemes.compare import compare
from seculex_batch.status import EFFORTS, Status, first_failure, optimal_if
from seculex_batch.study.inputs import BlockInputs, grid_of
from seculex_batch.study.plan import Study
from seculex_batch.study.records import book_record, envelope_record
from seculex_batch.study.stopwatch import Stopwatch


def compute_block(study: Study, products: range, watch: Stopwatch) -> dict[str, np.ndarray]:
    """Allocate, take orders, clear, settle, verify, and compare the schemes."""
    customers, solver = len(study.case.customers), study.solver
    with watch("allocation"):
        inputs = BlockInputs.of(study, products)
        allocation, grid = _allocate(inputs)
    with watch("orders"):
        book = study.orders(inputs.situation(allocation.envelopes))
    with watch("clearing"):
        exchange = Exchange(grid, allocation.envelopes, book, customers, inputs.draws, solver)
        clearing, grid = study.market(exchange)
        margin = worst(inputs.grid.excess(clearing.envelopes))
    with watch("settlement"):
        payment = study.settlement(exchange, clearing)

    secure = optimal_if(margin <= SECURE, Status.NOT_CONVERGED)
    status = first_failure(allocation.status, clearing.status, secure)
    optimal = status == Status.OPTIMAL
    traded, effort = clearing.envelopes.only(optimal), allocation.effort + clearing.effort
    values = {
        **envelope_record("initial_", allocation.envelopes, customers),
        **envelope_record("", traded, customers),
        **book_record(book, clearing),
        "payment": np.where(optimal, payment, np.nan),
        "welfare": clearing.welfare,
        "gap": clearing.gap,
        "security_margin": np.where(allocation.status == Status.OPTIMAL, margin, allocation.margin),
        "limiting": allocation.limiting,
        "binding": grid.limits.excess(traded) >= -SECURE - 10 * solver.inexactness,
        "shadow_price": clearing.shadow_price,
    }
    if study.audit is not None:
        audit = grid_of(study.audit, study.case, products)
        values["initial_audit_margin"] = worst(audit.excess(allocation.envelopes))
        values["audit_margin"] = worst(audit.excess(traded))
    if (demand := inputs.demand) is not None:
        with watch("schemes"):
            schemes = compare(
                inputs.grid, demand, allocation.envelopes, traded, study.hours, solver
            )
        values |= vars(schemes) | {"load": demand.load_kw, "pv": demand.pv_kw}
        effort += values.pop("effort")
    return values | dict(zip(EFFORTS, effort, strict=True)) | {"status": status}


def _allocate(inputs: BlockInputs) -> tuple[Allocation, Grid]:
    study, case, bounds = inputs.study, inputs.study.case, inputs.bounds
    if isinstance(study.rule, Given):
        assert case.lower_kw is not None and case.upper_kw is not None
        given = Envelopes(*(side.block(inputs.products) for side in (case.lower_kw, case.upper_kw)))
        return study.rule.accept(inputs.grid, given, bounds), inputs.grid
    return inputs.grid.secure(
        lambda limits, lanes: allocate_by(
            study.rule, limits.over(len(lanes)), bounds.take(lanes), study.solver
        ),
        products=len(inputs.products),
    )
