"""Which stages of a study run on the device, and the host's turn at what that leaves.

Every stage of a product that the host does instead is counted as a handover.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from seculex_batch.allocation.bounds import Bounds
from seculex_batch.allocation.lexmaxmin import LexMaxMin
from seculex_batch.allocation.rule import Allocation, Rule
from seculex_batch.batch import merge, pick
from seculex_batch.grid.balanced.lossless import LosslessCase
from seculex_batch.grid.balanced.worst_case import WorstCase
from seculex_batch.grid.dc import DcModel
from seculex_batch.grid.limits import Envelopes, Limits, worst
from seculex_batch.grid.linear import LinearModel
from seculex_batch.grid.model import Checked, Grid, Model
from seculex_batch.grid.tightening.tightened import TightenedGrid
from seculex_batch.lp.problem import Solver
from seculex_batch.lp.solvers import Pdhg
from seculex_batch.market.clearing import Clearing, require_channels
from seculex_batch.market.exchange import Auction, Exchange, Market
from seculex_batch.status import EFFORTS, Status, efforts, no_effort, optimal_if

if TYPE_CHECKING:
    from seculex_batch.device.launching import Resident

R = TypeVar("R", Allocation, Clearing)
_HANDOVERS = EFFORTS.index("handovers")


@dataclass(frozen=True)
class Route:
    solver: Solver
    rule: Rule
    obstacles: dict[str, str]
    """For each stage that has no kernel in this study, why."""

    @classmethod
    def of(cls, solver: Solver, model: Model, rule: Rule, market: Market, period: str) -> "Route":
        if cause := _general_obstacle(solver, model):
            return cls(
                solver, rule, dict.fromkeys(("allocation", "clearing", "verification"), cause)
            )
        obstacles = {}
        if type(rule) is not LexMaxMin or rule.sacrifice or period != "product":
            obstacles["allocation"] = "only lexmaxmin by product, with no sacrifice, has a kernel"
        if type(market) is not Auction or rule.is_sold:
            obstacles["clearing"] = "only a single auction has a kernel"
        return cls(solver, rule, obstacles)

    def allocate(self, grid: Grid, bounds: Bounds, given: Envelopes) -> tuple[Allocation, Grid]:
        rule: Any = self.rule
        if not self._takes("allocation"):
            return self.rule.allocate(grid, bounds, given, self.solver)
        count = given.lower.shape[1]
        found: Any = _resident(grid).allocate(grid, bounds, rule.rate(bounds), self.solver, count)
        envelopes, limiting = Envelopes.from_reach(found.proposal.reach), np.full(count, -1)

        def on_host(lanes: np.ndarray) -> tuple[Allocation, Grid]:
            return rule.allocate(
                grid.take(lanes), bounds.take(lanes), given.take(lanes), self.solver
            )

        allocation = Allocation(envelopes, *_outcome(found), found.margin, limiting)
        return _completed(allocation, grid, found.bound, on_host)

    @property
    def exchange(self) -> type[Exchange]:
        return DeviceExchange if self._takes("clearing") else Exchange

    def margin(
        self, grid: Grid, envelopes: Envelopes, checked: Checked | None = None
    ) -> np.ndarray:
        """Each product's worst true excess."""
        if self._takes("verification"):
            return _resident(grid).verify(grid, envelopes)
        return checked.margin_of(envelopes, grid) if checked else worst(grid.excess(envelopes))

    def effort(self, products: int) -> np.ndarray:
        """The handovers of the stages that have no kernel."""
        effort = no_effort(products)
        effort[_HANDOVERS] = len(self.obstacles) * self._is_chosen
        return effort

    def _takes(self, stage: str) -> bool:
        return stage not in self.obstacles and self._is_chosen

    @property
    def _is_chosen(self) -> bool:
        if not isinstance(self.solver, Pdhg) or self.solver.path != "auto":
            return getattr(self.solver, "path", None) == "device"
        from seculex_batch.lp.kernels.lanes import on_cpu

        return not on_cpu()


class DeviceExchange(Exchange):
    def clear(self, prices: np.ndarray | None = None) -> tuple[Clearing, Exchange]:
        def on_host(lanes: np.ndarray) -> tuple[Clearing, Grid]:
            start = None if prices is None else prices[:, lanes]
            clearing, exchange = Exchange(**vars(self.take(lanes))).clear(start)
            return clearing, exchange.grid

        clearing, bound = self._on_device(None, rank_ties=True)
        clearing, grid = _completed(clearing, self.grid, bound, on_host)
        return clearing, replace(self, grid=grid)

    def clear_within(
        self, limits: Limits, prices: np.ndarray | None = None, rank_ties: bool = True
    ) -> Clearing:
        def on_host(lanes: np.ndarray) -> tuple[Clearing, Grid]:
            start = None if prices is None else pick(prices, None, lanes)
            # The grid may have other products than the book, and only its kind matters here.
            own = Exchange(**vars(replace(self, grid=self.grid.take(np.arange(1))).take(lanes)))
            return own.clear_within(limits.take(lanes), start, rank_ties), self.grid

        clearing, bound = self._on_device(limits, rank_ties)
        return _completed(clearing, Grid(limits), bound, on_host)[0]

    def _on_device(self, within: Limits | None, rank_ties: bool) -> tuple[Clearing, np.ndarray]:
        require_channels(self.grid.limits, self.book, self.customers)
        found: Any = _resident(self.grid).clear(self, within, rank_ties)
        cleared, accepted = found.proposal, np.abs(found.proposal.change)
        return Clearing(
            Envelopes.from_reach(cleared.reach),
            accepted,
            self.book.quantity - accepted,
            cleared.welfare,
            cleared.gap,
            cleared.shadow_price,
            *_outcome(found),
        ), found.bound


def _general_obstacle(solver: Solver, model: Model) -> str:
    linear, verifier = getattr(model, "linear", model), getattr(model, "verifier", None)
    if not isinstance(solver, Pdhg) or not solver.crossover:
        return "only PDHG with its crossover has a kernel"
    if not isinstance(linear, DcModel | LinearModel) or not isinstance(
        verifier, WorstCase | LosslessCase | None
    ):
        return "only box security under dc, or on a plain radial network, has a kernel"
    return "" if len(linear.limits.names) else "the network has no limits"


def _resident(grid: Grid) -> "Resident":
    from seculex_batch.device.launching import resident_for

    return resident_for(grid)


def _outcome(found: Any) -> tuple[np.ndarray, np.ndarray]:
    return optimal_if(found.settled, Status.NOT_CONVERGED), efforts(*found.proposal.effort)


def _completed(
    result: R, grid: Grid, bound: np.ndarray, on_host: Callable[[np.ndarray], tuple[R, Grid]]
) -> tuple[R, Grid]:
    """With the host's result wherever the kernel proved none, and the limits that gave each."""
    is_tightened = isinstance(grid, TightenedGrid)
    if len(lanes := np.flatnonzero(result.status != Status.OPTIMAL)):
        later, own = on_host(lanes)
        later.effort[...] += result.effort[:, lanes]
        later.effort[_HANDOVERS] += 1
        result = merge(result, lanes, later)
        if is_tightened:
            bound[:, lanes] = own.limits.bound
    if isinstance(grid, TightenedGrid):
        grid = replace(grid, limits=replace(grid.limits, bound=bound), tightened=True)
    return result, grid
