"""`secure` on lines whose AC solution is known in closed form, and on random trees."""

from dataclasses import replace

import numpy as np
import pytest

from seculex_batch.allocation.bounds import Bounds
from seculex_batch.allocation.rule import Share
from seculex_batch.customers.demand import Demand
from seculex_batch.grid.ac import Ac
from seculex_batch.grid.limits import Envelopes, worst
from seculex_batch.lp.solvers import Highs
from seculex_batch.schemes.anm import manage
from seculex_batch.status import Status, no_effort
from seculex_batch.tolerances import SECURE
from tests.feeders import customers_at, tree_network
from tests.grid.trading import allocated, cleared, lively_book, traded

# At a rating of 50 kVA this line loses rI² = 2.5 kW, so it delivers 47.5 kW and takes 52.5 kW.
LINE = tree_network([0], [50], 0.16)
LOOSE = {"contract_lower_kw": -900.0, "contract_upper_kw": 900.0}


def one_line(**options):
    return Ac(**options)(LINE, customers_at([1], **LOOSE)).grid()


def guaranteeing(kw):
    bounds, kw = Bounds.of(customers_at([1], **LOOSE)), np.array([kw], float)
    contract = Envelopes(*(side + 0 * kw for side in vars(bounds.contract).values()))
    return replace(bounds, guaranteed=Envelopes(kw.clip(max=0), kw.clip(min=0)), contract=contract)


def test_import_is_tightened_and_export_loosened():
    envelopes = allocated(one_line(), guaranteeing([0]))[0].envelopes
    assert 0.98 * 47.5 <= envelopes.upper <= 47.5
    assert 0.98 * 52.5 <= -envelopes.lower <= 52.5


def test_only_guarantees_that_fail_in_ac_are_infeasible():
    allocation, grid = allocated(one_line(), guaranteeing([47.49, -52.49, 47.6, -52.6, 400]), 5)
    assert allocation.status.tolist() == [Status.OPTIMAL] * 2 + [Status.INFEASIBLE] * 3
    assert grid.limits.names[allocation.limiting[2:4]].tolist() == ["line0 import", "line0 export"]
    current = (1 - np.sqrt(1 - 4e-3 * np.array([47.49, 47.6]))) / 2e-3
    assert allocation.margin[[0, 2]] == pytest.approx(current / 50 - 1)
    assert allocation.margin[4] == np.inf
    assert np.isnan(allocation.envelopes.upper[0, 2:]).all()


def demand_of(net_kw, battery_kw=0.0):
    net, zero = np.array([net_kw], float), np.zeros((1, len(net_kw)))
    return Demand(net.clip(min=0), (-net).clip(min=0), zero + battery_kw, *[zero] * 5)


def test_anm_cuts_exactly_the_products_that_fail_in_ac():
    commands = manage(one_line(), demand_of([47.49, -52.49, 48, -53, 400]), Highs())
    kw = commands.envelopes.upper[0]
    assert (commands.status == Status.OPTIMAL).all()
    assert kw[:2].tolist() == [47.49, -52.49]
    assert (kw[2:] / [47.5, -52.5, 47.5]) == pytest.approx(0.99, abs=0.01)


def test_anm_is_infeasible_only_if_no_cut_is_enough():
    commands = manage(one_line(), demand_of([10, 10], np.array([47.45, 47.6])), Highs())
    assert commands.status.tolist() == [Status.OPTIMAL, Status.INFEASIBLE]
    assert 47.45 <= commands.envelopes.upper[0, 0] <= 47.5


def test_a_proposal_that_never_fits_is_not_converged():
    calls = []

    def stubborn(limits, lanes):
        calls.append(lanes.tolist())
        kw = np.array([[10.0, 49]])[:, lanes]
        return Share(Envelopes(kw, kw), np.ones(len(lanes), np.int8), no_effort(len(lanes)) + 1)

    share = one_line().secure(stubborn, 2)[0]
    assert share.status.tolist() == [Status.OPTIMAL, Status.NOT_CONVERGED]
    assert share.envelopes.upper[0, 0] == 10 and np.isnan(share.envelopes.upper[0, 1])
    assert calls[1:] == [[1]] * (len(calls) - 1) and share.effort[0].tolist() == [1, len(calls)]


def swap_from_busbar_to_far_end(bid):
    """A kW moved so leaves the transformer's linear flow as it was, and adds to its losses."""
    network = tree_network([0, 1], [60, np.inf], [0.001, 0.2])
    grid = Ac()(network, customers_at([1, 2])).grid()
    start = Envelopes(np.zeros((2, 1)), np.array([[59.0], [0]]))
    book = replace(
        lively_book(start, 2, 0),
        is_buy=np.array([[False], [True], [False], [False]]),
        quantity=np.array([[59.0], [59], [0], [0]]),
        price=np.array([[0.01], [bid], [0], [0]]),
    )
    clearing = cleared(grid, start, book, 2)
    assert clearing.status == Status.OPTIMAL
    assert -0.03 < worst(grid.excess(clearing.envelopes)) <= SECURE
    return clearing.accepted[:2, 0]


def test_a_trade_that_adds_losses_sells_more_than_it_buys():
    # At 60 kVA the two branches lose 60² × 0.201 / 160 = 4.52 kW, so 55.48 kW can arrive.
    sold, bought = swap_from_busbar_to_far_end(bid=0.1)
    assert sold == pytest.approx(59) and 0.98 * 55.48 <= bought <= 55.48


def test_a_trade_that_cannot_pay_for_its_losses_is_not_made():
    assert swap_from_busbar_to_far_end(bid=0.0101).tolist() == [0, 0]


def random_model(seed, options):
    rng = np.random.default_rng(seed)
    parents = [0, *(int(rng.integers(max(1, i - 4), i + 1)) for i in range(1, 12))]
    impedance = rng.uniform(0.01, 0.12, 12) * np.exp(1j * rng.uniform(0.1, 1.2, 12))
    network = tree_network(parents, [120, *rng.choice([30, 60, 120], 11)], impedance)
    customers = customers_at(rng.integers(1, 13, 14), guaranteed_upper_kw=1.0)
    return options(network, customers), customers


@pytest.mark.parametrize("options", [Ac(), Ac(kvar_per_kw=0.3)])
@pytest.mark.parametrize("seed", range(12))
def test_random_markets_settle_securely(seed, options):
    model, customers = random_model(seed, options)
    for stage in traded(model, customers, products=20, seed=seed):
        assert (stage.status == Status.OPTIMAL).all()
        assert (worst(model.grid().excess(stage.envelopes)) <= SECURE).all()
    assert (stage.welfare > 0).all()


def test_a_product_does_not_depend_on_its_block():
    model, customers = random_model(1, Ac())
    rng, bounds = np.random.default_rng(0), Bounds.of(customers)
    ratings, sources = rng.uniform(40, 120, (12, 8)), rng.uniform(0.97, 1.06, (1, 8))
    initial, grid = allocated(model.grid(ratings, sources), bounds, 8)
    book = lively_book(initial.envelopes, len(customers), 0)
    together = cleared(grid, initial.envelopes, book, len(customers)).envelopes
    for product in np.arange(8)[:, None]:
        alone, grid = allocated(model.grid(ratings[:, product], sources[:, product]), bounds)
        clearing = cleared(grid, alone.envelopes, book.take(product), len(customers))
        assert clearing.envelopes.reach == pytest.approx(together.reach[:, product], abs=1e-6)
