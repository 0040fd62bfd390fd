"""Helpers for arrays whose last axis is the batch of products.

An axis of length one stands for the same value in every product.
"""

from collections.abc import Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar, cast

import numpy as np

T = TypeVar("T")
_SHORT = 96  # products


def pick(values: np.ndarray, rows: np.ndarray | None, lanes: np.ndarray) -> np.ndarray:
    """Some rows (all, if None) of some products. Both indices are ascending and distinct.

    The result may share memory with `values`.
    """
    if rows is not None and len(rows) < len(values):
        if 4 * len(lanes) < values.shape[-1]:
            return values[rows[:, None], lanes]
        values = values[rows]
    if values.shape[-1] not in (1, len(lanes)):
        values = values.take(lanes, axis=-1)
    return values


def pick_fields(batch: T, rows: np.ndarray | None, lanes: np.ndarray) -> T:
    """`pick` from each two-dimensional field of a dataclass."""
    assert is_dataclass(batch) and not isinstance(batch, type)
    arrays: dict[str, Any] = {field.name: getattr(batch, field.name) for field in fields(batch)}
    picked = {k: pick(a, rows, lanes) for k, a in arrays.items() if _is_batched(a)}
    return replace(batch, **picked)


def rows_with(marked: np.ndarray) -> np.ndarray:
    """The rows with a mark in any product. NumPy is slow along a short last axis."""
    if marked.shape[1] > _SHORT:
        return np.flatnonzero(marked.any(axis=1))
    rows = np.flatnonzero(marked) // max(marked.shape[1], 1)
    return rows[np.diff(rows, prepend=-1) > 0]


def put(target: np.ndarray, rows: np.ndarray | None, lanes: np.ndarray, values: np.ndarray) -> None:
    """The inverse of `pick`, in place, with indices that are ascending and distinct too."""
    every_lane = len(lanes) == target.shape[-1]
    if rows is None or len(rows) == len(target):
        target[:, slice(None) if every_lane else lanes] = values
    elif every_lane:
        target[rows] = values
    else:
        target[np.ix_(rows, lanes)] = values


def merge(batch: T, lanes: np.ndarray, later: T) -> T:
    """A copy of a result, nested dataclasses included, with some products replaced."""
    if isinstance(batch, np.ndarray):
        merged = batch.copy()
        merged[..., lanes] = later
        return cast(T, merged)
    if not is_dataclass(batch) or isinstance(batch, type):
        return batch
    pairs = {f.name: (getattr(batch, f.name), getattr(later, f.name)) for f in fields(batch)}
    return replace(batch, **{name: merge(old, lanes, new) for name, (old, new) in pairs.items()})


def join(batches: Sequence[T], sizes: Sequence[int]) -> T:
    """Dataclasses of batched arrays, one after another. Their other fields are the first's."""

    def joined(name: str) -> np.ndarray:
        parts = zip((getattr(batch, name) for batch in batches), sizes, strict=True)
        return np.hstack([np.broadcast_to(a, (len(a), size)) for a, size in parts])

    first: Any = batches[0]
    return replace(first, **{k: joined(k) for k, a in vars(first).items() if _is_batched(a)})


def stack_rows(parts: Sequence[np.ndarray]) -> np.ndarray:
    products = max(part.shape[1] for part in parts)
    return np.vstack([np.broadcast_to(part, (len(part), products)) for part in parts])


def column_dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Each product's sum of left · right."""
    return left[:, 0] @ right if left.shape[1] == 1 else np.einsum("rl,rl->l", left, right)


def clip(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Quicker than NumPy's own."""
    raised = np.maximum(values, low)
    return np.minimum(raised, high, out=raised if raised.size >= high.size else None)


def collapse(values: np.ndarray) -> np.ndarray:
    """Keep a single column if every product has the same."""
    same = np.array_equal(values[:, :1], values[:, -1:]) and (values == values[:, :1]).all()
    return values[:, :1] if same else values


def first_equal(arrays: Sequence[np.ndarray], count: int) -> np.ndarray:
    """For each product, the first one that has the same values in all the arrays."""
    arrays, own = [a for a in arrays if a.shape[1] > 1], np.arange(count)
    key = sum((np.einsum("r,rl->l", np.sin(np.arange(len(a)) + 1), a) for a in arrays), 0.0 * own)
    _, first, same = np.unique(key, return_index=True, return_inverse=True)
    twin = first[same]
    # An equal key is only a hint.
    later = np.flatnonzero(twin != own)
    for values in arrays:
        differs = later[(values[:, later] != values[:, twin[later]]).any(axis=0)]
        twin[differs] = differs
    return twin


def rank_within(group: np.ndarray) -> np.ndarray:
    """For each item, how many earlier items belong to its group."""
    order = np.argsort(group, kind="stable")
    rank = np.empty(len(group), np.int64)
    rank[order] = np.arange(len(group)) - np.searchsorted(group[order], group[order])
    return rank


def _is_batched(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == 2
