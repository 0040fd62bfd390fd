"""Set JAX up for a task, and leave its global settings as they were."""

import glob
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from seculex_batch.compiled.jit import cache_home
from seculex_batch.errors import InputError
from seculex_batch.study.execution.stopwatch import record_compilation

SLOT = "SECULEX_BATCH_WORKER"
"""The environment variable that numbers a local worker, and so chooses its device."""
_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '(.+?)'")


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
    jax.monitoring.register_event_duration_secs_listener(record_compilation)
    try:
        with jax.default_device(found[int(os.environ.get(SLOT, 0)) % len(found)]), _mending_cache():
            yield
    finally:
        jax.monitoring.unregister_event_duration_listener(record_compilation)


@contextmanager
def compilation_cache() -> Iterator[None]:
    """Keep compiled kernels between runs, unless the user has set JAX's cache otherwise."""
    import jax
    from jax.experimental.compilation_cache.compilation_cache import reset_cache

    ours = {
        "jax_compilation_cache_dir": str(cache_home() / "jax"),
        "jax_persistent_cache_min_compile_time_secs": 0.0,
    }
    before = {key: getattr(jax.config, key) for key in ours}

    def apply(settings: dict[str, Any]) -> None:
        for key, value in settings.items():
            jax.config.update(key, value)
        reset_cache()  # JAX decides only once whether it has a cache

    apply(before if before["jax_compilation_cache_dir"] else ours)
    try:
        yield
    finally:
        apply(before)


@contextmanager
def _mending_cache() -> Iterator[None]:
    """JAX warns of an entry that it cannot read, and compiles again, but overwrites no file.

    The warning names only the kernel, so the entries for all of its shapes go.
    """
    import jax

    def on_warning(message: Warning | str, *details: Any, **more: Any) -> None:
        if unreadable := _UNREADABLE.match(str(message)):
            folder = Path(jax.config.values["jax_compilation_cache_dir"])
            for entry in folder.glob(f"{glob.escape(unreadable[1])}-*-cache"):
                with suppress(OSError):
                    entry.unlink()
        else:
            show(message, *details, **more)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Error writing persistent compilation cache")
        warnings.filterwarnings("always", _UNREADABLE.pattern)
        show, warnings.showwarning = warnings.showwarning, on_warning
        yield
