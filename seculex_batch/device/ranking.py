"""`market.clearing` in a kernel: the most welfare, the lowest prices, and then the ties.

The columns are layers over `Envelopes.reach`: each holds at most one order for each limit of each
customer. So the change in reach is the sum of the layers, whatever the book.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from seculex_batch.device.implicit import Feeder, Implicit
from seculex_batch.device.pivoting.crossover import State
from seculex_batch.device.pivoting.vertices import Start, Vertex, Work, chosen, maximise
from seculex_batch.device.proofs import welfare_gap
from seculex_batch.lp.kernels.lanes import Lanes
from seculex_batch.status import Status
from seculex_batch.tolerances import (
    LOTTERY_SHARE,
    NOT_FOR_SALE,
    PRICE_PROBE,
    SECURE,
    TIED_LARGEST,
    TIED_OWN,
)

_WELFARE = 1
"""The stage before it has `little_more` of each row, and so finds the lowest prices."""


class Columns(NamedTuple):
    """A change in reach, from `lower` ≤ 0 for a sale to `upper` ≥ 0 for a purchase."""

    lower: Float[Array, "column lane"]
    upper: Float[Array, "column lane"]
    price: Float[Array, "column lane"]
    lottery: Float[Array, "column lane"]


class Cleared(NamedTuple):
    reach: Float[Array, "reach lane"]
    proven: Bool[Array, " lane"]
    effort: Int[Array, "2 lane"]
    change: Float[Array, "column lane"]
    welfare: Float[Array, " lane"]
    gap: Float[Array, " lane"]
    shadow_price: Float[Array, "row lane"]


def clear_columns(
    feeder: Feeder,
    bound: Float[Array, "row lane"],
    scale: Float[Array, "row lane"],
    reach: Float[Array, "reach lane"],
    book: Columns,
    wanted: Bool[Array, " lane"],
    rank_ties: Array,
    work: Work,
    last: Start,
) -> tuple[Cleared, Start]:
    """A product whose envelopes exceed the limits is proven only if the trades that mend it pay."""
    spare, width = bound - feeder.matrix @ reach, _widths(reach)
    overdrawn = spare < -SECURE * scale
    spare *= (spare > NOT_FOR_SALE * scale) | overdrawn
    unit = jnp.broadcast_to(jnp.maximum(width.max(axis=0) / 100, 1.0), width.shape)
    left, size = (jnp.vstack([a / feeder.per_kw, b]) for a, b in ((spare, width), (scale, unit)))
    largest = jnp.where(book.upper > book.lower, jnp.abs(book.price), 0.0).max(axis=0)
    price = book.price / jnp.where(largest > 0, largest, 1.0)
    lp = Lanes(left, size, jnp.zeros(left.shape, bool), 0 * left, book.lower, book.upper, price)
    x, duals, solved, effort, state = _ranked(feeder, lp, book, wanted, rank_ties, work, last)

    x *= jnp.abs(x) > NOT_FOR_SALE

    def certified(y: Array) -> tuple[Array, Array, Array]:
        y = jnp.where(y > TIED_LARGEST, y, 0.0) * largest
        shadow_price, on_width = y[: len(spare)] / feeder.per_kw, y[len(spare) :]
        cost = _spread(feeder.transposed @ shadow_price - jnp.tile(on_width, (2, 1)), len(x))
        worth = (shadow_price * spare).sum(axis=0) + (on_width * width).sum(axis=0)
        return *welfare_gap(book.price, book.lower, book.upper, x, cost, worth), shadow_price

    lowest, own = zip(*lax.map(certified, duals), strict=True)
    gap, optimal, shadow_price = chosen(lowest[1], lowest, own)

    upper, export = jnp.split(reach + _summed(x, len(reach)), 2)
    traded, welfare = jnp.vstack([upper, jnp.maximum(export, -upper)]), (book.price * x).sum(axis=0)
    fits = (feeder.matrix @ traded - bound <= SECURE * scale).all(axis=0)
    fits &= (upper + export >= -SECURE).all(axis=0) & ~(overdrawn.any(axis=0) & (welfare + gap < 0))
    proven = solved & optimal & fits
    cleared = Cleared(traded, proven, effort, x, welfare, gap.clip(min=0), shadow_price)
    return cleared, Start(jnp.array(False), state, last.level)


def _ranked(
    feeder: Feeder,
    lp: Lanes,
    book: Columns,
    wanted: Array,
    rank_ties: Array,
    work: Work,
    last: Start,
) -> tuple[Array, Array, Array, Array, State]:
    """The best point, the first two stages' duals, where all ended, the effort, and a start."""
    matrix, is_buy = _rows(feeder, len(lp.lower)), book.upper > 0
    objectives = jnp.stack([lp.objective] * 2 + [is_buy, ~is_buy + LOTTERY_SHARE * book.lottery])
    more = jnp.pad(feeder.more, ((0, feeder.columns // 2), (0, 0)), constant_values=PRICE_PROBE)

    def solve(stage: Array, loop: tuple) -> tuple:
        face, x, duals, solved, effort, state = loop
        is_cold = (stage > _WELFARE) | ((stage < _WELFARE) & last.is_cold)
        face = face._replace(objective=objectives[stage] * (face.upper > face.lower))
        asked = face._replace(bound=face.bound + (stage < _WELFARE) * more * face.scale)
        has_choice = solved & ((stage <= _WELFARE) | (face.objective != 0).any(axis=0))
        vertex = maximise(matrix, asked, state, is_cold, has_choice, work)
        face = chosen(has_choice & (stage >= _WELFARE), _optimal_face(matrix, face, vertex), face)
        x, duals = jnp.where(has_choice, vertex.x, x), duals.at[stage].set(vertex.y, mode="drop")
        solved &= vertex.status == Status.OPTIMAL
        state = chosen(stage <= _WELFARE, vertex.state, state)
        return face, x, duals, solved, effort + vertex.effort, state

    duals = jnp.stack([lp.prices] * (_WELFARE + 1))
    start = lp, lp.lower, duals, wanted, jnp.zeros((2, len(wanted)), int), last.state
    stages = jnp.where(rank_ties, len(objectives), _WELFARE + 1)
    return lax.fori_loop(0, stages, solve, start)[1:]


def _optimal_face(matrix: Implicit, lp: Lanes, vertex: Vertex) -> Lanes:
    size, activity = jnp.abs(lp.objective), matrix.times(vertex.x)
    noise = TIED_LARGEST * size.max(axis=0)
    free = jnp.abs(lp.objective - matrix.transposed_times(vertex.y)) <= TIED_OWN * size + noise
    priced = (vertex.y > noise) | lp.equal
    return lp._replace(
        bound=jnp.where(priced, activity, jnp.maximum(lp.bound, activity)),
        equal=priced,
        lower=jnp.where(free, lp.lower, vertex.x),
        upper=jnp.where(free, lp.upper, vertex.x),
    )


def _rows(feeder: Feeder, columns: int) -> Implicit:
    """The network's rows in kW, and then lower ≤ upper for each channel."""
    count = len(feeder.per_kw)

    def product(x: Array, sign: int) -> Array:
        change, per_kw = _summed(x, feeder.columns), feeder.per_kw.astype(x.dtype)
        return jnp.vstack([feeder.matrix @ change / per_kw, sign * _widths(change)])

    def transposed(y: Array, sign: int) -> Array:
        network = feeder.transposed @ (y[:count] / feeder.per_kw.astype(y.dtype))
        return _spread(network + sign * jnp.tile(y[count:], (2, 1)), columns)

    family = jnp.concatenate([feeder.family, count + jnp.arange(feeder.columns // 2)])
    return Implicit(product, transposed, family, columns, lower_is_easier=True)


def _summed(x: Array, reach: int) -> Array:
    first, *others = jnp.split(x, len(x) // reach)
    return sum(others, first)


def _spread(by_reach: Array, columns: int) -> Array:
    return jnp.tile(by_reach, (columns // len(by_reach), 1))


def _widths(reach: Array) -> Array:
    return _summed(reach, len(reach) // 2)
