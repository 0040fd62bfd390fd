"""What each customer is guaranteed, and the most its contract allows."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float

from seculex_batch.batch import pick, stack_rows
from seculex_batch.errors import require
from seculex_batch.grid.limits import Envelopes
from seculex_batch.grid.network import Customers
from seculex_batch.tolerances import SECURE


@dataclass(frozen=True)
class Bounds:
    """An allocated envelope contains the guaranteed one and lies inside the contract."""

    guaranteed: Envelopes
    contract: Envelopes
    weight: Float[np.ndarray, "channel 1"]
    per_kw: Float[np.ndarray, "channel 1"]
    """How much of a channel a fair rule gives for each kW of active power: 1 if it is active."""
    need: Envelopes | None = None
    """What the operator expects each customer to use, for a rule that `reads_forecasts`."""

    @classmethod
    def of(
        cls,
        customers: Customers,
        forecast_kw: Float[np.ndarray, "customer product"] | None = None,
        passive_margin: float = 0.0,
    ) -> "Bounds":
        """A passive customer is held to its forecast, widened by a share of it."""
        terms = (
            (customers.guaranteed_lower_kw, customers.guaranteed_upper_kw),
            (customers.contract_lower_kw, customers.contract_upper_kw),
        )
        pairs = [Envelopes(lower[:, None], upper[:, None]) for lower, upper in terms]
        if customers.passive.any():
            require(forecast_kw is not None, "passive customers need profiles for their forecast")
            assert forecast_kw is not None
            passive, margin = customers.passive[:, None], passive_margin * np.abs(forecast_kw)
            lower, upper = forecast_kw - margin, forecast_kw + margin
            pairs = [
                Envelopes(
                    np.where(passive, lower, pair.lower), np.where(passive, upper, pair.upper)
                )
                for pair in pairs
            ]
        return cls(pairs[0], pairs[1], customers.weight[:, None], np.ones((len(customers), 1)))

    def with_needs(self, least_kw: np.ndarray, most_kw: np.ndarray, margin: float) -> "Bounds":
        """Given the forecast's extremes in each product, which a share of themselves widens."""
        reach = Envelopes(least_kw, most_kw).reach
        reach = np.clip(reach + margin * np.abs(reach), self.guaranteed.reach, self.contract.reach)
        return replace(self, need=Envelopes.from_reach(reach))

    def with_reactive(self, customers: Customers, kvar_per_kw: float) -> "Bounds":
        """Add a reactive channel for each customer: nothing guaranteed, and none if passive."""
        if not kvar_per_kw:
            return self
        size_kw = np.maximum(customers.contract_upper_kw, -customers.contract_lower_kw)
        kvar = np.outer(kvar_per_kw * size_kw * ~customers.passive, np.ones(self.products))

        def extended(active: Envelopes, kvar: np.ndarray) -> Envelopes:
            return Envelopes(stack_rows([active.lower, -kvar]), stack_rows([active.upper, kvar]))

        return Bounds(
            extended(self.guaranteed, 0 * kvar),
            extended(self.contract, kvar),
            weight=np.vstack([self.weight] * 2),
            per_kw=np.vstack([self.per_kw, kvar_per_kw * self.per_kw]),
            need=self.need and extended(self.need, 0 * kvar),
        )

    @property
    def envelopes(self) -> list[Envelopes]:
        return [self.guaranteed, self.contract, *([self.need] if self.need else [])]

    @property
    def reach_per_kw(self) -> Float[np.ndarray, "reach 1"]:
        return np.vstack([self.per_kw] * 2)

    @property
    def products(self) -> int:
        return self.guaranteed.lower.shape[1]

    def hold(self, envelopes: Envelopes) -> Bool[np.ndarray, " product"]:
        """Whether the envelopes lie between the guarantees and the contracts, up to rounding."""

        def between(low: np.ndarray, values: np.ndarray, high: np.ndarray) -> np.ndarray:
            low, high = low - SECURE * (1 + np.abs(low)), high + SECURE * (1 + np.abs(high))
            return ((low <= values) & (values <= high)).all(axis=0)

        least, most = self.guaranteed, self.contract
        lower = between(most.lower, envelopes.lower, least.lower)
        return lower & between(least.upper, envelopes.upper, most.upper)

    def take(self, products: np.ndarray, channels: np.ndarray | None = None) -> "Bounds":
        def of(envelopes: Envelopes) -> Envelopes:
            return Envelopes(*(pick(a, channels, products) for a in vars(envelopes).values()))

        weight, per_kw = (pick(a, channels, products) for a in (self.weight, self.per_kw))
        return Bounds(
            of(self.guaranteed), of(self.contract), weight, per_kw, self.need and of(self.need)
        )

    def collapsed(self, products: np.ndarray, channels: np.ndarray) -> "Bounds":
        """As `take`, but with one column if every product has the same bounds for the channels."""
        sides = (side for each in self.envelopes for side in vars(each).values())
        differ = any((side != side[:, :1]).any(axis=1)[channels].any() for side in sides)
        return self.take(products if differ else products[:1], channels)
