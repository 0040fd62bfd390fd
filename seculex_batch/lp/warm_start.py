"""What one solve leaves for the next, when only bounds change and rows are added."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int


class Memory(NamedTuple):
    """The last optimal basis. An engine may start from it, and may replace it in place.

    It suits every lane, as long as all have the one objective that it was found with.
    """

    rows: Bool[np.ndarray, " row"]
    columns: Bool[np.ndarray, " column"]
    label: Int[np.ndarray, " column"]
    """Each column's number in the whole problem."""

    @classmethod
    def blank(cls, rows: int, columns: int) -> "Memory":
        """With room after the columns for one more for each row."""
        return cls(np.zeros(rows, bool), np.zeros(columns + rows, bool), np.arange(columns + rows))


@contextmanager
def recalled(
    memory: Memory | None, rows: np.ndarray, columns: np.ndarray
) -> Iterator[Memory | None]:
    """The memory of some rows and columns, which is written back afterwards."""
    if memory is None:
        yield None
        return
    part = Memory(memory.rows[rows], memory.columns[columns], memory.label[columns])
    yield part
    memory.rows[rows], memory.columns[columns] = part.rows, part.columns
