"""The process of a local worker: `python -m seculex_batch.study.execution.worker FOLDER`."""

import asyncio
import gc
import logging
import os
import shutil
import sys
import threading
import warnings
from pathlib import Path
from typing import Any

from seculex_batch.study.execution.device import SLOT, compilation_cache

LOOPBACK: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
SCHEDULER_FILE = "scheduler.json"


def hush_libraries() -> None:
    """Keep libraries' warnings off the terminal, unless `-W` or PYTHONWARNINGS asks for them."""
    if not sys.warnoptions:
        warnings.simplefilter("ignore")
        logging.disable(logging.CRITICAL)


def _end_with_parent(folder: Path) -> None:
    """The parent holds the other end of standard input, which closes however the parent dies."""
    os.read(0, 1)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


async def _serve(folder: Path) -> None:
    from distributed import Worker

    import seculex_batch.study.execution.task  # noqa: F401 (now, while the parent reads the inputs)

    gc.freeze()  # the libraries' objects need not be searched again and again
    async with Worker(
        scheduler_file=str(folder / SCHEDULER_FILE),
        local_directory=str(folder),
        nthreads=1,
        memory_limit=0,
        dashboard=False,
        **LOOPBACK,
    ) as worker:
        (folder / os.environ[SLOT]).touch()
        await worker.finished()


if __name__ == "__main__":
    shared = Path(sys.argv[1])
    threading.Thread(target=_end_with_parent, args=(shared,), daemon=True).start()
    hush_libraries()
    with compilation_cache():
        asyncio.run(_serve(shared))
