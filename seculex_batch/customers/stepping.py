"""Run a device through time. A long run is one jitted scan, and a short one needs no compiler."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from seculex_batch.compiled.kernels import Kernel

_CHUNK = 256  # steps; a fixed length compiles once
_WORTH_COMPILING = 1024

Step = Callable[[Any, Any, Any, Any], tuple[Any, tuple[Any, ...]]]
"""`step(xp, fixed, state, now)` gives the next state and some outputs. `xp` is NumPy or JAX's."""


def run_steps(step: Step, fixed: Any, state: tuple, inputs: Any) -> tuple[tuple, list[np.ndarray]]:
    """`inputs` is a named tuple of arrays. Their last axis is time, as is that of the outputs."""
    by_time = [np.moveaxis(values, -1, 0) for values in inputs]
    count, done, parts = len(by_time[0]), 0, []
    if count >= _WORTH_COMPILING:
        for done in range(_CHUNK, count + 1, _CHUNK):
            chunk = type(inputs)(*(values[done - _CHUNK : done] for values in by_time))
            state, outputs = scan_steps(fixed, state, chunk, step=step)
            parts.append(outputs)
    for now in zip(*(values[done:] for values in by_time), strict=True):
        state, outputs = step(np, fixed, state, type(inputs)(*now))
        parts.append([values[None] for values in outputs])
    joined = (np.moveaxis(np.concatenate(each), 0, -1) for each in zip(*parts, strict=True))
    return state, [np.ascontiguousarray(values) for values in joined]


@Kernel
def scan_steps(fixed: Any, state: Any, chunk: Any, *, step: Step) -> Any:
    import jax

    return jax.lax.scan(partial(step, jax.numpy, fixed), state, chunk)
