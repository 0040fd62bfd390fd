"""Trace the host's NumPy formulas into a kernel, so that the physics and the proofs stand once.

Such a formula may ask `.any()` or `.all()` of a whole array only to skip work. A kernel cannot know
the answer, and is given the one that skips nothing.
"""

from collections.abc import Callable, Iterator
from dataclasses import is_dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from numpy.lib.mixins import NDArrayOperatorsMixin


class Traced(NDArrayOperatorsMixin):
    """A JAX array on which NumPy's functions call JAX's."""

    def __init__(self, array: jax.Array) -> None:
        self.array = array

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        if method != "__call__":
            return NotImplemented
        target, *_ = keywords.pop("out", [None])
        result = on_traced(getattr(jnp, ufunc.__name__), *inputs, **keywords)
        if target is None:
            return result
        target.array = result.array
        return target

    def __array_function__(self, function: Any, _: Any, arguments: Any, keywords: Any) -> Any:
        return on_traced(getattr(jnp, function.__name__), *arguments, **keywords)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        member = getattr(self.array, name)
        return partial(on_traced, member) if callable(member) else _wrapped(member)

    def __getitem__(self, index: Any) -> Any:
        return on_traced(self.array.__getitem__, index)

    def __len__(self) -> int:
        return len(self.array)

    def __iter__(self) -> Iterator[Any]:
        return map(Traced, self.array)

    def __bool__(self) -> bool:
        raise TypeError("a formula that branches on its values cannot be traced into a kernel")

    def any(self, axis: int | None = None) -> Any:
        return True if axis is None else Traced(self.array.any(axis))

    def all(self, axis: int | None = None) -> Any:
        return False if axis is None else Traced(self.array.all(axis))


def on_arrays(formula: Callable[..., Any], *arguments: Any) -> Any:
    """A NumPy formula's result for JAX's arrays, which may sit in tuples and dataclasses."""
    return _unwrapped(formula(*_wrapped(arguments)))


def on_traced(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """The other way round: JAX's function, called from inside such a formula."""
    return _wrapped(function(*_unwrapped(arguments), **_unwrapped(keywords)))


def _changed(kind: type, change: Callable[[Any], Any], tree: Any) -> Any:
    def leaf(value: Any) -> Any:
        if is_dataclass(value) and not isinstance(value, type):
            return replace(value, **_changed(kind, change, vars(value)))
        return change(value) if isinstance(value, kind) else value

    return jax.tree.map(leaf, tree)


_wrapped = partial(_changed, jax.Array, Traced)
_unwrapped = partial(_changed, Traced, lambda traced: traced.array)
