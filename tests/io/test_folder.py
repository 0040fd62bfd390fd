import pickle

import numpy as np
import pytest

from seculex_batch.errors import InputError
from seculex_batch.io.case import Horizon
from seculex_batch.io.folder import Folder, Paper
from tests.io.cases import noted, values

LINES = "from,to,limit_kw\nT,B,60\n"
CUSTOMERS = "customer,node,contract_lower_kw,contract_upper_kw,weight,passive\nA,B,-30,15,1,no\n"
ORDERS = "id,customer,type,bound,power,quantity,price,time\n"
ORDER = "1,A,buy,lower,active,2,0.1,2024-06-21 12:00\n"
PROFILES = "time,customer,load_kw,pv_kw\n2024-06-21 12:00,A,1,0\n2024-06-21 12:00,Z,1,0\n"
ENVELOPES = "customer,lower_kw,upper_kw\nA,-1,1\n"


def test_the_papers_example():
    case = Paper().load(Horizon(), 0)
    net = values(case.load_kw) - values(case.pv_kw) + values(case.battery_kw)
    assert net[:, 0].tolist() == [8, -21, -26, -30]
    assert values(case.pv_kw).sum() == 71
    assert case.network.limit_kw.tolist() == [60, *[np.inf] * 4]
    assert case.customers.contract_lower_kw.tolist() == [0, -30, -30, -30]
    book = case.orders.book(range(1))
    assert book.quantity[:, 0].tolist() == [1, 6, 6]
    assert book.price[:, 0].tolist() == [0.03, 0.02, 0.02]
    assert book.is_buy[:, 0].tolist() == [True, True, False]
    assert not book.is_upper.any()


def test_defaults_are_applied_and_listed(load, tmp_path):
    case = load(
        settings={"export_price": 0.05}, lines="from,to,limit_kw,colour\nT,B,9,red\nB,N1,,\n"
    )
    assert len(case.time) == 1
    assert case.customers.export_price.tolist() == [0.05, 0.05]
    assert case.customers.guaranteed_upper_kw.tolist() == [0, 0]
    for words in ("0.05 €/kWh", "no limit for 1 line (B-N1)", "ignored column (colour)", "it is T"):
        assert noted(case, words)
    assert str(tmp_path).encode() not in pickle.dumps(case)


def test_loops_and_parallel_lines_are_kept_and_the_root_is_a_setting(load):
    network = load(settings={"root": "N1"}, lines=LINES + "T,B,60\nB,N1,5\nN1,T,5\n").network
    assert network.branches.tolist() == ["T-B", "T-B #2", "B-N1", "N1-T"]
    assert network.nodes[network.sources].tolist() == ["N1"]


def test_impedance_keeps_its_per_unit_value_whichever_way_a_row_runs(load):
    lines = "from,to,limit_kw,r_ohm,x_ohm,kv\nB,T,400,0.004,0.016,0.4\nN1,T,900,2,1,20\n"
    network = load(lines=lines).network
    per_unit = network.impedance_ohm / network.node_kv[network.to_node] ** 2
    np.testing.assert_allclose(per_unit, [0.025 + 0.1j, 0.005 + 0.0025j])


def test_without_profiles_the_products_are_the_times_of_the_orders(load):
    later = ORDER.replace("12:00", "12:30")
    case = load(orders=ORDERS + later + ORDER + later.replace("12:30", "18:00"))
    assert case.time.astype("M8[m]").astype(str).tolist() == [
        f"2024-06-21T{clock}" for clock in ("12:00", "12:30", "18:00")
    ]
    assert case.step_minutes == 30
    assert case.orders.product.tolist() == [1, 0, 2]


def test_a_narrower_horizon_leaves_orders_out_aloud(load):
    case = load(Horizon(hours=1), orders=ORDERS + ORDER + ORDER.replace("12:00", "13:00"))
    assert case.orders.product.tolist() == [0]
    assert noted(case, "1 rows outside the horizon")


def test_order_events_become_minutes_from_the_product(load):
    header = ORDERS.replace("\n", ",submitted,cancelled\n")
    book = load(orders=header + ORDER.replace("\n", ",2024-06-21T12:30+02:00,\n")).orders.orders
    assert book.submitted[0, 0] == -90
    assert np.isnan(book.cancelled[0, 0])
    assert book.expires is None


