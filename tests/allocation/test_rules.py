import numpy as np
import pytest
from scipy.optimize import minimize

from seculex_batch.allocation.alpha_fair import AlphaFair
from seculex_batch.allocation.bounds import Bounds
from seculex_batch.allocation.max_total import MaxTotal
from seculex_batch.allocation.per_side import PerSide
from seculex_batch.allocation.priority import Priority
from seculex_batch.allocation.rule import allocate_by
from seculex_batch.allocation.uniform import Equal, ProRata
from seculex_batch.grid.dc import Dc
from seculex_batch.lp.solvers import Pdhg
from seculex_batch.status import Status
from tests import reference
from tests.feeders import customers_at, random_feeder, tree_network

SOLVER = Pdhg(rescue=False)
every_kind = pytest.mark.parametrize("kind", ["thermal", "voltage", "mixed"])


class Program:
    """One product of a random feeder over the variables (upper, lower), and a rule's answer."""

    def __init__(self, feeder, product, envelopes):
        self.A, self.b = reference.security_rows(feeder.G, feeder.h[:, product])
        self.customers, eye = feeder.customers, np.eye(len(feeder.customers))
        self.bounds = reference.contract_bounds(feeder.customers)
        self.to_width, self.to_reach = np.hstack([eye, -eye]), np.kron(np.diag([1, -1]), eye)
        self.reach = envelopes.reach[:, product]
        self.width = self.to_width @ self.to_reach @ self.reach


def programs(rule, kind, seeds=10):
    for seed in range(seeds):
        feeder = random_feeder(seed, kind, products=2)
        allocation = allocate_by(rule, feeder.limits, feeder.bounds, SOLVER)
        assert (allocation.status == Status.OPTIMAL).all()
        assert reference.worst_excess(feeder.G, feeder.h, allocation.envelopes) <= 1e-9
        yield from (Program(feeder, product, allocation.envelopes) for product in range(2))


@every_kind
def test_per_side(kind):
    for p in programs(PerSide(), kind):
        assert p.reach == pytest.approx(
            reference.lexmaxmin(p.A, p.b, p.bounds, p.to_reach), abs=1e-6
        )


@every_kind
def test_max_total_is_the_fairest_of_the_largest(kind):
    for p in programs(MaxTotal(), kind):
        total = p.to_width.sum(axis=0)
        best = -reference.maximise(total, p.A, p.b, p.bounds).fun
        assert p.width.sum() == pytest.approx(best, abs=1e-6)
        if kind == "thermal":
            face = np.vstack([p.A, -total]), np.append(p.b, 1e-9 - best)
            assert p.reach == pytest.approx(
                reference.lexmaxmin(*face, p.bounds, p.to_reach), abs=1e-6
            )


@pytest.mark.parametrize("kind", ["thermal", "voltage"])
def test_priority(kind):
    for p in programs(Priority(), kind):
        A, b = p.A, p.b
        for weight in np.unique(p.customers.weight)[::-1]:
            members = p.customers.weight == weight
            expected = reference.lexmaxmin(A, b, p.bounds, p.to_width[members])
            assert p.width[members] == pytest.approx(expected, abs=1e-6)
            A, b = np.vstack([A, -p.to_width[members]]), np.append(b, 1e-10 - expected)


@every_kind
@pytest.mark.parametrize("rule", [Equal, ProRata])
@pytest.mark.parametrize("symmetric", [True, False])
def test_uniform_rules_match_bisection(kind, rule, symmetric):
    for p in programs(rule(symmetric), kind):
        least, most = np.sort(np.abs(p.bounds), axis=1).T
        rate, reach = (most if rule is ProRata else 1.0), least
        is_import = np.arange(len(most)) < len(most) // 2
        for moving in [True] if symmetric else [True, is_import, ~is_import]:
            low, high, ceiling = 0.0, 50.0, np.where(moving, most, reach)
            for _ in range(60):
                middle = (low + high) / 2
                fits = p.A @ p.to_reach @ np.clip(rate * middle, reach, ceiling) <= p.b + 1e-11
                low, high = (middle, high) if fits.all() else (low, middle)
            reach = np.clip(rate * low, reach, ceiling)
        assert p.reach == pytest.approx(reach, abs=1e-6)


