"""Restarted, reflected Halpern PDHG, after cuPDLPx (arXiv:2507.14051).

    maximise  c·x − Σ curvature · x² / 2   subject to  A x ≤ b,  lower ≤ x ≤ upper

With prices y and a primal weight ω, one step T is

    x⁺ = clip((x + (c − Aᵀy) / ω) / (1 + curvature / ω)),    y⁺ = max(y + ω (A (2x⁺ − x) − b), 0),

and iteration k after a restart at z₀ goes to (k + 1) / (k + 2) · (2T(z) − z) + z₀ / (k + 2).

`estimate` takes a given number of steps, to find the rows that have a price. `converge` goes on to
a tolerance, with the weight, the restarts and the stopping test kept for each lane. It also takes
one lane whose columns and rows are tuples of matrices: on a CPU, joining them costs more than the
step.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from seculex_batch.compiled.kernels import Kernel
from seculex_batch.lp.pdhg.matrices import Matrix
from seculex_batch.status import Status
from seculex_batch.tolerances import PDHG_FEASIBLE, ROUNDING

_STEP = 0.998  # the scaled matrix has a norm of at most one
_CHECK_EVERY = 32
_SUFFICIENT, _NECESSARY, _ARTIFICIAL = 0.2, 0.5, 0.36
_PROPORTIONAL, _INTEGRAL, _FORGETTING = 0.99, 0.01, 0.3
_WEIGHT_RANGE = 12.0  # how far the log primal weight may stray from its first value
_DEEP_RAY = 0.9
_FIRST_WEIGHT = 2.5  # of an estimate: the largest cost moves its column by 0.4 of its range
_SLACK_ROW = 0.02  # the share of a step that a row gets unless the first point violates it


class Lanes(NamedTuple):
    """A program in each lane."""

    bound: Float[Array, "row lane"]
    scale: Float[Array, "row lane"]
    equal: Bool[Array, "row lane"]
    prices: Float[Array, "row lane"]
    lower: Float[Array, "column lane"]
    upper: Float[Array, "column lane"]
    objective: Float[Array, "column lane"]
    curvature: float | None = None


class LinearMap(Protocol):
    """A matrix with a norm of at most one."""

    def times(self, x: Any) -> Any: ...

    def transposed_times(self, y: Any) -> Any: ...


class Point(NamedTuple):
    x: Any
    """(column, lane)"""
    y: Any


class State(NamedTuple):
    current: Point
    anchor: Point
    output: Point
    """The last PDHG step's result: tests and restarts use it, not the Halpern average."""
    since_restart: Int[Array, " lane"]
    log_weight: Float[Array, " lane"]
    integral: Float[Array, " lane"]
    error_at_restart: Float[Array, " lane"]
    last_error: Float[Array, " lane"]
    iterations: Int[Array, " lane"]
    status: Int[Array, " lane"]


class Preconditioned(NamedTuple):
    """The matrix RAC, with a scaling for each lane that puts megawatts and watts on one footing.

    With C = diag(√span), a column's step is in proportion to its span. A row's step is shared with
    the rows that it overlaps: for any u > 0, R² = u / (|A| C² |A|ᵀ u) gives ‖RAC‖ ≤ 1 by
    Gershgorin's theorem. With u = 1 / ‖row of AC‖, a line's row is not slowed by dozens of voltages
    that are nearly parallel. A fixed column has a factor of zero, and is counted in the bounds.
    """

    matrix: Matrix
    row_factor: Float[Array, "row lane"]
    column_factor: Float[Array, "column lane"]

    @classmethod
    def of(cls, matrix: Matrix, span: Array, share: Array | float = 1.0) -> "Preconditioned":
        """`share` multiplies u."""
        size, length2 = matrix.mapped(jnp.abs), matrix.mapped(jnp.square).times(span)
        weight = jnp.where(length2 > 0, share * lax.rsqrt(length2), 0.0)
        overlap = size.times(span * size.transposed_times(weight))
        return cls(matrix, jnp.where(overlap > 0, jnp.sqrt(weight / overlap), 1.0), jnp.sqrt(span))

    def times(self, x: Array) -> Array:
        return self.row_factor * self.matrix.times(self.column_factor * x)

    def transposed_times(self, y: Array) -> Array:
        return self.column_factor * self.matrix.transposed_times(self.row_factor * y)

    def scaled(self, lp: Lanes, x: Array) -> Lanes:
        """In the scaled units, with each column measured from `x`."""
        rows, columns = self.row_factor, self.column_factor
        per_column = jnp.where(columns > 0, 1 / columns, 0.0)
        return lp._replace(
            bound=(lp.bound - self.matrix.times(x)) * rows,
            scale=lp.scale * rows,
            prices=lp.prices / rows,
            lower=(lp.lower - x) * per_column,
            upper=(lp.upper - x) * per_column,
            objective=lp.objective * columns,
        )

    def unscaled(self, z: Point, x: Array) -> Point:
        return Point(x + z.x * self.column_factor, z.y * self.row_factor)


