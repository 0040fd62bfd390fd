"""The planner's programs on PDHG, padded to a few shapes and stacked as lanes."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from seculex_batch.compiled.kernels import Kernel, grow, lanes_for
from seculex_batch.lp.pdhg.iteration import Lanes, converge
from seculex_batch.schemes.optimum.dispatch import (
    IS_EQUATION,
    Columns,
    Coupling,
    Dispatch,
    Sums,
    Transposed,
)

_SIZES = 8, 32, 128, 256  # customers
_FEW_WEIGHT = 0.25  # lost load sets the first primal weight, but seldom a price


class Attempt(NamedTuple):
    """Where PDHG starts, and when it may stop."""

    dispatch: Dispatch
    x: Columns
    y: Sums
    gap_eur: float
    violation_kw: float
    course: Any
    """The most iterations; and those of earlier rounds, and their move of the log primal weight."""
    single: bool = False
    """Whether float32 will do."""


class _Scaled(NamedTuple):
    coupling: Coupling
    by_row: Sums
    by_column: Columns
    transposed: Transposed

    def times(self, x: Columns) -> Sums:
        return _times(self.coupling.times(jnp, _times(x, self.by_column)), self.by_row)

    def transposed_times(self, y: Sums) -> Columns:
        priced = self.transposed.times(jnp, _times(y, self.by_row))
        return _times(priced, self.by_column)


def _times(values: Any, factors: Any) -> Any:
    return jax.tree.map(jnp.multiply, values, factors)


def _scaled(dispatch: Dispatch) -> _Scaled:
    """Pock and Chambolle's steps, after each column is weighted by the root of its range."""
    size = dispatch.coupling._replace(by_group=jnp.abs(dispatch.coupling.by_group))
    weight = Columns(
        *(jnp.sqrt(high - low) for low, high in zip(dispatch.lower, dispatch.upper, strict=True))
    )
    by_row = size.times(jnp, weight, minus=1.0)
    used = Sums(*((sums > 0).astype(sums.dtype) for sums in by_row))
    by_column = size.transposed().times(jnp, used, minus=1.0)
    return _Scaled(
        dispatch.coupling,
        Sums(*(jnp.where(sums > 0, sums, jnp.inf) ** -0.5 for sums in by_row)),
        Columns(
            *(
                jnp.sqrt(own / jnp.where(sums > 0, sums, 1.0))
                for own, sums in zip(weight, by_column, strict=True)
            )
        ),
        jax.lax.optimization_barrier(dispatch.coupling.transposed()),
    )


def _solve(attempt: Attempt) -> tuple[Columns, Sums, Any, Any]:
    dispatch, matrix, each = attempt.dispatch, _scaled(attempt.dispatch), jax.tree.map
    row, column, least = matrix.by_row, matrix.by_column, dispatch.lower
    per_row, per_column = each(lambda a: 1 / jnp.where(a > 0, a, jnp.inf), (row, column))
    # The columns count from their lower bounds, so that a fixed one needs no scale.
    bound = each(jnp.subtract, dispatch.bound, dispatch.coupling.times(jnp, least))
    x, span = (each(jnp.subtract, values, least) for values in (attempt.x, dispatch.upper))
    at_stake = sum(each(lambda cost, own: (jnp.abs(cost) * own).sum(), dispatch.cost, span))
    tolerance = attempt.gap_eur / jnp.maximum(at_stake, 1e-20)
    lanes = Lanes(
        bound=_times(bound, row),
        scale=each(lambda own: own * attempt.violation_kw / tolerance, row),
        equal=cast(Any, IS_EQUATION),
        prices=_times(attempt.y, per_row),
        lower=each(lambda _: 0.0, span),
        upper=_times(span, per_column),
        objective=_times(each(jnp.negative, dispatch.cost), column),
    )
    weight = _FEW_WEIGHT if len(span.shed) in _SIZES else 1.0
    limit, before, moved = attempt.course
    (x, y), _, iterations, moved = converge(
        matrix, lanes, _times(x, per_column), tolerance, None, limit, weight, (before, moved)
    )
    return each(jnp.add, least, _times(x, column)), _times(y, row), iterations[0], moved[0]


@Kernel
def optimum_pdhg(attempts: Attempt) -> tuple[Columns, Sums, Any, Any]:
    """One attempt, or several that are stacked along a first axis."""
    return (jax.vmap(_solve) if jnp.ndim(attempts.gap_eur) else _solve)(attempts)


