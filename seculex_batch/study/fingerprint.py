"""What decides a run's results, so that a resumed run is the same run."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from scipy import sparse

from seculex_batch.io.case import Case

_HARMLESS = (
    *("output", "resume", "export", "objective", "cluster", "device", "blocks"),
    *("analysis", "report", "csip_aus"),
)
# These act only through the inputs, so a folder may move as long as its content stays.
_READING = ("study", "inputs", "network", "horizon")
# A store without the attribute `solver` was begun when the default had this other name.
_EARLIER_DEFAULT = ("solver._target_", *(f"seculex_batch.lp.solvers.{k}" for k in ("Pdhg", "Auto")))


def fingerprint(case: Case) -> dict[str, Any]:
    """Hashes of the values, whatever files they came from and however they lie in memory."""
    parts = {k: _hash(v) for k, v in vars(case).items() if k != "assumptions" and v is not None}
    return {"inputs_hash": _hash(sorted(parts.items())), "input_hashes": parts}


def differences(stored: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """Why a store with the first attributes cannot be finished by a run with the second."""
    hashes = stored["input_hashes"], now["input_hashes"]
    changed = [name for name, _, _ in _changes(*hashes)]
    ignored = _HARMLESS if changed else _HARMLESS + _READING
    configs = (
        dict(_flat({k: v for k, v in side["config"].items() if k not in ignored}))
        for side in (stored, now)
    )
    settings = list(_changes(*configs))
    if "solver" not in stored and _EARLIER_DEFAULT in settings:
        settings.remove(_EARLIER_DEFAULT)
    # Another option of a group has other keys, which are not worth listing.
    swapped = tuple(key.removesuffix("_target_") for key, _, _ in settings if "_target_" in key)
    faults = [
        f"{key.removesuffix('._target_')} was {old}, and is now {new}"
        for key, old, new in settings
        if "_target_" in key or not key.startswith(swapped)
    ]
    if changed:
        faults.append(f"the inputs differ in {', '.join(changed)}")
    old, new = (side["versions"]["seculex-batch"] for side in (stored, now))
    if old != new:
        faults.append(f"seculex-batch was version {old}, and is now {new}")
    return faults


def _changes(old: Mapping[str, str], new: Mapping[str, str]) -> Iterator[tuple[str, str, str]]:
    for key in {**old, **new}:
        if old.get(key) != new.get(key):
            yield key, old.get(key, "unset"), new.get(key, "unset")


def _flat(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in config.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{prefix}{key}.")
        else:
            if key == "_target_":
                yield f"{prefix}{key}", value
                continue
            whole = isinstance(value, float) and value.is_integer()
            yield f"{prefix}{key}", json.dumps(int(value) if whole else value, ensure_ascii=False)


def _hash(value: Any) -> str:
    digest = hashlib.sha256()
    for piece in _pieces(value):
        digest.update(piece)
    return digest.hexdigest()


def _pieces(value: Any) -> Iterator[bytes]:
    if is_dataclass(value):
        for field in fields(value):
            if field.compare and (part := getattr(value, field.name)) is not None:
                yield field.name.encode()
                yield from _pieces(part)
    elif isinstance(value, tuple) and any(isinstance(part, np.ndarray) for part in value):
        for part in value:
            yield from _pieces(part)
    elif sparse.issparse(value):
        matrix = sparse.csr_array(value, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        for part in (matrix.shape, matrix.indptr, matrix.indices, matrix.data):
            yield from _pieces(part)
    elif isinstance(value, np.ndarray) and value.dtype.kind not in "OU":
        wide = {"f": "<f8", "c": "<c16", "M": "<M8[ns]"}.get(value.dtype.kind, "<i8")
        yield f"{wide}{value.shape}".encode()
        for row in value if value.ndim > 1 and value.size > 2**20 else [value]:
            yield row.astype(wide).tobytes()
    else:
        plain = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        yield json.dumps(plain).encode()
