"""Everything that a study reads, whatever it was read from."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped
from scipy import sparse

from seculex_batch.customers.cars import Sessions
from seculex_batch.customers.meter_steps import product_means
from seculex_batch.errors import require
from seculex_batch.grid.network import Customers, Network
from seculex_batch.io.series.tiles import Tiles
from seculex_batch.market.book import OrderBook, OrderList


@dataclass(frozen=True)
class Horizon:
    """Which products to study. What is left unset comes from the data."""

    start: str | None = None
    hours: float | None = None
    step_minutes: int | None = None
    meter_minutes: int | None = None

    def __post_init__(self) -> None:
        require(self.hours is None or 0 < self.hours < np.inf, "horizon.hours must be positive")
        require(
            self.step_minutes is None or 5 <= self.step_minutes <= 60,
            f"horizon.step_minutes is {self.step_minutes}; products last 5 to 60 minutes",
        )

    def steps_in(self, product_minutes: int) -> int:
        """How many of the meters' steps a product has."""
        minutes = product_minutes if self.meter_minutes is None else self.meter_minutes
        require(
            minutes > 0 and product_minutes % minutes == 0,
            f"horizon.meter_minutes is {minutes}, which does not divide a product's "
            f"{product_minutes} minutes",
        )
        return product_minutes // minutes


@dataclass(frozen=True)
class Series:
    """Values by item and product, kept as weights on shared shapes until a block needs them."""

    weights: sparse.csr_array
    """(item, shape)"""
    shapes: np.ndarray | Tiles
    """(shape, step); on disk if they are many."""
    step: Int[np.ndarray, " step"]
    """The column of `shapes` that each of the products' steps reads."""
    plus: "Series | None" = None
    """Added to it."""
    steps: int = 1
    """In a product."""

    @classmethod
    def of(cls, values: Float[np.ndarray, "item product"]) -> "Series":
        """A series in which every item has its own values."""
        return cls(sparse.eye_array(len(values), format="csr"), values, np.arange(values.shape[1]))

    @classmethod
    def of_rows(
        cls,
        rows: np.ndarray | Tiles,
        listed: Bool[np.ndarray, " item"],
        step: np.ndarray,
        steps: int = 1,
    ) -> "Series":
        """A row for each of the listed items, and zero for the others."""
        own = sparse.eye_array(len(listed), format="csc")[:, np.flatnonzero(listed)]
        return cls(sparse.csr_array(own), rows, step, steps=steps)

    def take(self, products: np.ndarray) -> "Series":
        step = self.step.reshape(-1, self.steps)[products].ravel()
        return replace(self, step=step, plus=self.plus and self.plus.take(products))

    def block(self, products: range) -> Float[np.ndarray, "item product"]:
        """The mean over each product."""
        own = self.weights @ product_means(self._columns(products), self.steps)
        return own if self.plus is None else own + self.plus.block(products)

    def by_step(self, products: range, steps: int) -> Float[np.ndarray, "item step"]:
        """With so many steps in a product. A series without its own stays level in each."""
        own = self.weights @ self._columns(products)
        own = own if steps == self.steps else np.repeat(own, steps, axis=1)
        return own if self.plus is None else own + self.plus.by_step(products, steps)

    def _columns(self, products: range) -> np.ndarray:
        shapes = self.shapes
        step = self.step[products.start * self.steps : products.stop * self.steps]
        return shapes.columns(step) if isinstance(shapes, Tiles) else shapes.take(step, axis=1)

    def of_items(self, items: np.ndarray) -> "Series":
        plus = self.plus and self.plus.of_items(items)
        return replace(self, weights=self.weights[items], plus=plus)

    def times(self, factor: Float[np.ndarray, " item"]) -> "Series":
        weights = sparse.csr_array(sparse.diags_array(factor) @ self.weights)
        return replace(self, weights=weights, plus=self.plus and self.plus.times(factor))

    @property
    def is_given(self) -> Bool[np.ndarray, " item"]:
        own = np.diff(self.weights.indptr) > 0
        return own if self.plus is None else own | self.plus.is_given

    def carried(self) -> "Series":
        shapes = self.shapes.carried() if isinstance(self.shapes, Tiles) else self.shapes
        return replace(self, shapes=shapes, plus=self.plus and self.plus.carried())


@dataclass(frozen=True)
class Case:
    """A validated network, its customers, and what they do in each product."""

    network: Network
    customers: Customers
    time: Shaped[np.ndarray, " product"]
    """Each product's start, ascending, as naive UTC `datetime64[ns]`."""
    step_minutes: int
    load_kw: Series | None = None
    """By customer, without `cars`, and never negative. Present together with `pv_kw`."""
    pv_kw: Series | None = None
    battery_kw: Series | None = None
    """The batteries' own schedule, charging positive. It replaces `batteries.mode`."""
    import_price: Series | None = None
    """€/kWh by customer. Replaces the customers' flat price."""
    export_price: Series | None = None
    limit_kw: Series | None = None
    """By branch. Replaces the network's fixed ratings."""
    source_pu: Series | None = None
    """By supply, from the user's table. Replaces the network's own source voltage."""
    lower_kw: Series | None = None
    """Given envelopes by customer; NaN for a passive customer whose forecast sets them."""
    upper_kw: Series | None = None
    orders: OrderList | None = None
    assumptions: tuple[str, ...] = ()
    """One sentence for each default applied and each element ignored."""
    load_kvar: Series | None = None
    """By customer: reactive load, where a profile gives it. Inductive is positive."""
    own_source_pu: Series | None = None
    """By supply: the network's own source voltage, if that follows a shape."""
    steps: int = 1
    """How many of the meters' steps a product has."""
    cars: Sessions | None = None
    battery_mode: str = "idle"
    """What `batteries.mode` is by default."""

    @property
    def step_hours(self) -> float:
        """The length of a meter's step."""
        return self.step_minutes / 60 / self.steps

    def take(self, products: np.ndarray) -> "Case":
        """Only these products, in ascending order."""
        own = vars(self).items()
        kept: dict[str, Any] = {k: v.take(products) for k, v in own if isinstance(v, Series)}
        if (cars := self.cars) is not None:
            starts = cars.start[products * self.steps]
            kept["cars"] = Sessions.of_drivers(
                cars.stays, cars.driver, cars.driver_of, starts, self.step_minutes, self.steps
            )
        if (listed := self.orders) is not None:
            inside = np.isin(listed.product, products)
            book = OrderBook(**{name: a[inside] for name, a in listed.orders.arrays().items()})
            kept["orders"] = OrderList(products.searchsorted(listed.product[inside]), book)
        return replace(self, time=self.time[products], **kept)

    def carried(self) -> "Case":
        """The same case, which needs no file of this machine's once it is pickled."""
        series: dict[str, Any] = {k: v for k, v in vars(self).items() if isinstance(v, Series)}
        return replace(self, **{name: each.carried() for name, each in series.items()})


class Source(Protocol):
    """What the `network` config group builds."""

    def load(self, horizon: Horizon, seed: int) -> Case:
        """Read and validate, or raise `InputError`."""
        ...
