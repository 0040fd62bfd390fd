"""Compile JAX kernels, keep them for the next run, and feed them a batch one tile at a time.

A kernel is compiled for each shape of its arguments. So callers pad their arrays to a few sizes,
and a batch of any length is cut into tiles with a fixed number of lanes. Kernels run on JAX's
default device, in float64 unless they are given float32, whatever the user's settings of JAX are.
"""

import math
import os
import pickle
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial, update_wrapper
from typing import Any, NamedTuple

import numpy as np

from seculex_batch.compiled.cache import cache_folder, cached, fingerprint

# A CPU does best on tiles that stay in its cache. A GPU needs large ones to be busy.
_CPU_ENTRIES, _GPU_ENTRIES = 2**14, 2**24
_FEWEST_LANES, _GPU_LANES = 8, 4096
_CPU_OPTIONS = {"xla_cpu_prefer_vector_width": 512}  # where the processor has such registers
_lock = threading.Lock()


class Stacked(NamedTuple):
    """Arrays of (item, lane) that reach a kernel as one, since each argument costs a transfer.

    They are padded with zeros to `height` items. A layer that is None is all zeros.
    """

    layers: Sequence[np.ndarray | None]
    height: int
    dtype: type = float


class Kernel:
    """A decorator, in place of `jax.jit`. Keyword arguments are constants of the compiled code."""

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self._function, self._versions = function, dict[Any, Any]()

    def __call__(self, *arguments: Any, **constants: Hashable) -> Any:
        """Its results, as NumPy's arrays."""
        import jax

        with settings():
            return jax.device_get(self._version(arguments, constants)(*arguments))

    def over_lanes(
        self,
        shared: Sequence[Any],
        inputs: Sequence[np.ndarray | Stacked],
        tile: int,
        heights: Sequence[int | None] | None = None,
        order: np.ndarray | None = None,
        **constants: Hashable,
    ) -> list[np.ndarray]:
        """The arrays of `kernel(*shared, *inputs)`, each cut to its entry of `heights`.

        Lanes are the last axis, and an input with one lane holds for all. Tiles are filled in
        the given `order` of lanes.
        """
        buffers, slots = _buffers(inputs, tile)
        count, results = max(values.shape[-1] for _, values in slots), list[np.ndarray]()
        if order is not None:
            slots = [(slot, a.take(order, -1) if a.shape[-1] > 1 else a) for slot, a in slots]
        with settings():
            version = self._version((*shared, *buffers), constants)
            for start in range(0, count, tile):
                own, used = slice(start, start + tile), min(tile, count - start)
                for slot, values in slots:
                    if values.shape[-1] > 1:
                        slot[..., :used] = values[..., own]
                        if used < tile:  # copies of the last lane take no longer than it does
                            slot[..., used:] = values[..., -1:]
                    elif not start:
                        slot[...] = values
                outputs = [np.asarray(each) for each in version(*shared, *buffers)]
                if heights is not None:
                    outputs = [a[:height] for a, height in zip(outputs, heights, strict=True)]
                results = results or [np.empty((*a.shape[:-1], count), a.dtype) for a in outputs]
                for result, output in zip(results, outputs, strict=True):
                    result[..., own] = output[..., :used]
        return results if order is None else [a.take(np.argsort(order), -1) for a in results]

    def traced(self, *arguments: Any, **constants: Hashable) -> Any:
        """JAX's `Traced`, which can be lowered for any platform."""
        import jax

        function = update_wrapper(partial(self._function, **constants), self._function)
        with (
            settings(),
            jax.numpy_rank_promotion("allow"),
            jax.numpy_dtype_promotion("standard"),
            jax.default_matmul_precision("highest"),  # a GPU would drop digits of float32
        ):
            return jax.jit(function).trace(*arguments)

    def _version(self, arguments: tuple[Any, ...], constants: dict[str, Hashable]) -> Any:
        import jax

        leaves, structure = jax.tree.flatten(arguments)
        shapes = tuple((np.shape(leaf), getattr(leaf, "dtype", type(leaf))) for leaf in leaves)
        key = default_device(), structure, shapes, tuple(constants.items())
        if key not in self._versions:
            with _lock:
                if key not in self._versions:
                    layout = jax.tree.unflatten(structure, map(repr, shapes))
                    self._versions[key] = self._compile(arguments, constants, layout)
        return self._versions[key]

    def _compile(self, arguments: tuple[Any, ...], constants: dict[str, Any], layout: Any) -> Any:
        import jax
        import jaxlib
        from jax.experimental.serialize_executable import deserialize_and_load, serialize

        device = default_device()

        def build() -> tuple[Any, bytes]:
            lowered = self.traced(*arguments, **constants).lower()
            with _without_jaxs_cache():
                try:
                    version = lowered.compile(_CPU_OPTIONS if on_cpu() else None)
                except jax.errors.JaxRuntimeError:  # a later XLA may drop an option that only tunes
                    version = lowered.compile()
            try:
                return version, pickle.dumps(serialize(version))
            except (NotImplementedError, ValueError, jax.errors.JaxRuntimeError):
                return version, b""  # not every backend can write its code out

        def load(content: bytes) -> Any:
            stored, inputs, outputs = pickle.loads(content)
            return deserialize_and_load(stored, inputs, outputs, device.client, [device])

        key = (
            (jax.__version__, jaxlib.__version__, os.environ.get("XLA_FLAGS")),
            (device.device_kind, device.id, device.client.platform_version),
            fingerprint((self._function, Kernel.traced, _CPU_OPTIONS, layout, constants)),
        )
        folder = partial(cache_folder, "kernels", "JAX_COMPILATION_CACHE_DIR")
        return cached(folder, self._function.__name__.lstrip("_"), repr(key), build, load)


