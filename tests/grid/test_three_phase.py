"""The unbalanced model, with OpenDSS as the judge."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from seculex_batch.allocation.bounds import Bounds
from seculex_batch.allocation.given import accept
from seculex_batch.grid.limits import Envelopes, worst
from seculex_batch.grid.three_phase import ThreePhase
from seculex_batch.io.case import Horizon
from seculex_batch.io.opendss_source import OpenDss as Reader
from seculex_batch.io.scenario.uptake import Uptake
from seculex_batch.status import Status
from tests.grid.judges import FEEDERS, OpenDss, master_file
from tests.grid.trading import own_corners, points, random_points, traded

BASE_VOLTS = {"ieee_eu_lv": [416 / 3**0.5, 11000 / 3**0.5], "nando_lv28": [230, 22000 / 3**0.5]}


@cache
def feeder(name):
    pytest.importorskip("opendssdirect")
    path = master_file(name)
    case = Reader(path=str(path), uptake=Uptake(passive=0)).load(Horizon(hours=1), 0)
    return (
        case.network,
        replace(case.customers, power_factor=np.array(1.0), inverters=()),
        OpenDss(path, case.customers.names, BASE_VOLTS.get(name, [400 / 3**0.5, 11000 / 3**0.5])),
    )


def climbed(judge, kw, envelopes):
    """The most used after moving one customer at a time to its other limit, wherever that helps."""
    best = judge.used(kw[:, None])[0]
    for customer in range(len(kw)):
        other = kw.copy()
        other[customer] = (envelopes.lower + envelopes.upper)[customer, 0] - kw[customer]
        if (used := judge.used(other[:, None])[0]) > best:
            best, kw = used, other
    return best


@pytest.mark.parametrize("name", FEEDERS)
def test_the_extremes_of_a_power_flow_are_opendsss(name):
    network, customers, judge = feeder(name)
    grid, rng = ThreePhase(power_factor=0.95)(network, customers).grid(), np.random.default_rng(0)
    for mean in (-2, 0, 2):
        kw = rng.normal(mean, 3, (len(customers), 1))
        voltage, loading = judge.solve(kw[:, 0] * np.exp(1j * np.arccos(0.95)) / 0.95)
        excess, names = grid.excess(Envelopes(kw, kw))[:, 0], grid.limits.names.astype(str)
        # Upstream of a delta winding, the voltages that count may be those between the phases.
        is_low, voltage = network.node_kv[grid.limits.node] < 1, voltage[judge.volts < 1000]
        under, over = (
            excess[np.char.endswith(names, f"{e}voltage") & is_low].max() for e in ("under", "over")
        )
        assert [0.9 * (1 - under), 1.1 * (1 + over)] == pytest.approx(
            [voltage.min(), voltage.max()], abs=1e-6
        )
        # A polygon may overstate a current by 2 %.
        assert -1e-5 < (1 + excess[grid.limits.branch >= 0].max()) / loading.max() - 1 < 0.02
    assert len(set(names)) == len(names)


@pytest.mark.parametrize("name", FEEDERS)
def test_envelopes_hold_in_opendss_and_fill_the_network(name):
    network, customers, judge = feeder(name)
    model = ThreePhase()(network, customers)
    for stage in traded(model, customers):
        assert stage.status == Status.OPTIMAL
        envelopes = stage.envelopes
        kw = np.hstack([own_corners(model.grid(), envelopes, None), random_points(envelopes, 200)])
        used = judge.used(kw)
        most = climbed(judge, kw[:, used.argmax()], envelopes)
        assert used.max() >= 0.9 and max(used.max(), most) <= 1
    assert stage.welfare > 0


def test_reactive_envelopes_hold_in_opendss():
    network, customers, judge = feeder("street")
    model = ThreePhase(kvar_per_kw=0.3)(network, customers)
    envelopes = traded(model, customers)[1].envelopes
    kw, kvar = np.split(own_corners(model.grid(), envelopes, 60), 2)
    assert np.abs(kvar).max() > 0.1 and 0.9 <= judge.used(kw + 1j * kvar).max() <= 1


def test_envelopes_that_pass_at_two_corners_are_refused():
    network, customers, judge = feeder("street")
    grid, most = ThreePhase()(network, customers).grid(), np.full((len(customers), 1), 6.5)
    envelopes = Envelopes(-most, most)
    assert judge.used(points(envelopes, np.array([0, 1]))).max() < 1
    verdict = accept(grid, envelopes, Bounds.of(customers))
    assert verdict.status == Status.INSECURE
    assert grid.limits.names[verdict.limiting[0]].endswith("overvoltage")
    highest = judge.solve(own_corners(grid, envelopes, 1)[:, 0])[0].max()
    assert highest > 1.11 and highest / 1.1 - 1 == pytest.approx(verdict.margin[0], abs=1e-4)


def test_source_voltage_and_ratings_vary_by_product():
    network, customers, _ = feeder("street")
    most = np.full((len(customers), 2), 1.0)
    envelopes, ratings = Envelopes(-most, most), np.outer(network.limit_kw, [1, 0.02])
    varying = ThreePhase()(network, customers).grid(ratings, np.array([[1.09, 1.05]]))
    fixed = ThreePhase(v_source=1.09)(network, customers).grid()
    excess = varying.excess(envelopes)
    assert worst(excess)[0] == pytest.approx(worst(fixed.excess(envelopes))[0], abs=1e-7)
    assert excess[:, 1].max() > 0 and varying.limits.branch[excess[:, 1].argmax()] >= 0


def test_a_collapse_is_insecure():
    network, customers, _ = feeder("street")
    kw = np.full((len(customers), 2), 100.0)
    excess = ThreePhase()(network, customers).grid().excess(Envelopes(kw * [0, 1], kw))
    assert np.isposinf(worst(excess)).all()
