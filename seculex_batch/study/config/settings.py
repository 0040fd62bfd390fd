"""The validated configuration of one run."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from seculex_batch.errors import InputError, require
from seculex_batch.io.case import Horizon
from seculex_batch.io.csip_aus import CsipAus
from seculex_batch.io.tables.zones import require_zone
from seculex_batch.io.upgrades import Upgrades
from seculex_batch.study.config.components import build, structured

GROUPS = (
    *("network", "physics", "audit", "allocation"),
    *("orders", "market", "settlement", "solver", "cluster", "analysis"),
)


@dataclass(frozen=True)
class Blocks:
    """How many products a task takes."""

    size: int | None = None
    memory_mb: float = 1200.0

    def __post_init__(self) -> None:
        require(self.size is None or self.size >= 1, "blocks.size must be at least 1")
        require(0 < self.memory_mb < np.inf, "blocks.memory_mb must be positive")


@dataclass(frozen=True)
class Batteries:
    morning_charge: float = 0.5
    mode: str | None = None

    def __post_init__(self) -> None:
        require(
            self.mode in (None, "idle", "self_consumption"),
            f"batteries.mode is {self.mode!r}; choose idle or self_consumption",
        )
        require(0 <= self.morning_charge <= 1, "batteries.morning_charge must be from 0 to 1")


@dataclass(frozen=True)
class Anm:
    delay_minutes: int = 0
    measurement_error: float = 0.0

    def __post_init__(self) -> None:
        require(0 <= self.delay_minutes <= 1440, "anm.delay_minutes must be from 0 to 1440")
        require(0 <= self.measurement_error < np.inf, "anm.measurement_error must be zero or more")


@dataclass(frozen=True)
class Comparison:
    optimum: bool = True
    causes: bool = True


@dataclass(frozen=True)
class Report:
    timezone: str | None = None

    def __post_init__(self) -> None:
        require_zone("report.timezone", "UTC" if self.timezone is None else self.timezone)


@dataclass(frozen=True)
class Sharing:
    """The `allocation` keys that hold for every rule."""

    passive_margin: float = 0.2
    period: str = "product"
    forecast_error: float = 0.0

    def __post_init__(self) -> None:
        require(0 <= self.forecast_error < np.inf, "allocation.forecast_error must be zero or more")
        require(0 <= self.passive_margin < np.inf, "allocation.passive_margin must be zero or more")
        require(
            self.period in ("product", "day", "year"),
            f"allocation.period is {self.period!r}; choose product, day or year",
        )


@dataclass(frozen=True)
class Options:
    """The keys that are not config groups."""

    study: str = "yearly"
    inputs: str | None = None
    output: str | None = None
    resume: bool = False
    export: str | None = None
    objective: Any = None
    """One metric or a list, which the Optuna sweep checks."""
    seed: int = 0
    device: str = "auto"
    horizon: Horizon = field(default_factory=Horizon)
    blocks: Blocks = field(default_factory=Blocks)
    batteries: Batteries = field(default_factory=Batteries)
    anm: Anm = field(default_factory=Anm)
    comparison: Comparison = field(default_factory=Comparison)
    upgrade: Upgrades = field(default_factory=Upgrades)
    report: Report = field(default_factory=Report)
    csip_aus: CsipAus = field(default_factory=CsipAus)

    def __post_init__(self) -> None:
        require(0 <= self.seed < 2**63, "seed must be a whole number from 0")
        require(
            self.device in ("auto", "cpu", "gpu"),
            f"device is {self.device!r}; choose auto, cpu or gpu",
        )
        require(
            self.export in (None, "csv", "parquet", "csip_aus"),
            f"export is {self.export!r}; choose csv, parquet or csip_aus",
        )


@dataclass(frozen=True)
class Settings:
    resolved: dict[str, Any]
    """The whole configuration as plain values, for the record."""
    options: Options
    sharing: Sharing
    parts: dict[str, Any]
    """What each config group built."""

    @classmethod
    def of(cls, config: DictConfig) -> "Settings":
        try:
            resolved: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
        except OmegaConfBaseException as error:
            raise InputError(f"{error.full_key}: {str(error).splitlines()[0]}") from None
        nodes = {group: resolved.get(group) for group in GROUPS}
        options = structured(Options, {k: v for k, v in resolved.items() if k not in GROUPS}, "")
        require(
            options.study != "files" or options.inputs is not None,
            "study=files needs inputs=DIR, the folder that holds lines.csv and customers.csv",
        )
        require(
            options.inputs is None or (nodes["network"] or {}).get("folder") == options.inputs,
            "inputs is read only by study=files or network=files; add one of those",
        )
        nodes = {k: v for k, v in nodes.items() if v or k not in ("audit", "analysis")}
        rule = dict(nodes["allocation"] or {})
        shared = {key: rule.pop(key) for key in vars(Sharing()) if key in rule}
        parts = {
            group: build(group, node) for group, node in (nodes | {"allocation": rule}).items()
        }
        return cls(resolved, options, structured(Sharing, shared, "allocation."), parts)
