"""The three kernels of a network: allocate, clear and verify. Each runs a stage to its end."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from seculex_batch.allocation.maxmin.widths import width_boxes
from seculex_batch.device.centring import Box, nearest_upper
from seculex_batch.device.filling import fill
from seculex_batch.device.implicit import Feeder
from seculex_batch.device.judge import Judge, Setting
from seculex_batch.device.pivoting.lanewise import gather
from seculex_batch.device.pivoting.vertices import Start, Work
from seculex_batch.device.proofs import is_fair
from seculex_batch.device.ranking import Columns, clear_columns
from seculex_batch.device.securing import Propose, Secured, tighten
from seculex_batch.device.tracing import on_arrays
from seculex_batch.grid.limits import Envelopes
from seculex_batch.tolerances import SECURE

ByRow = Float[Array, " row #lane"]
ByOrder = Float[Array, " order #lane"]


class Ratings(NamedTuple):
    """A grid's share of each product."""

    bound: ByRow
    nominal: ByRow
    scale: ByRow
    setting: Setting | None


class Orders(NamedTuple):
    change: ByOrder
    """The quantity, negated for a sale."""
    price: ByOrder
    lottery: ByOrder
    column: Int[Array, " order #lane"]
    order: Int[Array, " column #lane"]
    """The inverse of `column`. Both are −1 where there is none."""


class Shared(NamedTuple):
    reach: Float[Array, "reach lane"]
    proven: Bool[Array, " lane"]
    effort: Int[Array, "2 lane"]


def _kernel(stage: Callable[..., Any]) -> Any:
    return jax.jit(jax.numpy_rank_promotion("allow")(stage), static_argnums=0)


@_kernel
def allocate_kernel(
    judge: Judge | None,
    feeder: Feeder,
    work: Work,
    ratings: Ratings,
    least: Float[Array, "reach lane"],
    most: Float[Array, "reach lane"],
    rate: Float[Array, "channel lane"],
) -> Secured:
    scale, needed = ratings.scale, feeder.matrix @ least
    guaranteed, contract = (on_arrays(Envelopes.from_reach, reach) for reach in (least, most))
    boxes = on_arrays(width_boxes, guaranteed, contract, rate)

    def propose(given: Array, wanted: Array, start: Start) -> tuple[Shared, Start]:
        wanted &= (needed - given <= SECURE / 2 * scale).all(axis=0)
        bound = jnp.maximum(given, needed)
        filled, start = fill(feeder, boxes, bound, scale, wanted, work, start)
        levels, known, pinned, witnesses, effort = filled
        wanted &= is_fair(feeder.transposed, bound, scale, boxes, levels, witnesses)

        width, ends = boxes.width(levels), on_arrays(type(boxes).box, boxes, levels)
        box = Box(width, *(jnp.where(pinned, known, end) for end in ends))
        spare = jnp.maximum(bound - feeder.matrix @ jnp.vstack([known, width - known]), 0.0)
        left = feeder.matrix @ jnp.vstack([known, -known]) + spare
        upper, centred = nearest_upper(feeder, left, scale, box, wanted)
        reach = jnp.clip(jnp.vstack([upper, width - upper]), least, most)
        fits = (feeder.matrix @ reach - given <= SECURE * scale).all(axis=0)
        return Shared(reach, centred & fits, effort), start

    start = Start.cold(len(scale), len(rate) + 1, feeder.slots, rate.shape[1])
    return _secured(judge, feeder, ratings, propose, start, least, least, jnp.array(True))


@_kernel
def clear_kernel(
    judge: Judge | None,
    feeder: Feeder,
    work: Work,
    tightens: Array,
    rank_ties: Array,
    ratings: Ratings,
    reach: Float[Array, "reach lane"],
    sold_out: Float[Array, "reach lane"],
    orders: Orders,
) -> Secured:
    """The proposal's `change` is by order."""
    padded = (jnp.pad(values, ((0, 1), (0, 0))) for values in orders[:3])  # a book may be empty
    change, price, lottery = (gather(values, orders.order) for values in padded)
    book = Columns(change.clip(max=0), change.clip(min=0), price, lottery)

    def propose(bound: Array, wanted: Array, start: Start) -> tuple[Any, Start]:
        if judge is None:  # nothing else vouches for the envelopes
            wanted &= (feeder.matrix @ reach - bound <= SECURE * ratings.scale).all(axis=0)
        found, start = clear_columns(
            feeder, bound, ratings.scale, reach, book, wanted, rank_ties, work, start
        )
        return found._replace(change=gather(found.change, orders.column)), start

    start = Start.cold(
        len(ratings.scale) + len(reach) // 2, len(price), feeder.slots, price.shape[1]
    )
    return _secured(judge, feeder, ratings, propose, start, reach, sold_out, tightens)


@_kernel
def verify_kernel(
    judge: Judge | None, feeder: Feeder, ratings: Ratings, reach: Float[Array, "reach lane"]
) -> Float[Array, " lane"]:
    margin = _excess(judge, feeder, ratings, reach).max(axis=0)
    return jnp.where(jnp.isfinite(reach).all(axis=0), margin, jnp.nan)


def _excess(judge: Judge | None, feeder: Feeder, ratings: Ratings, reach: Array) -> Array:
    if judge is None or ratings.setting is None:
        return (feeder.matrix @ reach - ratings.bound) / ratings.scale
    return judge(reach, ratings.scale, ratings.setting)


def _secured(
    judge: Judge | None,
    feeder: Feeder,
    ratings: Ratings,
    propose: Propose,
    start: Start,
    keeping: Array,
    least: Array,
    tightens: Array,
) -> Secured:
    wanted, excess_of = jnp.isfinite(keeping).all(axis=0), partial(_excess, judge, feeder, ratings)
    if judge is not None:
        return tighten(feeder, propose, start, excess_of, ratings, keeping, least, wanted, tightens)
    proposal, _ = propose(ratings.bound, wanted, start)
    return Secured(proposal, ratings.bound, excess_of(proposal.reach).max(axis=0), proposal.proven)
