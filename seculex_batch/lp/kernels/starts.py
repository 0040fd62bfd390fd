"""Where the crossover starts: with no basis, or with the one that a similar part ended on."""

from typing import Any

import numpy as np
from jaxtyping import Float

from seculex_batch.lp.kernels.basis import Basis
from seculex_batch.lp.kernels.matrices import Scaled
from seculex_batch.lp.operator import dense, submatrix
from seculex_batch.lp.problem import Part
from seculex_batch.lp.warm_start import Memory
from seculex_batch.tolerances import SOUND_BASIS

_GOLDEN = 0.6180339887498949


def perturbations(part: Part, scaled: Scaled) -> Float[np.ndarray, "column 1"]:
    """Unequal changes to the scaled costs, which keep the pivots from cycling on ties.

    A remembered basis stays optimal only if a column keeps its perturbation, whatever the scaling.
    """
    factor = np.asarray(scaled.column_factor)
    if part.memory is None:
        return (np.arange(1, len(factor) + 1)[:, None] * _GOLDEN) % 1.0 - 0.5
    perturbation = np.zeros(factor.shape)
    perturbation[: len(part.lower), 0] = ((part.memory.label + 1) * _GOLDEN) % 1.0 - 0.5
    return perturbation * factor / factor[: len(part.lower)].max()


def first_basis(part: Part, scaled: Scaled, slots: int, lanes: int) -> Basis:
    """The remembered basis in every lane if it fits and suits the objective, or else none."""
    row, column, inverse = np.full(slots, -1), np.full(slots, -1), np.zeros((slots, slots))
    if part.memory is not None:
        rows, columns = np.flatnonzero(part.memory.rows), np.flatnonzero(part.memory.columns)
        if 0 < (size := len(rows)) == len(columns) < slots:
            factor = np.asarray(scaled.column_factor)[columns, 0]
            block = dense(submatrix(part.matrix, rows, columns))
            block = np.asarray(scaled.row_factor)[rows] * block * factor
            if np.linalg.cond(block) < 1 / SOUND_BASIS:
                solved = np.linalg.inv(block)
                prices = (part.objective[columns, 0] * factor) @ solved
                if prices.min() >= -SOUND_BASIS * np.abs(prices).max():
                    row[:size], column[:size], inverse[:size, :size] = rows, columns, solved
    each_lane: Any = [np.repeat(a[..., None], lanes, axis=-1) for a in (row, column, inverse)]
    return Basis(*each_lane)


def remember(basis: Basis, memory: Memory) -> None:
    """Keep the first lane's basis."""
    for known, slots in ((memory.rows, basis.row), (memory.columns, basis.column)):
        positions = np.asarray(slots)[:, 0]
        known[:] = False
        known[positions[positions >= 0]] = True
