"""The radial verifiers of `grid.balanced` inside a kernel, with power flows level by level."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from seculex_batch.device.passes import placed
from seculex_batch.device.tracing import on_arrays, on_traced
from seculex_batch.grid.balanced import backward_forward
from seculex_batch.grid.balanced.lossless import LosslessCase
from seculex_batch.grid.balanced.power_flow import PowerFlow
from seculex_batch.grid.balanced.worst_case import WorstCase
from seculex_batch.grid.limits import Envelopes
from seculex_batch.lp.operator import Operator


class Setting(NamedTuple):
    """What a power flow takes of a grid's `Conditions`."""

    source_pu: Float[Array | np.ndarray, " supply #lane"]
    kvar: Float[Array | np.ndarray, " customer #lane"]
    kvar_margin: Float[Array | np.ndarray, " customer #lane"]


Judge = Callable[[Array, Array, Setting], Array]
"""From reach and the limits' scales to each limit's true excess; infinite if a power flow fails."""


def judge_of(verifier: WorstCase | LosslessCase) -> Judge:
    host = verifier.linear
    tree = _with(host.radial.tree, subtree_sum=_Sums(host.radial.tree.subtree_sum))
    sums = {"at_node": _Sums(Operator.of(host.at_node)), "totals": _Sums(host.totals)}
    linear = _with(host, radial=replace(host.radial, tree=tree), **sums)

    def formula(reach: Any, scale: Any, setting: Any) -> tuple[Any, Any]:
        usage = replace(host.own.usage, kvar=setting.kvar, kvar_margin=setting.kvar_margin)
        conditions = replace(host.own, source_pu=setting.source_pu, usage=usage)
        envelopes = Envelopes.from_reach(reach)
        if isinstance(verifier, LosslessCase):
            limits: Any = SimpleNamespace(scale=scale)
            return LosslessCase(linear)(envelopes, limits, conditions)
        use, solved = WorstCase(linear, _ByLevel(host.radial)).use(envelopes, conditions)
        return use / scale - linear.signs, solved

    def judge(reach: Array, scale: Array, setting: Setting) -> Array:
        excess, solved = on_arrays(formula, reach, scale, setting)
        return jnp.where(solved, excess, jnp.inf)

    return judge


class _ByLevel(PowerFlow):
    _is_compiled = False

    def _run(self, kernel: str, *arrays: np.ndarray) -> list[Any]:
        own: Any = self.branches
        parts = (np.stack([a.real, a.imag], 1) if a.dtype.kind == "c" else a for a in arrays)
        found = on_traced(
            getattr(backward_forward, kernel), backward_forward.Branches(*own), *parts
        )
        return list(found) if isinstance(found, tuple) else [found]


@dataclass(frozen=True)
class _Sums:
    """An operator that also takes traced values."""

    host: Operator

    @cached_property
    def T(self) -> "_Sums":
        return _Sums(self.host.T)

    @property
    def shape(self) -> tuple[int, int]:
        return self.host.shape

    @cached_property
    def _placed(self) -> Any:
        return placed(self.host)

    def __matmul__(self, values: Any) -> Any:
        if isinstance(values, np.ndarray):
            return self.host @ values
        if values.dtype.kind == "c":
            real, imaginary = np.split(self @ np.hstack([values.real, values.imag]), 2, axis=1)
            return real + 1j * imaginary
        return on_traced(lambda array: self._placed @ array, values)


def _with(original: Any, **members: Any) -> Any:
    """Unlike `replace`, this also sets cached properties."""
    changed = copy(original)
    vars(changed).update(members)
    return changed
