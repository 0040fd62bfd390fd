"""From a block's inputs to the moment its market opens."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from seculex_batch.allocation.given import accept, guarantees
from seculex_batch.allocation.rule import Allocation
from seculex_batch.grid.limits import Envelopes
from seculex_batch.grid.model import Grid
from seculex_batch.market.bidding.validation import checked
from seculex_batch.market.exchange import Exchange
from seculex_batch.market.initial_auction import sell_envelopes
from seculex_batch.market.orders import Generator, Situation
from seculex_batch.status import Status, first_failure, optimal_if
from seculex_batch.study.inputs import BlockInputs


def allocate_block(inputs: BlockInputs) -> tuple[Allocation, Grid]:
    """The initial envelopes, and the grid with the linear limits that gave them."""
    study, case, bounds, products = inputs.study, inputs.study.case, inputs.bounds, inputs.products
    if study.fixed is not None:
        return _fixed(inputs, *study.fixed), inputs.grid
    given = Envelopes(*np.zeros((2, 0, len(products))))
    if study.rule.reads_envelopes:
        assert case.lower_kw is not None and case.upper_kw is not None
        given = Envelopes(case.lower_kw.block(products), case.upper_kw.block(products))
    allocate = partial(study.rule.allocate, bounds=bounds, given=given, solver=study.solver)
    if study.start is None:
        return allocate(inputs.grid)
    return study.start.allocate(allocate, inputs.grid, bounds, len(products))


class Allocated(NamedTuple):
    inputs: BlockInputs
    allocation: Allocation
    grid: Grid
    """With the linear limits that gave the envelopes."""

    def during(self, products: range) -> "Allocated":
        if products == self.inputs.products:
            return self
        lanes = np.array(products) - self.inputs.products.start
        return Allocated(
            self.inputs.during(products), self.allocation.take(lanes), self.grid.take(lanes)
        )


def exchange_for(
    inputs: BlockInputs, situation: Situation, grid: Grid, orders: Generator
) -> Exchange:
    study, book = inputs.study, checked(orders(situation), situation)
    customers = study.case.customers
    return Exchange(
        grid, situation.envelopes, book, len(customers), inputs.draws, study.solver, customers.node
    )


def open_market(
    inputs: BlockInputs, allocation: Allocation, grid: Grid, situation: Situation | None = None
) -> tuple[Allocation, Exchange]:
    """Take the orders. Under `allocation=auction` they buy the initial envelopes first."""
    study, situation = inputs.study, situation or inputs.situation(allocation.envelopes)
    exchange = exchange_for(inputs, situation, grid, study.orders)
    if study.rule.is_sold:
        return sell_envelopes(allocation, exchange, inputs.bounds, study.settlement, study.hours)
    return allocation, exchange


def _fixed(inputs: BlockInputs, by_period: Allocation, period: np.ndarray) -> Allocation:
    """Each period's envelopes, verified again in every product."""
    block = slice(inputs.products.start, inputs.products.stop)
    period, is_first = period[block], np.diff(period, prepend=-1)[block] > 0
    customers, floor = (
        inputs.study.case.customers,
        guarantees(inputs.grid, inputs.bounds, len(period)),
    )
    passive = np.resize(customers.passive, len(by_period.envelopes.lower))[:, None]
    keep = ~passive & (floor.status == Status.OPTIMAL)
    sides = (np.where(keep, side[:, period], np.nan) for side in vars(by_period.envelopes).values())
    result = accept(inputs.grid, Envelopes(*sides), inputs.bounds)
    secure = optimal_if(result.status == Status.OPTIMAL, Status.NOT_CONVERGED)
    status = first_failure(floor.status, by_period.status[period], secure)
    return replace(
        result,
        envelopes=result.envelopes.only(status == Status.OPTIMAL),
        status=status,
        effort=by_period.effort[:, period] * is_first,
    )