def test_envelopes_without_times_hold_throughout_and_passive_customers_need_none(load):
    case = load(
        customers=CUSTOMERS + "Z,B,0,9,1,yes\n",
        profiles=PROFILES + "2024-06-21 13:00,A,1,0\n2024-06-21 13:00,Z,1,0\n",
        envelopes=ENVELOPES,
    )
    np.testing.assert_equal(values(case.lower_kw), [[-1, -1], [np.nan, np.nan]])


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"lines": LINES + "B,B,5\n"}, "lines.csv: row 3: to is 'B', the same as from"),
        ({"lines": LINES + "X,N1,5\n"}, "row 3: X-N1 is not connected to the source 'T'"),
        ({"lines": LINES + "B,N1,0\n"}, "row 3: limit_kw is '0'; it must be positive"),
        ({"lines": LINES + "B,N1,NaN\n"}, "row 3: limit_kw is 'NaN', not a finite number"),
        ({"lines": LINES + "B,N1,1e999\n"}, "row 3: limit_kw is '1e999', not a finite number"),
        ({"customers": None}, "there is no customers.csv"),
        ({"customers": CUSTOMERS + "A,B,0,1,1,no\n"}, "row 3: duplicate of row 2: customer 'A'"),
        ({"customers": CUSTOMERS + "Z,Q,0,1,1,no\n"}, "row 3: node is 'Q': unknown node"),
        ({"customers": CUSTOMERS + "Z,B,5,9,1,no\n"}, "row 3: contract_lower_kw is '5', above"),
        ({"customers": CUSTOMERS + "Z,B,-5,-1,1,no\n"}, "guaranteed_upper_kw is not given, above"),
        ({"customers": CUSTOMERS + "Z,B,0,1,0,no\n"}, "row 3: weight is '0'"),
        ({"customers": CUSTOMERS + "Z,B,0,1,1,maybe\n"}, "row 3: passive is 'maybe'"),
        ({"customers": CUSTOMERS + "Z,B,0,1,1,yes\n"}, "row 3: a passive customer follows"),
        ({"orders": ORDERS + ORDER * 2}, "orders.csv: row 3: duplicate of row 2: order id 1"),
        ({"orders": ORDERS + ORDER.replace("A", "Q")}, "row 2: customer is 'Q': unknown customer"),
        ({"orders": ORDERS + ORDER.replace(",2,", ",-2,")}, "row 2: quantity is '-2'"),
        ({"orders": ORDERS + ORDER.replace("buy", "bid")}, "type is 'bid'; it must be buy or sell"),
        ({"orders": ORDERS + "-" + ORDER}, "row 2: id is '-1'"),
        (
            {"orders": ORDERS + ORDER.replace("12:00", "12:10"), "profiles": PROFILES},
            "row 2: time is '2024-06-21 12:10', which is not the start of a product",
        ),
        (
            {
                "customers": CUSTOMERS + "Z,B,0,9,1,yes\n",
                "profiles": PROFILES,
                "orders": ORDERS + ORDER.replace("A", "Z"),
            },
            "row 2: customer is 'Z', who is passive",
        ),
        ({"envelopes": ENVELOPES}, "envelopes.csv: customer 'Z' has no envelope"),
        ({"envelopes": ENVELOPES + "Z,2,1\n"}, "row 3: lower_kw 2 is above upper_kw 1"),
        ({"envelopes": ENVELOPES + "Z,0,1\nZ,0,2\n"}, "row 4: duplicate of row 3"),
        ({"profiles": PROFILES.replace("Z,1", "Z,-1")}, "row 3: load_kw is '-1'"),
        (
            {"profiles": PROFILES.replace("pv_kw", "battery_kw").replace("Z,1,0", "Z,1,4")},
            "exceeds",
        ),
    ],
)
def test_bad_input_names_its_row_and_cause(refusal, tables, cause):
    assert cause in refusal(**tables)


def test_all_faults_of_a_file_come_together_in_row_order(refusal):
    message = refusal(customers=CUSTOMERS + "Z,Q,0,x,1,no\nA,B,0,1,-1,no\n")
    assert [line.split(":")[0].strip() for line in message.splitlines()[1:]] == [
        *["row 3"] * 2,
        *["row 4"] * 2,
    ]


@pytest.mark.parametrize(
    "settings",
    [
        {"timezone": "Mars/Olympus"},
        {"gaps": "ignore"},
        {"encoding": "klingon"},
        {"import_price": np.nan},
        {"columns": {"Zeit": "time"}},
        {"root": "nowhere"},
    ],
)
def test_a_bad_setting_is_named(refusal, settings):
    assert f"network.{next(iter(settings))}" in refusal(settings=settings)


def test_a_missing_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot open the input folder"):
        Folder(folder=str(tmp_path / "absent")).load(Horizon(), 0)


def test_a_curve_is_found_however_its_accents_are_composed(load):
    customers = "customer,node,contract_lower_kw,contract_upper_kw,inverter_control\n"
    curves = "curve,voltage_pu,kw_share\nSu\u0308d,1.06,1\nSu\u0308d,1.1,0.2\n"
    case = load(customers=customers + "A,B,-30,15,S\xdcD\n", curves=curves)
    assert [inverter.kva for inverter in case.customers.inverters] == [30]
