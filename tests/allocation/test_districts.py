"""Allocation where one voltage ties hundreds of customers together."""

from dataclasses import replace

import numpy as np
import pytest

from seculex_batch.allocation.bounds import Bounds
from seculex_batch.allocation.lexmaxmin import LexMaxMin
from seculex_batch.allocation.maxmin import descent, water_filling
from seculex_batch.allocation.rule import allocate_by
from seculex_batch.grid.limits import Limits
from seculex_batch.lp.operator import Operator
from seculex_batch.lp.solvers import Pdhg, Simplex
from seculex_batch.lp.warm_start import Memory
from seculex_batch.status import Status
from tests import reference
from tests.feeders import customers_at, names
from tests.lp.programs import own_solvers

STREETS, HOUSES, PRODUCTS = 24, 12, 10
SOLVER = Simplex(rescue=False)


@pytest.fixture(scope="module")
def district():
    """Each street has an import limit, and all exports raise one voltage.

    That voltage sets the level of the streets with a weak line. The others then cannot export at
    all, and each has a level of its own.
    """
    rng, count = np.random.default_rng(0), STREETS * HOUSES
    G = np.kron(np.vstack([np.eye(STREETS), -rng.uniform(0.5, 1.5, STREETS)]), np.ones(HOUSES))
    lines = HOUSES * np.r_[rng.uniform(2, 3, STREETS // 2), rng.uniform(7, 12, STREETS // 2)]
    h = np.append(lines, 400.0)[:, None] * rng.uniform(0.97, 1.03, (STREETS + 1, PRODUCTS))
    contracts = {
        "contract_lower_kw": np.full(count, -20.0),
        "contract_upper_kw": np.full(count, 20.0),
    }
    customers, rows = customers_at(np.ones(count, int), **contracts), np.arange(len(G))
    matrix = Operator.of(np.hstack([G.clip(min=0), (-G).clip(min=0)]))
    limits = Limits(matrix, h, h[:, :1], rows, rows // STREETS, names("L", len(G)))
    return G, limits, customers


def allocate(limits, customers, solver=SOLVER):
    return allocate_by(LexMaxMin(), limits, Bounds.of(customers), solver)


@own_solvers
def test_streets_below_a_tight_voltage_get_the_widths_that_highs_gives(district, solver):
    G, limits, customers = district
    allocation = allocate(limits, customers, solver)
    assert (allocation.status == Status.OPTIMAL).all()
    widths = allocation.envelopes.upper - allocation.envelopes.lower
    expected = reference.fair_widths(G, limits.bound[:, 0], customers)
    assert len(np.unique(expected.round(6))) == STREETS // 2 + 1
    assert widths[:, 0] == pytest.approx(expected, abs=1e-6, rel=0)


@own_solvers
def test_what_was_kept_saves_pivots_and_changes_no_envelope(district, solver):
    _, limits, customers = district
    limits = replace(limits, memory=Memory.blank(*limits.bound.shape))
    allocate(limits, customers, solver)
    later = replace(limits, bound=0.99 * limits.bound).take(np.array([2, 7]))
    warm, cold = (
        allocate(each, customers, solver) for each in (later, replace(later, memory=None))
    )
    assert (warm.status == Status.OPTIMAL).all()
    assert warm.envelopes.reach == pytest.approx(cold.envelopes.reach, abs=1e-8, rel=0)
    assert warm.effort[1].sum() < cold.effort[1].sum() / 2


def test_the_certificate_does_not_believe_a_streets_cut(district, monkeypatch):
    _, limits, customers = district
    real, spoiled = descent.lowered, []

    def too_far(cut, levels, room):
        if not cut.ray.piece.matrix.size:
            spoiled.append(cut)
            return tuple(values - 1e-4 for values in real(cut, levels, room))
        return real(cut, levels, room)

    monkeypatch.setattr(descent, "lowered", too_far)
    monkeypatch.setattr(water_filling, "_COMPILED_ITEMS", 0)
    first = limits.take(np.array([0]))
    allocation = allocate(first, customers)
    assert spoiled and allocation.status == Status.NOT_CONVERGED


def test_levels_that_come_one_at_a_time_take_few_programs_and_are_those_of_highs(monkeypatch):
    # As on three phases, everyone weighs on every limit, some in each direction.
    rng, count, steps = np.random.default_rng(1), 20, []
    G = np.kron(np.eye(4) - 0.1, np.ones((3, 5))) * rng.uniform(0.2, 1.8, (12, count))
    G, h = np.vstack([G, -G]), rng.uniform(5, 40, (24, 6))
    rows, customers = np.arange(len(G)), customers_at(np.ones(count, int))
    matrix = Operator.of(np.hstack([G.clip(min=0), (-G).clip(min=0)]))
    limits = Limits(matrix, h, h[:, :1], rows, 0 * rows, names("L", len(G)))
    real = water_filling.solve
    monkeypatch.setattr(water_filling, "solve", lambda *given: steps.append(1) or real(*given))
    found, compiled = allocate(limits, customers).envelopes, len(steps)
    for lane in range(6):
        expected = reference.fair_widths(G, h[:, lane], customers)
        assert (found.upper - found.lower)[:, lane] == pytest.approx(expected, abs=1e-5, rel=0)
    monkeypatch.setattr(water_filling, "_COMPILED_ITEMS", 0)
    assert allocate(limits, customers).envelopes.reach == pytest.approx(found.reach, abs=1e-5)
    assert compiled < (len(steps) - compiled) / 2
    by_pdhg = allocate(limits, customers, Pdhg(rescue=False))
    assert by_pdhg.envelopes.reach == pytest.approx(found.reach, abs=1e-5)
