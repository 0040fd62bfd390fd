"""The work that needs the whole horizon, and so comes before the blocks."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from seculex_batch.allocation.bounds import Bounds
from seculex_batch.allocation.fixed import Stretch, allocate_for_periods
from seculex_batch.market.strategic import Strategic
from seculex_batch.study.definition import Study, period_of
from seculex_batch.study.inputs import whole_horizon
from seculex_batch.study.learned_bids import with_learned_bids


def calibrate(study: Study) -> Study:
    """The study with that work done. The same study always gives the same result."""
    if study.sharing.period != "product":
        study = _with_fixed_envelopes(study)
    if isinstance(study.orders, Strategic):
        study = with_learned_bids(study, study.orders)
    return study


def _with_fixed_envelopes(study: Study) -> Study:
    customers, period = study.case.customers, period_of(study.case.time, study.sharing.period)

    def stretches() -> Iterator[Stretch]:
        for block in whole_horizon(study):
            yield Stretch(
                block.grid, block.bounds, period[block.products.start : block.products.stop]
            )

    bounds = Bounds.of(customers, forecast_kw=np.zeros((len(customers), 1)))
    bounds = bounds.with_reactive(customers, study.model.kvar_per_kw)
    limits = study.model.grid().limits.over(period[-1] + 1)
    allocation = allocate_for_periods(study.rule, limits, bounds, stretches, study.solver)
    return replace(study, fixed=(allocation, period))
