"""The optimum, what ANM sees, what really flows, and who pays."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import seculex_batch as sx
from seculex_batch.report.digest import Digest
from seculex_batch.report.verdict import verdict
from seculex_batch.schemes.optimum import span, span_search
from seculex_batch.schemes.optimum.best_response import cheapest_storage
from tests.grid.owners import studied
from tests.schemes.plain_optimum import least_loss
from tests.schemes.villages import PERFECT, TERMS, folder, village

TWO = f"{TERMS}\nA,B,-30,15\nB,B,-30,15\n"
LINE = "from,to,limit_kw\nT,B,10\n"
ORDERS = "id,customer,type,bound,power,quantity,price,time\n"


def said(results):
    return " ".join(remark.text for remark in verdict(Digest.of(results)))


@pytest.mark.parametrize(("seed", "solver"), [(0, "pdhg"), (1, "pdhg"), (2, "pdhg"), (3, "highs")])
def test_the_optimum_is_a_plain_programs_and_no_secure_scheme_beats_it(tmp_path, seed, solver):
    homes = village(tmp_path, seed)
    values = studied(*homes.keys, f"solver={solver}", "orders=none")[1]
    least, found = least_loss(*homes.program), values["optimum_loss"].sum()
    assert least > 1 and found == pytest.approx(least, rel=1e-3)
    assert values["optimum_gap"].sum() <= 1e-3 * least and not values["rescues"].any()
    assert (values["opportunity_loss"][1:].sum(axis=(1, 2)) >= least).all()


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_large_networks_long_steps_and_repair_give_the_same_optimum(tmp_path, monkeypatch, seed):
    homes, lengths, losses = village(tmp_path, seed), [], []
    steps, repaired = span.Steps.dispatch, span_search.repaired

    def counted(own):
        lengths.append((found := steps(own)).upper.car.shape[1])
        return found

    def checked(own, *given):
        if (x := repaired(own, *given)) is not None:
            gained = own.gain * x.charge - own.drain * x.discharge
            assert np.diff(x.stored) == pytest.approx(gained, abs=1e-9)
            charged = (own.plugged * x.car[:, None]).sum(axis=2) + x.short + x.spare
            assert charged == pytest.approx(own.own_bounds[-1], abs=1e-9)
            assert all(
                (a >= -1e-9).all() and (a <= b + 1e-9).all()
                for a, b in zip(x, own.upper, strict=True)
            )
            losses.append(own.cost_of(x))
        return x

    for name, value in {"_SMALL": 0, "_FIRST_ITERATIONS": 32, "_WORTH_REPAIR": 1e9}.items():
        monkeypatch.setattr(span_search, name, value)
    monkeypatch.setattr(span, "_ONE_PART", 0)
    monkeypatch.setattr(span.Steps, "dispatch", counted)
    monkeypatch.setattr(span_search, "repaired", checked)
    values, least = studied(*homes.keys, "orders=none")[1], least_loss(*homes.program)
    assert (
        values["optimum_loss"].sum() == pytest.approx(least, rel=1e-3)
        and not values["rescues"].any()
    )
    assert min(lengths) < 96 and losses and min(losses) >= least - 1e-6


def test_a_batterys_least_cost_at_given_prices_is_a_plain_programs():
    rng, count = np.random.default_rng(0), 9
    for _ in range(30):
        price, kw = (
            rng.normal(size=(1, count)) * (rng.random(count) < 0.7),
            rng.uniform(1, 6, (1, count)),
        )
        gain, most, least = (
            rng.uniform(0.8, 1, (1, 1)),
            np.full((1, count + 1), 8.0),
            np.zeros((1, count + 1)),
        )
        if rng.random() < 0.5:
            least[0, 0] = most[0, 0] = 3.0
        eye, change = np.eye(count), np.diff(np.eye(count + 1), axis=0)
        box = [*[(0, None)] * 2 * count, *zip(least[0], most[0], strict=True)]
        converter, balance = (
            np.hstack([eye, eye, 0 * change]),
            np.hstack([-gain * eye, eye / gain, change]),
        )
        best = linprog(
            np.r_[price[0], -price[0], 0 * most[0]], converter, kw[0], balance, 0 * kw[0], box
        )
        assert cheapest_storage(price, kw, gain, 1 / gain, least, most) == pytest.approx(
            best.fun, abs=1e-8
        )


def test_cutting_the_horizon_into_spans_never_raises_the_optimum(tmp_path, monkeypatch):
    from seculex_batch.study.stages import yardstick

    monkeypatch.setattr(yardstick, "_LONGEST_DAYS", 1)
    homes = village(tmp_path, 4)
    found = studied(*homes.keys, "solver=highs", "orders=none")[1]["optimum_loss"].sum()
    assert 0.5 * least_loss(*homes.program) < found <= least_loss(*homes.program) + 1e-6


def test_the_planner_takes_several_spans_in_one_call_as_on_a_gpu(tmp_path, monkeypatch):
    from seculex_batch.schemes.optimum import dispatch_kernel

    widths = []
    monkeypatch.setattr(dispatch_kernel, "lanes_for", lambda *_, **__: widths.append(2) or 2)
    homes = village(tmp_path, 0, days=2)
    found = studied(*homes.keys, "orders=none")[1]["optimum_loss"].sum()
    assert widths and found == pytest.approx(least_loss(*homes.program), rel=1e-3)


def test_a_late_anm_lets_a_step_through(tmp_path):
    keys = folder(tmp_path, [[0] * 4], [[3, 9, 9, 3]], f"{TERMS}\nA,B,-15,15\n", minutes=15)
    values = studied(*keys, "horizon.step_minutes=15", "anm.delay_minutes=15", "solver=highs")[1]
    assert values["overload"][1] == pytest.approx([-0.4, 0.8, 0, -0.4])
    assert values["curtailment"][1, 0] == pytest.approx([0, 0, 4, 0])
    noisy = studied(*keys, "horizon.step_minutes=15", "anm.measurement_error=0.3", "solver=highs")[
        1
    ]
    assert noisy["overload"][1, 1:3].max() <= 0.8 and noisy["curtailment"][1].sum() <= 8 + 1e-9


def test_peaks_within_a_product_count_if_they_are_metered(tmp_path):
    keys = (
        *folder(tmp_path, [[1, 1, 1, 9]], [[0] * 4], f"{TERMS}\nA,B,0,15\n", minutes=15),
        "horizon.step_minutes=60",
        "solver=highs",
    )
    assert not studied(*keys)[1]["shedding"].any()
    values = studied(*keys, "horizon.meter_minutes=15")[1]
    assert values["shedding"].ravel() == pytest.approx([0, 1, 1, 1, 1])
    assert values["overload"][0] == pytest.approx(0.8)
    with pytest.raises(sx.InputError, match="does not divide"):
        studied(*keys, "horizon.meter_minutes=25")


@pytest.mark.parametrize("orders", ["needs", "plans"])
def test_a_negative_price_makes_shedding_no_gain(tmp_path, orders):
    prices = (
        "time,import_price,export_price\n2024-06-01 00:00,-0.2,-0.2\n2024-06-01 01:00,-0.2,-0.2\n"
    )
    keys = folder(
        tmp_path, [[8, 8], [1, 1]], [[0, 0]] * 2, TWO.replace("-30", "0"), LINE, prices=prices
    )
    values = studied(*keys, f"orders={orders}", *PERFECT, "solver=highs")[1]
    assert values["shedding"].sum(axis=(1, 2)) == pytest.approx([0, 0, 6, 6, 0])
    assert values["opportunity_loss"][2].sum() == pytest.approx(6 * 0.3)


def test_a_seller_who_does_not_deliver_is_named_and_not_paid_for_it(tmp_path):
    orders = f"{ORDERS}1,A,buy,lower,active,9,0.05,2024-06-01 00:00\n"
    orders += "2,B,sell,lower,active,9,0.02,2024-06-01 00:00\n"
    keys = folder(tmp_path / "in", [[0], [1]], [[14], [0]], TWO, LINE, orders=orders)
    results = sx.run(*keys, "solver=highs", f"output={tmp_path}/out")
    assert results.outside_envelope.values[0] == pytest.approx([0, -3])
    assert results.payment.values[0] == pytest.approx([9 * 0.05, -6 * 0.02])
    assert "optimal and secure" in said(results)
    assert "overloaded in 1 hour: T-B export by up to 30 %" in said(results)
    assert "not paid for it: B." in said(results)


def test_the_operators_error_lets_a_passive_customer_overload_the_line(tmp_path):
    customers = f"{TERMS},passive\nA,B,0,15,0\nB,B,0,15,1\n"
    keys = folder(tmp_path, [[15] * 24, [4] * 24], [[0] * 24] * 2, customers, LINE)
    keys += ("allocation.passive_margin=0", "orders=none", "solver=highs")
    assert studied(*keys)[1]["overload"][-1] == pytest.approx(0, abs=1e-9)
    values = studied(*keys, "allocation.forecast_error=0.2")[1]
    assert values["overload"][-1] == pytest.approx((4 - values["upper"][1]) / 10)
    assert 0.1 < np.std(values["upper"][1] / 4) < 0.3 and (values["security_margin"] <= 1e-9).all()


def test_a_collapse_without_control_is_named_and_the_rest_compared(tmp_path):
    lines = "from,to,limit_kw,r_ohm,x_ohm,kv\nT,B,500,1,0,0.4\n"
    keys = folder(tmp_path / "in", [[60]], [[0]], f"{TERMS}\nA,B,0,90\n", lines)
    results = sx.run(*keys, "physics=ac", "solver=highs", f"output={tmp_path}/out")
    assert "voltage collapses in 1 hour" in said(results)
    shed = pd.read_csv(tmp_path / "out/summary.csv").shed_kwh
    assert shed[1:].tolist() == pytest.approx([60 - 14.4] * 4, rel=0.01)
    assert results.optimum_shedding.values.item() <= shed[1:].min()


def test_marginal_prices_include_losses(tmp_path):
    lines = "from,to,limit_kw,r_ohm,x_ohm,kv\nT,B,80,0.004,0.01,0.4\nB,F,200,0.2,0.05,0.4\n"
    orders = f"{ORDERS}1,B,buy,upper,active,45,0.4,2024-06-01 00:00\n"
    orders += "2,A,sell,upper,active,70,0.1,2024-06-01 00:00\n"
    given = "customer,lower_kw,upper_kw\nA,0,72\nB,0,6\n"
    customers = f"{TERMS}\nA,B,0,99\nB,F,0,99\n"
    keys = folder(
        tmp_path / "in", [[0], [0]], [[0], [0]], customers, lines, orders=orders, envelopes=given
    )
    results = sx.run(
        *keys, "physics=ac", "settlement=marginal", "solver=highs", f"output={tmp_path}/out"
    )
    (near, far), (bought, sold) = results.payment.values[0], results.accepted.values[0]
    voltage = 0.5 + (0.25 - 0.2 * 51 / 160) ** 0.5
    assert sold > bought == 45 and near == pytest.approx(-0.1 * sold) and near + far >= 0
    assert far / 45 == pytest.approx(0.1 / (2 * voltage - 1), rel=0.01)
    assert pd.read_csv(tmp_path / "out/metrics.csv").price_of_fairness[0] >= 0


def test_bills_add_up_and_the_loss_is_split(tmp_path):
    homes = village(tmp_path / "in", 5)
    keys = "orders=plans", "orders.participation=0.5", "solver=highs", f"output={tmp_path}/out"
    results = sx.run(*homes.keys, *keys)
    bills, metrics = (pd.read_csv(tmp_path / f"out/{name}.csv") for name in ("benefits", "metrics"))
    energy = results.energy_bill.sel(scheme="seculex").sum("time").values
    paid = results.payment.sum("time").values
    assert bills.seculex_bill_eur.values == pytest.approx(energy + paid - paid.mean())
    assert (bills.orders > 0).sum() == 3 and 0 < metrics.bids_filled[0] < 1
    perfect = studied(
        *homes.keys, "orders=plans", *PERFECT, "orders.memory_days=0", "solver=highs"
    )[1]
    assert metrics.paper_loss_eur[0] == pytest.approx(perfect["opportunity_loss"][-1].sum())
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert all(
        words in page for words in ("loss by cause", "50 % of the active ones trade", "Non-traders")
    )
