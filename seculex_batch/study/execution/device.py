"""Set JAX up for a task, and leave its global settings as they were."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import entry_points
from importlib.util import find_spec
from typing import Any

from seculex_batch.compiled.cache import Event, listening
from seculex_batch.errors import InputError

SLOT = "SECULEX_BATCH_WORKER"
"""The environment variable that numbers a local worker, and so chooses its device."""
COMPILING = "seculex-batch-compiling"
"""The topic of dask's events on which workers say that they compile."""


def devices(kind: str) -> list[Any]:
    """The devices that `device=auto`, `cpu` or `gpu` stands for."""
    import jax

    try:
        return jax.local_devices(backend=None if kind == "auto" else kind)
    except RuntimeError as error:
        raise InputError(
            f'device={kind}, but JAX finds no GPU. Install the extra with pip install ".[gpu]" '
            f"and check the driver with nvidia-smi, or use device=cpu.\nJAX says: {error}"
        ) from None


def count_accelerators(kind: str) -> int:
    return sum(device.platform != "cpu" for device in devices(kind))


def may_accelerate(kind: str) -> bool:
    """Whether JAX needs asking, which takes seconds. Without a plugin it has only the CPU."""
    if kind == "auto":
        return bool(entry_points(group="jax_plugins") or find_spec("jax_plugins"))
    return kind == "gpu"


@contextmanager
def on_device(kind: str) -> Iterator[None]:
    """Local workers take the devices in turn. Others take their first, as dask-cuda expects."""
    import jax

    found = devices(kind)
    own = found[int(os.environ.get(SLOT, 0)) % len(found)]
    with jax.default_device(own), listening(_tell_client):
        yield


def _tell_client(event: Event) -> None:
    """A worker has no terminal of its own."""
    if event.kind != "ready" and (distributed := sys.modules.get("distributed")):
        with suppress(ValueError):  # this is no worker
            distributed.get_worker().log_event(COMPILING, tuple(event))
