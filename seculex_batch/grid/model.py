"""What a study needs from a physics model."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, Protocol, TypeVar

import numpy as np
from jaxtyping import Float, Int

from seculex_batch.grid.conditions import Usage
from seculex_batch.grid.limits import Envelopes, Limits, worst
from seculex_batch.grid.network import Customers, Network
from seculex_batch.lp.warm_start import Memory


class Proposal(Protocol):
    """A stage's result: a dataclass of arrays whose last axis is the product."""

    @property
    def envelopes(self) -> Envelopes: ...
    @property
    def status(self) -> Int[np.ndarray, " product"]: ...
    @property
    def effort(self) -> Int[np.ndarray, "effort product"]: ...


P = TypeVar("P", bound=Proposal)


class Checked(NamedTuple):
    """A copy of envelopes as a power flow saw them, and their margins. NaN where there are none."""

    reach: Float[np.ndarray, "reach product"]
    margin: Float[np.ndarray, " product"]

    @classmethod
    def none(cls, reach: int, products: int) -> "Checked":
        return cls(np.full((reach, products), np.nan), np.full(products, np.nan))

    def note(self, products: np.ndarray, reach: np.ndarray, margin: np.ndarray) -> None:
        self.reach[:, products], self.margin[products] = reach, margin

    def margin_of(self, envelopes: Envelopes, grid: "Grid") -> Float[np.ndarray, " product"]:
        """Envelopes that differ from the copy, if only in a last digit, get new power flows."""
        margin = self.margin.copy()
        if len(others := np.flatnonzero((envelopes.reach != self.reach).any(axis=0))):
            margin[others] = worst(grid.take(others).excess(envelopes.take(others)))
        return margin


@dataclass(frozen=True)
class Grid:
    """A network under one physics model, for a batch of products.

    Here the linear limits are the whole truth. A nonlinear model overrides the methods.
    """

    limits: Limits
    checked: Checked | None = field(default=None, kw_only=True)
    """What the last call of `secure` has verified."""
    is_linear: ClassVar[bool] = True

    def take(self, products: np.ndarray) -> "Grid":
        return Grid(self.limits.take(products))

    def excess(self, envelopes: Envelopes) -> Float[np.ndarray, "row product"]:
        """Each physical limit's worst excess inside the envelopes, as a share of the limit."""
        return self.limits.excess(envelopes)

    def metered(self, load_kw: np.ndarray, pv_kw: np.ndarray) -> "Grid":
        """The grid for the powers that really flow, given the customers' own load and PV."""
        return self

    def inverter_cut(self, point: Envelopes) -> Float[np.ndarray, "customer product"] | None:
        """The kW that inverters hold back on a `metered` grid; None if there are none."""
        return None

    @property
    def typical(self) -> Limits:
        """Linear limits that are about right for any powers, without a power flow for each."""
        return self.limits

    @property
    def box(self) -> "Grid | None":
        """If this grid checks only some corners of the envelopes: the one that checks all."""
        return None

    def secure(
        self,
        propose: Callable[[Limits, np.ndarray], P],
        products: int,
        keeping: Envelopes | None = None,
        least: Callable[[], Envelopes] | None = None,
    ) -> tuple[P, "Grid"]:
        """Call `propose(limits, products)` on linear limits that make its envelopes secure.

        `keeping` is envelopes, known to be secure, that the limits should still allow. Where
        that cannot be, they may ask for as little as the envelopes that `least` gives.
        Also gives the grid with the limits that the result was solved on.
        """
        memory = self.limits.memory or Memory.blank(len(self.limits.names), products)
        return propose(replace(self.limits, memory=memory), np.arange(products)), self


class Model(Protocol):
    """A physics model of one network and its customers. It is built once for a study."""

    @property
    def kvar_per_kw(self) -> float:
        """A reactive contract as a share of the active one; zero without reactive envelopes."""
        ...

    @property
    def sets_source(self) -> bool:
        """Whether its keys replace the network's own source voltage."""
        ...

    def grid(
        self,
        limit_kw: Float[np.ndarray, "branch product"] | None = None,
        source_pu: Float[np.ndarray, "supply product"] | None = None,
        usage: Usage | None = None,
    ) -> Grid:
        """The grid under these ratings and source voltages; the network's own if None."""
        ...


class Physics(Protocol):
    """What the `physics` config group builds."""

    def __call__(self, network: Network, customers: Customers) -> Model:
        """Raises `InputError`, naming the element, if it cannot represent the network."""
        ...
