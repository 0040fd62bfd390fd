"""The variables of a result store. Stored results must keep opening, so entries are only added."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from seculex_batch.status import Status

FORMAT_VERSION = 1


class Variable(NamedTuple):
    dims: tuple[str, ...]
    units: str
    long_name: str
    dtype: str = "float64"
    fill: Any = np.nan
    """What an unwritten block reads as."""
    flags: Sequence[str] = ()


def _flag(dims: tuple[str, ...], long_name: str, *meanings: str) -> Variable:
    return Variable(dims, "1", long_name, "int8", -1, meanings)


_TIME, _CUSTOMER, _ORDER = ("time",), ("time", "customer"), ("time", "order")
_LIMIT, _SCHEME = ("time", "limit"), ("scheme", "time", "customer")

VARIABLES = {
    "initial_lower": Variable(_CUSTOMER, "kW", "lower limit as allocated"),
    "initial_upper": Variable(_CUSTOMER, "kW", "upper limit as allocated"),
    "lower": Variable(_CUSTOMER, "kW", "lower limit after trading"),
    "upper": Variable(_CUSTOMER, "kW", "upper limit after trading"),
    "initial_reactive_lower": Variable(_CUSTOMER, "kvar", "reactive lower limit as allocated"),
    "initial_reactive_upper": Variable(_CUSTOMER, "kvar", "reactive upper limit as allocated"),
    "reactive_lower": Variable(_CUSTOMER, "kvar", "reactive lower limit after trading"),
    "reactive_upper": Variable(_CUSTOMER, "kvar", "reactive upper limit after trading"),
    "payment": Variable(_CUSTOMER, "EUR", "payment by the customer"),
    "fee": Variable(_CUSTOMER, "EUR", "transaction fees, which payment includes"),
    "allocation_payment": Variable(_CUSTOMER, "EUR", "price of the initial envelope, in payment"),
    "order_id": Variable(_ORDER, "1", "order id, or -1 in an empty slot", "int64", -1),
    "order_customer": Variable(_ORDER, "1", "position of the order's customer", "int32", -1),
    "order_type": _flag(_ORDER, "order type", "buy", "sell"),
    "order_bound": _flag(_ORDER, "limit that the order moves", "lower", "upper"),
    "order_power": _flag(_ORDER, "kind of power", "active", "reactive"),
    "order_quantity": Variable(_ORDER, "kW", "quantity offered (kvar if reactive)"),
    "order_price": Variable(_ORDER, "EUR/kW", "price offered"),
    "accepted": Variable(_ORDER, "kW", "quantity accepted"),
    "remaining": Variable(_ORDER, "kW", "quantity left in the book"),
    "order_submitted": Variable(_ORDER, "min", "time of submission, from the product's start"),
    "rejected": Variable(_TIME, "1", "orders that came outside the trading window", "int32", 0),
    "welfare": Variable(_TIME, "EUR", "welfare of the accepted orders"),
    "gap": Variable(_TIME, "EUR", "certified duality gap of the clearing"),
    "security_margin": Variable(_TIME, "1", "worst excess over a limit, as a share of it"),
    "initial_audit_margin": Variable(_TIME, "1", "the audit's worst excess, as allocated"),
    "audit_margin": Variable(_TIME, "1", "the audit's worst excess, after trading"),
    "initial_box_margin": Variable(_TIME, "1", "worst excess at any corner, as allocated"),
    "box_margin": Variable(_TIME, "1", "worst excess at any corner, after trading"),
    "largest_total_width": Variable(_TIME, "kW", "the most total width that any rule could give"),
    "limiting": Variable(_TIME, "1", "position of the limit that a product fails on", "int32", -1),
    "binding": Variable(
        _LIMIT, "1", "whether the traded envelopes use all of a limit", "bool", False
    ),
    "shadow_price": Variable(_LIMIT, "EUR", "welfare gained for each unit added to a limit"),
    "load": Variable(_CUSTOMER, "kW", "load before any shedding, with cars charging at once"),
    "pv": Variable(_CUSTOMER, "kW", "PV output before any curtailment"),
    "curtailment": Variable(_SCHEME, "kW", "PV curtailed"),
    "shedding": Variable(_SCHEME, "kW", "load that is never served"),
    "battery": Variable(_SCHEME, "kW", "battery power, charging positive"),
    "opportunity_loss": Variable(_SCHEME, "EUR", "value of the curtailed PV and the shed load"),
    "net_power": Variable(_SCHEME, "kW", "power drawn from the network"),
    "stored_energy": Variable(_SCHEME, "kWh", "energy in the battery at the product's end"),
    "battery_loss": Variable(_SCHEME, "kW", "power lost in the battery"),
    "charging": Variable(_SCHEME, "kW", "power that cars take"),
    "car_shortfall": Variable(_SCHEME, "kW", "the part of shedding that leaving cars lack"),
    "energy_bill": Variable(_SCHEME, "EUR", "cost of the import, less the export's earnings"),
    "lost_load_cost": Variable(_SCHEME, "EUR", "value of the load that is never served"),
    "outside_envelope": Variable(_CUSTOMER, "kW", "the most beyond the traded envelope, signed"),
    "undelivered": Variable(_CUSTOMER, "kW", "limit sold, and then used all the same"),
    "withheld": Variable(_CUSTOMER, "EUR", "receipts for sales not delivered, in payment"),
    "optimum_curtailment": Variable(_CUSTOMER, "kW", "PV that the planner curtails"),
    "optimum_shedding": Variable(_CUSTOMER, "kW", "load that the planner never serves"),
    "optimum_loss": Variable(_CUSTOMER, "EUR", "opportunity loss under the planner"),
    "optimum_gap": Variable(_TIME, "EUR", "certified gap of the optimum, shared over its span"),
    "all_trading_loss": Variable(_TIME, "EUR", "opportunity loss if every active customer traded"),
    "paper_curtailment": Variable(_TIME, "kW", "PV curtailed under the paper's assumptions"),
    "paper_shedding": Variable(_TIME, "kW", "load never served under the paper's assumptions"),
    "paper_loss": Variable(_TIME, "EUR", "opportunity loss under the paper's assumptions"),
    "overload": Variable(("scheme", "time"), "1", "worst excess over a limit at the real powers"),
    "overloaded": Variable(
        _TIME, "1", "position of the limit that SecuLEx exceeds most", "int32", -1
    ),
    "status": Variable(
        _TIME, "1", "how the product ended", "int8", 0, [s.name.lower() for s in Status]
    ),
}

# A continuous market's fills, one after another, so they do not fit the time axis.
TRADES = {
    "product": Variable(("trade",), "1", "position of the product", "int64", -1),
    "arrival_id": Variable(("trade",), "1", "id of the order whose arrival caused it", "int64", -1),
    "order_id": Variable(("trade",), "1", "id of the order that was filled", "int64", -1),
    "quantity": Variable(("trade",), "kW", "quantity filled"),
}

STAGES = ("compile", "allocation", "orders", "clearing", "schemes", "optimum", "writing")

# These depend on the block size and the machine, so they sit in a group beside the results.
WORK_GROUP = "work"
WORK = {
    "iterations": Variable(_TIME, "1", "PDHG iterations", "int64", 0),
    "pivots": Variable(_TIME, "1", "simplex pivots", "int64", 0),
    "rescues": Variable(_TIME, "1", "stages rescued by HiGHS", "int64", 0),
    "handovers": Variable(_TIME, "1", "always zero; kept for older programs", "int64", 0),
    "seconds": Variable(
        ("stage", "time"), "s", "the product's share of its block's time", fill=0.0
    ),
}
