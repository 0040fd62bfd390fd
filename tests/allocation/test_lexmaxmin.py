from dataclasses import replace

import numpy as np
import pytest

from seculex_batch.allocation.bounds import Bounds
from seculex_batch.allocation.lexmaxmin import LexMaxMin
from seculex_batch.allocation.maxmin import descent as maxmin
from seculex_batch.allocation.rule import allocate_by
from seculex_batch.errors import InputError
from seculex_batch.grid.dc import Dc
from seculex_batch.grid.limits import Envelopes
from seculex_batch.lp.solvers import Highs, Pdhg, Simplex
from seculex_batch.status import Status
from tests import reference
from tests.feeders import customers_at, random_feeder, tree_network

SOLVER = Pdhg(rescue=False)


def allocate(parents, limit_kw, customers, rule=None, forecast_kw=None, ratings=None):
    limits = Dc()(tree_network(parents, limit_kw), customers).grid(ratings).limits
    bounds = Bounds.of(customers, forecast_kw, passive_margin=0.5)
    return allocate_by(rule or LexMaxMin(), limits, bounds, SOLVER), limits


def widths(allocation):
    return allocation.envelopes.upper - allocation.envelopes.lower


@pytest.mark.parametrize("kind", ["thermal", "voltage", "mixed"])
@pytest.mark.parametrize(
    ("solver", "seeds", "tolerance"),
    [
        (SOLVER, 25, 1e-6),
        (Simplex(rescue=False), 25, 1e-6),
        (Highs(), 8, 1e-6),
        (Pdhg(crossover=False), 3, 1e-3),
    ],
    ids=["pdhg", "simplex", "highs", "pdhg_alone"],
)
def test_widths_match_round_by_round_highs(kind, solver, seeds, tolerance):
    for seed in range(seeds):
        feeder = random_feeder(seed, kind, products=3)
        allocation = allocate_by(LexMaxMin(), feeder.limits, feeder.bounds, solver)
        assert (allocation.status == Status.OPTIMAL).all()
        assert reference.worst_excess(feeder.G, feeder.h, allocation.envelopes) <= 1e-9
        for product in range(3):
            expected = reference.fair_widths(feeder.G, feeder.h[:, product], feeder.customers)
            assert widths(allocation)[:, product] == pytest.approx(expected, abs=tolerance, rel=0)


@pytest.mark.parametrize("measure", ["weighted", "relative"])
def test_weighted_and_relative_widths_match_highs(measure):
    for seed in range(10):
        feeder = random_feeder(seed, "voltage", products=1)
        terms = feeder.customers
        contract = terms.contract_upper_kw - terms.contract_lower_kw
        rate = terms.weight if measure == "weighted" else contract
        allocation = allocate_by(LexMaxMin(measure), feeder.limits, feeder.bounds, SOLVER)
        expected = reference.fair_widths(feeder.G, feeder.h[:, 0], terms, rate)
        assert widths(allocation)[:, 0] == pytest.approx(expected, abs=1e-6, rel=0)


def test_tight_is_not_blocked():
    # The first customer's own 2 kW line gives it 4 kW, which leaves 56 kW for the other two.
    allocation, _ = allocate([0, 1], [30, 2], customers_at([2, 1, 1]))
    assert allocation.envelopes.upper[:, 0] == pytest.approx([2, 14, 14])
    assert allocation.envelopes.lower[:, 0] == pytest.approx([-2, -14, -14])


def test_like_customers_get_like_envelopes_with_both_directions():
    # The first cannot export, so its 15 kW are all import. The rest share 15 in and 30 out.
    customers = customers_at([1] * 4, contract_lower_kw=[0, -20, -20, -20])
    allocation, _ = allocate([0], [30], customers)
    assert allocation.envelopes.upper[:, 0] == pytest.approx([15, 5, 5, 5])
    assert allocation.envelopes.lower[:, 0] == pytest.approx([0, -10, -10, -10])


@pytest.mark.parametrize("kind", ["thermal", "voltage", "mixed"])
def test_the_split_depends_on_neither_solver_nor_batch(kind):
    for seed in range(8):
        feeder = random_feeder(seed, kind, products=4)
        together = allocate_by(LexMaxMin(), feeder.limits, feeder.bounds, SOLVER).envelopes
        alone = allocate_by(LexMaxMin(), feeder.limits.take(np.array([2])), feeder.bounds, Highs())
        assert together.reach[:, 2:3] == pytest.approx(alone.envelopes.reach, abs=1e-6)


def test_a_passive_customer_gets_its_forecast_and_moves_the_others():
    customers = customers_at([1, 1], passive=[True, False])
    allocation, _ = allocate([0], [10], customers, forecast_kw=np.array([[4.0, -2.0], [0, 0]]))
    assert allocation.envelopes.lower == pytest.approx(np.array([[2, -3], [-12, -7]]))
    assert allocation.envelopes.upper == pytest.approx(np.array([[6, -1], [4, 11]]))


def test_an_infeasible_product_names_its_line_and_the_others_complete():
    customers = customers_at([2, 2], guaranteed_upper_kw=3.0)
    ratings = np.array([[50.0, 50, 50], [6, 5, 8]])
    allocation, limits = allocate([0, 1], [50, 8], customers, ratings=ratings)
    assert allocation.status.tolist() == [Status.OPTIMAL, Status.INFEASIBLE, Status.OPTIMAL]
    assert limits.names[allocation.limiting[1]].startswith("line1")
    assert allocation.margin[1] == pytest.approx(0.2)
    assert widths(allocation)[0] == pytest.approx([6, np.nan, 8], nan_ok=True)