def estimate(
    matrix: Matrix, lp: Lanes, start: Array, steps: Array, spread: Array | None = None
) -> Point:
    """So many steps in float32 from `start`, with restarts at fixed times and no stopping test.

    The costs are at most about one. With a `spread`, this looks for the point nearest to `start`.
    """

    def iterate() -> Point:
        own = _each(lambda values: values if values.dtype == bool else _single(values), lp)
        own = own._replace(curvature=None if spread is None else 1.0)
        first, span = _single(start), _single(lp.upper - lp.lower if spread is None else spread)
        single, span = matrix.mapped(_single), jnp.where(own.upper > own.lower, span, 0)
        first = jnp.where(span > 0, first, own.lower)
        is_violated = single.times(jnp.clip(first, own.lower, own.upper)) > own.bound
        share = _single(jnp.where(is_violated | own.equal, 1, _SLACK_ROW))
        scaled = Preconditioned.of(single, span, share)
        own = scaled.scaled(own, first)

        def restart(done: Array, state: tuple[Point, Array]) -> tuple[Point, Array]:
            anchor, weight = state
            count = jnp.minimum(steps - done * _CHECK_EVERY, _CHECK_EVERY)
            z = _halpern(scaled, own, anchor, anchor, weight, jnp.zeros_like(weight), count - 1)
            z = _step(scaled, own, z, weight)
            is_last = (done + 1) * _CHECK_EVERY >= steps
            return z, lax.cond(
                is_last, lambda: weight, lambda: _balanced(weight, _minus(z, anchor))
            )

        z = Point(jnp.clip(0.0, own.lower, own.upper), own.prices)
        weight = jnp.full(first.shape[1], _FIRST_WEIGHT if spread is None else 1.0, first.dtype)
        z = lax.fori_loop(0, -(-steps // _CHECK_EVERY), restart, (z, weight))[0]
        # Numbers beyond the range of float32 only spoil a hint.
        return _each(lambda a: jnp.where(jnp.isfinite(a), a, 0), scaled.unscaled(z, first))

    found = lax.cond(steps > 0, iterate, lambda: _each(_single, Point(start, lp.prices)))
    return _each(lambda values: values.astype(float), found)


def _balanced(weight: Array, moved: Point) -> Array:
    """Halfway to the primal weight at which x and y would have moved equally far."""
    moved_x, moved_y = map(_norm, moved)
    balance = jnp.where((moved_x > 0) & (moved_y > 0), moved_y / (moved_x * weight), 1.0)
    return weight * jnp.sqrt(jnp.clip(balance, 1e-2, 1e2))


def _single(values: Any) -> Array:
    return jnp.asarray(values, "f4")


@Kernel
def pdhg_alone(
    matrix: Matrix, tolerance: Array, room: Array, limit: Array, by_row: Array, by_column: Array
) -> tuple[Array, ...]:
    """`converge` from a point and its prices. Gives x, y, and the status above the iterations."""
    (bound, scale, equal, prices), (lower, upper, cost, first) = by_row, by_column
    scaled = Preconditioned.of(matrix, upper - lower)
    lp = scaled.scaled(Lanes(bound, scale, equal > 0, prices, lower, upper, cost), lower)
    start = (first - lower) / jnp.where(upper > lower, scaled.column_factor, jnp.inf)
    point, status, iterations, _ = converge(scaled, lp, start, tolerance, room, limit)
    x, y = scaled.unscaled(point, lower)
    rounding = ROUNDING * (1 + jnp.abs(x))  # a value on its bound comes back exactly on it
    x = jnp.where(x >= upper - rounding, upper, jnp.where(x <= lower + rounding, lower, x))
    return x, y, jnp.stack([status, iterations])


def converge(
    matrix: LinearMap,
    lp: Lanes,
    x: Any,
    tolerance: Array,
    room: Array | None,
    limit: Array,
    weight: float = 1.0,
    before: tuple[Any, Any] = (0, 0.0),
) -> tuple[Point, Array, Array, Array]:
    """Iterate from `x` and the prices until each lane is done. Gives point, status, iterations.

    A lane may be called infeasible if it has no point with `room`, a share of each row, to spare.
    None is for programs that are known to be feasible. `weight` multiplies the first primal weight.
    The last result is how far its logarithm has moved. `before` is the iterations and that move of
    an earlier call, from which this one goes on.
    """
    start, first_weight = Point(x, lp.prices), _first_log_weight(lp) + math.log(weight)
    zero, count = jnp.zeros_like(first_weight), jnp.zeros(first_weight.shape, int)
    running = jnp.full_like(count, Status.NOT_CONVERGED)
    log_weight = first_weight + before[1]
    state = State(start, start, start, count, log_weight, zero, zero, zero, count, running)

    def advance(state: State) -> State:
        weight, active = jnp.exp(state.log_weight), state.status == Status.NOT_CONVERGED
        current = _halpern(
            matrix, lp, state.current, state.anchor, weight, state.since_restart, _CHECK_EVERY
        )
        output = _step(matrix, lp, current, weight)
        status, y = _verdict(matrix, lp, output, tolerance, room)
        state = state._replace(
            current=current,
            output=_select(active, Point(output.x, y), state.output),
            since_restart=state.since_restart + _CHECK_EVERY,
            iterations=state.iterations + _CHECK_EVERY * active,
            status=jnp.where(active, status, state.status),
        )
        error = _fixed_point_error(matrix, current, output, weight)
        return _restart(state, error, first_weight, state.iterations + before[0])

    def unfinished(state: State) -> Array:
        return ((state.status == Status.NOT_CONVERGED) & (state.iterations < limit)).any()

    state = lax.while_loop(unfinished, advance, state)
    return state.output, state.status, state.iterations, state.log_weight - first_weight


def _first_log_weight(lp: Lanes) -> Array:
    span = _minus(lp.upper, lp.lower)
    cost, reach = _norm(_each(lambda c, s: c * (s > 0), lp.objective, span)), _norm(span)
    return jnp.log(jnp.where(cost > 0, cost, 1.0) / jnp.where(reach > 0, reach, 1.0))


def _step(matrix: LinearMap, lp: Lanes, z: Point, weight: Array) -> Point:
    def primal(x: Array, cost: Array, priced: Array, lower: Array, upper: Array) -> Array:
        x = x + (step := (_STEP / weight)[None]) * (cost - priced)
        return jnp.clip(x * (1 / (1 + step * lp.curvature)) if lp.curvature else x, lower, upper)

    def dual(y: Array, used: Array, bound: Array, equal: Array) -> Array:
        y = y + (_STEP * weight)[None] * (used - bound)
        return jnp.where(equal, y, jnp.maximum(y, 0.0))

    x = _each(primal, z.x, lp.objective, matrix.transposed_times(z.y), lp.lower, lp.upper)
    used = matrix.times(_each(lambda new, old: 2 * new - old, x, z.x))
    return Point(x, _each(dual, z.y, used, lp.bound, lp.equal))


def _halpern(
    matrix: LinearMap,
    lp: Lanes,
    z: Point,
    anchor: Point,
    weight: Array,
    age: Array,
    iterations: Array | int,
) -> Point:
    def iterate(k: Array, z: Point) -> Point:
        share = ((age + k + 1) / (age + k + 2)).astype(weight.dtype)[None]

        def mixed(new: Array, old: Array, first: Array) -> Array:
            return share * (2 * new - old) + (1 - share) * first

        return _each(mixed, _step(matrix, lp, z, weight), z, anchor)

    return lax.fori_loop(0, iterations, iterate, z)


def _fixed_point_error(matrix: LinearMap, z: Point, stepped: Point, weight: Array) -> Array:
    dx, dy = _minus(stepped, z)
    coupling = 2 * _STEP * _sum(jnp.multiply, dy, matrix.times(dx))
    return jnp.sqrt(jnp.abs(weight * _norm(dx) ** 2 + _norm(dy) ** 2 / weight - coupling))


def _restart(state: State, error: Array, first_weight: Array, age: Array) -> State:
    restart = (
        (error <= _SUFFICIENT * state.error_at_restart)
        | ((error <= _NECESSARY * state.error_at_restart) & (error > state.last_error))
        | (state.since_restart >= _ARTIFICIAL * age)
    )
    tiny = jnp.finfo(error.dtype).tiny ** 0.5
    moved_x, moved_y = map(_norm, _minus(state.output, state.anchor))
    imbalance = state.log_weight + jnp.log((moved_x + tiny) / (moved_y + tiny))
    imbalance = jnp.where(restart, jnp.clip(imbalance, -2.0, 2.0), 0.0)
    integral = jnp.where(restart, _FORGETTING * state.integral + imbalance, state.integral)
    log_weight = state.log_weight - _PROPORTIONAL * imbalance - _INTEGRAL * integral * restart
    return state._replace(
        current=_select(restart, state.output, state.current),
        anchor=_select(restart, state.output, state.anchor),
        since_restart=jnp.where(restart, 0, state.since_restart),
        log_weight=jnp.clip(log_weight, first_weight - _WEIGHT_RANGE, first_weight + _WEIGHT_RANGE),
        integral=integral,
        error_at_restart=jnp.where(restart, error, state.error_at_restart),
        last_error=error,
    )


def _verdict(
    matrix: LinearMap, lp: Lanes, z: Point, tolerance: Array, room: Array | None
) -> tuple[Array, Any]:
    """The status, and the duals or, if infeasible, the ray."""
    residual = _minus(matrix.times(z.x), lp.bound)
    excess = _each(lambda r, equal: jnp.where(equal, r, jnp.maximum(r, 0.0)), residual, lp.equal)
    at_stake = _sum(
        lambda c, low, high: jnp.abs(c) * (high - low), lp.objective, lp.lower, lp.upper
    )
    allowed = jnp.where(at_stake > 0, tolerance, PDHG_FEASIBLE)[None]
    reduced = _minus(lp.objective, matrix.transposed_times(z.y))
    box = lp.lower, lp.upper
    gap = _sum(lambda d, x, low, high: d * (jnp.where(d > 0, high, low) - x), reduced, z.x, *box)
    gap += _sum(lambda y, r: jnp.abs(y * r), z.y, residual)
    solved = _sum(lambda e, scale: ~(jnp.abs(e) <= allowed * scale), excess, lp.scale) == 0
    solved &= (gap <= tolerance * at_stake) | (at_stake == 0)
    if room is None:
        return jnp.where(solved, Status.OPTIMAL, Status.NOT_CONVERGED), z.y

    def is_deep(ray: Any) -> Array:
        slope = matrix.transposed_times(ray)
        depth = _sum(lambda s, low, high: s * jnp.where(s > 0, low, high), slope, *box)
        depth -= _sum(jnp.multiply, ray, lp.bound) + _DEEP_RAY * _norm(ray) * _norm(excess)
        size = _sum(lambda y, scale: jnp.abs(y) * scale, ray, lp.scale)
        return depth > (1e-13 - 0.5 * room * (at_stake == 0)) * size

    # At the point of least excess, the excess is the deepest ray. The duals are a smoothed sum.
    by_excess = ~solved & is_deep(excess)
    status = jnp.where(by_excess | is_deep(z.y), Status.INFEASIBLE, Status.NOT_CONVERGED)
    return jnp.where(solved, Status.OPTIMAL, status), _select(by_excess, excess, z.y)


_each = jax.tree.map


def _select(mask: Array, chosen: Any, other: Any) -> Any:
    return _each(lambda a, b: jnp.where(mask[None], a, b), chosen, other)


def _minus(left: Any, right: Any) -> Any:
    return _each(jnp.subtract, left, right)


def _sum(term: Callable[..., Array], *values: Any) -> Array:
    """Each lane's, over all columns or all rows."""
    terms = _each(term, *values)
    return (
        jnp.stack([part.sum() for part in terms]).sum()[None]
        if isinstance(terms, tuple)
        else terms.sum(axis=0)
    )


def _norm(values: Any) -> Array:
    return jnp.sqrt(_sum(jnp.square, values))
