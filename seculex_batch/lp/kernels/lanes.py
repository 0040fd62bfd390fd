"""A part's data as the kernels take it, and how many lanes they take at a time."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from seculex_batch.lp.kernels.matrices import Scaled, grow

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


def on_cpu() -> bool:
    device = jax.config.values["jax_default_device"] or jax.default_backend()
    return bool(getattr(device, "platform", device) == "cpu")


def lanes_for(numbers: int, most_on_cpu: int = 512) -> int:
    """The size of a chunk, if each lane has arrays of so many numbers."""
    entries, most = (_CPU_ENTRIES, most_on_cpu) if on_cpu() else (_GPU_ENTRIES, _GPU_LANES)
    return min(max(entries // numbers, _FEWEST_LANES), most)


def width_holding(count: int) -> int:
    """A power of four from 16 up, so that batches of any length make few shapes."""
    return grow(16, 4, count)
