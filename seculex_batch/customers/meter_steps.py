"""Power is metered in steps, of which a product has one or more."""

import numpy as np


def product_means(values: np.ndarray, steps: int) -> np.ndarray:
    return values if steps == 1 else over_steps(np.add, values, steps) / steps


def over_steps(how: np.ufunc, values: np.ndarray, steps: int) -> np.ndarray:
    """Reduce each product's steps, which lie along the last axis."""
    result = values[..., ::steps].copy()
    for step in range(1, steps):
        how(result, values[..., step::steps], out=result)
    return result


def in_steps(values: np.ndarray, steps: int) -> np.ndarray:
    """Each product's value in every one of its steps. One for all products stays one."""
    return values if steps == 1 or values.shape[-1] == 1 else np.repeat(values, steps, axis=-1)
