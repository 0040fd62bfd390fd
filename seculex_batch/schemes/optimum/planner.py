"""The least loss that the network allows: spans of days, solved side by side on linear limits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int

from seculex_batch.grid.limits import Limits
from seculex_batch.grid.model import Grid
from seculex_batch.grid.tightening.rounds import AIM, room_of
from seculex_batch.lp.presolve.screening import most_violated
from seculex_batch.lp.problem import Rows, Solver
from seculex_batch.lp.solvers import Highs, Pdhg
from seculex_batch.lp.warm_start import Memory
from seculex_batch.schemes.anm import operating_point
from seculex_batch.schemes.optimum.dispatch import (
    Columns,
    Sums,
    shaped,
)
from seculex_batch.schemes.optimum.repair import repaired
from seculex_batch.schemes.optimum.span import MANY, Part, Span
from seculex_batch.status import EFFORTS, Status, no_effort
from seculex_batch.tolerances import OPTIMUM_EXCESS_KW, OPTIMUM_GAP

if TYPE_CHECKING:
    from seculex_batch.schemes.optimum.dispatch_kernel import Attempt

_FIRST_ITERATIONS, _LONGEST_ROUND, _MOST_ITERATIONS = 256, 4096, 20_000
_SINGLE_ITERATIONS = 6400  # in float32; the certificate is always in float64
_SMALL, _FINER = 3000, 1e-4  # a program of so few columns is solved that much more closely
_WORTH_REPAIR = 1.5  # times the gap allowed: PDHG's own loss must be that near the bound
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


def _is_small(x: Columns) -> bool:
    return sum(each.size for each in x) < _SMALL


class _Search:
    """One span's way to its optimum."""

    def __init__(
        self, span: Span, rows: Rows, solver: Solver, effort: np.ndarray, roughness: float
    ) -> None:
        """The rows act on each customer's power. `effort` is that of the span's first product."""
        self.span, self.rows, self.solver, self.effort = span, rows, solver, effort
        self.roughness, self.spent, self.least_eur = roughness, 0, -np.inf
        self.least_unit = np.abs(rows.matrix @ np.ones((rows.matrix.shape[1], 1))) / MANY
        span.answer, span.gap_eur = span.x, 0.0
        self._add_rows()
        self.parts = self._parts()

    def open_parts(self) -> list[Part]:
        """Those that need more iterations. Without any, the span has its answer and its gap."""
        span = self.span
        while self.parts:
            gaps, is_met = zip(*map(self._judged, self.parts), strict=True)
            self.least_eur = max(self.least_eur, span.cost_of(span.x) - sum(gaps))
            if not all(is_met) and (
                isinstance(self.solver, Highs) or self.spent >= _MOST_ITERATIONS
            ):
                gaps, is_met = zip(*map(self._by_simplex, self.parts, gaps, is_met), strict=True)
                if not all(is_met):
                    span.gap_eur = np.nan
                    break
            if not all(is_met) and span.is_large and self.spent and self._closes_by_repair():
                break
            # A large span would spend most on the last digits of programs that lack rows.
            if (all(is_met) or (span.is_large and self.spent)) and self._add_rows():
                self.parts = self._parts()
                if not all(is_met):
                    return self.parts
                self.spent *= span.is_large
            elif all(is_met):
                span.gap_eur = float(np.abs(gaps).sum())
                break
            else:
                return [part for part, met in zip(self.parts, is_met, strict=True) if not met]
        return []

    @property
    def iterations(self) -> int:
        """Of the next round."""
        more = self.spent // 4 if self.span.is_large else 7 * self.spent
        return min(_FIRST_ITERATIONS * (1 + more // _FIRST_ITERATIONS), _LONGEST_ROUND)

    def attempt(self, part: Part) -> "Attempt":
        from seculex_batch.schemes.optimum.dispatch_kernel import Attempt

        x, y = part.point()
        gap_eur, violation_kw = (0.7 * each for each in self._allowed(part.dispatch.cost_of(x), x))
        single = self.spent < _SINGLE_ITERATIONS and not _is_small(x)
        return Attempt(part.dispatch, x, y, gap_eur, violation_kw, self.iterations, single)

    def _parts(self) -> list[Part]:
        return (
            list(self.span.parts(self.rows.matrix, self.rows.bound)) if len(self.span.rows) else []
        )

    def _add_rows(self) -> bool:
        span, rows = self.span, self.rows
        excess = rows.matrix @ span.power_kw(span.x) - rows.bound
        excess *= excess > self._allowed(0.0, span.x)[1] * self.least_unit
        excess /= rows.scale
        excess[np.ix_(span.rows, span.is_busy)] = 0.0
        if not len(violated := np.flatnonzero(excess.any(axis=1))):
            return False
        chosen = most_violated(replace(rows, tier=0 * rows.tier), violated, excess[violated])
        span.keep(chosen, excess.any(axis=0))
        return True

    def _allowed(self, loss_eur: float, x: Columns) -> tuple[float, float]:
        """The gap in €, and the violation."""
        factor = self.roughness * (_FINER if _is_small(x) else 1.0)
        return factor * OPTIMUM_GAP * max(abs(loss_eur), 1.0), factor * OPTIMUM_EXCESS_KW

    def _judged(self, part: Part) -> tuple[float, bool]:
        """How far the part's cost is above its bound, and whether it is solved."""
        (x, y), dispatch = part.point(), part.dispatch
        gap = dispatch.cost_of(x) - dispatch.least_cost(y.network)
        most_gap, most_kw = self._allowed(dispatch.cost_of(x), x)
        return gap, abs(gap) <= most_gap and dispatch.violation(x) <= most_kw

    def _closes_by_repair(self) -> bool:
        span, loss = self.span, self.span.cost_of(self.span.x)
        allowed = self._allowed(loss, span.x)[0]
        if abs(loss - self.least_eur) > _WORTH_REPAIR * allowed:
            return False
        if self.roughness > 1:  # it only places the power flows, and need not be feasible
            return True
        x = repaired(span, self.rows, Pdhg(warm_up=0))
        if x is None or (gap := span.cost_of(x) - self.least_eur) > allowed:
            return False
        span.answer, span.gap_eur = x, abs(gap)
        return True

    def _by_simplex(self, part: Part, gap: float, is_met: bool) -> tuple[float, bool]:
        highs = self.solver if isinstance(self.solver, Highs) else self.solver.rescuer
        if is_met or highs is None:
            return gap, is_met
        self.effort[EFFORTS.index("rescues")] += highs is not self.solver
        found = highs(part.dispatch.as_program())
        if found.status[0] == Status.OPTIMAL:
            x, y = shaped(found.x, part.dispatch.lower), shaped(found.duals, part.dispatch.bound)
            part.update(Columns(*x), Sums(*y))
        return self._judged(part)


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
        _Search(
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
        for (search, part), (x, y, iterations) in zip(jobs, found, strict=True):
            part.update(x, y)
            search.effort[EFFORTS.index("iterations")] += iterations
        for search in searches:
            search.spent += search.iterations
