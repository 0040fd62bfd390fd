"""Restarted, reflected Halpern PDHG, after cuPDLPx (arXiv:2507.14051).

The step, the restarts and the stopping test are kept for each lane.
"""

from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from seculex_batch.lp.kernels.lanes import Lanes
from seculex_batch.status import Status
from seculex_batch.tolerances import PDHG_FEASIBLE

_STEP = 0.998  # the scaled matrix has a norm of at most one
_CHECK_EVERY = 32
_SUFFICIENT, _NECESSARY, _ARTIFICIAL = 0.2, 0.5, 0.36
_PROPORTIONAL, _INTEGRAL, _FORGETTING = 0.99, 0.01, 0.3
_WEIGHT_RANGE = 12.0  # how far the log primal weight may stray from its first value
_DEEP_RAY = 0.9


class LinearMap(Protocol):
    """A matrix with a norm of at most one."""

    def times(self, x: Array) -> Array: ...

    def transposed_times(self, y: Array) -> Array: ...


class Point(NamedTuple):
    x: Float[Array, "column lane"]
    y: Float[Array, "row lane"]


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


def estimate_prices(matrix: LinearMap, lp: Lanes, iterations: Array) -> Array:
    """The duals after a few iterations, for the crossover to start from."""
    reduced = lp.objective - matrix.transposed_times(lp.prices)
    start = Point(jnp.where(reduced > 0, lp.upper, lp.lower), lp.prices)
    weight, age = jnp.exp(_first_log_weight(lp)), jnp.zeros(start.x.shape[1], int)
    return _halpern(matrix, lp, start, start, weight, age, iterations).y


