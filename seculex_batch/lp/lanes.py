"""Run a kernel over a part's lanes, a fixed number at a time."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from seculex_batch.lp.matrices import Scaled

# A CPU does best on chunks that stay in its cache. A GPU needs large ones to be busy.
_CPU_ENTRIES, _GPU_ENTRIES = 2**14, 2**24
_FEWEST_LANES, _GPU_LANES = 8, 4096


class Lanes(NamedTuple):
    """The per-lane data of a chunk."""

    bound: Float[Array, "row lane"]
    scale: Float[Array, "row lane"]
    equal: Bool[Array, "row lane"]
    prices: Float[Array, "row lane"]
    lower: Float[Array, "column lane"]
    upper: Float[Array, "column lane"]
    objective: Float[Array, "column lane"]

    @classmethod
    def unstack(cls, by_row: Array, by_column: Array) -> "Lanes":
        return cls(by_row[0], by_row[1], by_row[2] > 0, by_row[3], *by_column[:3])

    def scaled(self, by: Scaled) -> tuple["Lanes", Float[Array, " lane"]]:
        """In the scaled matrix's units with costs of at most one; also the unit of cost."""
        objective = self.objective * by.column_factor
        unit = jnp.abs(objective).max(axis=0)
        divisor = jnp.where(unit > 0, unit, 1.0)[None]
        scaled = Lanes(
            self.bound * by.row_factor,
            self.scale * by.row_factor,
            self.equal,
            self.prices / by.row_factor / divisor,
            self.lower / by.column_factor,
            self.upper / by.column_factor,
            objective / divisor,
        )
        return scaled, unit


def lanes_for(numbers: int, most_on_cpu: int = 512) -> int:
    """The size of a chunk, if each lane has arrays of so many numbers."""
    device = jax.config.values["jax_default_device"] or jax.default_backend()
    on_cpu = getattr(device, "platform", device) == "cpu"
    entries, most = (_CPU_ENTRIES, most_on_cpu) if on_cpu else (_GPU_ENTRIES, _GPU_LANES)
    return min(max(entries // numbers, _FEWEST_LANES), most)


def run_in_chunks(
    kernel: Callable[[np.ndarray, np.ndarray], Sequence[Array]],
    data: tuple[Sequence[np.ndarray], Sequence[np.ndarray]],
    shapes: tuple[tuple[int, int], tuple[int, int]],
    size: int,
) -> list[np.ndarray]:
    """Call `kernel(by_row, by_column)`, which returns x, y and values by lane.

    Each kind of data is stacked, and padded to its shape with zeros: rows that always hold, and
    columns fixed at zero.
    """
    count = data[1][0].shape[1]
    stacks = [_aligned_zeros((*shape, size)) for shape in shapes]
    heights, results = (len(data[1][0]), len(data[0][0]), None), list[np.ndarray]()
    for start in range(0, count, size):
        used = min(size, count - start)
        own = slice(start, start + used)
        for stack, arrays in zip(stacks, data, strict=True):
            if start and used < size:
                stack[..., used:] = 0.0
            for layer, values in zip(stack, arrays, strict=False):
                layer[: len(values), :used] = values if values.shape[1] == 1 else values[:, own]
        outputs = [np.asarray(a)[:n] for a, n in zip(kernel(*stacks), heights, strict=True)]
        results = results or [np.empty((len(a), count), a.dtype) for a in outputs]
        for result, output in zip(results, outputs, strict=True):
            result[:, own] = output[:, :used]
    return results


def _aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """JAX reads an array in place only if it starts on a cache line."""
    memory = np.zeros(math.prod(shape) + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][: len(memory) - 8].reshape(shape)
