"""Send a block to a network's kernels, and wait once for all that they give."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from seculex_batch.allocation.bounds import Bounds
from seculex_batch.batch import collapse, rank_within
from seculex_batch.device import whole_stages
from seculex_batch.device.implicit import Feeder
from seculex_batch.device.judge import Setting, judge_of
from seculex_batch.device.pivoting.vertices import Work
from seculex_batch.device.securing import Secured
from seculex_batch.device.whole_stages import Orders, Ratings
from seculex_batch.grid.limits import Envelopes, Limits
from seculex_batch.grid.model import Grid
from seculex_batch.grid.tightening.nonlinear import NonlinearGrid
from seculex_batch.lp.kernels.lanes import lanes_for, width_holding
from seculex_batch.market.exchange import Exchange

_MOST_WARM_UPS = 64  # PDHG takes `solver.warm_up` iterations for each 32 rows, up to so many times
_CPU_LANES = 16  # more would wait for the slowest among them
_PIVOTS_A_SLOT = 20


class Resident:
    """What stays on the device for one network under one physics model."""

    def __init__(self, grid: Grid) -> None:
        self.matrix = grid.limits.matrix
        self.verifier: Any = _verifier_of(grid)
        self.judge = self.verifier and judge_of(self.verifier)
        with jax.enable_x64(True):
            self.feeder = jax.device_put(Feeder.of(grid.limits))

    def allocate(
        self, grid: Grid, bounds: Bounds, rate: np.ndarray, solver: Any, count: int
    ) -> Secured:
        kernel = partial(whole_stages.allocate_kernel, self.judge, self.feeder, self._work(solver))
        reaches = bounds.guaranteed.reach, bounds.contract.reach
        return self.run(kernel, count, _ratings(grid), *reaches, rate)

    def clear(self, exchange: Exchange, within: Limits | None, rank_ties: bool) -> Secured:
        """Tighten until the outcome is secure, unless it need only be `within` some limits."""
        ratings, reach = _ratings(exchange.grid), exchange.envelopes.reach
        if within is not None:
            unused = jax.tree.map(lambda values: values[:, :1], ratings.setting)
            ratings = Ratings(within.bound, within.bound, within.scale, unused)  # type: ignore[arg-type]
        least = exchange.sold_out().reach if self.judge and within is None else reach
        flags = np.bool_(within is None), np.bool_(rank_ties)
        kernel = partial(
            whole_stages.clear_kernel, self.judge, self.feeder, self._work(exchange.solver), *flags
        )
        return self.run(kernel, exchange.products, ratings, reach, least, _orders(exchange))

    def verify(self, grid: Grid, envelopes: Envelopes) -> np.ndarray:
        kernel = partial(whole_stages.verify_kernel, self.judge, self.feeder)
        return self.run(kernel, envelopes.lower.shape[1], _ratings(grid), envelopes.reach)

    def run(self, kernel: Callable[..., Any], count: int, *inputs: Any) -> Any:
        """Every call is queued before the first result is read. The last product fills up."""
        width = lanes_for(2 * self.matrix.shape[0], _CPU_LANES)
        width = min(width, width_holding(count))
        queued = []
        with jax.enable_x64(True):
            for lanes in np.arange(-(-count // width) * width).reshape(-1, width):
                own = jax.tree.map(partial(np.take, indices=lanes, axis=-1, mode="clip"), inputs)
                queued.append(kernel(*jax.device_put(own)))
        found = jax.device_get(queued)
        return jax.tree.map(lambda *parts: np.concatenate(parts, axis=-1)[..., :count], *found)

    def _work(self, solver: Any) -> Any:
        iterations = solver.warm_up * min(-(-self.matrix.shape[0] // 32), _MOST_WARM_UPS)
        pivots = min(solver.max_iterations, 100 + _PIVOTS_A_SLOT * self.feeder.slots)
        return Work(*np.array([-(-iterations // 32) * 32, pivots]))


_latest: list[Resident] = []


def resident_for(grid: Grid) -> Resident:
    """A worker keeps the last network, since tracing its kernels again would take seconds."""
    if not any(
        r.matrix is grid.limits.matrix and r.verifier is _verifier_of(grid) for r in _latest
    ):
        _latest[:] = [Resident(grid)]
    return _latest[0]


def _verifier_of(grid: Grid) -> Any:
    return grid.model.verifier if isinstance(grid, NonlinearGrid) else None


def _ratings(grid: Grid) -> Ratings:
    limits: Any = grid.limits
    if not isinstance(grid, NonlinearGrid):
        return Ratings(limits.bound, limits.bound, limits.scale, None)
    first: Any = limits if grid.tightened else grid.typical
    usage, nominal = grid.conditions.usage, grid.nominal.bound
    setting = Setting(grid.conditions.source_pu, usage.kvar, usage.kvar_margin)
    return Ratings(first.bound, nominal, limits.scale, setting)  # type: ignore[arg-type]


def _orders(exchange: Exchange) -> Orders:
    """A limit's first order goes in the first layer of columns, its second in the next."""
    book, reaches = exchange.book, 2 * exchange.grid.limits.channels
    reach = collapse(book.reach(exchange.customers, reaches // 2))
    slot, lane = np.nonzero(book.quantity > 0 if reach.shape[1] > 1 else reach >= 0)
    layer = rank_within(lane * reaches + reach[slot, lane])
    column = np.full(reach.shape, -1)
    column[slot, lane] = layer * reaches + reach[slot, lane]
    order = np.full((reaches << int(layer.max(initial=0)).bit_length(), reach.shape[1]), -1)
    order[column[slot, lane], lane] = slot
    by_order: Any = book.quantity * book.sign, book.price, exchange.draws.uniform("ties", book.id)
    return Orders(*by_order, column, order)  # type: ignore[call-arg]
