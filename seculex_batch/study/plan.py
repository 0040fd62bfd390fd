"""A study, read and checked, as the workers get it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from omegaconf import DictConfig

from seculex_batch.allocation.given import Given
from seculex_batch.errors import refuse, require
from seculex_batch.grid.model import Model
from seculex_batch.io.case import Case
from seculex_batch.lp.problem import Solver
from seculex_batch.market.demand import spare_energy
from seculex_batch.market.exchange import Market
from seculex_batch.market.orders import FileOrders, Generator
from seculex_batch.study.compose import with_option
from seculex_batch.study.settings import Options, Settings, Sharing

_LONGEST_BLOCK = 768
# Measured numbers held at a block's peak, for each product.
_PER_CUSTOMER, _PER_LIMIT, _PER_ORDER = 60, 8, 20


@dataclass(frozen=True)
class Study:
    case: Case
    model: Model
    rule: Any
    orders: Generator
    market: Market
    settlement: Any
    solver: Solver
    sharing: Sharing
    options: Options
    audit: Model | None = None
    """A second model, which only checks the envelopes."""
    findings: dict[str, Any] = field(default_factory=dict)
    """What calibration measured, as plain values for the store's attributes."""

    @property
    def hours(self) -> float:
        """The length of a product."""
        return self.case.step_minutes / 60

    def block_size(self, orders: int) -> int:
        """As many products as the memory budget holds. The worker count plays no part."""
        blocks, count = self.options.blocks, len(self.case.time)
        if blocks.size is not None:
            return min(blocks.size, count)
        numbers = _PER_CUSTOMER * len(self.case.customers) + _PER_ORDER * orders
        numbers += _PER_LIMIT * len(self.model.grid().limits.names)
        most = int(np.clip(blocks.memory_mb * 1e6 // (8 * numbers), 1, _LONGEST_BLOCK))
        return -(-count // -(-count // most))  # blocks of even length


def day_of(time: np.ndarray) -> np.ndarray:
    """Each product's UTC day, counted from zero without gaps."""
    return np.unique(time.astype("datetime64[D]"), return_inverse=True)[1]


def prepare(config: DictConfig, overrides: Sequence[str]) -> tuple[Study, Settings]:
    """Read and check everything, so that bad input is refused before any solving."""
    settings = Settings.of(config)
    case = settings.parts["network"].load(settings.options.horizon, settings.options.seed)
    if settings.options.study == "files":
        settings = Settings.of(_follow_files(config, overrides, case))
    parts, notes = settings.parts, []
    require(
        case.lower_kw is not None or not isinstance(parts["allocation"], Given),
        "allocation=given needs an envelopes.csv among the inputs",
    )
    if case.lower_kw is not None and not isinstance(parts["allocation"], Given):
        notes.append("The given envelopes are ignored, because an allocation rule was chosen.")
    if case.orders is not None and not isinstance(parts["orders"], FileOrders):
        notes.append("The given orders are ignored, because other orders were chosen.")
    _check_batteries(case)
    study = Study(
        replace(case, assumptions=(*case.assumptions, *notes)),
        parts["physics"](case.network, case.customers),
        *(parts[group] for group in ("allocation", "orders", "market", "settlement", "solver")),
        sharing=settings.sharing,
        options=settings.options,
        audit=parts["audit"](case.network, case.customers) if "audit" in parts else None,
    )
    return study, settings


def _follow_files(config: DictConfig, overrides: Sequence[str], case: Case) -> DictConfig:
    """Let the files that are present choose the allocation and the orders, unless the user did."""
    keys = [override.split("=")[0].lstrip("+~") for override in overrides]

    def untouched(group: str, shared: Sequence[str] = ()) -> bool:
        mine = [key for key in keys if key.split(".")[0] == group]
        return all(key.removeprefix(f"{group}.") in shared for key in mine)

    shared = list(vars(Sharing()))
    if case.lower_kw is not None and untouched("allocation", shared):
        config = with_option(config, "allocation", "given", keep=shared)
    if untouched("orders") and (case.orders is not None or case.load_kw is None):
        config = with_option(config, "orders", "none" if case.orders is None else "file")
    return config


def _check_batteries(case: Case) -> None:
    if case.battery_kw is None:
        return
    customers, planned = case.customers, case.battery_kw.block(range(len(case.time)))
    spare = spare_energy(customers.battery_kwh, planned, day_of(case.time), case.step_minutes / 60)
    faults = [
        f"that of customer {name!r} needs more than its {key}"
        for key, beyond in (
            ("battery_kw", np.abs(planned).max(axis=1) > customers.battery_kw + 1e-9),
            ("battery_kwh within a day", spare.min(axis=1) < -1e-9),
        )
        for name in customers.names[beyond]
    ]
    refuse("the battery schedule", faults)
