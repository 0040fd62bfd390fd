from dataclasses import replace

import numpy as np
import pytest

from seculex_batch.grid.dc import Dc
from seculex_batch.grid.limits import Envelopes
from seculex_batch.grid.model import Grid
from seculex_batch.lp.solvers import Highs, Pdhg, Simplex
from seculex_batch.market.settlement import Marginal
from seculex_batch.status import Status
from tests import reference
from tests.feeders import customers_at, one_line_exchange, random_exchange, tree_network

KINDS = ["thermal", "voltage", "mixed"]
every_solver = pytest.mark.parametrize(
    "solver",
    [Pdhg(rescue=False), Simplex(rescue=False), Highs(), Pdhg(crossover=False, rescue=False)],
    ids=["pdhg", "simplex", "highs", "pdhg_alone"],
)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("solver", "seeds", "euros", "kw"),
    [
        (None, 25, 1e-7, 1e-5),
        (Simplex(rescue=False), 25, 1e-7, 1e-5),
        (Highs(), 10, 1e-7, 1e-5),
        (Pdhg(crossover=False), 3, 1e-5, 1e-2),
    ],
    ids=["pdhg", "simplex", "highs", "pdhg_alone"],
)
def test_clearing_matches_the_plain_program(kind, solver, seeds, euros, kw):
    closed = 0
    for seed in range(seeds):
        feeder, exchange = random_exchange(seed, kind, solver)
        (clearing, _), book, initial = exchange.clear(), exchange.book, exchange.envelopes
        assert (clearing.status == Status.OPTIMAL).all() and clearing.gap.max() <= euros
        assert reference.worst_excess(feeder.G, feeder.h, clearing.envelopes) <= 1e-9
        assert (clearing.envelopes.lower <= clearing.envelopes.upper).all()
        assert (clearing.accepted >= 0).all() and (clearing.remaining >= 0).all()
        closed += (clearing.envelopes.upper - clearing.envelopes.lower < 1e-4).sum()
        for t, accepted in enumerate(clearing.accepted.T):
            start = (initial.lower[:, t], initial.upper[:, t])
            welfare, bought, sold = reference.ranked_clearing(
                feeder.G, feeder.h[:, t], *start, book, t
            )
            assert clearing.welfare[t] == pytest.approx(welfare, abs=euros, rel=0)
            assert accepted @ book.is_buy[:, t] == pytest.approx(bought, abs=kw)
            assert accepted @ ~book.is_buy[:, t] == pytest.approx(sold, abs=kw)
    assert closed or seeds < 10, "no sale went as far as lower = upper"


@pytest.mark.parametrize("kind", KINDS)
def test_fills_depend_on_neither_solver_nor_batch(kind):
    for seed in range(15):
        _, exchange = random_exchange(seed, kind)
        together, _ = exchange.clear()
        for product in (1, 4):
            alone, _ = replace(exchange, solver=Highs()).take(np.array([product])).clear()
            assert together.accepted[:, product] == pytest.approx(alone.accepted[:, 0], abs=1e-7)


@every_solver
def test_a_tie_goes_to_the_most_bought_and_nothing_is_taken_from_an_unneeded_seller(solver):
    orders = [(0, 3, 0.02), (1, -5, 0.02), (2, -5, 0.0)]
    clearing, _ = one_line_exchange(30, [10, 10, 10], orders, solver=solver).clear()
    assert clearing.accepted[:, 0] == pytest.approx([3, 0, 3], abs=1e-4)
    clearing, _ = one_line_exchange(30, [10, 10, 10], orders[:2], solver=solver).clear()
    assert clearing.accepted[:, 0] == pytest.approx([3, 3], abs=1e-4)


def test_spare_headroom_needs_no_seller_and_a_sale_stops_at_zero_width():
    clearing, _ = one_line_exchange(25, [10, 10], [(0, 40, 0.05), (1, -30, 0.01)]).clear()
    assert clearing.accepted[:, 0] == pytest.approx([15, 10])
    assert clearing.welfare == pytest.approx(15 * 0.05 - 10 * 0.01)


def test_the_lottery_favours_nobody():
    orders = [(0, 4, 0.05), *[(seller, -4, 0.01) for seller in (1, 2, 3)]]
    clearing, _ = one_line_exchange(40, [10] * 4, orders, products=900).clear()
    chosen = (clearing.accepted[1:] > 3.999).sum(axis=1)
    assert chosen.sum() == 900 and (abs(chosen - 300) < 50).all()  # 3.5 standard deviations


@pytest.mark.parametrize("solver", [Pdhg(), Pdhg(warm_up=500), Simplex(), Highs()])
def test_a_price_that_is_not_unique_is_the_lowest(solver):
    # Both orders are filled exactly, so any price from 0.01 to 0.05 would clear.
    clearing, _ = one_line_exchange(
        20, [10, 10], [(0, 4, 0.05), (1, -4, 0.01)], solver=solver
    ).clear()
    assert clearing.shadow_price.sum() == pytest.approx(0.01)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_extreme_prices_and_quantities(factor):
    orders = [(0, 1e9, 0.05 * factor), (1, -4, 0.01 * factor), (2, -1e9, 0.02 * factor)]
    clearing, _ = one_line_exchange(30.3, [10.1] * 3, orders).clear()
    assert clearing.accepted[:, 0] == pytest.approx([14.1, 4, 10.1], abs=1e-9)


