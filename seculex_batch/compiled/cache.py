"""Keep compiled code on disk, so that it is compiled once for all workers and all later runs.

The cache must never change a result or stop a run:

- An entry's name is a hash of the code as it is in memory, never of a source file, which may have
  been edited since it was imported.
- An entry is one file that starts with a checksum. One that does not match is compiled again.
- While one process compiles, the others wait for its entry, though not for ever.
- A folder that is missing, full or read-only costs time and nothing else. Listeners hear of it.
"""

import hashlib
import inspect
import os
import platform
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, cached_property, partial
from pathlib import Path
from types import CodeType
from typing import Any, NamedTuple, TypeVar

import numpy as np

T = TypeVar("T")

_LONGEST_WAIT_SECONDS = 120  # for a process that may have been suspended while it compiles
_CHECKSUM_BYTES = 32
_LIBRARIES = sys.stdlib_module_names | {"jax", "jaxtyping", "numba", "numpy", "optax", "scipy"}


class Event(NamedTuple):
    kind: str
    """`compiling` before it starts, `not kept` if the result cannot be stored, and then `ready`."""
    detail: str
    seconds: float = 0.0
    """When ready: all the time taken to compile, to wait or to load."""


listeners: list[Callable[[Event], None]] = []


@contextmanager
def listening(listener: Callable[[Event], None]) -> Iterator[None]:
    listeners.append(listener)
    try:
        yield
    finally:
        listeners.remove(listener)


def announce(event: Event) -> None:
    for listener in tuple(listeners):
        listener(event)


def cached(
    folder: Callable[[], Path],
    name: str,
    key: str,
    build: Callable[[], tuple[T, bytes]],
    load: Callable[[bytes], T],
) -> T:
    """Load the entry for `key`, or else build the code and store the bytes that come with it.

    `folder` may raise `OSError`. `load` may raise anything, to reject an entry.
    """
    start, found = time.perf_counter(), None
    key = hashlib.sha256(repr((key, sys.version, _processor())).encode()).hexdigest()[:32]
    with ExitStack() as stack:
        try:
            path, obstacle = folder() / f"{name}-{key}", ""
        except OSError as error:
            path, obstacle = None, str(error)
        if path and (found := _loaded(path, load)) is None:
            stack.enter_context(_locked(path))
            found = _loaded(path, load)
        if found is None:
            announce(Event("compiling", name))
            found, content = build()
            if obstacle := obstacle or _write(path, content):
                announce(Event("not kept", obstacle))
    announce(Event("ready", name, time.perf_counter() - start))
    return found


def cache_folder(part: str, *variables: str) -> Path:
    """Where the first of these environment variables says, or else in the user's cache."""
    for value in filter(None, map(os.environ.get, variables)):
        if "://" not in value:  # JAX's variable may name a bucket
            return Path(value) / "seculex-batch" / part
    if own := os.environ.get("XDG_CACHE_HOME"):
        return Path(own) / "seculex-batch" / part
    with suppress(RuntimeError):
        if (home := Path.home()).is_dir() and (
            os.access(home, os.W_OK) or (home / ".cache/seculex-batch").exists()
        ):
            return home / ".cache/seculex-batch" / part
    return _private_folder() / part


def _private_folder() -> Path:
    """For a user without a home. Entries are run as code, so nobody else may write there."""
    if not hasattr(os, "getuid"):  # on Windows each user has a temporary folder of their own
        return Path(tempfile.gettempdir()) / "seculex-batch-cache"
    folder = Path(tempfile.gettempdir()) / f"seculex-batch-cache-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    if (found := folder.lstat()).st_uid != os.getuid() or found.st_mode & 0o077:
        raise OSError(f"there is no home folder, and others can use {folder}")
    return folder


def _checksum(path: Path, content: bytes) -> bytes:
    """With the name, so that a sound entry in the wrong place does not pass."""
    return hashlib.sha256(path.name.encode() + content).digest()


def _loaded(path: Path, load: Callable[[bytes], T]) -> T | None:
    with suppress(Exception):
        stored = path.read_bytes()
        if stored[:_CHECKSUM_BYTES] == _checksum(path, content := stored[_CHECKSUM_BYTES:]):
            return load(content)
    return None


def _write(path: Path | None, content: bytes) -> str:
    """Gives what stood in the way, if anything."""
    if path is None or not content:
        return "the compiler gives nothing to store"
    unfinished = path.with_name(f"{path.name}.{uuid.uuid4().hex}")
    try:
        unfinished.write_bytes(_checksum(path, content) + content)
        unfinished.replace(path)
    except OSError as error:
        with suppress(OSError):
            unfinished.unlink()
        return f"{path.parent}: {error.strerror}"
    return ""


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """The system frees the lock of a process that dies. Without a lock, each process compiles."""
    import locket

    with ExitStack() as stack:
        with suppress(OSError, locket.LockError):
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locket.lock_file(f"{path}.lock", timeout=_LONGEST_WAIT_SECONDS))
        yield


@cache
def _processor() -> str:
    """Machine code uses this processor's instructions, and a cluster may share one home folder."""
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line
    return f"{platform.node()} {platform.machine()}"


def reachable(value: Any) -> list[Any]:
    """The value, and all the functions, classes and constants that its code refers to."""
    found, seen, pending = [], set(), [value]
    while pending:
        found.append(value := pending.pop())
        if callable(value) or inspect.ismodule(value) or isinstance(value, dict | list):
            if id(value) in seen:
                continue
            seen.add(id(value))
        pending += _parts(value)
    return found


def fingerprint(value: Any) -> str:
    """It changes with any code or constant that the value can reach, apart from libraries'."""
    return hashlib.sha256("\n".join(map(_described, reachable(value))).encode()).hexdigest()


def is_own(value: Any) -> bool:
    module = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None)
    return bool(module) and str(module).partition(".")[0] not in _LIBRARIES


def _parts(value: Any) -> list[Any]:
    if isinstance(value, tuple | list):
        return [type(value), *value]
    if isinstance(value, dict):
        return [*value.items()]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, classmethod | staticmethod) or inspect.ismethod(value):
        return [value.__func__]
    if isinstance(value, property | cached_property):
        return [value.fget if isinstance(value, property) else value.func]
    if isinstance(value, CodeType):
        return [value.co_consts]
    if not is_own(value):
        return []
    if isinstance(value, type) or inspect.ismodule(value):
        members = [each for name, each in vars(value).items() if not _is_bookkeeping(name, each)]
        return [*getattr(value, "__bases__", ()), *members]
    if hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    if inspect.isfunction(value):
        named = [value.__globals__[k] for k in _names(value.__code__) if k in value.__globals__]
        closed = [cell.cell_contents for cell in value.__closure__ or ()]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, *named, *closed]
    return [type(value)]


def _is_bookkeeping(name: str, member: Any) -> bool:
    return name.startswith("__") and (name == "__new__" or not inspect.isfunction(member))


def _names(code: CodeType) -> list[str]:
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *(name for each in inner for name in _names(each))]


def _described(value: Any) -> str:
    if isinstance(value, CodeType):
        return repr((value.co_code, value.co_names, value.co_varnames, value.co_freevars))
    if isinstance(value, np.ndarray):
        return repr((value.dtype, value.shape, value.tobytes()))
    if isinstance(value, set | frozenset):
        return repr(sorted(map(repr, value)))
    if isinstance(value, int | float | complex | str | bytes | slice | np.generic | np.dtype):
        return repr(value)
    if isinstance(value, tuple | list):
        return f"{len(value)} items"
    return str(getattr(value, "__name__", type(value).__name__))
