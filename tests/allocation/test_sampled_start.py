"""A large network's blocks start from the same sample products."""

from dataclasses import replace

import numpy as np
import pytest

import seculex_batch as sx
from seculex_batch.status import EFFORTS
from seculex_batch.study.inputs import BlockInputs
from seculex_batch.study.opening import allocate_block

DISTRICT = (
    *("network=synthetic", "network.customers=400", "horizon.start=2016-05-23", "horizon.hours=48"),
    *("physics.v_source=1", "physics.v_min=0.96", "physics.v_max=1.01", "physics.power_factor=1"),
    "solver.rescue=false",
)


def allocated(study, products):
    allocation, grid = allocate_block(BlockInputs.of(study, products))
    assert (allocation.status == sx.Status.OPTIMAL).all() and (allocation.margin <= 1e-9).all()
    assert grid.limits.memory is None  # the market's programs have other columns
    return allocation.envelopes.reach, allocation.effort[EFFORTS.index("pivots")].sum()


@pytest.mark.parametrize(("physics", "share"), [("lindistflow", 1e-6), ("ac", 0.02)])
def test_samples_save_pivots_and_no_product_depends_on_its_block(physics, share):
    study = sx.load(*DISTRICT, f"physics={physics}")
    whole, pivots = allocated(study, range(48))
    np.testing.assert_allclose(allocated(study, range(30, 37))[0], whole[:, 30:37], atol=1e-6)
    # Tightening may end anywhere in the last 2 % of a limit.
    cold, cold_pivots = allocated(replace(study, start=None), range(48))
    np.testing.assert_allclose(whole.sum(axis=0), cold.sum(axis=0), rtol=share)
    if physics == "lindistflow":
        np.testing.assert_allclose(whole, cold, atol=1e-5)
    assert pivots < cold_pivots