def approach(matrix: LinearMap, lp: Lanes, iterations: Array) -> Point:
    """The point after so many iterations, with restarts at fixed times and no stopping test."""

    def restart(_: Array, state: tuple[Point, Array]) -> tuple[Point, Array]:
        anchor, weight = state
        z = _halpern(matrix, lp, anchor, anchor, weight, jnp.zeros_like(weight), _CHECK_EVERY - 1)
        z = _step(matrix, lp, z, weight)
        moved_x, moved_y = (_norm(a - b) for a, b in zip(z, anchor, strict=True))
        balance = jnp.where((moved_x > 0) & (moved_y > 0), moved_y / (moved_x * weight), 1.0)
        return z, weight * jnp.sqrt(jnp.clip(balance, 1e-2, 1e2))

    start = Point(jnp.where(lp.objective > 0, lp.upper, lp.lower), lp.prices)
    restarts = -(-iterations // _CHECK_EVERY)
    return lax.fori_loop(0, restarts, restart, (start, jnp.exp(_first_log_weight(lp))))[0]


def converge(
    matrix: LinearMap, lp: Lanes, x: Array, tolerance: Array, room: Array, limit: Array
) -> tuple[Point, Array, Array]:
    """Iterate from `x` and the prices until each lane is done. Gives point, status, iterations.

    A lane may be called infeasible if it has no point with `room`, a share of each row, to spare.
    """
    start, first_weight = Point(x, lp.prices), _first_log_weight(lp)
    zero, count = jnp.zeros_like(first_weight), jnp.zeros(x.shape[1], int)
    running = jnp.full_like(count, Status.NOT_CONVERGED)
    state = State(start, start, start, count, first_weight, zero, zero, zero, count, running)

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
        return _restart(state, _fixed_point_error(matrix, current, output, weight), first_weight)

    def unfinished(state: State) -> Array:
        return ((state.status == Status.NOT_CONVERGED) & (state.iterations < limit)).any()

    state = lax.while_loop(unfinished, advance, state)
    return state.output, state.status, state.iterations


def _first_log_weight(lp: Lanes) -> Array:
    span = lp.upper - lp.lower
    cost, reach = _norm(lp.objective * (span > 0)), _norm(span)
    return jnp.log(jnp.where(cost > 0, cost, 1.0) / jnp.where(reach > 0, reach, 1.0))


def _step(matrix: LinearMap, lp: Lanes, z: Point, weight: Array) -> Point:
    gradient = lp.objective - matrix.transposed_times(z.y)
    x = jnp.clip(z.x + (_STEP / weight)[None] * gradient, lp.lower, lp.upper)
    y = z.y + (_STEP * weight)[None] * (matrix.times(2 * x - z.x) - lp.bound)
    return Point(x, jnp.where(lp.equal, y, jnp.maximum(y, 0.0)))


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
        stepped, share = _step(matrix, lp, z, weight), ((age + k + 1) / (age + k + 2))[None]
        parts = zip(stepped, z, anchor, strict=True)
        return Point(*(share * (2 * new - old) + (1 - share) * first for new, old, first in parts))

    return lax.fori_loop(0, iterations, iterate, z)


def _fixed_point_error(matrix: LinearMap, z: Point, stepped: Point, weight: Array) -> Array:
    dx, dy = stepped.x - z.x, stepped.y - z.y
    coupling = 2 * _STEP * (dy * matrix.times(dx)).sum(axis=0)
    return jnp.sqrt(jnp.abs(weight * _norm(dx) ** 2 + _norm(dy) ** 2 / weight - coupling))


def _restart(state: State, error: Array, first_weight: Array) -> State:
    restart = (
        (error <= _SUFFICIENT * state.error_at_restart)
        | ((error <= _NECESSARY * state.error_at_restart) & (error > state.last_error))
        | (state.since_restart >= _ARTIFICIAL * state.iterations)
    )
    moved_x, moved_y = (_norm(a - b) for a, b in zip(state.output, state.anchor, strict=True))
    imbalance = state.log_weight + jnp.log((moved_x + 1e-300) / (moved_y + 1e-300))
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
    matrix: LinearMap, lp: Lanes, z: Point, tolerance: Array, room: Array
) -> tuple[Array, Array]:
    """The status, and the duals or, if infeasible, the ray."""
    residual = matrix.times(z.x) - lp.bound
    excess = jnp.where(lp.equal, residual, jnp.maximum(residual, 0.0))
    span = lp.upper - lp.lower
    at_stake = (jnp.abs(lp.objective) * span).sum(axis=0)
    allowed = jnp.where(at_stake > 0, tolerance, PDHG_FEASIBLE)[None] * lp.scale
    reduced = lp.objective - matrix.transposed_times(z.y)
    gap = (reduced * (jnp.where(reduced > 0, lp.upper, lp.lower) - z.x)).sum(axis=0)
    gap += jnp.abs(z.y * residual).sum(axis=0)
    solved = (jnp.abs(excess) <= allowed).all(axis=0)
    solved &= (gap <= tolerance * at_stake) | (at_stake == 0)

    def is_deep(ray: Array) -> Array:
        slope = matrix.transposed_times(ray)
        depth = (slope * jnp.where(slope > 0, lp.lower, lp.upper)).sum(axis=0)
        depth -= (ray * lp.bound).sum(axis=0) + _DEEP_RAY * _norm(ray) * _norm(excess)
        size = (jnp.abs(ray) * lp.scale).sum(axis=0)
        return depth > (1e-13 - 0.5 * room * (at_stake == 0)) * size

    # At the point of least excess, the excess is the deepest ray. The duals are a smoothed sum.
    by_excess = ~solved & is_deep(excess)
    status = jnp.where(by_excess | is_deep(z.y), Status.INFEASIBLE, Status.NOT_CONVERGED)
    return jnp.where(solved, Status.OPTIMAL, status), jnp.where(by_excess[None], excess, z.y)


def _select(mask: Array, chosen: Point, other: Point) -> Point:
    return Point(*(jnp.where(mask[None], a, b) for a, b in zip(chosen, other, strict=True)))


def _norm(values: Array) -> Array:
    return jnp.sqrt((values * values).sum(axis=0))
