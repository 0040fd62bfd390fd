"""Seconds by stage, with compilation set apart."""

import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

from seculex_batch.compiled.cache import Event, listening


class Stopwatch:
    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        thread, start, compiling = threading.get_ident(), time.perf_counter(), list[float]()

        def record(event: Event) -> None:
            if threading.get_ident() == thread:
                compiling.append(event.seconds)

        with listening(record):
            yield
        self.seconds[stage] += time.perf_counter() - start - sum(compiling)
        self.seconds["compile"] += sum(compiling)
