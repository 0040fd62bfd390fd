"""Seconds by stage, with compilation set apart."""

import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from seculex_batch.compiled import jit

_compiling = threading.local()


def record_compilation(event: str, duration_secs: float, **_: Any) -> None:
    """A listener for `jax.monitoring`."""
    if event.startswith("/jax/core/compile/"):
        _record(duration_secs)


def _record(seconds: float) -> None:
    # Tracing nests, so only the part of an event that no earlier one covers counts.
    now, spans = time.perf_counter(), _compiling.__dict__.setdefault("spans", [])
    while spans and spans[-1][1] > now - seconds:
        seconds = max(seconds, now - spans.pop()[0])
    spans.append((now - seconds, now))


jit.listeners.append(_record)


class Stopwatch:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        _compiling.spans, start = [], time.perf_counter()
        yield
        compiling = sum(end - begin for begin, end in _compiling.spans)
        self.seconds[stage] += time.perf_counter() - start - compiling
        self.seconds["compile"] += compiling
