"""The work that needs the whole horizon, and so comes before the blocks."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from seculex_batch.allocation.bounds import Bounds
from seculex_batch.allocation.fixed import Stretch, allocate_for_periods
from seculex_batch.allocation.maxmin.cuts import MANY_ITEMS
from seculex_batch.allocation.rule import Custom
from seculex_batch.allocation.sampled_start import SampledStart
from seculex_batch.market.strategic import Strategic
from seculex_batch.study.definition import Study, period_of
from seculex_batch.study.execution.stopwatch import Stopwatch
from seculex_batch.study.inputs import BlockInputs, whole_horizon
from seculex_batch.study.learned_bids import with_learned_bids

_SHORTEST_SAMPLED, _ONE_IN, _FEWEST_SAMPLES, _MOST_SAMPLES = 48, 360, 8, 24  # products
_GOLDEN = (5**0.5 - 1) / 2


def calibrate(study: Study) -> Study:
    """The study with that work done. The same study always gives the same result."""
    if study.sharing.period != "product":
        study = _with_fixed_envelopes(study)
    elif _is_worth_sampling(study):
        study = _with_sampled_start(study)
    if isinstance(study.orders, Strategic):
        study = with_learned_bids(study, study.orders)
    return study


def _is_worth_sampling(study: Study) -> bool:
    """On a small network, each block finds its cuts in no time."""
    rule, case = study.rule, study.case
    if rule.reads_envelopes or rule.is_sold or isinstance(rule, Custom):
        return False
    return len(case.customers) > MANY_ITEMS and len(case.time) >= _SHORTEST_SAMPLED


def _with_sampled_start(study: Study) -> Study:
    """Golden steps spread the samples over both the hours of the day and the seasons."""
    count, watch = len(study.case.time), Stopwatch()
    samples = int(np.clip(count // _ONE_IN, _FEWEST_SAMPLES, _MOST_SAMPLES))
    products = np.unique((np.arange(1, samples + 1) * _GOLDEN % 1 * count).astype(int))
    with watch("allocation"):
        few = BlockInputs.of(replace(study, case=study.case.take(products)), range(len(products)))
        start = SampledStart.of(study.rule, few.grid, few.bounds, len(products), study.solver)
    return replace(study, start=start and replace(start, seconds=dict(watch.seconds)))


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
