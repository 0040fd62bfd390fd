import numpy as np
import pytest

import seculex_batch as sx
from seculex_batch.customers.demand import Demand
from seculex_batch.grid.dc import Dc
from seculex_batch.grid.model import Grid
from seculex_batch.lp.solvers import Pdhg
from seculex_batch.schemes.anm import manage
from seculex_batch.status import Status
from tests import reference
from tests.feeders import customers_at, random_feeder, tree_network
from tests.schemes.villages import TERMS, folder

SOLVER = Pdhg(rescue=False)


def demand_of(load, pv, battery=0.0):
    load, pv = (np.array(a, float).reshape(len(a), -1) for a in (load, pv))
    zero = 0 * load
    return Demand(load, pv, zero + battery, *[zero] * 5)


def test_anm_cuts_equally_and_only_behind_the_overloaded_line():
    grid = Dc()(tree_network([0, 0], [10, 10]), customers_at([1, 1, 1, 2, 2])).grid()
    response = manage(grid, demand_of([0, 0, 0, 9, 7], [1, 8, 8, 2, 0]), SOLVER)
    assert response.curtailed[:, 0] == pytest.approx([1, 3, 3, 0, 0])
    assert response.shed[:, 0] == pytest.approx([0, 0, 0, 2, 2])


def test_on_a_tree_anm_cuts_the_least_in_total():
    for seed in range(10):
        feeder = random_feeder(seed, products=2)
        pv = np.random.default_rng(seed).uniform(0, 40, (len(feeder.customers), 2))
        cut = manage(Grid(feeder.limits), demand_of(0 * pv, pv), SOLVER).curtailed
        for t in range(2):
            bounds, room = [(0, p) for p in pv[:, t]], feeder.h[:, t] + feeder.G @ pv[:, t]
            least = reference.maximise(-np.ones(len(pv)), feeder.G, room, bounds).fun
            assert cut[:, t].sum() == pytest.approx(least, abs=1e-7)


def test_an_overload_that_anm_cannot_mend_is_left_as_it_is():
    grid = Dc()(tree_network([0], [10]), customers_at([1])).grid()
    commands = manage(grid, demand_of([0], [1], battery=-14.0), SOLVER)
    assert commands.status == Status.INFEASIBLE and commands.curtailed == 0


def test_anm_sheds_no_load_where_curtailing_is_enough(tmp_path):
    """In a ring of equal lines, 2/3 of A's power and 1/3 of B's take the short way to the source.

    So the line between them carries a third of the difference: (12 + 6) / 3 kW, of which 4 fit.
    """
    ring = "from,to,limit_kw,x_ohm,kv\nT,A,99,0.1,0.4\nT,B,99,0.1,0.4\nA,B,4,0.1,0.4\n"
    customers = f"{TERMS}\nA,A,-30,30\nB,B,-30,30\n"
    keys = folder(tmp_path, [[0, 0], [6, 18]], [[12, 2], [0, 0]], customers, ring)
    grid = sx.load(*keys, "orders=none").model.grid()
    response = manage(grid, demand_of([[0, 0], [6, 18]], [[12, 2], [0, 0]]), SOLVER)
    assert response.curtailed[0] == pytest.approx([6, 2])
    assert response.shed[1] == pytest.approx([0, 6])
