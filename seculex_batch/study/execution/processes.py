"""Start local workers, replace those that die, and end them.

Dask's nannies would do this too, but they import the user's script again in each worker, cannot
start before the scheduler, and take seconds to stop. Nothing here may depend on POSIX.
"""

import os
import subprocess
import sys
import threading
from pathlib import Path

from seculex_batch.errors import RunError
from seculex_batch.study.execution import worker
from seculex_batch.study.execution.device import SLOT

_FAILED_STARTS = 3
# Ctrl-C reaches every process of a terminal. It is for the parent to handle.
_WORKER = (
    "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    f"from {worker.__name__} import main; main()"
)
WORKER_ENVIRONMENT = {
    **dict.fromkeys(
        ("PJRT_NPROC", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"
    ),
    # Large arrays are made and dropped all the time; handing each back costs page faults.
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    # Otherwise the first worker to touch a GPU takes three quarters of its memory.
    "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
}


class Processes:
    def __init__(self, folder: Path, device: str) -> None:
        self._folder = folder
        self._environment = WORKER_ENVIRONMENT | dict(os.environ)
        self._environment["PYTHONPATH"] = os.pathsep.join(str(Path(p).absolute()) for p in sys.path)
        if device == "cpu":
            self._environment["JAX_PLATFORMS"] = "cpu"
        self._keepers: list[threading.Thread] = []
        self._running: dict[int, subprocess.Popen[bytes]] = {}
        self._lock, self._closed = threading.Lock(), False
        self._failure: str | None = None

    def grow(self, count: int) -> None:
        """Have at least this many, without waiting for them."""
        for slot in range(len(self._keepers), count):
            self._keepers.append(threading.Thread(target=self._keep, args=(slot,), daemon=True))
            self._keepers[-1].start()

    def check(self) -> None:
        if self._failure:
            raise RunError(f"a worker cannot start ({self._failure}); cluster=inline needs none")

    def close(self) -> None:
        """Files are replaced whole, so a worker can be ended at any moment."""
        with self._lock:
            self._closed = True
            for process in self._running.values():
                process.kill()
        for keeper in self._keepers:
            keeper.join()

    def _keep(self, slot: int) -> None:
        joined, failed = self._folder / str(slot), 0
        while failed < _FAILED_STARTS:
            joined.unlink(missing_ok=True)
            with self._lock:
                if self._closed:
                    return
                try:
                    process = self._running[slot] = self._launch(slot)
                except OSError as error:
                    self._failure = str(error)
                    return
            code = process.wait()
            failed = 0 if joined.exists() else failed + 1
        self._failure = f"exit status {code}"

    def _launch(self, slot: int) -> subprocess.Popen[bytes]:
        return subprocess.Popen(
            [sys.executable, "-P", "-c", _WORKER, str(self._folder), str(os.getpid())],
            stdin=subprocess.DEVNULL,  # on Windows, SciPy cannot load while a pipe there is read
            env=self._environment | {SLOT: str(slot)},
        )
