"""The process of a local worker. Its arguments are the shared folder and its parent's id."""

import asyncio
import gc
import logging
import os
import shutil
import sys
import threading
import time
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from seculex_batch.compiled import cache
from seculex_batch.study.execution.device import SLOT

LOOPBACK: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
SCHEDULER_FILE = "scheduler.json"
_WATCH_SECONDS = 0.2


def hush_libraries() -> None:
    """Keep libraries' warnings off the terminal, unless `-W` or PYTHONWARNINGS asks for them."""
    if not sys.warnoptions:
        warnings.simplefilter("ignore")
        logging.disable(logging.CRITICAL)


def _end_with_parent(folder: Path, pid: int) -> None:
    import psutil

    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(pid)  # which is not fooled when the id is used again
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_WATCH_SECONDS)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


async def _serve(folder: Path) -> None:
    from distributed import Worker

    import seculex_batch.study.execution.task  # noqa: F401 (now, while the parent reads the inputs)

    gc.freeze()  # the libraries' objects need not be searched again and again
    cache.listeners.append(lambda _: gc.freeze())  # nor need the compiler's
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


def main() -> None:
    shared, parent = Path(sys.argv[1]), int(sys.argv[2])
    threading.Thread(target=_end_with_parent, args=(shared, parent), daemon=True).start()
    hush_libraries()
    asyncio.run(_serve(shared))
