"""Max-min levels in which a hair of coupling holds nobody back.

A tight cut blocks everyone who weighs in it, however little. With a sacrifice s, those who weigh
most give up that share of their level, and the light ones rise on what this frees. Light are those
whose weight is below √s of the largest, as long as together they have at most √s of the total. They
then gain at least √s of their level, unless another limit stops them.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from seculex_batch.allocation.maxmin.boxes import ParametricBoxes
from seculex_batch.allocation.maxmin.water_filling import Filling
from seculex_batch.allocation.rule import Rule
from seculex_batch.batch import pick, put
from seculex_batch.errors import require
from seculex_batch.status import Status
from seculex_batch.tolerances import BLOCKED_SLACK_KW

_MOST_ROUNDS = 12


@dataclass(frozen=True)
class MaxMinRule(Rule):
    sacrifice: float = field(default=0.0, kw_only=True)
    """The share of its width that a blocked customer gives up so that others may rise."""

    def __post_init__(self) -> None:
        require(0 <= self.sacrifice < 0.5, "allocation.sacrifice is a share, from 0 to below 0.5")


def with_sacrifice(
    fill: Callable[[ParametricBoxes], Filling], boxes: ParametricBoxes, share: float
) -> Filling:
    """Nobody gives up more than the `share`, or any of its guarantee."""
    filling = fill(boxes)
    end, spent = np.broadcast_to(boxes.end, filling.levels.shape), filling.effort
    has_given = np.zeros(end.shape, bool)
    for _ in range(_MOST_ROUNDS if share else 0):
        if not (gives := _heavy(filling, end, share**0.5) & ~has_given).any():
            break
        end = np.where(gives, np.maximum((1 - share) * filling.levels, boxes.start), end)
        filling, has_given = fill(replace(boxes, end=end)), has_given | gives
        spent = spent + filling.effort
    return filling._replace(effort=spent)


def _heavy(filling: Filling, end: np.ndarray, lightness: float) -> np.ndarray:
    """The heavy items of each tight cut that also blocks a light one."""
    heavy, levels = np.zeros(filling.levels.shape, bool), filling.levels
    for cut in filling.cuts:
        tight = cut.is_tight(levels)[0] & (filling.status[cut.lanes] == Status.OPTIMAL)
        if not tight.any():
            continue
        level, (before, knee, after) = pick(levels, cut.items, cut.lanes), cut.slopes()
        weight = np.where(level > knee, after, before) * tight
        top = level.max(axis=0, where=weight > 0, initial=-np.inf)
        blocked = (weight > 0) & (level > top - BLOCKED_SLACK_KW)
        weight = weight * blocked
        ordered = np.sort(weight, axis=0)
        too_many = ordered.cumsum(axis=0) > lightness * ordered.sum(axis=0)
        lightest_heavy = ordered.min(axis=0, where=too_many, initial=np.inf)
        light = blocked & (weight < np.minimum(0.999 * lightest_heavy, lightness * ordered[-1]))
        may_rise = (light & (level < pick(end, cut.items, cut.lanes))).any(axis=0)
        put(
            heavy,
            cut.items,
            cut.lanes,
            pick(heavy, cut.items, cut.lanes) | (blocked & ~light & may_rise),
        )
    return heavy
