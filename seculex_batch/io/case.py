"""Everything that a study reads, whatever it was read from."""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped
from scipy import sparse

from seculex_batch.errors import require
from seculex_batch.grid.network import Customers, Network
from seculex_batch.io.series.tiles import Tiles
from seculex_batch.market.book import OrderList


@dataclass(frozen=True)
class Horizon:
    """Which products to study. What is left unset comes from the data."""

    start: str | None = None
    hours: float | None = None
    step_minutes: int | None = None

    def __post_init__(self) -> None:
        require(self.hours is None or 0 < self.hours < np.inf, "horizon.hours must be positive")
        require(
            self.step_minutes is None or 5 <= self.step_minutes <= 60,
            f"horizon.step_minutes is {self.step_minutes}; products last 5 to 60 minutes",
        )


@dataclass(frozen=True)
class Series:
    """Values by item and product, kept as weights on shared shapes until a block needs them."""

    weights: sparse.csr_array
    """(item, shape)"""
    shapes: np.ndarray | Tiles
    """(shape, step); on disk if they are many."""
    step: Int[np.ndarray, " product"]
    """The column of `shapes` that each product reads."""
    plus: "Series | None" = None
    """Added to it."""

    @classmethod
    def of(cls, values: Float[np.ndarray, "item product"]) -> "Series":
        """A series in which every item has its own values."""
        return cls(sparse.eye_array(len(values), format="csr"), values, np.arange(values.shape[1]))

    @classmethod
    def of_rows(
        cls, rows: np.ndarray | Tiles, listed: Bool[np.ndarray, " item"], step: np.ndarray
    ) -> "Series":
        """A row for each of the listed items, and zero for the others."""
        own = sparse.eye_array(len(listed), format="csc")[:, np.flatnonzero(listed)]
        return cls(sparse.csr_array(own), rows, step)

    def block(self, products: range) -> Float[np.ndarray, "item product"]:
        shapes, step = self.shapes, self.step[products.start : products.stop]
        own = self.weights @ (
            shapes.columns(step) if isinstance(shapes, Tiles) else shapes[:, step]
        )
        return own if self.plus is None else own + self.plus.block(products)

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
    """By customer, never negative. Present together with `pv_kw`."""
    pv_kw: Series | None = None
    battery_kw: Series | None = None
    """The batteries' own schedule, charging positive. Without one they plan to stay idle."""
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

    def carried(self) -> "Case":
        """The same case, which needs no file of this machine's once it is pickled."""
        series: dict[str, Any] = {k: v for k, v in vars(self).items() if isinstance(v, Series)}
        return replace(self, **{name: each.carried() for name, each in series.items()})


class Source(Protocol):
    """What the `network` config group builds."""

    def load(self, horizon: Horizon, seed: int) -> Case:
        """Read and validate, or raise `InputError`."""
        ...
