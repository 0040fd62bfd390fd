"""Envelopes, the linear limits that every physics model yields, and the paper's VerifyLimits."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped
from scipy import sparse

from seculex_batch.batch import pick_fields
from seculex_batch.lp.operator import Operator
from seculex_batch.lp.problem import Rows


@dataclass(frozen=True)
class Envelopes:
    """A lower and an upper limit in kW for each channel and product.

    A channel is a customer's active power. With reactive envelopes, a second channel for each
    customer follows those, in kvar.
    """

    lower: Float[np.ndarray, "channel product"]
    upper: Float[np.ndarray, "channel product"]

    @classmethod
    def from_reach(cls, reach: Float[np.ndarray, "reach product"]) -> "Envelopes":
        upper, export = np.split(reach, 2)
        return cls(0.0 - export, upper)

    @property
    def reach(self) -> Float[np.ndarray, "reach product"]:
        """Upper limits, then negated lower limits: more of either is harder on the network."""
        reach = np.empty((2 * len(self.upper), *self.upper.shape[1:]))
        reach[: len(self.upper)] = self.upper
        np.negative(self.lower, out=reach[len(self.upper) :])
        return reach

    def take(self, products: np.ndarray) -> "Envelopes":
        return pick_fields(self, None, products)

    def over(self, products: int) -> "Envelopes":
        """With a column for each product, even if they are all the same."""
        shape = len(self.lower), products
        return Envelopes(np.broadcast_to(self.lower, shape), np.broadcast_to(self.upper, shape))

    def only(self, secure: Bool[np.ndarray, " product"]) -> "Envelopes":
        """With NaN in the other products: an unverified envelope is never handed on."""
        if secure.all():
            return self
        return Envelopes(np.where(secure, self.lower, np.nan), np.where(secure, self.upper, np.nan))


@dataclass(frozen=True)
class Limits(Rows):
    """The network's limits `G p ≤ h`, for a batch of products.

    `matrix` is [G⁺ G⁻], the magnitudes of G's positive and negative entries, and `bound` is h.
    Everything inside some envelopes is secure exactly when `matrix @ envelopes.reach ≤ bound`.
    `scale` is the size of the physical limit in the row's units.
    """

    names: Shaped[np.ndarray, " row"]
    units: Shaped[np.ndarray, " row"] = field(default_factory=lambda: np.array("kW", object))
    """A shadow price is in € for one of these."""
    node: Int[np.ndarray, " row"] = field(default_factory=lambda: np.array(-1))
    """The node whose voltage a row limits, or −1."""
    branch: Int[np.ndarray, " row"] = field(default_factory=lambda: np.array(-1))
    """The branch whose flow a row limits, or −1."""

    @classmethod
    def join(cls, parts: Sequence["Limits"]) -> "Limits":
        """The parts' rows, one above the other. No family spans two parts."""
        labels = [label for label in vars(parts[0]) if label not in ("matrix", "memory")]
        arrays: dict[str, Any] = {
            k: np.concatenate([getattr(part, k) for part in parts]) for k in labels
        }
        owner = np.repeat(np.arange(len(parts)), [len(part.names) for part in parts])
        arrays["family"] = arrays["family"] * len(parts) + owner
        return cls(Operator.stack([part.matrix for part in parts]), **arrays)

    @property
    def channels(self) -> int:
        return self.matrix.shape[1] // 2

    def signed(self) -> Operator:
        """G itself, which acts on powers."""
        eye = sparse.eye_array(self.channels, format="csr")
        return Operator.of(self.matrix, sparse.vstack([eye, -eye]))

    def acting_on(self, matrix: Operator, bound: np.ndarray) -> Rows:
        """The same limits as rows over other variables."""
        return Rows(matrix, bound, self.scale, self.family, self.tier, memory=self.memory)

    def over(self, products: int) -> "Limits":
        """With a bound for each product, even if they are all the same."""
        return replace(self, bound=np.broadcast_to(self.bound, (len(self.bound), products)))

    def excess(self, envelopes: Envelopes) -> Float[np.ndarray, "row product"]:
        """How far each limit is exceeded at its own worst corner, as a share of the limit."""
        used = self.matrix @ envelopes.reach
        excess = np.subtract(used, self.bound, out=used if used.size >= self.bound.size else None)
        excess /= self.scale
        return excess


def verify_limits(limits: Limits, envelopes: Envelopes) -> Float[np.ndarray, " product"]:
    """The paper's VerifyLimits: the worst excess over any limit, as a share of that limit.

    Envelopes are secure where this is at most 1e-9. With no limits at all it is −1.
    """
    return worst(limits.excess(envelopes))


def worst(excess: Float[np.ndarray, "row product"]) -> Float[np.ndarray, " product"]:
    return excess.max(axis=0) if len(excess) else np.full(excess.shape[1], -1.0)