@contextmanager
def settings() -> Iterator[None]:
    import jax

    with jax.enable_x64(True), jax.disable_jit(False), jax.debug_nans(False):
        yield


def on_device(arrays: Any) -> Any:
    """Copy arrays that many calls of a kernel share."""
    import jax

    with settings():
        return jax.device_put(arrays)


def default_device() -> Any:
    import jax

    chosen = jax.config.values["jax_default_device"]
    return chosen if hasattr(chosen, "platform") else jax.local_devices(backend=chosen)[0]


def on_cpu() -> bool:
    return bool(default_device().platform == "cpu")


def lanes_for(numbers: int, most_on_cpu: int = 512) -> int:
    """The size of a tile, a power of two, if each lane has arrays of so many numbers."""
    entries, most = (_CPU_ENTRIES, most_on_cpu) if on_cpu() else (_GPU_ENTRIES, _GPU_LANES)
    return min(grow(_FEWEST_LANES, 2, entries // (2 * numbers) + 1), most)


def grow(size: int, factor: int, at_least: int) -> int:
    """The first of size, size · factor, size · factor², … that is large enough."""
    while size < at_least:
        size *= factor
    return size


@contextmanager
def _without_jaxs_cache() -> Iterator[None]:
    """If the user has switched that on, it would hand over entries that nobody has checked."""
    import jax
    from jax.experimental.compilation_cache.compilation_cache import reset_cache

    def use(folder: str | None) -> None:
        jax.config.update("jax_compilation_cache_dir", folder)
        reset_cache()  # JAX decides only once whether it has a cache

    with ExitStack() as stack:
        if folder := jax.config.values["jax_compilation_cache_dir"]:
            use(None)
            stack.callback(use, folder)
        yield


def _buffers(
    inputs: Sequence[np.ndarray | Stacked], tile: int
) -> tuple[list[np.ndarray], list[tuple[np.ndarray, np.ndarray]]]:
    """A tile of each input; and each given array, with the part of a tile that it fills."""
    buffers, slots = [], []
    for each in inputs:
        if isinstance(each, Stacked):
            buffers.append(_aligned_zeros((len(each.layers), each.height, tile), each.dtype))
            layers = zip(buffers[-1], each.layers, strict=True)
            slots += [(own[: len(values)], values) for own, values in layers if values is not None]
        else:
            buffers.append(_aligned_zeros((*each.shape[:-1], tile), each.dtype))
            slots.append((buffers[-1], each))
    return buffers, slots


def _aligned_zeros(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """JAX reads an array in place only if it starts on a cache line."""
    memory = np.zeros(math.prod(shape) * np.dtype(dtype).itemsize + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][: len(memory) - 64].view(dtype).reshape(shape)
