"""A sweep in which Optuna chooses each run by the results of the earlier ones."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import OmegaConf

from seculex_batch.errors import require
from seculex_batch.io.extras import import_extra
from seculex_batch.report.summary import Figures
from seculex_batch.report.sweep import QUANTITIES, TRIAL, SweptRun, row_of
from seculex_batch.report.words import Remark
from seculex_batch.study.config.command_line import Invocation
from seculex_batch.study.config.multirun import refuse_sweeping


@dataclass(frozen=True)
class Search:
    objectives: tuple[str, ...]
    maximised: tuple[bool, ...]
    fixed: frozenset[str]
    """The overridden keys that are the same in every trial."""

    @classmethod
    def of(cls, invocation: Invocation) -> "Search":
        sweeper, config = invocation.hydra.sweeper, invocation.requests[0].config
        given = [f"{key}={value}" for key, value in (sweeper.params or {}).items()]
        given += OmegaConf.to_container(invocation.hydra.overrides.task)  # type: ignore[arg-type]
        overrides = OverridesParser.create().parse_overrides(given)
        for override in overrides:
            if override.is_sweep_override():
                refuse_sweeping(override.key_or_group)
        names, directions = _listed(config.get("objective")), _listed(sweeper.direction)
        choices = f"choose from {', '.join(QUANTITIES)}"
        require(bool(names), f"hydra/sweeper=optuna needs objective=METRIC; {choices}")
        for name in names:
            require(name in QUANTITIES, f"objective is {name!r}; {choices}")
        require(
            len(names) == len(directions),
            f"objective names {len(names)} metrics, so hydra.sweeper.direction must name as many",
        )
        require(
            sweeper.storage is None or not config.get("resume"),
            "a study in hydra.sweeper.storage goes on with new trials; give those a new output, "
            "and leave out resume=true",
        )
        fixed = frozenset(each.key_or_group for each in overrides if not each.is_sweep_override())
        return cls(names, tuple(each == "maximize" for each in directions), fixed)

    def point(self, trial: int, overrides: Sequence[str]) -> dict[str, Any]:
        point: dict[str, Any] = {TRIAL: trial}
        for override in OverridesParser.create().parse_overrides(list(overrides)):
            if override.key_or_group not in self.fixed:
                value = override.value()
                is_plain = type(value) in (int, float, str)
                point[override.key_or_group] = (
                    value if is_plain else override.get_value_element_as_str()
                )
        return point

    def values(self, figures: Figures | None) -> list[float] | None:
        """None for a trial that must not count.

        Totals leave out the products that are not optimal, so failing would look like a gain.
        """
        row = row_of(figures) if figures else {}
        values = [float(row.get(name, math.nan)) for name in self.objectives]
        unfair = row.get("not_optimal") and "not_optimal" not in self.objectives
        return None if unfair or not np.isfinite(values).all() else values

    def answer(self, figures: Figures | None) -> float | list[float] | None:
        """For Optuna, which notes None as a failed trial and goes on."""
        values = self.values(figures)
        return values[0] if values and len(values) == 1 else values

    def remarks(self, runs: Sequence[SweptRun]) -> list[Remark]:
        """The best trial or, with several objectives, those that no other beats in all."""
        scored = [(run, values) for run in runs if (values := self.values(run.figures))]
        remarks = []
        if left_out := sum(run.figures is not None for run in runs) - len(scored):
            text = (
                f"{left_out} of {len(runs)} trials do not count: they have products that are not "
                f"optimal, or no value of {' or '.join(self.objectives)}."
            )
            remarks.append(Remark("bad", text))
        costs = [np.where(self.maximised, -1, 1) * values for _, values in scored]
        for index, (run, values) in enumerate(scored):
            mine = costs[index]
            beaten = (
                (other <= mine).all() and (n < index or (other < mine).any())
                for n, other in enumerate(costs)
            )
            if not any(beaten):
                aims = zip(self.objectives, self.maximised, values, strict=True)
                found = ", ".join(
                    f"{name} {value:.6g} ({'maximised' if up else 'minimised'})"
                    for name, up, value in aims
                )
                title = "Best" if len(values) == 1 else "On the Pareto front"
                remarks.append(Remark("plain", f"{title}: {run.name}, with {found}."))
        return remarks


def aligned(runs: Sequence[SweptRun]) -> list[SweptRun]:
    """With the same keys in every trial, and either numbers or text under each key."""
    keys = list(dict.fromkeys(key for run in runs for key in run.point))
    numeric = {k for k in keys if all(type(run.point.get(k)) in (int, float) for run in runs)}
    return [
        replace(
            run,
            point={k: run.point[k] if k in numeric else str(run.point.get(k, "")) for k in keys},
        )
        for run in runs
    ]


@contextmanager
def ignoring_stop() -> Iterator[None]:
    """Optuna's grid stops its study after the last trial, which raises outside `optimize`.

    Hydra's sweeper, which counts the trials itself, forgives that only if that trial succeeded.
    """
    study: Any = import_extra("optuna", "optuna").Study
    stop, study.stop = study.stop, lambda _: None
    try:
        yield
    finally:
        study.stop = stop


def _listed(value: Any) -> tuple[str, ...]:
    values = [] if value is None else value if OmegaConf.is_list(value) else [value]
    return tuple(str(getattr(each, "name", each)) for each in values)
