"""How much of a block's allocation, clearing and verification runs in kernels, on each path.

python -m pipelines.device_benchmark [WORK ...]
"""

import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any
from unittest.mock import patch

import jax
import numpy as np
import pandas as pd

import seculex_batch as sx
from pipelines import workloads
from pipelines.measuring import as_one_worker, publish
from seculex_batch.device import whole_stages
from seculex_batch.status import EFFORTS
from seculex_batch.study.block import open_block
from seculex_batch.study.definition import Study
from seculex_batch.study.execution.stopwatch import Stopwatch, record_compilation

STAGES = ("allocation", "clearing")  # the second includes the verification
WORK = {
    "default": (("comparison.optimum=false",), range(3650, 4380)),
    "district": ((*workloads.DISTRICT, *workloads.AS_THEN), range(48)),
}
KERNELS = ("allocate_kernel", "clear_kernel", "verify_kernel")


@dataclass
class Meter(Stopwatch):
    """Adds, by stage, the seconds in the device path's kernels and the waits for any kernel."""

    in_kernels: Counter[str] = field(default_factory=Counter)
    waits: Counter[str] = field(default_factory=Counter)
    stage: str = ""

    def __post_init__(self) -> None:
        super().__init__()

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        self.stage = stage
        with super().__call__(stage):
            yield

    @contextmanager
    def attached(self) -> Iterator[None]:
        """A wait is one read of results from a kernel."""
        with ExitStack() as stack:
            for name in KERNELS:
                kernel = self._timed(getattr(whole_stages, name))
                stack.enter_context(patch.object(whole_stages, name, kernel))
            stack.enter_context(patch.object(jax, "device_get", self._counted(jax.device_get)))
            stack.enter_context(patch.object(np, "asarray", self._counted(np.asarray)))
            yield

    def _timed(self, kernel: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*arguments: Any) -> Any:
            jax.block_until_ready(arguments)
            start = time.perf_counter()
            found = jax.block_until_ready(kernel(*arguments))
            self.in_kernels[self.stage] += time.perf_counter() - start  # type: ignore[assignment]
            return found

        return timed

    def _counted(self, read: Callable[..., Any]) -> Callable[..., Any]:
        def counted(values: Any, *more: Any, **keywords: Any) -> Any:
            if (not isinstance(values, jax.Array) and read is _ASARRAY) or self._is_reading:
                return read(values, *more, **keywords)
            self.waits[self.stage] += 1
            with patch.object(self, "_is_reading", True):
                return read(values, *more, **keywords)

        return counted

    _is_reading = False


_ASARRAY = np.asarray


def measure(study: Study, products: range) -> tuple[dict[str, Any], dict[str, Any]]:
    """The figures of a block's second run, and its values. The first run compiles."""
    first, meter = Stopwatch(), Meter()
    jax.monitoring.register_event_duration_secs_listener(record_compilation)
    try:
        open_block(study, products, first)
    finally:
        jax.monitoring.unregister_event_duration_listener(record_compilation)
    with meter.attached():
        values = open_block(study, products, meter).values
    seconds, in_kernels, waits = (
        sum(by_stage[stage] for stage in STAGES)
        for by_stage in (meter.seconds, meter.in_kernels, meter.waits)
    )
    return {
        "compile": first.seconds["compile"],
        "seconds": seconds,
        "share_in_kernels": in_kernels / seconds if in_kernels else np.nan,
        "outside_kernels": seconds - in_kernels if in_kernels else np.nan,
        "transfers": waits,
        "transfers_in_all_stages": meter.waits.total(),
        **dict(zip(EFFORTS, values["effort"].sum(axis=1), strict=True)),
    }, values


def compare(work: str, overrides: tuple[str, ...], products: range) -> list[dict[str, Any]]:
    study: Any = sx.load(*overrides)
    variants: dict[str, dict[str, Any]] = {
        "host": {"path": "host"},
        "device": {"path": "device"},
        "device, no PDHG": {"path": "device", "warm_up": 0},
    }
    rows, host = [], None
    for name, keys in variants.items():
        figures, values = measure(replace(study, solver=replace(study.solver, **keys)), products)
        host = host or values
        apart = {key: np.abs(values[key] - host[key]).max() for key in _COMPARED}
        rows.append({"work": work, "path": name, **figures, "apart": max(apart.values())})
        print(rows[-1], apart, file=sys.stderr)
    return rows


_COMPARED = ("initial_lower", "initial_upper", "lower", "upper", "accepted", "welfare")


def main() -> None:
    if unknown := set(sys.argv[1:]) - set(WORK):
        raise SystemExit(f"{', '.join(unknown)}: choose from {', '.join(WORK)}")
    as_one_worker()
    rows = [row for work in sys.argv[1:] or WORK for row in compare(work, *WORK[work])]
    publish("device", pd.DataFrame(rows), "seconds")


if __name__ == "__main__":
    main()
