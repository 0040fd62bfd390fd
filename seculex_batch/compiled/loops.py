"""Compile a plain Python loop with Numba on first use, and keep it for the next run.

It may call any other plain function. None of them may allocate an array, so that no references
need counting, or use `:=`, which Numba mistypes. `NUMBA_DISABLE_JIT=1` runs them all as Python.
"""

import inspect
import os
import pickle
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from functools import partial, wraps
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, ParamSpec, TypeVar

import numpy as np

from seculex_batch.compiled.cache import cache_folder, cached, fingerprint, is_own, reachable
from seculex_batch.errors import RunError

P = ParamSpec("P")
R = TypeVar("R")

_OPTIONS = {"_nrt": False, "error_model": "numpy"}  # as `register_jitable` documents
_lock, _reordered, _registered = threading.Lock(), set[Any](), set[Any]()


def floats(values: Any) -> np.ndarray:
    """As a compiled function takes them: any other layout would compile again."""
    return np.require(values, float, ["C", "W"])


def integers(values: Any) -> np.ndarray:
    return np.require(values, np.int64, ["C", "W"])


def any_order(function: Callable[P, R]) -> Callable[P, R]:
    """Lets a function add up its terms in any order, so that its loops use vector instructions."""
    _reordered.add(function)
    return function


def compiled(function: Callable[P, R]) -> Callable[P, R]:
    versions: dict[Hashable, Any] = {}

    @wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> R:
        if (kinds := _kind(arguments)) not in versions:
            with _lock:
                if kinds not in versions:
                    versions[kinds] = _compile(function, arguments)
        return versions[kinds](*arguments)

    return call


def _kind(value: Any) -> Any:
    """All that Numba's type of an argument depends on. `numba.typeof` is far slower."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        return value.dtype, value.ndim, flags.c_contiguous or -flags.f_contiguous, flags.writeable
    return (type(value), *map(_kind, value)) if isinstance(value, tuple) else type(value)


def _compile(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    try:
        import numba
        from numba.extending import register_jitable
    except ImportError as error:
        raise RunError(
            f"solver=simplex and the AC power flows need Numba, which cannot be imported: {error}"
        ) from None

    config: Any = numba.config
    if config.DISABLE_JIT:
        return function
    called = [each for each in reachable(function) if inspect.isfunction(each) and is_own(each)]
    for each in set(called) - _registered - {function}:
        register_jitable(**_options(each))(each)
        _registered.add(each)
    types = tuple(map(numba.typeof, arguments))
    jit = partial(numba.njit, [types], nogil=True, **_options(function))

    def build() -> tuple[Any, bytes]:
        with suppress(OSError, RuntimeError), _own_cache(config) as folder:
            version = jit(cache=True)(function)
            paths = (path for path in folder.rglob("*") if path.is_file())
            return version, pickle.dumps({p.relative_to(folder): p.read_bytes() for p in paths})
        return jit()(function), b""  # Numba found no source file, or no room

    def load(content: bytes) -> Any:
        with _own_cache(config) as folder:
            for name, stored in pickle.loads(content).items():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(stored)
            return jit(cache=True)(function)

    # Numba's own files also depend on where the source is and when it was last saved.
    source, saved = Path(function.__code__.co_filename), None
    with suppress(OSError):
        saved = source.stat().st_mtime
    settings = sorted(k + v for k, v in os.environ.items() if k.startswith("NUMBA_"))
    key = (
        (numba.__version__, np.__version__, [s for s in settings if "CACHE" not in s]),
        (str(source), saved, function.__code__.co_firstlineno, str(types)),
        fingerprint((function, _kind(arguments), [_options(each) for each in called])),
    )
    folder = partial(cache_folder, "loops", "NUMBA_CACHE_DIR", "JAX_COMPILATION_CACHE_DIR")
    return cached(folder, function.__name__.lstrip("_"), repr(key), build, load)


def _options(function: Callable[..., Any]) -> dict[str, Any]:
    return _OPTIONS | {"fastmath": {"reassoc", "contract"} if function in _reordered else False}


@contextmanager
def _own_cache(config: Any) -> Iterator[Path]:
    """Numba trusts its files blindly, so it only ever sees a private copy that has been checked."""
    before = config.CACHE_DIR
    with TemporaryDirectory(ignore_cleanup_errors=True) as config.CACHE_DIR:
        try:
            yield Path(config.CACHE_DIR)
        finally:
            config.CACHE_DIR = before
