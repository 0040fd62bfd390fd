"""Which keys a sweep varies, and what its runs are called."""

import hashlib
import re
from collections.abc import Sequence
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser

from seculex_batch.errors import require
from seculex_batch.study.config.compose import Request

_LONGEST_NAME = 120


def swept_values(requests: Sequence[Request]) -> list[dict[str, Any]]:
    """Each run's values of the keys that differ between the runs."""
    parser = OverridesParser.create()
    parsed = [parser.parse_overrides(list(request.overrides)) for request in requests]
    runs = [{override.key_or_group: override for override in run} for run in parsed]
    points: list[dict[str, Any]] = [{} for _ in runs]
    for key in runs[0]:
        values = [run[key].value() for run in runs]
        if any(value != values[0] for value in values[1:]):  # NaN differs from itself
            refuse_sweeping(key)
            if not all(type(value) in (int, float) for value in values):
                texts = (run[key].get_value_element_as_str() for run in runs)
                values = [v if type(v) is str else t for v, t in zip(values, texts, strict=True)]
            for point, value in zip(points, values, strict=True):
                point[key] = value
    require(
        len({tuple(point.values()) for point in points}) == len(points),
        "the sweep lists the same value twice",
    )
    return points


def refuse_sweeping(key: str) -> None:
    require(key not in ("output", "resume", "objective"), f"{key} belongs to the sweep as a whole")


def in_words(point: dict[str, Any]) -> str:
    return " ".join(f"{key}={value}" for key, value in point.items())


def folder_name(point: dict[str, Any]) -> str:
    """The overrides themselves, as far as a file name can hold them."""
    name = ",".join(f"{key}={value}" for key, value in point.items())
    safe = re.sub(r"[^\w=,.-]", "_", name, flags=re.ASCII)[:_LONGEST_NAME]
    return name if safe == name else f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"