@every_kind
@pytest.mark.parametrize("alpha", [0.3, 1.0, 2.0, 5.0])
def test_alpha_fair_widths_cannot_be_improved_along_their_gradient(kind, alpha):
    # A concave utility is at its maximum exactly when its own linearisation is.
    for p in programs(AlphaFair(alpha), kind):
        slope = p.customers.weight * p.width**-alpha
        slope /= slope.max()
        best = -reference.maximise(slope @ p.to_width, p.A, p.b, p.bounds).fun
        assert slope @ p.width == pytest.approx(best, rel=1e-6)


def test_proportional_fairness_matches_slsqp():
    for p in programs(AlphaFair(), "voltage", seeds=6):
        weight, start = p.customers.weight, np.sum(np.array(p.bounds) * 0.01, axis=1)
        result = minimize(
            lambda x, p=p, weight=weight: -weight @ np.log(np.maximum(p.to_width @ x, 1e-9)),
            start,
            jac=lambda x, p=p, weight=weight: (
                -(weight / np.maximum(p.to_width @ x, 1e-9)) @ p.to_width
            ),
            bounds=p.bounds,
            constraints={
                "type": "ineq",
                "fun": lambda x, p=p: p.b - p.A @ x,
                "jac": lambda _, p=p: -p.A,
            },
            method="SLSQP",
            options={"ftol": 1e-14, "maxiter": 1000},
        )
        assert p.width == pytest.approx(p.to_width @ result.x, abs=1e-3)


@pytest.mark.parametrize(("alpha", "expected"), [(1.0, [4, 16]), (2.0, [20 / 3, 40 / 3])])
def test_alpha_fair_shares_by_the_root_of_the_weights(alpha, expected):
    customers = customers_at([1, 1], weight=[1, 4])
    limits = Dc()(tree_network([0], [10]), customers).grid().limits
    envelopes = allocate_by(AlphaFair(alpha), limits, Bounds.of(customers), SOLVER).envelopes
    assert (envelopes.upper - envelopes.lower)[:, 0] == pytest.approx(expected, abs=1e-7)


def test_priority_is_exact_beside_a_huge_contract():
    customers = customers_at(
        [1] * 4, contract_upper_kw=[0.1, 1e9, 0.7, 5], contract_lower_kw=0.0, weight=[3, 1, 2, 1]
    )
    limits = Dc()(tree_network([0], [1.1]), customers).grid().limits
    envelopes = allocate_by(Priority(), limits, Bounds.of(customers), SOLVER).envelopes
    assert envelopes.upper[:, 0] == pytest.approx([0.1, 0.15, 0.7, 0.15], abs=1e-9)


def test_a_share_of_no_contract_leaves_a_customer_at_its_guarantee():
    customers = customers_at(
        [1, 1],
        contract_lower_kw=[-10, 0],
        guaranteed_lower_kw=[-5, 0],
        guaranteed_upper_kw=[-5, 10],
        contract_upper_kw=[0, 20],
    )
    limits = Dc()(tree_network([0], [5]), customers).grid().limits
    envelopes = allocate_by(ProRata(), limits, Bounds.of(customers), SOLVER).envelopes
    assert envelopes.reach[:, 0] == pytest.approx([-5, 10, 5, 0])


@pytest.mark.parametrize(
    "rule", [PerSide(), Equal(), ProRata(), MaxTotal(), AlphaFair(), Priority()], ids=repr
)
def test_guarantees_that_fill_a_line_exactly_are_kept(rule):
    customers = customers_at([1, 1, 0], guaranteed_upper_kw=5.0)
    limits = Dc()(tree_network([0], [10]), customers).grid().limits
    envelopes = allocate_by(rule, limits, Bounds.of(customers), SOLVER).envelopes
    assert envelopes.upper[:2, 0] == pytest.approx([5, 5], abs=1e-7)
    assert envelopes.lower[:2, 0] == pytest.approx([-5, -5], abs=1e-7)
