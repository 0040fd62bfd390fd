"""Set JAX up for one block, and leave its global settings as they were."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from seculex_batch.errors import InputError
from seculex_batch.study.stopwatch import record_compilation


def devices(kind: str) -> list[Any]:
    """The devices that `device=auto`, `cpu` or `gpu` stands for."""
    import jax

    try:
        return jax.local_devices(backend=None if kind == "auto" else kind)
    except RuntimeError:
        raise InputError(
            'device=gpu, but JAX finds no GPU. Install the extra with pip install ".[gpu]" and '
            "check the driver with nvidia-smi, or use device=cpu"
        ) from None


@contextmanager
def on_device(kind: str, worker: int) -> Iterator[None]:
    """Workers take the devices in turn."""
    import jax

    found = devices(kind)
    jax.monitoring.register_event_duration_secs_listener(record_compilation)
    try:
        with jax.default_device(found[worker % len(found)]):
            yield
    finally:
        jax.monitoring.unregister_event_duration_listener(record_compilation)


def cache_environment() -> dict[str, str]:
    """Keep compiled kernels between runs, unless the user has set JAX's cache otherwise."""
    home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    defaults = {
        "JAX_COMPILATION_CACHE_DIR": str(Path(home) / "seculex-batch" / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    return {key: os.environ.get(key, value) for key, value in defaults.items()}
