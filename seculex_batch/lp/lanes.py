"""Run a kernel over a part's lanes, a fixed number at a time."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from seculex_batch.lp.matrices import Scaled
from seculex_batch.lp.problem import Part

# A CPU does best on chunks that stay in its cache. A GPU needs large ones to be busy.
_CPU_ENTRIES, _CPU_LANES = 2**14, (8, 64)
_GPU_ENTRIES, _GPU_LANES = 2**24, (8, 4096)


class Lanes(NamedTuple):
    """The per-lane data of a chunk."""

    bound: Float[Array, "row lane"]
    scale: Float[Array, "row lane"]
    equal: Bool[Array, "row lane"]
    prices: Float[Array, "row lane"]
    lower: Float[Array, "column lane"]
    upper: Float[Array, "column lane"]
    objective: Float[Array, "column lane"]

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


def chunk_size(matrix: Scaled, state_size: int = 0) -> int:
    """`state_size` is a kernel's memory for a lane, in numbers, if that exceeds a few columns."""
    on_cpu = all(device.platform == "cpu" for device in matrix.row_factor.devices())
    entries, (fewest, most) = (_CPU_ENTRIES, _CPU_LANES) if on_cpu else (_GPU_ENTRIES, _GPU_LANES)
    return int(np.clip(entries // max(len(matrix.column_factor), state_size // 8), fewest, most))


def run_in_chunks(
    kernel: Callable[..., tuple[Array, ...]],
    matrix: Scaled,
    part: Part,
    size: int,
    *extra: np.ndarray,
) -> list[np.ndarray]:
    """Call `kernel(lanes, *extra)`, which returns x, y and then values by lane.

    The extra arrays have a row for each column.
    """
    height, width = len(matrix.row_factor), len(matrix.column_factor)
    by_row = (part.bound, part.scale, part.equal, part.prices)
    by_column = (part.lower, part.upper, part.objective, *extra)
    rows, columns = part.matrix.shape

    pending = []
    for start in range(0, part.lanes, size):
        stop = min(start + size, part.lanes)
        chunk = [_padded(values, height, start, stop, size) for values in by_row]
        chunk += [_padded(values, width, start, stop, size) for values in by_column]
        fields = len(Lanes._fields)
        pending.append((stop - start, kernel(Lanes(*chunk[:fields]), *chunk[fields:])))
    pieces: list[list[np.ndarray]] = []
    for used, outputs in pending:
        x, y, *by_lane = (np.asarray(output)[..., :used] for output in outputs)
        pieces.append([x[:columns], y[:rows], *by_lane])
    return [np.concatenate(same, axis=-1) for same in zip(*pieces, strict=True)]


def _padded(values: np.ndarray, height: int, start: int, stop: int, size: int) -> Any:
    """Padding is all zeros: rows that always hold, and columns fixed at zero."""
    chunk = np.zeros((height, size), values.dtype)
    chunk[: len(values), : stop - start] = values if values.shape[1] == 1 else values[:, start:stop]
    return chunk
