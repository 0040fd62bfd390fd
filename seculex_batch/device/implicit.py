"""The matrix of a network, as the kernels see it: by its products alone."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from seculex_batch.device.passes import Passes, Written, placed
from seculex_batch.device.pivoting.lanewise import gather
from seculex_batch.grid.limits import Limits
from seculex_batch.lp.prices import little_more

_PROBES = 64  # random vectors give each row's length to about a tenth


class Feeder(NamedTuple):
    """What the kernels take of the limits that all products share."""

    matrix: Passes | Written
    transposed: Passes | Written
    per_kw: Float[Array | np.ndarray, "row 1"]
    """A row's typical entry. Divided by it, every row is in kW."""
    family: Int[Array | np.ndarray, " row"]
    more: Float[Array | np.ndarray, "row 1"]
    """`little_more` of each row."""

    @classmethod
    def of(cls, limits: Limits) -> "Feeder":
        matrix, columns = limits.matrix, limits.matrix.shape[1]
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (columns, _PROBES))
        length2, total = np.mean((matrix @ probes) ** 2, axis=1), matrix @ np.ones(columns)
        per_kw = np.divide(length2, total, out=np.ones(len(total)), where=length2 > 0)
        family = np.unique(limits.family, return_inverse=True)[1]
        return cls(placed(matrix), placed(matrix.T), per_kw[:, None], family, little_more(limits))

    @property
    def columns(self) -> int:
        return self.transposed.rows

    @property
    def slots(self) -> int:
        """The most rows in a basis. A pivot costs their square, which thus grows as a pass does."""
        return 8 * math.ceil(1 + math.sqrt(self.columns) / 4)


class Implicit(NamedTuple):
    """A matrix with entries of about one, known by its products.

    Each takes the sign of the negative entries, so that +1 gives the products of the magnitudes.
    """

    product: Callable[[Array, int], Array]
    transposed_product: Callable[[Array, int], Array]
    family: Int[Array | np.ndarray, " row"]
    columns: int
    lower_is_easier: bool
    """Whether a column that costs nothing should start at its lower bound, and not at either."""
    sign: int = -1

    def times(self, x: Array) -> Array:
        return self.product(x, self.sign).astype(x.dtype)

    def transposed_times(self, y: Array) -> Array:
        return self.transposed_product(y, self.sign).astype(y.dtype)

    def mapped(self, change: Callable[[Array], Array]) -> "Implicit":
        """The preconditioner needs the squares only roughly, so the magnitudes stand for them."""
        return self._replace(sign=1)

    def entries(self, rows: Array, columns: Array) -> Array:
        if len(rows) == 1:
            return gather(self.transposed_times(unit_vectors(rows, len(self.family))), columns)
        return gather(self.times(unit_vectors(columns, self.columns)), rows)


def leaders(family: Any, among: Array, score: Array) -> Bool[Array, "row lane"]:
    """Of these rows, the first with the highest score in each family."""
    for key in (score, -jnp.arange(len(score))[:, None]):
        key = jnp.where(among, key, -jnp.inf)
        among &= key == jax.ops.segment_max(key, family, len(key))[family]
    return among


def unit_vectors(index: Int[Array, "1 lane"], size: int) -> Float[Array, "size lane"]:
    return (np.arange(size)[:, None] == index).astype(float)
