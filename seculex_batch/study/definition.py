"""A study, read and checked, as the workers get it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from seculex_batch.allocation.rule import Allocation, Rule
from seculex_batch.allocation.sampled_start import SampledStart
from seculex_batch.grid.model import Model, Physics
from seculex_batch.grid.nodal.corner_search import CornerSearch
from seculex_batch.io.case import Case
from seculex_batch.io.upgrades import Upgrade
from seculex_batch.lp.problem import Solver
from seculex_batch.market.continuous import Continuous
from seculex_batch.market.exchange import Market, Settlement
from seculex_batch.market.needs import Needs
from seculex_batch.market.orders import Generator
from seculex_batch.market.planned import Planned
from seculex_batch.market.strategic import Strategic
from seculex_batch.study.config.settings import Options, Sharing
from seculex_batch.study.stages.days import Days

_LONGEST_BLOCK = 768
# A large feeder's products are worth sharing between workers, but only in batches of some length.
_SHARED_ENTRIES, _SHORTEST_SHARED = 2**19, 12
# So are two halves of a short run with that many tightened limits, of which a circuit's cost more.
_NODAL_COST = 8
# Measured numbers held at a block's peak, for each product.
_PER_CUSTOMER, _PER_ORDER, _PER_LIMIT, _PER_TIGHTENED_LIMIT = 60, 20, 8, 40
_PER_SCHEMES, _PER_STEP = 30, 40  # for each customer, if there are profiles


@dataclass(frozen=True)
class Study:
    case: Case
    physics: Physics
    """What has built the model."""
    model: Model
    rule: Rule
    orders: Generator
    market: Market
    settlement: Settlement
    solver: Solver
    sharing: Sharing
    options: Options
    audit: Model | None = None
    """A second model, which only checks the envelopes."""
    caveat: str | None = None
    """Why a balanced model's envelopes for unbalanced customers are not checked phase by phase."""
    upgrades: tuple[Upgrade, ...] = ()
    """Those that the case has had."""
    fixed: tuple[Allocation, np.ndarray] | None = None
    """Envelopes for each day or year, and each product's period."""
    start: SampledStart | None = None
    """For the allocation of a large network."""
    findings: dict[str, Any] = field(default_factory=dict)
    """What calibration measured, as plain values for the store's attributes."""

    @property
    def hours(self) -> float:
        """The length of a product."""
        return self.case.step_minutes / 60

    @cached_property
    def days(self) -> Days:
        """Only for a case with profiles."""
        return Days(self.case, self.options.batteries)

    @property
    def has_state(self) -> bool:
        """Whether batteries or cars tie each product to those before."""
        return self.case.load_kw is not None and len(self.days.owners) > 0

    @property
    def revises_orders(self) -> bool:
        orders = self.orders
        return (
            isinstance(orders, Planned)
            and orders.forecast_error > 0
            and isinstance(self.market, Continuous)
        )

    @property
    def splits_loss(self) -> bool:
        """Whether the market is also cleared with better customers."""
        modelled = isinstance(self.orders, Needs | Planned) and not isinstance(
            self.orders, Strategic
        )
        return self.options.comparison.causes and modelled and not self.rule.is_sold

    def block_size(self, orders: int) -> int:
        """As many products as the memory budget holds. The worker count plays no part."""
        blocks, count = self.options.blocks, len(self.case.time)
        if blocks.size is not None:
            return min(blocks.size, count)
        numbers = _PER_CUSTOMER * len(self.case.customers) + _PER_ORDER * orders
        if self.case.load_kw is not None:
            numbers += (_PER_SCHEMES + _PER_STEP * self.case.steps) * len(self.case.customers)
        grid = self.model.grid()
        numbers += (_PER_LIMIT if grid.is_linear else _PER_TIGHTENED_LIMIT) * len(grid.limits.names)
        most = int(np.clip(blocks.memory_mb * 1e6 // (8 * numbers), 1, _LONGEST_BLOCK))
        most = min(most, max(_SHORTEST_SHARED, _SHARED_ENTRIES // len(self.case.customers)))
        if isinstance(self.orders, Planned):  # a shorter block would hold its whole day anyway
            most = max(most, round(24 / self.hours))
        if not grid.is_linear and count >= 2 * _SHORTEST_SHARED:
            is_nodal = isinstance(getattr(self.model, "verifier", None), CornerSearch)
            if count * len(grid.limits.names) * (_NODAL_COST if is_nodal else 1) >= _SHARED_ENTRIES:
                most = min(most, -(-count // 2))
        return -(-count // -(-count // most))  # blocks of even length


def period_of(time: np.ndarray, period: str) -> np.ndarray:
    """Each product's UTC day, or its year from the study's start, numbered without gaps."""
    days = time.astype("datetime64[D]").astype(np.int64)
    return np.unique(days if period == "day" else (days - days[0]) // 367, return_inverse=True)[1]
