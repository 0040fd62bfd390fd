"""Call a JAX kernel on NumPy arrays, always with the same number of lanes."""

from collections.abc import Callable
from typing import Any

import numpy as np


def in_lanes(kernel: Callable[..., Any], shared: Any, lanes: int, *arrays: np.ndarray) -> list[Any]:
    """`kernel(shared, *arrays)` in float64, `lanes` at a time so that one shape is compiled."""
    import jax

    count, pieces = arrays[0].shape[-1], []
    with jax.enable_x64(True):
        for start in range(0, count, lanes):
            # Copies of the last lane fill up, since they cannot take longer than it does.
            own = np.arange(start, start + lanes)
            piece = arrays if count == lanes else [a.take(own, -1, mode="clip") for a in arrays]
            results = jax.tree.leaves(kernel(shared, *piece))
            pieces.append([np.asarray(result)[..., : count - start] for result in results])
    if len(pieces) == 1:
        return pieces[0]
    return [np.concatenate(parts, axis=-1) for parts in zip(*pieces, strict=True)]
