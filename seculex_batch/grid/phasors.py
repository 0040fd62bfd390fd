"""Arithmetic on complex powers and currents, without NumPy's slow complex loops."""

import numpy as np

from seculex_batch.lp.operator import Operator


def squared(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def dot(first: np.ndarray | complex, second: np.ndarray | complex) -> np.ndarray:
    """Re(conj(first)·second)."""
    return np.add(first.real * second.real, first.imag * second.imag)


def summed(operator: Operator, values: np.ndarray) -> np.ndarray:
    """A real operator on complex values."""
    if not isinstance(values, np.ndarray):  # traced into a kernel
        return operator @ values
    return (operator @ np.ascontiguousarray(values).view(float)).view(complex)


def signed_size(normal: np.ndarray | complex, values: np.ndarray) -> np.ndarray:
    """The magnitude, negated where a value points away from `normal`."""
    return np.copysign(np.sqrt(squared(values)), dot(normal, values))
