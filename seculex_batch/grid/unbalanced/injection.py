"""The unbalanced AC power flow, reduced to the customers' ports, in JAX.

With Z the impedance between ports, v₀ their idle voltages and s the power that they draw,

    v = v₀ − Z j,    j = conj(s / v).
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Complex

from seculex_batch.tolerances import POWER_FLOW

_COLLAPSED = 0.2
_MOST_STEPS = 200
_ADJOINT_STEPS = 8

ByPort = Complex[Array, "port lane"]


def _squared(values: Array) -> Array:
    return values.real**2 + values.imag**2


@jax.jit
def port_voltages(
    impedance: Complex[Array, "port port"], idle: ByPort, load: ByPort
) -> tuple[ByPort, Bool[Array, " lane"]]:
    """v, and whether a lane converged. No lane's answer depends on the others."""

    def again(state: tuple) -> tuple:
        count, v, _, _ = state
        new = idle - impedance @ (load.conj() * v * (1 / _squared(v)))
        change = jnp.where(_squared(new) > _COLLAPSED**2, _squared(new - v), jnp.inf).max(axis=0)
        solved = change <= POWER_FLOW**2
        stopped = solved | jnp.isinf(change)
        return count + 1, jnp.where(stopped[None], v, new), solved, stopped

    no = jnp.zeros(load.shape[1], bool)
    _, v, solved, _ = lax.while_loop(
        lambda state: (state[0] < _MOST_STEPS) & ~state[-1].all(), again, (0, idle, no, no)
    )
    return v, solved


@jax.jit
def steepest(
    impedance: Complex[Array, "port port"], v: ByPort, load: ByPort, weight: ByPort
) -> ByPort:
    """The gradient g of Re(weight·j) at a solution: a change ds adds Re(conj(g)·ds) to it."""
    response = load / v**2
    adjoint = lax.fori_loop(
        0, _ADJOINT_STEPS, lambda _, a: weight + impedance.T @ (a.conj() * response), weight
    )
    return adjoint / v.conj()
