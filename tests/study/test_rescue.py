"""Whatever stage stalls is rescued and counted, or else its product is not optimal."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import seculex_batch as sx
from seculex_batch.lp.solvers import Highs, Pdhg
from seculex_batch.status import Status
from seculex_batch.study import block, records
from seculex_batch.study.execution.stopwatch import Stopwatch

NOON = ("physics=lindistflow", "physics.v_max=1.04", "horizon.start=2016-05-25T10:00")
NOON += ("network.uptake.legacy=0", "orders=needs", "comparison.optimum=false")
COMPARED = ("lower", "welfare", "largest_total_width", "curtailment")


@dataclass(frozen=True)
class Stalling(Highs):
    rescuer: Highs | None = None
    inexactness: float = 1e-12  # so that it is asked even where one row is the whole proof

    def __call__(self, part):
        outcome = super().__call__(part)
        return outcome._replace(status=np.full(part.lanes, Status.NOT_CONVERGED))


@pytest.fixture(scope="module")
def study():
    return sx.load(*NOON, "horizon.hours=2", "solver=highs")


def computed(study):
    return block.compute_block(study, range(2), Stopwatch())


@pytest.mark.parametrize("rescuer", [Highs(), None], ids=["rescued", "not rescued"])
@pytest.mark.parametrize(
    ("module", "stage"), [(records, "largest_total_width"), (block, "compare")]
)
def test_a_stall_after_the_market(study, module, stage, rescuer, monkeypatch):
    expected, real = computed(study), getattr(module, stage)
    monkeypatch.setattr(module, stage, lambda *given: real(*given[:-1], Stalling(rescuer)))
    values = computed(study)
    if rescuer is None:
        assert (values["status"] == Status.NOT_CONVERGED).all() and np.isnan(values["lower"]).all()
    else:
        assert (values["status"] == Status.OPTIMAL).all() and values["rescues"].all()
        for name in COMPARED:
            assert values[name] == pytest.approx(expected[name], abs=1e-6)


@pytest.mark.parametrize("crossover", [True, False])
def test_an_iteration_limit_is_rescued_in_every_stage(study, crossover):
    expected = computed(study)
    values = computed(replace(study, solver=Pdhg(crossover, warm_up=0, max_iterations=1)))
    assert (values["status"] == Status.OPTIMAL).all() and values["rescues"].all()
    for name in COMPARED:
        assert values[name] == pytest.approx(expected[name], abs=1e-3)