def test_insecure_envelopes_are_not_traded_or_handed_on():
    exchange = one_line_exchange(20, [10, 10], [(0, 4, 0.05), (1, -4, 0.01)], products=3)
    upper = exchange.envelopes.upper + np.array([0, 1e-6, np.nan])
    clearing, _ = replace(exchange, envelopes=Envelopes(0 * upper, upper)).clear()
    assert clearing.status.tolist() == [Status.OPTIMAL, Status.INSECURE, Status.INSECURE]
    assert clearing.envelopes.upper[0] == pytest.approx([14, np.nan, np.nan], nan_ok=True)


def test_a_huge_idle_order_excuses_no_gap_and_a_failed_certificate_is_rescued():
    class Short(Pdhg):
        def __call__(self, part):
            outcome = super().__call__(part)
            return outcome._replace(x=outcome.x * 0.995)

    orders = [(0, 40, 2.0), (1, -1e6, 1e3)]
    clearing, _ = one_line_exchange(25, [10, 10], orders, solver=Short(crossover=False)).clear()
    assert clearing.status == Status.OPTIMAL and clearing.effort[2] == 1
    assert clearing.welfare == pytest.approx(10, abs=1e-9)


def test_rounding_left_in_a_full_limit_is_not_sold():
    clearing, _ = one_line_exchange(0.9, [0.3] * 3, [(0, 1, 0.05)]).clear()
    assert clearing.accepted == 0


@pytest.mark.parametrize("error", [0.999, 1.001], ids=["not_optimal", "not_secure"])
def test_a_solver_that_claims_a_wrong_answer_is_caught(error):
    class Careless(Highs):
        def __call__(self, part):
            outcome = super().__call__(part)
            return outcome._replace(x=outcome.x * error)

    clearing, _ = one_line_exchange(25, [10, 10], [(0, 40, 0.05)], solver=Careless()).clear()
    assert clearing.status == Status.NOT_CONVERGED and np.isnan(clearing.envelopes.upper).all()


@pytest.mark.parametrize("kind", KINDS)
def test_shadow_prices_depend_on_neither_solver_nor_batch(kind):
    # Whole kilowatts fill many limits exactly, so that many sets of prices fit.
    for seed in range(8):
        _, exchange = random_exchange(seed, kind, products=40)
        whole = Envelopes.from_reach(np.floor(exchange.envelopes.reach))
        exchange = replace(exchange, envelopes=whole)
        together, _ = exchange.clear()
        for product in range(0, 40, 3):
            alone, _ = replace(exchange, solver=Highs()).take(np.array([product])).clear()
            expected = pytest.approx(alone.shadow_price[:, 0], abs=1e-8)
            assert together.shadow_price[:, product] == expected


def test_two_full_lines_behind_a_full_transformer_take_the_cheaper_set_of_prices():
    # Each line's buyer takes 1 kW from its seller, and still wants more at 0.05. That price fits
    # on both lines, which are rated 10 kW each, or on the transformer, which has 20 kW left.
    customers = customers_at([2, 2, 3, 3])
    for transformer_kw, on_it in ((19.0, 0.05), (21.0, 0.0)):
        limits = Dc()(tree_network([0, 1, 1], [transformer_kw, 10, 10]), customers).grid().limits
        orders = [(0, 3, 0.05), (1, -1, 0.01), (2, 3, 0.05), (3, -1, 0.01)]
        exchange = one_line_exchange(20, [5] * 4, orders)
        bound = np.where(limits.branch[:, None] == 0, 20.0, limits.bound)
        clearing, _ = replace(exchange, grid=Grid(replace(limits, bound=bound))).clear()
        assert clearing.shadow_price[:3, 0] == pytest.approx([on_it, 0.05 - on_it, 0.05 - on_it])


@pytest.mark.parametrize(("seed", "factor"), [(17, 1e3), (18, 1e3), (39, 1e3), (39, 1.0)])
def test_marginal_payments_do_not_hang_on_rounding(seed, factor):
    _, exchange = random_exchange(seed, products=70)
    limits = exchange.grid.limits
    exchange = replace(
        exchange,
        grid=Grid(replace(limits, bound=factor * limits.bound, scale=factor * limits.scale)),
        envelopes=Envelopes.from_reach(factor * exchange.envelopes.reach),
        book=replace(exchange.book, quantity=factor * exchange.book.quantity),
    )
    by_highs = replace(exchange, solver=Highs())
    ours, theirs = (Marginal()(each, each.clear()[0]).amount for each in (exchange, by_highs))
    assert ours == pytest.approx(theirs, abs=1e-7)
