"""Compile a function with Numba on first use, and keep it for the next run.

It may call any other plain function. None of them may allocate an array, so that no references
need counting, or use `:=`, which Numba mistypes. `NUMBA_DISABLE_JIT=1` runs them all as Python.
"""

import hashlib
import inspect
import os
import pickle
import shutil
import threading
import time
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
R = TypeVar("R")

_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_REORDERED = {"fastmath": {"reassoc", "contract"}}
_lock, _options = threading.Lock(), dict[Callable[..., Any], dict[str, Any]]()
_registered = set[Callable[..., Any]]()

listeners: list[Callable[[float], None]] = []
"""Each is told the seconds that compiling, or loading from the cache, has just taken."""


def cache_home() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "seculex-batch"


def floats(values: Any) -> np.ndarray:
    """As a compiled function takes them: any other layout would compile again."""
    return np.require(values, float, ["C", "W"])


def integers(values: Any) -> np.ndarray:
    return np.require(values, np.int64, ["C", "W"])


def by_address(arrays: R) -> R:
    """A named tuple of arrays as a compiled function should pass it on: it compiles far sooner."""
    return arrays


def any_order(function: Callable[P, R]) -> Callable[P, R]:
    """Lets a function add up its terms in any order, so that its loops use vector instructions."""
    _options[function] = _REORDERED
    return function


def compiled(function: Callable[P, R]) -> Callable[P, R]:
    versions: list[Any] = []

    @wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> R:
        for version in versions:
            try:
                return version(*arguments)
            except TypeError as error:
                if "No matching definition" not in str(error):
                    raise
        start = time.perf_counter()
        with _lock:
            versions.append(version := _compile(function, arguments))
        for listener in listeners:
            listener(time.perf_counter() - start)
        return version(*arguments)

    return call


def _compile(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Each version has a folder of its own, since Numba notices no change to what it calls."""
    import numba

    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    types = tuple(map(numba.typeof, arguments))
    options: Any = _OPTIONS | _options.get(function, {}) | {"nogil": True}
    text = repr((numba.__version__, types, _names(arguments), options, _register(function, set())))
    folder = _cache_folder() / hashlib.sha256(text.encode()).hexdigest()[:24]
    config: Any = numba.config
    before, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        return numba.njit([types], cache=True, **options)(function)
    except (OSError, EOFError, RuntimeError, pickle.UnpicklingError):
        # A cache that is broken, full or read-only costs time, and nothing else.
        shutil.rmtree(folder, ignore_errors=True)
        return numba.njit([types], **options)(function)
    finally:
        config.CACHE_DIR = before


def _names(value: object) -> list[Any]:
    """The fields of named tuples, whose order their types do not show."""
    return [getattr(value, "_fields", ()), *map(_names, value)] if isinstance(value, tuple) else []


def _cache_folder() -> Path:
    if own := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(own)
    beside = os.environ.get("JAX_COMPILATION_CACHE_DIR", "")
    return (Path(beside) if beside and "://" not in beside else cache_home()) / "numba"


def _register(function: Callable[..., Any], seen: set[Any]) -> list[str]:
    """Make all that a function calls known to Numba. Gives their source and their constants."""
    from numba.extending import register_jitable

    found = [inspect.getsource(function)]
    for name in function.__code__.co_names:
        value = function.__globals__.get(name)
        if inspect.isfunction(value) and value not in seen:
            seen.add(value)
            if value not in _registered:
                _registered.add(value)
                options = _OPTIONS | _options.get(value, {"fastmath": False})
                if value is by_address:
                    from seculex_batch.compiled.reference import teach

                    teach(value)
                else:
                    register_jitable(**options)(value)
            found += _register(value, seen)
        elif isinstance(value, int | float | tuple):
            found.append(f"{name}={value!r}")
    return found