def iterate(attempts: Sequence[Attempt]) -> list[tuple[Columns, Sums, int, float]]:
    """A CPU takes one at a time, for its cache."""
    padded, by_shape = [_padded(attempt) for attempt in attempts], defaultdict(list)
    for position, each in enumerate(padded):
        by_shape[each.single, *(np.shape(leaf) for leaf in jax.tree.leaves(each))].append(position)
    found: dict[int, Any] = {}
    for members in by_shape.values():
        size = lanes_for(sum(a.size for a in padded[members[0]].x), most_on_cpu=1)
        for start in range(0, len(members), size):
            batch = members[start : start + size]
            found |= zip(batch, _run([padded[position] for position in batch], size), strict=False)
    return [
        (
            Columns(*map(_cropped, found[i][0], each.x)),
            Sums(*map(_cropped, found[i][1], each.y)),
            int(found[i][2]),
            float(found[i][3]),
        )
        for i, each in enumerate(attempts)
    ]


def _run(batch: list[Attempt], size: int) -> list[Any]:
    if size == 1:
        return [optimum_pdhg(batch[0])]
    stacked = jax.tree.map(
        lambda *leaves: np.stack(leaves), *batch, *[batch[-1]] * (size - len(batch))
    )
    leaves, structure = jax.tree.flatten(optimum_pdhg(stacked))
    return [jax.tree.unflatten(structure, lane) for lane in zip(*leaves, strict=True)]


def _cropped(values: np.ndarray, like: np.ndarray) -> np.ndarray:
    return values[: like.shape[0], : like.shape[1]]


def _padded(attempt: Attempt) -> Attempt:
    """With columns that are fixed at zero, and rows that always hold."""
    dispatch, old = attempt.dispatch, attempt.dispatch.coupling
    (rows, groups), (chargers, stays, count) = old.by_group.shape, old.plugged.shape
    # A shape takes seconds to compile, so it mostly follows its customers.
    c = next((n for n in _SIZES if n >= len(old.of_customer)), _grown(len(old.of_customer), 0))
    b, v, g = _multiple(len(old.gain), 3 * c // 8), _multiple(chargers, 3 * c // 4), c
    if c not in _SIZES:
        b, v = _devices(len(old.gain), 5 * c // 16), _devices(chargers, 3 * c // 4)
        g = _grown(groups, c // 8)
    s, t = _grown(stays, 4), 24 if count <= 24 and c >= 128 else _grown(count, 48)
    r = _grown(rows, 64) if rows > 16 else 16
    if c not in _SIZES:
        s, t, r = (
            _grown(stays, 1),
            max(_multiple(count, 8), 16),
            grow(16, 4, rows) if rows <= 256 else _multiple(rows, 256),
        )
    real = np.float32 if attempt.single else np.float64

    def fit(arrays: Sequence[np.ndarray], shapes: Sequence[tuple[int, ...]]) -> list[np.ndarray]:
        fitted = [
            np.zeros(shape, real if a.dtype == float else np.int32)
            for a, shape in zip(arrays, shapes, strict=True)
        ]
        for new, values in zip(fitted, arrays, strict=True):
            new[tuple(map(slice, values.shape))] = values
        return fitted

    columns = (c, t), (c, t), (b, t), (b, t), (b, t + 1), (v, t), (v, s), (v, s)
    sums = (r, t), (b, t), (b, t), (v, s)
    lower, upper, cost, x = (Columns(*fit(each, columns)) for each in (*dispatch[2:], attempt.x))
    # What is stored at the end stays there through the added products.
    for each in (upper, x):
        each.stored[:, count:] = each.stored[:, count, None]
    coupling = Coupling(*fit(old, [(r, g), (c,), (b,), (v,), (b, 1), (b, 1), (v, s, t)]))
    dispatch = Dispatch(coupling, Sums(*fit(dispatch.bound, sums)), lower, upper, cost)
    gap_eur, violation_kw = np.array([attempt.gap_eur, attempt.violation_kw], real)
    return Attempt(
        dispatch,
        x,
        Sums(*fit(attempt.y, sums)),
        gap_eur,
        violation_kw,
        attempt.course.astype(real),
        attempt.single,
    )


def _multiple(size: int, unit: int) -> int:
    return max(-(-size // unit), 1) * unit


def _devices(count: int, usual: int) -> int:
    """The parts of one network have about the same share of devices, and then one shape."""
    return usual if usual / 2 < count <= usual else _grown(count, 1)


def _grown(size: int, least: int) -> int:
    """The next number of two significant bits."""
    unit = 1 << max((size - 1).bit_length() - 2, 0)
    return max(-(-size // unit) * unit, least)
