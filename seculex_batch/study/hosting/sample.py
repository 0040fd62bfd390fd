"""A few days that stand for the horizon, so that most scales are tried on those alone."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from jaxtyping import Float, Int

from seculex_batch.study.definition import Study

_ONE_DAY_IN, _FEWEST_DAYS, _MOST_DAYS = 20, 2, 18
_SMALL_STUDY = 20_000  # customers × steps: the whole horizon takes no longer than a part


@dataclass(frozen=True)
class Sample:
    study: Study
    """Over the whole horizon."""
    weight: Float[np.ndarray, " day"]
    """How many days each stands for; NaN for those that are left out."""

    @classmethod
    def of(cls, study: Study, device: str) -> "Sample | None":
        """None for a short study. Days with much PV, or much charging, are drawn more often."""
        case, days = study.case, len(study.days.starts) - 1
        if days < 3 * _FEWEST_DAYS or len(case.customers) * len(case.time) * case.steps < (
            _SMALL_STUDY
        ):
            return None
        energy, peak = _daily(study, device)
        count = int(np.clip(days // _ONE_DAY_IN, _FEWEST_DAYS, _MOST_DAYS))
        order = np.argsort(energy, kind="stable")
        size = np.cumsum(energy[order] ** 2)
        drawn = order[size.searchsorted((np.arange(count) + 0.5) / count * size[-1])]
        weight = np.bincount(drawn, size[-1] / count / energy[drawn] ** 2, days)
        # The day of the highest peak may stand for no others, and is there for its violations.
        kept = (weight > 0) | (np.arange(days) == peak.argmax())
        return cls(study, np.where(kept, weight, np.nan))

    @property
    def products(self) -> Int[np.ndarray, " product"]:
        return np.flatnonzero(np.isfinite(self.weight)[self.study.days.day])

    def total(self, by_product: Float[np.ndarray, " product"]) -> float:
        """An estimate of the horizon's sum, from the sample's products."""
        return float(self.weight[self.study.days.day[self.products]] @ by_product)

    def as_study(self) -> Study:
        return replace(self.study, case=self.study.case.take(self.products))


def _daily(study: Study, device: str) -> np.ndarray:
    """The sum and the peak, on each day, of all PV or of all charging without control."""
    case, found = study.case, []
    assert case.pv_kw is not None
    for first, stop in pairwise(study.days.starts):
        if device == "pv":
            kw = case.pv_kw.by_step(range(first, stop), case.steps).sum(axis=0)
        else:
            assert case.cars is not None
            steps = range(first * case.steps, stop * case.steps)
            kw = case.cars.during(steps, study.days.owners).at_once_kw.sum(axis=(0, 1))
        found.append((kw.sum(), kw.max()))
    return np.array(found).T
