"""A batched primal-dual interior-point method for a concave utility of widths.

The utility is not linear, so the LP solver cannot take it. Each customer is a 2 × 2 block of the
Hessian, which leaves one small system over the rows for each product.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from seculex_batch.batch import pick
from seculex_batch.tolerances import INTERIOR_SETTLED, INTERIOR_TIGHT

_ITERATIONS = 200
_PROXIMAL = 1e-7  # damps the direction that moves width from one side to the other
_CHUNK_ENTRIES = 2**21


@dataclass(frozen=True)
class Concave:
    """Marginal utility weight · width^−α, where width = base + extra import + extra export."""

    alpha: float
    weight: Float[np.ndarray, "channel 1"]
    base: Float[np.ndarray, " channel #lane"]
    room: Float[np.ndarray, "reach lane"]
    """The most extra import, then the most extra export."""

    def take(self, columns: np.ndarray | None, lanes: np.ndarray) -> "Concave":
        channels = None if columns is None else columns[: len(columns) // 2]
        weight, base = (pick(a, channels, lanes) for a in (self.weight, self.base))
        return Concave(self.alpha, weight, base, pick(self.room, columns, lanes))

    def width(self, extra: np.ndarray) -> np.ndarray:
        return self.base + np.add(*np.split(extra, 2))

    def slope(self, width: np.ndarray) -> np.ndarray:
        return self.weight * width**-self.alpha


class Iterate(NamedTuple):
    """Slacks and their prices: of the rows, then of the lower and the upper bounds."""

    slack: Float[np.ndarray, "constraint lane"]
    price: Float[np.ndarray, "constraint lane"]


def maximise_utility(
    utility: Concave, matrix: np.ndarray, bound: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The extras with `matrix @ extra ≤ bound`, and the rows' prices. `bound` is positive."""
    rows, count = bound.shape
    share = (bound / np.maximum(matrix @ utility.room, bound)).min(axis=0)
    extra = 0.5 * share * utility.room
    size = np.vstack([np.broadcast_to(scale, bound.shape), utility.room, utility.room])
    slack = np.where(
        size > 0, np.vstack([bound - matrix @ extra, extra, utility.room - extra]), 1.0
    )
    width = utility.width(extra)
    price = (size > 0) * _worth(utility, width).max(axis=0) / slack

    step = max(1, _CHUNK_ENTRIES // matrix.size)
    for start in range(0, count, step):
        lanes = np.arange(start, min(start + step, count))
        centring = np.full(len(lanes), 0.5)
        for _ in range(_ITERATIONS):
            now = Iterate(slack[:, lanes], price[:, lanes])
            new, length, settled = _newton(
                utility.take(None, lanes), matrix, bound[:, lanes], size[:, lanes], now, centring
            )
            slack[:, lanes], price[:, lanes] = new
            lanes, centring = lanes[~settled], np.maximum(0.03, (1 - length[~settled]) ** 1.5)
            if not len(lanes):
                break
    extra = np.minimum(slack[rows : rows + len(extra)], utility.room)
    return extra, price[:rows]


def _worth(utility: Concave, width: np.ndarray) -> np.ndarray:
    return utility.slope(width) * width * (np.add(*np.split(utility.room, 2)) > 0)


def _newton(
    utility: Concave,
    matrix: np.ndarray,
    bound: np.ndarray,
    size: np.ndarray,
    now: Iterate,
    centring: np.ndarray,
) -> tuple[Iterate, np.ndarray, np.ndarray]:
    """One step that aims to cut complementarity to `centring` of itself. Also its length."""
    cuts, free, (slack, price) = [len(bound), len(bound) + len(utility.room)], size > 0, now
    (spare, extra, left), (y, low, high) = np.split(slack, cuts), np.split(price, cuts)
    moves = utility.room > 0
    width = utility.width(extra * moves)
    slope, worth = utility.slope(width), _worth(utility, width)

    # Utilities span many orders of magnitude, so a constraint that is tight stops tightening
    # while the others go on.
    floor = np.maximum(
        INTERIOR_TIGHT * size * price,
        INTERIOR_SETTLED * 1e-2 * np.where(worth > 0, worth, np.inf).min(axis=0),
    )
    loose = (slack * price - floor) * free
    target = free * (floor + centring * np.maximum(loose, 0.0).sum(axis=0) / free.sum(axis=0))
    pull_row, pull_low, pull_high = np.split(target / slack, cuts)

    curve = utility.alpha * slope / width
    a, b = np.split(moves / (low / extra + high / left + _PROXIMAL * np.vstack([curve] * 2)), 2)
    divisor = 1 + curve * (a + b)
    shift = curve * a * b / divisor
    own = np.vstack([a / divisor, b / divisor])

    def inverse_hessian(values: np.ndarray) -> np.ndarray:
        moved = shift * np.subtract(*np.split(values, 2))
        return own * values + np.vstack([moved, -moved])

    signed = np.subtract(*np.split(matrix, 2, axis=1))
    normal = (matrix * own.T[:, None]) @ matrix.T + (signed * shift.T[:, None]) @ signed.T
    diagonal = np.arange(len(bound))
    normal[:, diagonal, diagonal] = (1 + 1e-14) * normal[:, diagonal, diagonal] + (spare / y).T
    gradient = np.vstack([slope] * 2) - matrix.T @ y + pull_low - pull_high
    residual = matrix @ (extra * moves + inverse_hessian(gradient)) - bound + pull_row * spare / y
    dy = np.linalg.solve(normal, residual.T[..., None])[..., 0].T
    dx = inverse_hessian(gradient - matrix.T @ dy)

    d_slack = np.vstack([(pull_row - y - dy) * spare / y, dx, -dx])
    d_price = (target - price * (slack + d_slack)) / slack
    change = np.abs(np.add(*np.split(dx, 2))) / width
    shrink = np.maximum(-d_slack / slack, -d_price / np.where(free, price, 1.0)).max(axis=0)
    bend = (change * max(utility.alpha, 1.0)).max(axis=0)
    length = 1 / np.maximum(np.maximum(shrink / 0.99, bend), 1.0)
    settled = (change.max(axis=0) <= 100 * INTERIOR_SETTLED) & (loose <= floor).all(axis=0)
    return Iterate(slack + length * d_slack, price + length * d_price), length, settled
