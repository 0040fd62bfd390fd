"""Run a JAX kernel over a batch, a fixed number of lanes at a time, so that one shape compiles."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np


class Stacked(NamedTuple):
    """Arrays that reach the kernel as one, since each argument costs a transfer.

    They are padded to `shape` with zeros: rows that always hold, and columns fixed at zero.
    """

    layers: Sequence[np.ndarray]
    shape: tuple[int, int]


def run_in_chunks(
    kernel: Callable[..., Any],
    size: int,
    *inputs: np.ndarray | Stacked,
    heights: Sequence[int | None] | None = None,
) -> list[np.ndarray]:
    """The arrays that `kernel(*inputs)` gives in float64, each cut to its entry of `heights`.

    Lanes are the last axis, and an input with one lane holds for all.
    """
    import jax

    sources = [each.layers if isinstance(each, Stacked) else [each] for each in inputs]
    count = max(values.shape[-1] for layers in sources for values in layers)
    buffers = [
        _aligned_zeros((*each.shape, size), np.dtype(float))
        if isinstance(each, Stacked)
        else _aligned_zeros((*each.shape[:-1], size), each.dtype)
        for each in inputs
    ]
    slots = [
        (layer[: len(values)], values)
        for each, buffer, layers in zip(inputs, buffers, sources, strict=True)
        for layer, values in zip(
            buffer if isinstance(each, Stacked) else [buffer], layers, strict=False
        )
    ]
    results: list[np.ndarray] = []
    with jax.enable_x64(True):
        for start in range(0, count, size):
            used = min(size, count - start)
            own = slice(start, start + used)
            for slot, values in slots:
                slot[..., :used] = values if values.shape[-1] == 1 else values[..., own]
                # Copies of the last lane fill up, since they cannot take longer than it does.
                slot[..., used:] = slot[..., used - 1 : used]
            outputs = jax.device_get(jax.tree.leaves(kernel(*buffers)))
            if heights is not None:
                outputs = [a[:height] for a, height in zip(outputs, heights, strict=True)]
            results = results or [np.empty((*a.shape[:-1], count), a.dtype) for a in outputs]
            for result, output in zip(results, outputs, strict=True):
                result[..., own] = output[..., :used]
    return results


def _aligned_zeros(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """JAX reads an array in place only if it starts on a cache line."""
    memory = np.zeros(math.prod(shape) * dtype.itemsize + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][: len(memory) - 64].view(dtype).reshape(shape)
