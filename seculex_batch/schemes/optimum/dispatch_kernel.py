"""The planner's programs on PDHG, padded to a few shapes and stacked as lanes."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from seculex_batch.lp.kernels.lanes import Lanes, lanes_for
from seculex_batch.lp.kernels.pdhg import converge
from seculex_batch.schemes.optimum.dispatch import (
    IS_EQUATION,
    Columns,
    Coupling,
    Dispatch,
    Sums,
    flat,
    shaped,
)


class Attempt(NamedTuple):
    """Where PDHG starts, and when it may stop."""

    dispatch: Dispatch
    x: Columns
    y: Sums
    gap_eur: float
    violation_kw: float


class _Scaled(NamedTuple):
    coupling: Coupling
    by_row: Sums
    by_column: Columns

    def times(self, x: Any) -> Any:
        own = Columns(*map(jnp.multiply, shaped(x, self.by_column), self.by_column))
        return flat(jnp, list(map(jnp.multiply, self.coupling.times(own), self.by_row)))

    def transposed_times(self, y: Any) -> Any:
        own = Sums(*map(jnp.multiply, shaped(y, self.by_row), self.by_row))
        return flat(
            jnp, list(map(jnp.multiply, self.coupling.transposed_times(jnp, own), self.by_column))
        )


def _scaled(dispatch: Dispatch) -> _Scaled:
    """Pock and Chambolle's steps, after each column is weighted by the root of its range."""
    size = Coupling(*map(jnp.abs, dispatch.coupling))
    weight = Columns(
        *(jnp.sqrt(high - low) for low, high in zip(dispatch.lower, dispatch.upper, strict=True))
    )
    by_row = size.times(weight, minus=1.0)
    used = Sums(*(1.0 * (sums > 0) for sums in by_row))
    by_column = size.transposed_times(jnp, used, minus=1.0)
    return _Scaled(
        dispatch.coupling,
        Sums(*(jnp.where(sums > 0, sums, jnp.inf) ** -0.5 for sums in by_row)),
        Columns(
            *(
                jnp.sqrt(own / jnp.where(sums > 0, sums, 1.0))
                for own, sums in zip(weight, by_column, strict=True)
            )
        ),
    )


def _solve(attempt: Attempt, limit: Any) -> tuple[Columns, Sums, Any]:
    dispatch, matrix = attempt.dispatch, _scaled(attempt.dispatch)
    # The columns count from their lower bounds, so that a fixed one needs no scale.
    row, column, least = (
        flat(jnp, matrix.by_row),
        flat(jnp, matrix.by_column),
        flat(jnp, dispatch.lower),
    )
    divisor = jnp.where(column > 0, column, 1.0)
    bound = flat(jnp, dispatch.bound) - flat(jnp, dispatch.coupling.times(dispatch.lower))
    span, objective = (
        (flat(jnp, dispatch.upper) - least) / divisor,
        -flat(jnp, dispatch.cost) * column,
    )
    tolerance = attempt.gap_eur / jnp.maximum((jnp.abs(objective) * span).sum(), 1e-300)
    equal = flat(
        jnp, [jnp.full(a.shape, e) for a, e in zip(dispatch.bound, IS_EQUATION, strict=True)]
    )
    prices = flat(jnp, attempt.y) / jnp.where(row > 0, row, jnp.inf)
    scale = row * attempt.violation_kw / tolerance
    lanes = Lanes(bound * row, scale, equal, prices, 0 * span, span, objective)
    operator: Any = matrix
    (x, y), _, iterations = converge(
        operator, lanes, (flat(jnp, attempt.x) - least) / divisor, tolerance, jnp.array(0.0), limit
    )
    return (
        Columns(*shaped(least + x * column, attempt.x)),
        Sums(*shaped(y * row, attempt.y)),
        iterations[0],
    )


_one_kernel = jax.jit(_solve)
_batch_kernel = jax.jit(jax.vmap(_solve, in_axes=(0, None)))


def iterate(attempts: Sequence[Attempt], limit: int) -> list[tuple[Columns, Sums, int]]:
    """Up to `limit` iterations on each. A CPU takes one at a time, for its cache."""
    padded, by_shape = [_padded(attempt) for attempt in attempts], defaultdict(list)
    for position, each in enumerate(padded):
        by_shape[tuple(np.shape(leaf) for leaf in jax.tree.leaves(each))].append(position)
    found: dict[int, Any] = {}
    with jax.enable_x64(True):
        for members in by_shape.values():
            size = lanes_for(sum(a.size for a in padded[members[0]].x), most_on_cpu=1)
            for start in range(0, len(members), size):
                batch = members[start : start + size]
                found |= zip(
                    batch, _run([padded[position] for position in batch], size, limit), strict=False
                )
    return [
        (
            Columns(*map(_cropped, found[i][0], each.x)),
            Sums(*map(_cropped, found[i][1], each.y)),
            int(found[i][2]),
        )
        for i, each in enumerate(attempts)
    ]


def _run(batch: list[Attempt], size: int, limit: int) -> list[Any]:
    if size == 1:
        return [jax.device_get(_one_kernel(batch[0], limit))]
    stacked = jax.tree.map(
        lambda *leaves: np.stack(leaves), *batch, *[batch[-1]] * (size - len(batch))
    )
    leaves, structure = jax.tree.flatten(jax.device_get(_batch_kernel(stacked, limit)))
    return [jax.tree.unflatten(structure, lane) for lane in zip(*leaves, strict=True)]


def _cropped(values: np.ndarray, like: np.ndarray) -> np.ndarray:
    return values[: like.shape[0], : like.shape[1]]


def _padded(attempt: Attempt) -> Attempt:
    """With columns that are fixed at zero, and rows that always hold."""
    dispatch, old = attempt.dispatch, attempt.dispatch.coupling
    (rows, customers), (chargers, stays, count) = old.by_customer.shape, old.plugged.shape
    c, b, v, s = (
        _grown(n, least)
        for n, least in ((customers, 8), (len(old.gain), 4), (chargers, 4), (stays, 4))
    )
    r, t = 4 ** max((max(rows, 2) - 1).bit_length() + 1 >> 1, 2), _grown(count, 48)

    def fit(arrays: Sequence[np.ndarray], shapes: Sequence[tuple[int, ...]]) -> list[np.ndarray]:
        fitted = [np.zeros(shape) for shape in shapes]
        for new, values in zip(fitted, arrays, strict=True):
            new[tuple(map(slice, values.shape))] = values
        return fitted

    columns = (c, t), (c, t), (b, t), (b, t), (b, t + 1), (v, t), (v, s), (v, s)
    sums = (r, t), (b, t), (b, t), (v, s)
    lower, upper, cost, x = (Columns(*fit(each, columns)) for each in (*dispatch[2:], attempt.x))
    # What is stored at the end stays there through the added products.
    for each in (upper, x):
        each.stored[:, count:] = each.stored[:, count, None]
    coupling = Coupling(*fit(old, [(r, c), (r, b), (r, v), (b, 1), (b, 1), (v, s, t)]))
    dispatch = Dispatch(coupling, Sums(*fit(dispatch.bound, sums)), lower, upper, cost)
    return attempt._replace(dispatch=dispatch, x=x, y=Sums(*fit(attempt.y, sums)))


def _grown(size: int, least: int) -> int:
    """The next number of two significant bits."""
    unit = 1 << max((size - 1).bit_length() - 2, 0)
    return max(-(-size // unit) * unit, least)
