"""Fair widths, and their split into import and export."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from seculex_batch.allocation.bounds import Bounds
from seculex_batch.allocation.maxmin.boxes import Items, ParametricBoxes
from seculex_batch.allocation.maxmin.sacrifice import with_sacrifice
from seculex_batch.allocation.maxmin.water_filling import Filling, water_fill
from seculex_batch.allocation.rule import Share
from seculex_batch.batch import clip, merge
from seculex_batch.grid.limits import Envelopes, Limits
from seculex_batch.lp.problem import BatchLP, Solution, Solver
from seculex_batch.lp.projection import nearest_point
from seculex_batch.status import Status, first_failure
from seculex_batch.tolerances import MOST_SHORTFALL

_QUICK_STEPS = 8


def width_of(envelopes: Envelopes) -> np.ndarray:
    return envelopes.upper - envelopes.lower


def width_boxes(guaranteed: Envelopes, contract: Envelopes, rate: Items) -> ParametricBoxes:
    """Where the upper limit may lie in an envelope of width rate·t."""
    return ParametricBoxes(
        start=width_of(guaranteed) / rate,
        end=width_of(contract) / rate,
        floor=guaranteed.upper,
        ceiling=contract.upper,
        low_base=contract.lower,
        low_rate=rate,
        high_base=guaranteed.lower,
        high_rate=rate,
        width_rate=rate,
    )


def fair_widths(
    limits: Limits,
    bounds: Bounds,
    solver: Solver,
    rate: Items,
    classes: Sequence[np.ndarray | bool] = (True,),
    sacrifice: float = 0.0,
) -> Share:
    """Max-min over width / rate within each class in turn, then `split`.

    With lower = upper − width the limits read G·upper + G⁻·width ≤ h.
    """
    boxes = width_boxes(bounds.guaranteed, bounds.contract, rate)
    rows = limits.acting_on(limits.signed(), limits.bound)
    exports = limits.matrix.take_columns(limits.channels + np.arange(limits.channels))
    levels, fillings = boxes.start, []

    def fill(turn: ParametricBoxes) -> Filling:
        return water_fill(rows, turn, solver, exports, first_try=partial(_split_if_quick, solver))

    for members in classes:
        turn = replace(boxes, start=levels, end=np.where(members, boxes.end, levels))
        fillings.append(with_sacrifice(fill, turn, sacrifice))
        levels = fillings[-1].levels
    last = fillings[-1]
    share = Share(
        Envelopes(last.x - boxes.width(levels), last.x),
        first_failure(*(each.status for each in fillings)),
        np.sum([each.effort for each in fillings], axis=0),
    )
    if last.at_first_try.all():
        return _clipped(share, bounds)
    forced = np.any([each.forced() for each in fillings], axis=0)
    return split(limits, bounds, share, solver, forced, done=last.at_first_try)


def _split_if_quick(solver: Solver, lp: BatchLP, width: np.ndarray) -> Solution:
    """Where the split succeeds it also shows that the widths fit, which saves a program."""
    return nearest_point(lp.rows, width / 2, width, lp.lower, lp.upper, solver, _QUICK_STEPS)


def split(
    limits: Limits,
    bounds: Bounds,
    share: Share,
    solver: Solver,
    forced: np.ndarray | None = None,
    done: np.ndarray | bool = False,
) -> Share:
    """Keep the widths, and make the envelopes as nearly symmetric as the limits allow.

    That minimises Σ (upper + lower)² / width, which has one answer, so like customers get like
    envelopes. `forced` marks those known to have no choice, and `done` products that are split.
    """
    lanes = np.flatnonzero((share.status == Status.OPTIMAL) & np.logical_not(done))
    if not len(lanes):
        return _clipped(share, bounds)
    pinned = None if forced is None else forced[:, lanes]
    share = merge(share, lanes, _centred(limits, bounds, share, lanes, pinned, solver))
    return _clipped(share, bounds)


def _centred(
    limits: Limits,
    bounds: Bounds,
    share: Share,
    lanes: np.ndarray,
    forced: np.ndarray | None,
    solver: Solver,
) -> Share:
    known, own, limits = share.envelopes.take(lanes), bounds.take(lanes), limits.take(lanes)
    top = _nearest_symmetric(limits, own, known, forced, solver)
    effort = share.effort[:, lanes] + top.effort
    centred = Share(Envelopes(top.x - width_of(known), top.x), top.status, effort)
    if len(stalled := np.flatnonzero(top.status != Status.OPTIMAL)):
        # Nearly dependent rows need an interior, which slightly narrower envelopes leave.
        own, reach = own.take(stalled), known.take(stalled).reach
        narrower = Envelopes.from_reach(reach - MOST_SHORTFALL * (reach - own.guaranteed.reach))
        top = _nearest_symmetric(limits.take(stalled), own, narrower, None, solver)
        again = Envelopes(top.x - width_of(narrower), top.x)
        centred = merge(centred, stalled, Share(again, top.status, effort[:, stalled] + top.effort))
    return centred


def _nearest_symmetric(
    limits: Limits, bounds: Bounds, known: Envelopes, forced: np.ndarray | None, solver: Solver
) -> Solution:
    """The upper limits, for the widths of some envelopes that are known to fit."""
    width, guaranteed, contract = width_of(known), bounds.guaranteed, bounds.contract
    floor = np.minimum(np.maximum(guaranteed.upper, width + contract.lower), known.upper)
    ceiling = np.maximum(np.minimum(contract.upper, width + guaranteed.lower), known.upper)
    if forced is not None:
        floor, ceiling = (np.where(forced, known.upper, a) for a in (floor, ceiling))
    signed, spare = limits.signed(), np.maximum(limits.bound - limits.matrix @ known.reach, 0.0)
    rows = limits.acting_on(signed, signed @ known.upper + spare)
    return nearest_point(rows, width / 2, width, floor, ceiling, solver)


def _clipped(share: Share, bounds: Bounds) -> Share:
    """Without what rounding put outside the guarantees and the contracts."""
    least, most = bounds.guaranteed, bounds.contract
    lower = clip(share.envelopes.lower, most.lower, least.lower) + 0.0  # and never −0
    return replace(
        share, envelopes=Envelopes(lower, clip(share.envelopes.upper, least.upper, most.upper))
    )
