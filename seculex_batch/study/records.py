"""Results under the names and conventions of the store."""

from typing import Any

import numpy as np

from seculex_batch.allocation.max_total import largest_total_width
from seculex_batch.allocation.rule import Allocation
from seculex_batch.grid.limits import Envelopes, Limits, worst
from seculex_batch.grid.two_corners import TwoCorners
from seculex_batch.market.book import OrderBook
from seculex_batch.market.continuous import Continuous
from seculex_batch.market.exchange import Trading
from seculex_batch.status import EFFORTS, Status, optimal_if
from seculex_batch.store.layout import VARIABLES
from seculex_batch.study.definition import Study
from seculex_batch.study.inputs import BlockInputs, grid_of
from seculex_batch.tolerances import SECURE

_CLEARING = ("accepted", "remaining", "welfare", "gap", "shadow_price")
_OUTCOME = (
    *_CLEARING,
    *(
        "payment",
        "allocation_payment",
        "withheld",
        "outside_envelope",
        "box_margin",
        "audit_margin",
    ),
    *("lower", "upper", "reactive_lower", "reactive_upper"),
)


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
    if not study.splits_loss:
        absent |= {name for name in VARIABLES if name.startswith(("paper_", "all_trading_"))}
    if study.case.load_kw is None or not study.options.comparison.optimum:
        absent |= {name for name in VARIABLES if name.startswith("optimum_")}
    if study.case.cars is None:
        absent |= {"charging", "car_shortfall"}
    if study.case.load_kw is None:
        absent |= {"load", "pv", "outside_envelope", "undelivered", "withheld", "overloaded"}
        absent |= {k for k, v in VARIABLES.items() if "scheme" in v.dims}
    return [name for name in VARIABLES if name not in absent]


def envelope_record(prefix: str, envelopes: Envelopes, customers: int) -> dict[str, np.ndarray]:
    record = {}
    for side, values in vars(envelopes).items():
        record[prefix + side] = values[:customers]
        if len(values) > customers:
            record[f"{prefix}reactive_{side}"] = values[customers:]
    return record


def checks_record(
    inputs: BlockInputs, limits: Limits, allocation: Allocation, traded: Envelopes
) -> dict[str, Any]:
    """The largest total width with its `status` and `effort`, and what other models find."""
    study, customers, initial = inputs.study, inputs.study.case.customers, allocation.envelopes
    active = np.pad(~customers.passive, (0, limits.channels - len(customers)))
    widest = largest_total_width(
        limits.over(len(inputs.products)), inputs.bounds, active, study.solver
    )
    # Envelopes that a power flow has passed may lie beyond limits that were tightened for others.
    allocated = (initial.upper - initial.lower)[active].sum(axis=0)
    values = {
        "largest_total_width": np.where(allocated > widest.kw, allocated, widest.kw),
        # Given envelopes may cut into guarantees that do not fit, and no rule then has a width.
        "status": optimal_if(widest.status != Status.NOT_CONVERGED, Status.NOT_CONVERGED),
        "effort": widest.effort,
    }
    audit = (
        None if study.audit is None else grid_of(study, study.audit, inputs.products, inputs.demand)
    )
    for name, grid in (("box", inputs.grid.box), ("audit", audit)):
        if grid is not None:
            values[f"initial_{name}_margin"] = worst(grid.excess(initial))
            values[f"{name}_margin"] = worst(grid.excess(traded))
    return values


def market_record(
    study: Study,
    book: OrderBook,
    allocation: Allocation,
    trading: Trading,
    traded: Envelopes,
    margin: np.ndarray,
    products: range,
) -> dict[str, Any]:
    labels = {
        "order_id": book.id,
        "order_customer": book.customer.astype(np.int32),
        "order_type": (~book.is_buy).astype(np.int8),
        "order_bound": book.is_upper.astype(np.int8),
        "order_power": book.is_reactive.astype(np.int8),
    }
    record = {name: np.where(book.id >= 0, values, -1) for name, values in labels.items()}
    record |= {name: getattr(trading.clearing, name) for name in _CLEARING} | trading.extras
    record |= envelope_record("initial_", allocation.envelopes, len(study.case.customers))
    record |= envelope_record("", traded, len(study.case.customers))
    record |= {
        "order_quantity": book.quantity,
        "order_price": book.price,
        "payment": trading.payments.amount,
        "security_margin": np.where(allocation.status == Status.OPTIMAL, margin, allocation.margin),
        "limiting": allocation.limiting,
        "binding": trading.limits.excess(traded) >= -SECURE - 10 * study.solver.inexactness,
    }
    if allocation.payment is not None:
        record["allocation_payment"] = allocation.payment
        record["payment"] = record["payment"] + allocation.payment
    if log := trading.extras.get("trades"):
        record["trades"] = log | {"product": log["product"] + products.start}
    return record


def narrowed(values: dict[str, Any], own: range, products: range) -> dict[str, Any]:
    """Only the block's products, which are at these positions."""
    kept = {
        name: each[..., own.start : own.stop] for name, each in values.items() if name != "trades"
    }
    if log := values.get("trades"):
        inside = (log["product"] >= products.start) & (log["product"] < products.stop)
        kept["trades"] = {name: column[inside] for name, column in log.items()}
    return kept


def where_known(
    study: Study, schemes: dict[str, np.ndarray], values: dict[str, Any], stalled: np.ndarray
) -> dict[str, np.ndarray]:
    """NaN where a scheme has no envelopes or no answer. What batteries store is known even so."""
    allocated, traded = (np.isfinite(values[name][0]) for name in ("initial_lower", "lower"))
    known = np.stack([np.ones(len(stalled), bool), ~stalled, allocated, allocated, traded])
    row = np.where(traded, schemes.pop("overloaded"), -1)
    if isinstance(study.model, TwoCorners):  # flows are judged on the rows of the whole model
        row = np.where(row < 0, -1, study.model.row.searchsorted(row))
    for name in schemes.keys() - {"stored_energy"} if not known.all() else ():
        mask = [traded, known, known[:, None]][schemes[name].ndim - 1]
        schemes[name] = np.where(mask, schemes[name], np.nan)
    return schemes | {"overloaded": row}


def withhold(study: Study, values: dict[str, Any]) -> dict[str, Any]:
    """Only what the study stores, and no outcome of a market in a product that is not optimal."""
    wanted = {*variable_names(study), *EFFORTS, "trades"}
    optimal = values["status"] == Status.OPTIMAL
    values = {name: each for name, each in values.items() if name in wanted}
    if not optimal.all():
        values |= {
            name: np.where(optimal, values[name], np.nan) for name in _OUTCOME if name in values
        }
        values["binding"] = values["binding"] & optimal
    return values
