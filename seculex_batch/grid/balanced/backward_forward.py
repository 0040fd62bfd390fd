"""The balanced AC power flow of a radial network: backward and forward sweeps, level by level.

These are the exact branch flow equations, which need no angles on a tree. With S the power that
leaves a branch's series impedance z, and w the squared voltage there,

    ℓ = |S|² / w,    S = load + shunts·w + Σ children (S + zℓ),    w = w_parent − 2 Re(z̄S) − |z|²ℓ.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from seculex_batch.compiled.kernels import Kernel
from seculex_batch.grid.balanced.sweeps import COLLAPSED, MOST_SWEEPS
from seculex_batch.tolerances import POWER_FLOW


class Branches(NamedTuple):
    """What feeds each node. The axis `part` is real, then imaginary."""

    order: Int[Array, "step together"]
    """Every node but the sources, parents first. Those that go together have different parents."""
    parent: Int[Array, " node"]
    impedance: Float[Array, "node part 1"]
    shunts: Float[Array, "node part 1"]
    """What all the shunts at a node draw at 1 p.u."""


def _walk(order: Array, visit: Callable[[Array, Array], tuple], values: Array) -> Array:
    """For each level in turn, overwrite the rows that `visit` names with those that it gives."""

    def step(values: Array, node: Array) -> tuple[Array, None]:
        at, row = visit(values, node)
        return values.at[at].set(row), None

    return lax.scan(step, values, order)[0]


@Kernel
def sweep(
    branches: Branches,
    load: Float[Array, "node part lane"],
    lift: Float[Array, "node lane"],
) -> tuple[Float[Array, "node part lane"], Float[Array, "node lane"], Bool[Array, " lane"]]:
    """S, w, and whether a lane converged. No lane's answer depends on the others.

    `lift` is w at a source. Elsewhere it is added to w across the branch, and is normally zero.
    """
    order, parent, z, shunts = branches

    def pass_down(w: Array, node: Array) -> tuple[Array, Array]:
        return node, w[node] + w[parent[node]]

    def again(state: tuple) -> tuple:
        count, _, w, _, _ = state

        def pass_up(power: Array, node: Array) -> tuple[Array, Array]:
            own, above = power[node], parent[node]
            current2 = (own[..., 0, :] ** 2 + own[..., 1, :] ** 2) / w[node]
            loss = z[node] * current2[..., None, :]
            return above, power[above] + own + loss

        power = _walk(order[::-1], pass_up, load + shunts * w[:, None])
        p, q, r, x = power[:, 0], power[:, 1], z[:, 0], z[:, 1]
        fall = 2 * (r * p + x * q) + (r**2 + x**2) * (p**2 + q**2) / w
        new = _walk(order, pass_down, lift - fall)
        change = jnp.where(new > COLLAPSED, jnp.abs(new - w), jnp.inf).max(axis=0)
        solved = change <= POWER_FLOW
        stopped = solved | jnp.isinf(change)
        return count + 1, power, jnp.where(stopped[None], w, new), solved, stopped

    no = jnp.zeros(lift.shape[1], bool)
    _, power, w, solved, _ = lax.while_loop(
        lambda state: (state[0] < MOST_SWEEPS) & ~state[-1].all(),
        again,
        (0, load, jnp.ones_like(lift), no, no),
    )
    return power, w, solved


@Kernel
def heaviest_path(
    branches: Branches, weight: Float[Array, "node part lane"]
) -> tuple[Float[Array, "node part lane"]]:
    """The largest sum of weights on a way down from each node, its own included."""

    def pass_up(below: Array, node: Array) -> tuple[Array, Array]:
        above = branches.parent[node]
        return above, jnp.maximum(below[above], below[node] + weight[node])

    return (weight + _walk(branches.order[::-1], pass_up, jnp.zeros_like(weight)),)
