"""`grid.tightening.rounds` in a kernel, up to where a product would have to backtrack."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from seculex_batch.device.implicit import Feeder
from seculex_batch.device.pivoting.vertices import Start, chosen
from seculex_batch.device.tracing import on_arrays
from seculex_batch.grid.tightening.rounds import (
    AIM,
    LOOSENING_ROUNDS,
    ROUNDS,
    WASTE,
    corrected,
    room_of,
)
from seculex_batch.tolerances import BINDING, SECURE

Propose = Callable[[Array, Array, Start], tuple[Any, Start]]


class Secured(NamedTuple):
    proposal: Any
    """With a `reach`, whether it is `proven`, and the `effort` of all rounds."""
    bound: Float[Array | np.ndarray, "row lane"]
    """The linear limits that gave it."""
    margin: Float[Array | np.ndarray, " lane"]
    settled: Bool[Array | np.ndarray, " lane"]
    """Elsewhere the rest is void."""


def tighten(
    feeder: Feeder,
    propose: Propose,
    start: Start,
    excess_of: Callable[[Array], Array],
    limits: Any,
    keeping: Float[Array, "reach lane"],
    least: Float[Array, "reach lane"],
    wanted: Bool[Array, " lane"],
    rounds: Array | bool = True,
) -> Secured:
    """Call `propose(bound, wanted, start)` until the true excess is secure and little is wasted.

    `limits` has the first `bound`, and the `nominal` one with its `scale`. Without `rounds`, the
    first bound is taken for the truth.
    """
    nominal, scale = limits.nominal, limits.scale
    room = on_arrays(lambda b, s: room_of(SimpleNamespace(bound=b, scale=s)), nominal, scale)  # type: ignore[arg-type]
    floor, lowest = feeder.matrix @ keeping, feeder.matrix @ least

    def turn(loop: tuple) -> tuple:
        count, going, bound, floor, before, start, best, effort = loop
        proposal, start = propose(bound, going, start)
        used = feeder.matrix @ proposal.reach
        excess = lax.cond(rounds, excess_of, lambda _: (used - bound) / scale, proposal.reach)
        margin, over = excess.max(axis=0), excess * scale
        secure, loosens = margin <= SECURE, rounds & (count < LOOSENING_ROUNDS)
        best = chosen(going & secure, Secured(proposal, bound, margin, secure), best)
        binds = used >= bound - BINDING * room
        again = ~secure | (loosens & (binds & (over < -WASTE * room)).any(axis=0))

        aimed, informative = on_arrays(corrected, used, over, nominal, room, AIM, before)
        moved = jnp.where(informative | binds, aimed, bound)
        moved = jnp.where(loosens, moved, jnp.minimum(moved, bound))

        def exceeded_at(floor: Array) -> Array:
            return over - (used - floor).clip(min=0) > SECURE * scale

        enough = jnp.maximum(used - 1.25 * over - 0.1 * AIM * room, lowest)
        floor = jnp.where(exceeded_at(floor), jnp.minimum(enough, floor), floor)
        stuck = again & (exceeded_at(floor).any(axis=0) | ~jnp.isfinite(margin) | ~rounds)
        failed = going & (stuck | ~proposal.proven)
        best = best._replace(settled=best.settled & ~failed)
        before = tuple(a.astype(jnp.float32) for a in (used, over))
        effort += proposal.effort * going
        return (
            count + 1,
            going & again & ~failed,
            jnp.maximum(moved, floor),
            floor,
            before,
            start,
            best,
            effort,
        )

    propose = jax.jit(propose)  # so that it is traced once, for its shapes and for the loop
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(propose, nominal, wanted, start)[0])
    best = Secured(blank, nominal, jnp.zeros(len(wanted)), jnp.zeros_like(wanted))
    unknown = (jnp.full(nominal.shape, jnp.nan, jnp.float32),) * 2
    first = jnp.where(rounds, jnp.maximum(limits.bound, floor), limits.bound)
    *_, best, effort = lax.while_loop(
        lambda loop: (loop[0] < ROUNDS) & loop[1].any(),
        turn,
        (0, wanted, first, floor, unknown, start, best, blank.effort),
    )
    return best._replace(proposal=best.proposal._replace(effort=effort))