def test_equal_products_are_solved_once():
    ratings = np.array([[9.0, 7, 9, 9]])
    allocation, _ = allocate([0], [9], customers_at([1, 1]), ratings=ratings)
    assert widths(allocation)[0] == pytest.approx([9, 7, 9, 9])
    assert (allocation.effort[1] > 0).tolist() == [True, True, False, False]


def test_levels_that_stop_short_are_not_certified(monkeypatch):
    descend = maxmin.lowered

    def too_far(cut, levels, room):
        return tuple(values - 1e-4 for values in descend(cut, levels, room))

    monkeypatch.setattr(maxmin, "lowered", too_far)
    allocation, _ = allocate([0], [10], customers_at([1, 1]))
    assert allocation.status == Status.NOT_CONVERGED and np.isnan(allocation.envelopes.upper).all()


def test_the_certificate_does_not_believe_the_searchs_cuts(monkeypatch):
    real = maxmin.cut_of

    def too_deep(*arguments):
        cut = real(*arguments)
        return replace(cut, capacity=0.9 * cut.capacity)

    monkeypatch.setattr(maxmin, "cut_of", too_deep)
    assert allocate([0], [10], customers_at([1, 1]))[0].status == Status.NOT_CONVERGED


def test_a_users_rule_is_verified():
    customers = customers_at([1, 1])
    greedy, _ = allocate([0], [10], customers, rule=lambda limits, bounds, _: bounds.contract)
    assert greedy.status == Status.INSECURE and np.isnan(greedy.envelopes.upper).all()

    def beyond_contract(limits, bounds, solver):
        return replace(bounds.contract, upper=bounds.contract.upper + 1)

    with pytest.raises(InputError, match="outside the contracts"):
        allocate([0], [100], customers, rule=beyond_contract)
    with pytest.raises(InputError, match="of shape"):
        allocate([0], [100], customers, rule=lambda *_: Envelopes(*np.zeros((2, 5, 1))))


@pytest.mark.parametrize("kind", ["thermal", "voltage", "mixed"])
@pytest.mark.parametrize("alike", [True, False], ids=["alike", "unlike"])
def test_pilots_change_no_envelope_and_spare_like_products_the_solver(kind, alike):
    spared = []
    for seed in range(6):
        feeder = random_feeder(seed, kind, products=60)
        limits = feeder.limits
        if alike:
            bound = limits.bound[:, :1] * np.linspace(1, 1.05, 60)
            limits = replace(limits, bound=bound, scale=bound)
        together = allocate_by(LexMaxMin(), limits, feeder.bounds, SOLVER)
        assert (together.status == Status.OPTIMAL).all()
        if together.effort[1].any():
            spared.append((together.effort[1] == 0).mean())
        for product in (3, 31, 58):
            h = feeder.h[:, 0] * (1 + 0.05 * product / 59) if alike else feeder.h[:, product]
            expected = reference.fair_widths(feeder.G, h, feeder.customers)
            assert widths(together)[:, product] == pytest.approx(expected, abs=1e-6, rel=0)
            alone = allocate_by(
                LexMaxMin(), limits.take(np.array([product])), feeder.bounds, Highs()
            )
            upper = together.envelopes.upper[:, product]
            assert upper == pytest.approx(alone.envelopes.upper[:, 0], abs=1e-7, rel=0)
    assert np.mean(spared) > 0.5 or not alike


def test_a_product_that_no_pilot_resembles_is_still_fair_or_infeasible():
    # Behind 30 kW, the first customer's own line is 20 kW but for 2 kW in product 5, and for
    # less than its guarantee in product 6. Neither is a pilot.
    ratings = np.array([30 + np.arange(64) / 100, np.full(64, 20.0)])
    ratings[:, 5:7] = [[30, 30], [2, 0.5]]
    customers = customers_at([2, 1, 1], guaranteed_upper_kw=1.0)
    allocation, _ = allocate([0, 1], [30, 20], customers, ratings=ratings)
    assert widths(allocation)[:, 5] == pytest.approx([4, 28, 28])
    assert widths(allocation)[:, 7] == pytest.approx([2 * 30.07 / 3] * 3)
    assert np.flatnonzero(allocation.status != Status.OPTIMAL).tolist() == [6]


@pytest.mark.parametrize("stray", [1.5e-10, 1e-9, 1e-8])
def test_a_stray_weight_in_a_ray_blocks_nobody(stray):
    # Two customers share a 2 kW line, and the third gets what is left of the transformer.
    class Noisy(Highs):
        def __call__(self, part):
            outcome = super().__call__(part)
            shares = outcome.duals * part.rows.scale
            return outcome._replace(
                duals=outcome.duals + stray * shares.max(axis=0) / part.rows.scale
            )

    customers = customers_at([2, 2, 1])
    limits = Dc()(tree_network([0, 1], [4.001, 2]), customers).grid().limits
    allocation = allocate_by(LexMaxMin(), limits, Bounds.of(customers), Noisy())
    assert widths(allocation)[:, 0] == pytest.approx([2, 2, 4.002], abs=1e-7)
