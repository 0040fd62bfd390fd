"""Power as weights on a few shapes that repeat, so that long and large studies stay small."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from seculex_batch.io.case import Series
from seculex_batch.io.series.products import Products


@dataclass(frozen=True)
class Shaped:
    """Each customer's kW is `weights @ shapes`. Only reactive power may be negative.

    The shapes start on 1 January at 00:00 UTC of every year, and repeat if they are shorter.
    """

    weights: sparse.csr_array
    """(customer, shape)"""
    shapes: Float[np.ndarray, "shape step"]
    step_seconds: int = 3600

    @classmethod
    def of(
        cls,
        customers: int,
        customer: Int[np.ndarray, " device"],
        shape: Int[np.ndarray, " device"],
        size_kw: Float[np.ndarray, " device"],
        shapes: Float[np.ndarray, "shape step"],
        step_seconds: int = 3600,
    ) -> "Shaped":
        """The sum of each customer's devices. Shapes that no device follows are not kept."""
        used, column = np.unique(shape, return_inverse=True)
        weights = sparse.csr_array((size_kw, (customer, column)), shape=(customers, len(used)))
        return cls(weights, shapes[used], step_seconds)

    def mean(self, start: np.ndarray, seconds: int) -> Float[np.ndarray, "shape start"]:
        """The shapes' means over intervals, given in seconds from New Year."""
        grain = math.gcd(seconds, self.step_seconds, int(np.gcd.reduce(start)))
        total = np.zeros((len(self.shapes), len(start)))
        for offset in range(0, seconds, grain):
            total += self.shapes[:, (start + offset) // self.step_seconds % self.shapes.shape[1]]
        return total / (seconds // grain)


def peak_kw(parts: Sequence[Shaped]) -> Float[np.ndarray, " customer"]:
    """What each customer would reach if all of its devices peaked together."""
    return np.sum([part.weights @ part.shapes.max(axis=1) for part in parts], axis=0)


def as_series(parts: Sequence[Shaped], products: Products, steps: int = 1) -> Series:
    """The sum of the parts in each of the products' steps. Equal steps share a column."""
    products = products.split(steps)
    start = products.start - products.time.astype("M8[Y]").astype("M8[s]").astype(np.int64)
    seconds = 60 * products.minutes
    common = math.gcd(*(part.step_seconds for part in parts))
    if (start % common + seconds <= common).all():
        start, seconds = start - start % common, common
    distinct, step = np.unique(start, return_inverse=True)
    weights = sparse.csr_array(sparse.hstack([part.weights for part in parts], format="csr"))
    return Series(
        weights, np.vstack([part.mean(distinct, seconds) for part in parts]), step, steps=steps
    )
