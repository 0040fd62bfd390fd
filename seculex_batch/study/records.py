"""Results under the names and conventions of the store."""

from typing import Any

import numpy as np

from seculex_batch.allocation.rule import Allocation
from seculex_batch.grid.limits import Envelopes
from seculex_batch.grid.two_corners import TwoCorners
from seculex_batch.market.book import OrderBook
from seculex_batch.market.continuous import Continuous
from seculex_batch.market.exchange import Trading
from seculex_batch.store.layout import VARIABLES
from seculex_batch.study.definition import Study

_CLEARING = ("accepted", "remaining", "welfare", "gap", "shadow_price")


def variable_names(study: Study) -> list[str]:
    """The variables that this study's blocks write."""
    absent = set()
    if not study.settlement.fee:
        absent |= {"fee"}
    if not study.rule.is_sold:
        absent |= {"allocation_payment"}
    if not isinstance(study.market, Continuous):
        absent |= {"order_submitted", "rejected"}
    if not study.model.kvar_per_kw:
        absent |= {name for name in VARIABLES if "reactive" in name}
    if study.audit is None:
        absent |= {"initial_audit_margin", "audit_margin"}
    if not isinstance(study.model, TwoCorners):
        absent |= {"initial_box_margin", "box_margin"}
    if study.case.load_kw is None:
        absent |= {"load", "pv"} | {k for k, v in VARIABLES.items() if "scheme" in v.dims}
    return [name for name in VARIABLES if name not in absent]


def envelope_record(prefix: str, envelopes: Envelopes, customers: int) -> dict[str, np.ndarray]:
    record = {}
    for side, values in vars(envelopes).items():
        record[prefix + side] = values[:customers]
        if len(values) > customers:
            record[f"{prefix}reactive_{side}"] = values[customers:]
    return record


def market_record(
    book: OrderBook, allocation: Allocation, trading: Trading, optimal: np.ndarray, products: range
) -> dict[str, Any]:
    clearing, present = trading.clearing, book.id >= 0
    labels = {
        "order_id": book.id,
        "order_customer": book.customer.astype(np.int32),
        "order_type": (~book.is_buy).astype(np.int8),
        "order_bound": book.is_upper.astype(np.int8),
        "order_power": book.is_reactive.astype(np.int8),
    }
    outcome = {name: getattr(clearing, name) for name in _CLEARING}
    outcome["payment"] = trading.payments.amount
    if allocation.payment is not None:
        outcome["allocation_payment"] = allocation.payment
        outcome["payment"] = outcome["payment"] + allocation.payment
    if not optimal.all():
        outcome = {name: np.where(optimal, values, np.nan) for name, values in outcome.items()}
    record = {name: np.where(present, values, -1) for name, values in labels.items()}
    record |= (
        {"order_quantity": book.quantity, "order_price": book.price} | outcome | trading.extras
    )
    if log := trading.extras.get("trades"):
        record["trades"] = log | {"product": log["product"] + products.start}
    return record
