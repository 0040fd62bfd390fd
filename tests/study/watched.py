"""A user's order generator that notes each block, and waits, fails or dies when told to."""

import ctypes
import os
import signal
import time
from dataclasses import dataclass
from pathlib import Path

import jax.numpy as jnp
import psutil

from seculex_batch import InputError
from seculex_batch.market.needs import Needs


@dataclass(frozen=True)
class Watched(Needs):
    folder: str = ""

    def __call__(self, situation):
        folder, first = Path(self.folder), situation.products.start
        if len(situation.products) > 1:  # not the trial before the run
            with (folder / "log").open("a") as log:
                log.write(f"{first} {os.getpid()} {jnp.zeros(1).device.id}\n")
            while (folder / f"wait-{first}").exists():
                time.sleep(0.05)
            if (folder / f"fail-{first}").exists() and self.bid_share == 0.5:
                raise ZeroDivisionError("a bug in the user's code")
            if (folder / f"refuse-{first}").exists():
                raise InputError("these customers cannot bid")
            if (folder / f"die-{first}").exists():
                psutil.Process().kill()
            for action, library in (("compute", ctypes.CDLL), ("seize", ctypes.PyDLL)):
                if (folder / f"{action}-{first}").exists():
                    # Like a long call of NumPy's, which no signal ends. PyDLL also keeps the GIL.
                    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
                    (folder / "stuck").touch()
                    library(None).sleep(3600)
        return super().__call__(situation)
