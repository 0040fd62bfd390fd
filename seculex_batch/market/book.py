"""The paper's order tuple, as arrays over a batch of products."""

from dataclasses import dataclass, fields

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from seculex_batch.batch import pick_fields, rank_within


@dataclass(frozen=True)
class OrderBook:
    """One column of orders for each product. Empty slots have id −1 and quantity 0.

    A field that is the same in every product may have a single column.
    Times are minutes from the start of the product, so negative; NaN means not given.
    """

    id: Int[np.ndarray, "order product"]
    customer: Int[np.ndarray, " order #product"]
    """Position in the study's customers."""
    is_buy: Bool[np.ndarray, " order #product"]
    is_upper: Bool[np.ndarray, " order #product"]
    is_reactive: Bool[np.ndarray, " order #product"]
    quantity: Float[np.ndarray, "order product"]
    """kW, or kvar if reactive."""
    price: Float[np.ndarray, "order product"]
    """€ for each unit of quantity, for the whole product."""
    submitted: Float[np.ndarray, "order product"] | None = None
    cancelled: Float[np.ndarray, "order product"] | None = None
    expires: Float[np.ndarray, "order product"] | None = None

    @classmethod
    def empty(cls, products: int) -> "OrderBook":
        number, flag = np.zeros((0, products), np.int64), np.zeros((0, products), bool)
        return cls(number, number, flag, flag, flag, number * 0.0, number * 0.0)

    def arrays(self) -> dict[str, np.ndarray]:
        """The fields that are present, by name."""
        named = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: values for name, values in named.items() if values is not None}

    def take(self, products: np.ndarray) -> "OrderBook":
        return pick_fields(self, None, products)

    @property
    def sign(self) -> Float[np.ndarray, " order #product"]:
        """+1 for a purchase, −1 for a sale."""
        return 2.0 * self.is_buy - 1.0

    def reach(self, customers: int, channels: int) -> Int[np.ndarray, " order #product"]:
        """The row of `Envelopes.reach` that each order moves."""
        return self.customer + customers * self.is_reactive + channels * ~self.is_upper

    def by_customer(self, values: np.ndarray, customers: int) -> np.ndarray:
        """Add up a value of each order over each customer's orders."""
        return add_by_row(self.customer, values, customers)


def add_by_row(rows: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """(count, product) sums of the values, each in its own row."""
    slots, products = values.shape
    if rows.shape[1] == 1:
        entries = np.ones(slots), rows[:, 0], np.arange(slots + 1)
        return sparse.csc_array(entries, shape=(count, slots)) @ values
    cell = rows * products + np.arange(products)
    return 1.0 * np.bincount(cell.ravel(), values.ravel(), count * products).reshape(count, -1)


@dataclass(frozen=True)
class OrderList:
    """The orders of a whole study, one after another, as a file holds them."""

    product: Int[np.ndarray, " order"]
    """Position in the study's products."""
    orders: OrderBook
    """Every order, in a single column."""

    @property
    def longest_book(self) -> int:
        return int(np.bincount(self.product).max(initial=0))

    def book(self, products: range) -> OrderBook:
        """The books of consecutive products, each in id order."""
        chosen = np.flatnonzero((self.product >= products.start) & (self.product < products.stop))
        chosen = chosen[np.argsort(self.orders.id[chosen, 0], kind="stable")]
        column = self.product[chosen] - products.start
        slot = rank_within(column)
        padding = {"id": -1, "submitted": np.nan, "cancelled": np.nan, "expires": np.nan}
        packed = {}
        for name, values in self.orders.arrays().items():
            shape = (self.longest_book, len(products))
            packed[name] = np.full(shape, padding.get(name, 0), values.dtype)
            packed[name][slot, column] = values[chosen, 0]
        return OrderBook(**packed)
