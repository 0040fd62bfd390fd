"""The optimum of a block's products, from the spans that they lie in."""

from itertools import pairwise
from typing import Any

import numpy as np

from seculex_batch.batch import pick_fields
from seculex_batch.customers.meter_steps import product_means
from seculex_batch.schemes.compare import Losses
from seculex_batch.schemes.optimum.planner import find_optimum
from seculex_batch.schemes.optimum.span import Span
from seculex_batch.study.definition import Study
from seculex_batch.study.inputs import BlockInputs

_SPAN_ENTRIES = 2**13  # customers × products: a program that stays in the cache
_LONGEST_DAYS = 31


def span_days(study: Study) -> int:
    entries = len(study.case.customers) * 24 / study.hours
    return int(np.clip(_SPAN_ENTRIES // entries, 1, _LONGEST_DAYS))


def optimum_of(study: Study, products: range, known: BlockInputs) -> dict[str, Any]:
    """The values to store, and the `effort`. The `known` inputs serve if they fit."""
    days, length = study.days, span_days(study)
    window = days.around(products, length)
    inputs = known if known.products == window else BlockInputs.of(study, window)
    use, demand, case = inputs.use, inputs.demand, study.case
    assert use is not None and demand is not None
    starts = [start for start in days.starts[:-1:length] if start in window]
    spans = []
    for start, stop in pairwise([*starts, window.stop]):
        own = range(start - window.start, stop - window.start)
        spans.append(
            Span(
                use.during(own),
                pick_fields(demand, None, np.array(own)),
                case.cars,
                start * case.steps,
            )
        )
    load_kw = product_means(use.wanted_kw + use.battery_kw, use.steps)
    found = find_optimum(
        inputs.grid.metered(load_kw, demand.pv_kw), spans, study.hours, study.solver
    )
    losses = Losses.valued(found.curtailed_kw, found.shed_kw, demand, study.hours)
    values = {
        "optimum_curtailment": losses.curtailment,
        "optimum_shedding": losses.shedding,
        "optimum_loss": losses.opportunity_loss,
        "optimum_gap": found.gap_eur,
        "effort": found.effort,
    }
    block = slice(products.start - window.start, products.stop - window.start)
    return {name: each[..., block] for name, each in values.items()}
