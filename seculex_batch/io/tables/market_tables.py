"""Orders and given envelopes, from `orders.csv` and `envelopes.csv`."""

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from seculex_batch.errors import require
from seculex_batch.grid.network import Customers
from seculex_batch.io.case import Series
from seculex_batch.io.notes import counted
from seculex_batch.io.series.products import Products
from seculex_batch.io.tables.cells import MAX_CELLS
from seculex_batch.io.tables.clock import read_times, show
from seculex_batch.io.tables.table import Table
from seculex_batch.market.book import OrderBook, OrderList
from seculex_batch.tolerances import SMALLEST_KW

ORDER_FIELDS = ("id", "customer", "type", "bound", "power", "quantity", "price")
ORDER_EVENTS = ("submitted", "cancelled", "expires")
ORDER_COLUMNS = (*ORDER_FIELDS, "time", *ORDER_EVENTS)
ENVELOPE_COLUMNS = ("time", "customer", "lower_kw", "upper_kw")


def product_times(table: Table, by_customer: bool) -> Float[np.ndarray, " row"] | None:
    """Each row's product start, or None if the table names no times."""
    if not any(table.distinct("time")[0]):
        return None
    return read_times(table, item=table.distinct("customer")[1] if by_customer else None)


def _product_of(
    table: Table, times: np.ndarray, products: Products, narrowed: bool
) -> Int[np.ndarray, " row"]:
    """Each row's product; −1 at a fault, or outside a horizon that the user narrowed."""
    index = np.searchsorted(products.start, times).clip(max=len(products) - 1)
    found = products.start[index] == times
    outside = narrowed & ((times < products.start[0]) | (times >= products.end[-1]))
    cause = (
        f", which is not the start of a product; they last {products.minutes} minutes "
        f"and run from {show(products.start[0])} to {show(products.end[-1])}"
    )
    table.bad_cells("time", ~found & ~outside & np.isfinite(times), cause)
    if outside.any():
        table.note(f"has {outside.sum():,} rows outside the horizon, which are left out")
    return np.where(found, index, -1)


def _order_id(text: str) -> int:
    digits = text.removesuffix(".0")
    usable = digits.isascii() and digits.isdigit() and len(digits) < 20 and int(digits) < 2**63
    return int(digits) if usable else -1


def read_orders(
    table: Table, times: np.ndarray | None, customers: Customers, products: Products, narrowed: bool
) -> OrderList:
    table.expect(*ORDER_FIELDS, rows=False)
    texts, which = table.distinct("id")
    number = np.array([_order_id(text) for text in texts], np.int64)[which]
    table.bad_cells("id", number < 0, "; it must be a whole number, 0 or more")
    customer = table.position("customer", customers.names, "customer")
    is_passive = (customer >= 0) & customers.passive[customer]
    table.bad_cells("customer", is_passive, ", who is passive and has no envelope to trade")
    flags = [
        table.choice(column, {no: 0, yes: 1}, f"{yes} or {no}") == 1
        for column, no, yes in (
            ("type", "sell", "buy"),
            ("bound", "lower", "upper"),
            ("power", "active", "reactive"),
        )
    ]
    quantity, price = table.number("quantity"), table.number("price")
    table.bad_cells("quantity", quantity < 0, "; it cannot be negative")

    if times is None:
        several = len(table) > 0 and len(products) > 1
        require(not several, f"{table.path}: orders need a time, since there are several products")
        times = np.full(len(table), products.start[0], float)
    product = _product_of(table, times, products, narrowed)
    keys = np.unique(number, return_inverse=True)[1] * len(products) + product
    valid = (number >= 0) & (product >= 0)
    table.repeats(keys, valid, lambda i: f"order id {number[i]} in the same product")
    events = {
        column: (read_times(table, column, excused=True) - times) / 60
        for column in ORDER_EVENTS
        if column in table
    }
    for column, minutes in events.items():
        table.bad_cells(column, minutes < events.get("submitted", -np.inf), ", before submitted")
    table.finish()

    kept = product >= 0
    fields = [values[kept, None] for values in (number, customer, *flags, quantity, price)]
    timing = {column: minutes[kept, None] for column, minutes in events.items()}
    return OrderList(product[kept], OrderBook(*fields, **timing))


def read_envelopes(
    table: Table, times: np.ndarray | None, customers: Customers, products: Products, narrowed: bool
) -> tuple[Series, Series]:
    """The lower and the upper limits; NaN where a passive customer has none."""
    table.expect(*ENVELOPE_COLUMNS[1:])
    customer = table.position("customer", customers.names, "customer")
    lower, upper = table.number("lower_kw"), table.number("upper_kw")
    crossed = lower > upper + SMALLEST_KW
    table.fault(crossed, lambda i: f"lower_kw {lower[i]:g} is above upper_kw {upper[i]:g}")
    step, column = np.zeros(len(products), np.int64), np.zeros(len(table), np.int64)
    if times is not None:
        step, column = np.arange(len(products)), _product_of(table, times, products, narrowed)
    shape = (len(customers), int(step[-1]) + 1)
    require(shape[0] * shape[1] <= MAX_CELLS, f"{table.path}: over {MAX_CELLS:,} envelopes needed")
    valid = (customer >= 0) & (column >= 0)
    keys = customer * shape[1] + column
    table.repeats(keys, valid, lambda i: f"an envelope for {customers.names[customer[i]]!r}")
    absent = np.broadcast_to(~customers.passive[:, None], shape).copy()
    absent[customer[valid], column[valid]] = False
    table.finish(
        [
            f"customer {customers.names[index]!r} has no envelope"
            + (f" at {show(products.start[absent[index].argmax()])}" if times is not None else "")
            for index in np.flatnonzero(absent.any(axis=1))
        ]
    )
    values = np.full((2, *shape), np.nan)
    values[:, customer[valid], column[valid]] = np.minimum(lower, upper)[valid], upper[valid]
    _note_departures(table, customers, values[0].T, values[1].T)
    own = sparse.eye_array(shape[0], format="csr")
    return Series(own, values[0], step), Series(own, values[1], step)


def _note_departures(
    table: Table,
    customers: Customers,
    lower: Float[np.ndarray, "product customer"],
    upper: Float[np.ndarray, "product customer"],
) -> None:
    """List where given envelopes are not what an allocation would have to give."""
    beyond = customers.contract_lower_kw - SMALLEST_KW > lower
    beyond |= customers.contract_upper_kw + SMALLEST_KW < upper
    short = customers.guaranteed_lower_kw + SMALLEST_KW < lower
    short |= customers.guaranteed_upper_kw - SMALLEST_KW > upper
    for found, what, noun in (
        (beyond, "goes beyond the contract", "customer"),
        (short & ~customers.passive, "cuts into the guarantee", "customer"),
        (np.isfinite(lower) & customers.passive, "replaces the forecast", "passive customer"),
    ):
        if len(whose := customers.names[found.any(axis=0)]):
            table.note(f"{what} of {counted(whose, noun)}; the envelopes are taken as given")
