"""Check jaxtyping's shapes and dtypes on every call. The other annotations are mypy's job.

jaxtyping's own import hook needs a general type checker, which refuses NumPy's integers and
protocols, and slows down every function that has no array.
"""

import functools
import inspect
import sys
from importlib.machinery import PathFinder, SourceFileLoader
from types import UnionType
from typing import Any, Union, get_args, get_origin

from jaxtyping import AbstractArray, jaxtyped


def _shape_of(hint):
    """The shape and dtype in a hint, for any kind of array: kernels are given NumPy's too."""
    for each in get_args(hint) if get_origin(hint) in (Union, UnionType) else [hint]:
        if isinstance(each, type) and issubclass(each, AbstractArray):
            return each.dtype[Any, each.dim_str]
    return None


def _check(where, hints, values):
    for name, value in values.items():
        hint = hints.get(name)
        if hint is not None and getattr(value, "ndim", 0) and not isinstance(value, hint):
            shapes = {k: f"{v.dtype}{v.shape}" for k, v in values.items() if hasattr(v, "shape")}
            raise TypeError(f"{where}: {name} is not {hint}; the arrays are {shapes}")


def checked(function, where, annotations=None):
    annotations = annotations or function.__annotations__
    if not (hints := {name: s for name, hint in annotations.items() if (s := _shape_of(hint))}):
        return function
    names = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def wrapper(*arguments, **keywords):
        result = function(*arguments, **keywords)
        values = dict(zip(names, arguments, strict=False)) | keywords | {"return": result}
        with jaxtyped("context"):
            _check(where, hints, values)
        return result

    return wrapper


def _instrument(owner, module):
    for name, member in list(vars(owner).items()):
        where = f"{getattr(owner, '__qualname__', module)}.{name}"
        if isinstance(member, type) and member.__module__ == module:
            _instrument(member, module)
        elif name == "__new__" and hasattr(owner, "_fields"):
            owner.__new__ = staticmethod(checked(owner.__new__, where, owner.__annotations__))
        elif isinstance(member, classmethod):
            setattr(owner, name, classmethod(checked(member.__func__, where)))
        elif isinstance(member, property):
            setattr(owner, name, member.getter(checked(member.fget, where)))
        elif isinstance(member, functools.cached_property):
            member.func = checked(member.func, where)
        elif inspect.isfunction(member) and member.__module__ == module:
            setattr(owner, name, checked(member, where))


class _Loader(SourceFileLoader):
    def exec_module(self, module):
        super().exec_module(module)
        _instrument(module, module.__name__)


def check_shapes_in(package):
    class Finder(PathFinder):
        @classmethod
        def find_spec(cls, name, path=None, target=None):
            spec = name.startswith(f"{package}.") and super().find_spec(name, path, target)
            if not spec:
                return None
            spec.loader = _Loader(name, spec.origin)
            return spec

    sys.meta_path.insert(0, Finder)
