import numpy as np
import pytest

from seculex_batch.customers.demand import Demand, battery_headroom
from seculex_batch.grid.dc import Dc
from seculex_batch.grid.limits import Envelopes
from seculex_batch.grid.model import Grid
from seculex_batch.lp.solvers import Pdhg
from seculex_batch.schemes.anm import manage
from seculex_batch.schemes.compare import compare
from seculex_batch.status import Status
from tests import reference
from tests.feeders import customers_at, random_feeder, tree_network

SOLVER = Pdhg(rescue=False)


def demand_of(load, pv, battery=0.0, headroom=0.0):
    load, pv = (np.array(a, float).reshape(len(a), -1) for a in (load, pv))
    zero = 0 * load
    return Demand(
        load, pv, zero + battery, zero + headroom, zero + headroom, zero + 0.3, zero + 0.1
    )


def test_anm_cuts_equally_and_only_behind_the_overloaded_line():
    grid = Dc()(tree_network([0, 0], [10, 10]), customers_at([1, 1, 1, 2, 2])).grid()
    response = manage(grid, demand_of([0, 0, 0, 9, 7], [1, 8, 8, 2, 0]), SOLVER).response
    assert response.curtailed[:, 0] == pytest.approx([1, 3, 3, 0, 0])
    assert response.shed[:, 0] == pytest.approx([0, 0, 0, 2, 2])


def test_on_a_tree_anm_cuts_the_least_in_total():
    for seed in range(10):
        feeder = random_feeder(seed, products=2)
        pv = np.random.default_rng(seed).uniform(0, 40, (len(feeder.customers), 2))
        cut = manage(Grid(feeder.limits), demand_of(0 * pv, pv), SOLVER).response.curtailed
        for t in range(2):
            bounds, room = [(0, p) for p in pv[:, t]], feeder.h[:, t] + feeder.G @ pv[:, t]
            least = reference.maximise(-np.ones(len(pv)), feeder.G, room, bounds).fun
            assert cut[:, t].sum() == pytest.approx(least, abs=1e-7)


def test_an_overload_that_anm_cannot_mend_stays_a_violation():
    grid = Dc()(tree_network([0], [10]), customers_at([1])).grid()
    demand, narrow = demand_of([0], [1], battery=-14.0), Envelopes(*np.array([[[-10.0]], [[10.0]]]))
    assert manage(grid, demand, SOLVER).status == Status.INFEASIBLE
    assert (compare(grid, demand, narrow, narrow, 1.0, SOLVER).overload > 0.39).all()


def test_shed_load_is_valued_at_the_import_price_for_the_length_of_the_product():
    grid = Dc()(tree_network([0], [10]), customers_at([1])).grid()
    initial, traded = (Envelopes(np.zeros((1, 1)), np.full((1, 1), kw)) for kw in (6.0, 9.0))
    result = compare(grid, demand_of([12], [0], headroom=2.0), initial, traded, 0.25, SOLVER)
    assert result.shedding.ravel() == pytest.approx([0, 2, 6, 4, 1])
    assert result.battery.ravel() == pytest.approx([0, 0, 0, -2, -2])
    assert result.opportunity_loss.ravel() == pytest.approx(np.array([0, 2, 6, 4, 1]) * 0.3 / 4)
    assert result.overload.ravel() == pytest.approx([0.2, 0, -0.4, -0.4, -0.1])


@pytest.mark.parametrize("morning", [0.0, 0.3, 1.0])
def test_any_use_of_the_headroom_keeps_a_battery_within_its_capacity(morning):
    rng, day = np.random.default_rng(0), np.repeat([0, 1], 48)
    customers = customers_at([1] * 5, battery_kw=3.0, battery_kwh=[0, 8, 10, 14, 500])
    planned = rng.uniform(-0.6, 0.6, (5, 96)) * (customers.battery_kwh[:, None] > 0)
    charge, discharge = battery_headroom(
        customers, rng.normal(0, 5, (5, 96)), planned, day, 0.5, morning
    )
    assert (planned + charge <= 3 + 1e-12).all() and (planned - discharge >= -3 - 1e-12).all()
    assert (charge + discharge)[1:].sum(axis=1).min() > 1
    for today in (day == 0, day == 1):
        fullest = np.cumsum((planned + charge)[:, today] / 2, axis=1).max(axis=1, initial=0)
        emptiest = np.cumsum((planned - discharge)[:, today] / 2, axis=1).min(axis=1, initial=0)
        assert (fullest - emptiest <= customers.battery_kwh + 1e-9).all()
