"""Build objects from configuration nodes, refusing any key that they do not know."""

import difflib
import inspect
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import partial
from typing import Any, TypeVar, cast, get_type_hints

from hydra.utils import get_object
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from seculex_batch.errors import InputError, require

T = TypeVar("T")


def build(group: str, node: Any) -> Any:
    """The dataclass, class or function that a node's `_target_` names, with the node's values."""
    require(
        isinstance(node, Mapping) and bool(node.get("_target_")),
        f"{group} must be an option of its config group, or have a _target_",
    )
    values = {key: value for key, value in node.items() if key != "_target_"}
    try:
        target = get_object(node["_target_"])
    except (ImportError, ValueError) as error:
        cause = error.__cause__ or error
        raise InputError(f"{group}._target_: cannot import {node['_target_']}: {cause}") from None
    require(callable(target), f"{group}._target_: {node['_target_']} is not a class or function")
    if isinstance(target, type) and is_dataclass(target):
        return structured(target, values, f"{group}.")
    signature = inspect.signature(target)
    try:
        (signature.bind if isinstance(target, type) else signature.bind_partial)(**values)
    except TypeError as error:
        raise InputError(f"{group}: {node['_target_']} {error}") from None
    return target(**values) if isinstance(target, type) else partial(target, **values)


def structured(schema: type[T], values: Any, prefix: str) -> T:
    """Merge into a fresh schema: without that, Hydra lets `+solver.toll=1` pass unnoticed."""
    _refuse_unknown(schema, values, prefix)
    try:
        merged = OmegaConf.merge(_writable(OmegaConf.structured(schema)), values)
        return cast(T, OmegaConf.to_object(merged))
    except OmegaConfBaseException as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"{prefix}{error.full_key or ''}: {reason}") from None


def _writable(node: DictConfig) -> DictConfig:
    """A frozen dataclass gives a read-only node, and so does each one inside it."""
    OmegaConf.set_readonly(node, False)
    for _, child in node.items_ex(resolve=False):
        if isinstance(child, DictConfig):
            _writable(child)
    return node


def _refuse_unknown(schema: Any, values: Any, prefix: str) -> None:
    require(isinstance(values, Mapping), f"{prefix[:-1]} must hold keys, not {values!r}")
    known, types = [field.name for field in fields(schema)], get_type_hints(schema)
    for key, value in values.items():
        if key not in known:
            close = difflib.get_close_matches(str(key), known, n=1)
            hint = f"did you mean {prefix}{close[0]}?" if close else f"it takes {', '.join(known)}"
            raise InputError(f"unknown key {prefix}{key}; {hint if known else 'it takes no keys'}")
        if is_dataclass(types[key]):
            _refuse_unknown(types[key], value, f"{prefix}{key}.")
