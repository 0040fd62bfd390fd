"""Fair widths, and their split into import and export."""

from dataclasses import replace

import numpy as np

from seculex_batch.allocation.bounds import Bounds
from seculex_batch.allocation.ladder import Items, Ladder
from seculex_batch.allocation.maxmin import climb
from seculex_batch.allocation.rule import Share
from seculex_batch.batch import pick_fields
from seculex_batch.grid.limits import Envelopes, Limits
from seculex_batch.lp.nearest import nearest_point
from seculex_batch.lp.problem import Solver
from seculex_batch.status import Status


def width_of(envelopes: Envelopes) -> np.ndarray:
    return envelopes.upper - envelopes.lower


def fair_widths(
    limits: Limits, bounds: Bounds, solver: Solver, rate: Items, offset: Items | float = 0.0
) -> Share:
    """Max-min over the levels width / rate + offset, then `split`.

    With lower = upper − width the limits read G·upper + G⁻·width ≤ h.
    """
    guaranteed, contract, base = bounds.guaranteed, bounds.contract, -rate * offset
    ladder = Ladder(
        start=width_of(guaranteed) / rate + offset,
        end=width_of(contract) / rate + offset,
        floor=guaranteed.upper,
        ceiling=contract.upper,
        low_base=base + contract.lower,
        low_rate=rate,
        high_base=base + guaranteed.lower,
        high_rate=rate,
        width_base=base,
        width_rate=rate,
    )
    exports = limits.matrix.take_columns(limits.channels + np.arange(limits.channels))
    top = climb(replace(limits, matrix=limits.signed()), ladder, solver, exports)
    envelopes = Envelopes(top.x - ladder.width(top.levels), top.x)
    return split(limits, bounds, Share(envelopes, top.status, top.effort), top.forced())


def split(limits: Limits, bounds: Bounds, share: Share, forced: np.ndarray | None = None) -> Share:
    """Keep the widths, and make the envelopes as nearly symmetric as the limits allow.

    That minimises Σ (upper + lower)² / width, which has one answer, so like customers get like
    envelopes. `forced` marks those known to have no choice.
    """
    lanes = np.flatnonzero(share.status == Status.OPTIMAL)
    if not len(lanes):
        return share
    known, bounds = share.envelopes.take(lanes), bounds.take(lanes)
    width, guaranteed, contract = width_of(known), bounds.guaranteed, bounds.contract
    floor = np.minimum(np.maximum(guaranteed.upper, width + contract.lower), known.upper)
    ceiling = np.maximum(np.minimum(contract.upper, width + guaranteed.lower), known.upper)
    if forced is not None:
        floor, ceiling = (np.where(forced[:, lanes], known.upper, a) for a in (floor, ceiling))
    rows = pick_fields(limits, None, lanes)
    spare = np.maximum(rows.bound - rows.matrix @ known.reach, 0.0)
    signed = limits.signed()
    rows = replace(rows, matrix=signed, bound=signed @ known.upper + spare)
    top = nearest_point(rows, width / 2, width, floor, ceiling)

    reach, status = share.envelopes.reach, share.status.copy()
    centred = Envelopes(top.x - width, top.x).reach
    reach[:, lanes] = np.clip(centred, guaranteed.reach, contract.reach)
    status[lanes] = top.status
    return Share(Envelopes.from_reach(reach), status, share.effort)
