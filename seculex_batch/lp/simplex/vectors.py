"""Loops over vectors, for compiled functions."""

from typing import Any

import numpy as np

from seculex_batch.compiled.loops import any_order


@any_order
def dot(left: np.ndarray, right: np.ndarray, count: int) -> float:
    total = 0.0
    for at in range(count):
        total += left[at] * right[at]
    return total


@any_order
def add(target: np.ndarray, times: float, values: np.ndarray, count: int) -> None:
    for at in range(count):
        target[at] += times * values[at]


def fill(target: np.ndarray, value: float, count: int) -> None:
    for at in range(count):
        target[at] = value


def copy(target: np.ndarray, values: np.ndarray, count: int) -> None:
    for at in range(count):
        target[at] = values[at]


def index(position: Any) -> Any:
    """Signed. A stored position is not, which spares its loops the test for a negative one."""
    return np.int64(position)
