"""Results under the names and conventions of the store."""

import numpy as np

from seculex_batch.grid.limits import Envelopes
from seculex_batch.io.store_layout import VARIABLES
from seculex_batch.market.book import OrderBook
from seculex_batch.market.clearing import Clearing
from seculex_batch.study.plan import Study


def variable_names(study: Study) -> list[str]:
    """The variables that this study's blocks write."""
    absent = {"largest_total_width", "fee", "allocation_payment", "order_submitted", "rejected"}
    if not study.model.kvar_per_kw:
        absent |= {name for name in VARIABLES if "reactive" in name}
    if study.audit is None:
        absent |= {"initial_audit_margin", "audit_margin"}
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


def book_record(book: OrderBook, clearing: Clearing) -> dict[str, np.ndarray]:
    labels = {
        "order_id": book.id,
        "order_customer": book.customer.astype(np.int32),
        "order_type": (~book.is_buy).astype(np.int8),
        "order_bound": book.is_upper.astype(np.int8),
        "order_power": book.is_reactive.astype(np.int8),
    }
    present = book.id >= 0
    return {name: np.where(present, values, -1) for name, values in labels.items()} | {
        "order_quantity": book.quantity,
        "order_price": book.price,
        "accepted": clearing.accepted,
        "remaining": clearing.remaining,
    }
