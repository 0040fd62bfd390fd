"""The least loss that the network allows: spans of days, solved side by side on linear limits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float, Int

from seculex_batch.grid.limits import Limits
from seculex_batch.grid.model import Grid
from seculex_batch.grid.tightening.rounds import AIM, room_of
from seculex_batch.lp.problem import Solver
from seculex_batch.lp.warm_start import Memory
from seculex_batch.schemes.anm import operating_point
from seculex_batch.schemes.optimum.span import Span
from seculex_batch.schemes.optimum.span_search import SpanSearch
from seculex_batch.status import EFFORTS, no_effort

_ROUGH = 30.0  # times the tolerances: enough to place the power flows


@dataclass(frozen=True)
class Optimum:
    """NaN in a span that is not solved."""

    curtailed_kw: Float[np.ndarray, "customer product"]
    shed_kw: Float[np.ndarray, "customer product"]
    gap_eur: Float[np.ndarray, " product"]
    """Each product's share of how far its span's loss is proven to be from the least."""
    effort: Int[np.ndarray, "effort product"]


def find_optimum(grid: Grid, spans: Sequence[Span], hours: float, solver: Solver) -> Optimum:
    """The spans follow one another, and cover the grid's products.

    Under a nonlinear model a rough answer places a power flow in each product. Each bound is then
    moved to where that finds the limit, with nothing in reserve.
    """
    ends = np.cumsum([span.net_kw.shape[1] for span in spans])
    lanes = np.split(np.arange(ends[-1]), ends[:-1])
    limits, effort = grid.typical.over(ends[-1]), no_effort(ends[-1])
    if not grid.is_linear and len(limits.names):
        room = room_of(limits)
        limits = replace(limits, bound=limits.bound + AIM * room)
        _solve(limits, spans, lanes, solver, effort, _ROUGH)
        point = operating_point(
            np.hstack([np.nan_to_num(span.power_kw(span.answer)) for span in spans]),
            limits.channels,
        )
        over = grid.excess(point) * limits.scale
        tells = np.isfinite(over).all(axis=0) & (over > -0.3 * room)
        limits = replace(
            limits, bound=np.where(tells, limits.matrix @ point.reach - over, limits.bound)
        )
    _solve(limits, spans, lanes, solver, effort, 1.0)
    gap = np.concatenate(
        [np.full(len(own), span.gap_eur / len(own)) for span, own in zip(spans, lanes, strict=True)]
    )
    cuts = (
        np.hstack(each)
        for each in zip(*((s.answer.curtailed, s.shed_kw(hours)) for s in spans), strict=True)
    )
    curtailed, shed = (np.where(np.isnan(gap), np.nan, kw) for kw in cuts)
    return Optimum(curtailed, shed, gap, effort)


def _solve(
    limits: Limits,
    spans: Sequence[Span],
    lanes: Sequence[np.ndarray],
    solver: Solver,
    effort: np.ndarray,
    roughness: float,
) -> None:
    """The open parts of all spans take each round of iterations side by side."""
    signed = limits.signed().take_columns(np.arange(len(spans[0].net_kw)))
    # Where even no power at all exceeds a limit, the planner is asked for no more than that.
    rows = limits.acting_on(signed, np.maximum(limits.bound, 0.0))
    searches = [
        SpanSearch(
            span,
            replace(rows.take(own), memory=Memory.blank(len(rows.bound), len(own))),
            solver,
            effort[:, own[0]],
            roughness,
        )
        for span, own in zip(spans, lanes, strict=True)
    ]
    while jobs := [(search, part) for search in searches for part in search.open_parts()]:
        from seculex_batch.schemes.optimum.dispatch_kernel import iterate

        searches = list(dict.fromkeys(search for search, _ in jobs))
        found = iterate([search.attempt(part) for search, part in jobs])
        for (search, part), (x, y, iterations, change) in zip(jobs, found, strict=True):
            part.update(x, y)
            if part is max(search.parts, key=lambda each: len(each.members.customers)):
                search.weight_change = change
            search.effort[EFFORTS.index("iterations")] += iterations
        for search in searches:
            search.spent += search.iterations
