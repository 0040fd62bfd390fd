"""One span's way to its optimum: rounds of PDHG, new rows, and the proof that ends them."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from seculex_batch.lp.presolve.screening import most_violated
from seculex_batch.lp.problem import Rows, Solver
from seculex_batch.lp.solvers import Highs, Pdhg
from seculex_batch.schemes.optimum.dispatch import Columns, Sums, shaped
from seculex_batch.schemes.optimum.repair import repaired
from seculex_batch.schemes.optimum.span import MANY, Part, Span
from seculex_batch.status import EFFORTS, Status
from seculex_batch.tolerances import OPTIMUM_EXCESS_KW, OPTIMUM_GAP

if TYPE_CHECKING:
    from seculex_batch.schemes.optimum.dispatch_kernel import Attempt

_FIRST_ITERATIONS, _LONGEST_ROUND, _MOST_ITERATIONS = 256, 4096, 20_000
_SINGLE_ITERATIONS = 6400  # in float32; the certificate is always in float64
_SMALL, _FINER = 3000, 1e-4  # a program of so few columns is solved that much more closely
_WORTH_REPAIR = 1.5  # times the gap allowed: PDHG's own loss must be that near the bound


def _is_small(x: Columns) -> bool:
    return sum(each.size for each in x) < _SMALL


class SpanSearch:
    def __init__(
        self, span: Span, rows: Rows, solver: Solver, effort: np.ndarray, roughness: float
    ) -> None:
        """The rows act on each customer's power. `effort` is that of the span's first product."""
        self.span, self.rows, self.solver, self.effort = span, rows, solver, effort
        self.roughness, self.spent, self.least_eur = roughness, 0, -np.inf
        self.least_unit = np.abs(rows.matrix @ np.ones((rows.matrix.shape[1], 1))) / MANY
        self.weight_change = 0.0
        self.cheapest: Columns | None = None
        """Of the repaired points."""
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
                self.spent = self.spent if span.is_large else 0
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
        # A large span goes on as if never stopped, or each round would upset its primal weight.
        before = self.spent if self.span.is_large else 0
        course = np.array([self.iterations, before, self.weight_change if before else 0.0])
        single = self.spent < _SINGLE_ITERATIONS and not _is_small(x)
        return Attempt(part.dispatch, x, y, gap_eur, violation_kw, course, single)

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
        is_near = abs(loss - self.least_eur) <= _WORTH_REPAIR * allowed
        if self.roughness > 1:  # it only places the power flows, and need not be feasible
            return is_near
        if is_near and (x := repaired(span, self.rows, self._exact)) is not None:
            self.cheapest = min(self.cheapest or x, x, key=span.cost_of)
        if self.cheapest is None or (gap := span.cost_of(self.cheapest) - self.least_eur) > allowed:
            return False
        span.answer, span.gap_eur = self.cheapest, abs(gap)
        return True

    @property
    def _exact(self) -> Solver:
        return Pdhg() if self.solver.inexactness else self.solver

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
