"""The split of widths in a kernel: `lp.projection`'s Newton method, on rows held in slots."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from seculex_batch.device.implicit import Feeder, leaders, unit_vectors
from seculex_batch.device.pivoting.lanewise import add_at, gather
from seculex_batch.device.pivoting.vertices import chosen, last_below
from seculex_batch.tolerances import FEASIBLE, NEWTON_DAMPING, STALLED_FEASIBLE, VIOLATED

_MOST_TURNS = 40


class Box(NamedTuple):
    spread: Array
    lower: Array
    upper: Array


def nearest_upper(
    feeder: Feeder,
    bound: Float[Array, "row lane"],
    scale: Float[Array, "row lane"],
    box: Box,
    wanted: Bool[Array, " lane"],
) -> tuple[Float[Array, "item lane"], Bool[Array, " lane"]]:
    """Minimise Σ (u − spread / 2)² / spread over the box and G·u ≤ bound; says where that ended.

    Each turn keeps the rows that have a price, and adds the most violated one of each family.
    """
    slots = min(feeder.slots, len(bound))

    def violations(loose: Array, y: Array) -> Array:
        u = jnp.clip(loose, box.lower, box.upper)
        excess = (feeder.matrix @ jnp.vstack([u, -u]) - bound) / scale
        return excess * leaders(feeder.family, (y == 0) & (excess > VIOLATED), excess)

    def solve(going: Array, loose: Array, y: Array, excess: Array) -> tuple[Array, Array, Array]:
        score, rows = (a.T for a in lax.top_k(jnp.where(y > 0, jnp.inf, excess).T, slots))
        rows = jnp.where((score > 0) & going, rows, -1)

        def write(slot: Array, entries: Array) -> Array:
            imports, exports = jnp.split(
                feeder.transposed @ unit_vectors(rows[slot][None], len(y)), 2
            )
            return entries.at[:, slot].set((imports - exports).T)

        blank = jnp.zeros((len(going), slots, len(loose)))
        entries = lax.fori_loop(0, (rows >= 0).sum(axis=0).max(), write, blank)
        by_slot = (
            gather(bound, rows),
            jnp.where(rows >= 0, gather(scale, rows), 1.0),
            gather(y, rows),
        )
        loose, prices, met = jax.vmap(_project, (0, 1, 1, 1, 1, 1), (1, 1, 0))(
            entries, *by_slot, loose, box
        )
        return loose, add_at(0 * y, rows, prices), met

    def turn(loop: tuple) -> tuple:
        count, going, _, loose, y = loop
        excess = violations(loose, y)
        done = loop[2] | (going & ~(excess > 0).any(axis=0))
        going &= ~done & ((y > 0).sum(axis=0) < slots)
        *later, met = lax.cond(
            going.any(), solve, lambda *_: (loose, y, going), going, loose, y, excess
        )
        return count + 1, going & met, done, *chosen(going, later, [loose, y])

    start = 0, wanted, jnp.zeros_like(wanted), box.spread / 2, jnp.zeros_like(bound)
    _, _, done, loose, _ = lax.while_loop(lambda s: (s[0] < _MOST_TURNS) & s[1].any(), turn, start)
    return jnp.clip(loose, box.lower, box.upper), done


def _project(
    matrix: Array, bound: Array, scale: Array, y: Array, loose: Array, box: Box
) -> tuple[Array, Array, Array]:
    """For one lane. `loose` is the point before clipping, at the prices `y`."""
    spread, lower, upper = box
    curvature = matrix**2 @ spread

    def measured(step: Array | int, y: Array, loose: Array) -> tuple:
        excess = matrix @ jnp.clip(loose, lower, upper) - bound
        error = (jnp.where(y > 0, jnp.abs(excess), excess) / scale).max()
        met = error <= jnp.minimum(FEASIBLE * 1.1**step, STALLED_FEASIBLE)
        return step, y, loose, excess, error, met

    def advance(state: tuple) -> tuple:
        step, y, loose, excess, error, _ = state
        damping = jnp.clip(1e-2 * error, *NEWTON_DAMPING) * curvature + 1e-300
        free = spread * ((lower < loose) & (loose < upper))
        direction = _newton((matrix * free) @ matrix.T + jnp.diag(damping), excess, y)
        slope = direction @ matrix
        speed = spread * slope
        ends = (loose - jnp.stack([lower, upper])) / jnp.where(speed == 0, jnp.inf, speed)
        segments = ends.min(axis=0).clip(min=0), ends.max(axis=0).clip(min=0), speed * slope
        to_zero = jnp.where(direction < 0, y / -direction, jnp.inf)
        length = jnp.minimum(last_below(*segments, direction @ excess), to_zero.min())
        y = jnp.where(to_zero <= length, 0.0, y + length * direction)
        return measured(step + 1, y, loose - length * speed)

    _, y, loose, _, _, met = lax.while_loop(
        lambda state: (state[0] < 100 + 2 * len(y)) & ~state[-1], advance, measured(0, y, loose)
    )
    return loose, y, met


def _newton(hessian: Array, excess: Array, y: Array) -> Array:
    """A price at zero cannot fall, so its row sits the step out."""

    def solve(state: tuple) -> tuple:
        working = state[0]
        system = jnp.where(working & working[:, None], hessian, jnp.eye(len(y)))
        direction = jnp.linalg.solve(system, excess * working)
        blocked = working & (y == 0) & (direction < 0)
        return working & ~blocked, direction * working, blocked.any()

    return lax.while_loop(lambda state: state[2], solve, ((y > 0) | (excess > 0), 0 * y, True))[1]
