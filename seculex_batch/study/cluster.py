"""Where blocks run."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from seculex_batch.errors import require
from seculex_batch.study.device import cache_environment, devices
from seculex_batch.study.plan import Study
from seculex_batch.study.task import run_block

Runner = Callable[[Study, Sequence[range], str], Iterator[int]]
"""Runs a study's blocks into a store, and yields each block's length as it is done."""

_ONE_THREAD = dict.fromkeys(
    ("PJRT_NPROC", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"
)
# Large arrays are made and dropped all the time; returning each to the system costs page faults.
_KEEP_MEMORY = {"MALLOC_TRIM_THRESHOLD_": str(2**28), "MALLOC_MMAP_THRESHOLD_": str(2**25)}


@dataclass(frozen=True)
class Inline:
    """Everything in this process, for debugging."""

    @contextmanager
    def start(self, device: str) -> Iterator[Runner]:
        yield lambda study, blocks, store: (run_block(study, block, store, 0) for block in blocks)


@dataclass(frozen=True)
class Local:
    """A dask cluster of single-threaded processes on loopback."""

    workers: int | None = None
    """By default one for each core, or for each GPU."""

    def __post_init__(self) -> None:
        require(self.workers is None or self.workers >= 1, "cluster.workers must be at least 1")

    @contextmanager
    def start(self, device: str) -> Iterator[Runner]:
        import dask
        from dask.system import CPU_COUNT
        from distributed import Client, LocalCluster

        environment = _ONE_THREAD | _KEEP_MEMORY | cache_environment()
        settings = {
            "distributed.worker.multiprocessing-method": "spawn",
            "distributed.nanny.pre-spawn-environ": environment,
            "distributed.worker.profile.enabled": False,
        }
        before = dict(os.environ)
        try:
            with (
                dask.config.set(settings),
                LocalCluster(
                    n_workers=self.workers
                    or (len(devices(device)) if device == "gpu" else CPU_COUNT),
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                    memory_limit=None,
                    silence_logs=logging.ERROR,
                ) as cluster,
                Client(cluster, set_as_default=False) as client,
            ):
                yield lambda study, blocks, store: _run_on(client, study, blocks, store)
        finally:
            os.environ.clear()
            os.environ.update(before)


def _run_on(client: Any, study: Study, blocks: Sequence[range], store: str) -> Iterator[int]:
    from distributed import as_completed

    shared = client.scatter(study, broadcast=True, hash=False)
    futures = [client.submit(_task, shared, block, store, pure=False) for block in blocks]
    for future in as_completed(futures, loop=client.loop):
        yield future.result()


def _task(study: Study, products: range, store: str) -> int:
    from distributed import get_worker

    name = get_worker().name
    return run_block(study, products, store, name if isinstance(name, int) else 0)
