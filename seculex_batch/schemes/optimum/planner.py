"""The least loss that the network allows: spans of days, solved side by side on linear limits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int

from seculex_batch.batch import pick
from seculex_batch.grid.limits import Limits
from seculex_batch.grid.model import Grid
from seculex_batch.grid.tightening.rounds import AIM, room_of
from seculex_batch.lp.operator import Operator
from seculex_batch.lp.presolve.screening import most_violated
from seculex_batch.lp.problem import BatchLP, Rows, Solver
from seculex_batch.lp.solvers import Highs
from seculex_batch.schemes.anm import operating_point
from seculex_batch.schemes.optimum.dispatch import (
    IS_EQUATION,
    Columns,
    Dispatch,
    Sums,
    flat,
    shaped,
)
from seculex_batch.schemes.optimum.span import MANY, Members, Span, taken
from seculex_batch.status import EFFORTS, Status, no_effort
from seculex_batch.tolerances import OPTIMUM_EXCESS_KW, OPTIMUM_GAP

if TYPE_CHECKING:
    from seculex_batch.schemes.optimum.dispatch_kernel import Attempt

_FIRST_ITERATIONS, _LONGEST_ROUND, _MOST_ITERATIONS = 256, 4096, 20_000
_SINGLE_ITERATIONS = 6400  # in float32; the certificate is always in float64
_SMALL, _FINER = 3000, 1e-4  # a program of so few columns is solved that much more closely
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
        _Planner(limits, spans, lanes, solver, effort, _ROUGH).solve()
        point = operating_point(
            np.hstack([np.nan_to_num(span.power_kw()) for span in spans]), limits.channels
        )
        over = grid.excess(point) * limits.scale
        tells = np.isfinite(over).all(axis=0) & (over > -0.3 * room)
        limits = replace(
            limits, bound=np.where(tells, limits.matrix @ point.reach - over, limits.bound)
        )
    _Planner(limits, spans, lanes, solver, effort, 1.0).solve()
    gap = np.concatenate(
        [np.full(len(own), span.gap_eur / len(own)) for span, own in zip(spans, lanes, strict=True)]
    )
    cuts = (
        np.hstack(each)
        for each in zip(*((s.x.curtailed, s.shed_kw(hours)) for s in spans), strict=True)
    )
    curtailed, shed = (np.where(np.isnan(gap), np.nan, kw) for kw in cuts)
    return Optimum(curtailed, shed, gap, effort)


def _is_small(x: Columns) -> bool:
    return sum(each.size for each in x) < _SMALL


class _Planner:
    def __init__(
        self,
        limits: Limits,
        spans: Sequence[Span],
        lanes: Sequence[np.ndarray],
        solver: Solver,
        effort: np.ndarray,
        roughness: float,
    ) -> None:
        self.limits, self.spans, self.lanes = limits, spans, lanes
        self.solver, self.effort, self.roughness = solver, effort, roughness
        self.signed = limits.signed().take_columns(np.arange(len(spans[0].net_kw)))
        self.least_unit = np.abs(self.signed @ np.ones((self.signed.shape[1], 1))) / MANY
        # Where even no power at all exceeds a limit, the planner is asked for no more than that.
        self.bound = np.maximum(limits.bound, 0.0)

    def solve(self) -> None:
        """Add each span's violated rows, and solve it again, until there are none."""
        waiting = [i for i, span in enumerate(self.spans) if self._add_rows(i) or len(span.rows)]
        while waiting:
            self._solve(waiting)
            waiting = [
                i for i in waiting if not np.isnan(self.spans[i].gap_eur) and self._add_rows(i)
            ]

    def _add_rows(self, position: int) -> bool:
        span, lanes = self.spans[position], self.lanes[position]
        excess = self.signed @ span.power_kw() - self.bound[:, lanes]
        excess *= excess > self._factor(span.x) * OPTIMUM_EXCESS_KW * self.least_unit
        excess /= pick(self.limits.scale, None, lanes)
        excess[span.rows] = 0.0
        if not len(rows := np.flatnonzero(excess.any(axis=1))):
            return False
        span.keep(
            most_violated(replace(self.limits, tier=0 * self.limits.tier), rows, excess[rows])
        )
        return True

    def _solve(self, positions: list[int]) -> None:
        jobs = [
            (i, members, dispatch)
            for i in positions
            for members, dispatch in self.spans[i].parts(self.signed, self.bound[:, self.lanes[i]])
        ]
        for i in positions:
            self.spans[i].gap_eur = 0.0
        spent, limit = 0, _FIRST_ITERATIONS
        while jobs := [job for job in jobs if not self._accept(*job)]:
            if isinstance(self.solver, Highs) or spent >= _MOST_ITERATIONS:
                for job in jobs:
                    self._by_simplex(*job)
                return
            from seculex_batch.schemes.optimum.dispatch_kernel import iterate

            points = [self._point(i, members) for i, members, _ in jobs]
            attempts = [
                self._attempt(job[2], *point, spent)
                for job, point in zip(jobs, points, strict=True)
            ]
            for (i, members, _), (x, y, iterations) in zip(
                jobs, iterate(attempts, limit), strict=True
            ):
                self.spans[i].update(members, x, y)
                self.effort[EFFORTS.index("iterations"), self.lanes[i][0]] += iterations
            spent, limit = spent + limit, min(8 * limit, _LONGEST_ROUND)

    def _attempt(self, dispatch: Dispatch, x: Columns, y: Sums, spent: int) -> "Attempt":
        from seculex_batch.schemes.optimum.dispatch_kernel import Attempt

        gap_eur, violation_kw = (0.7 * each for each in self._allowed(dispatch, x))
        single = spent < _SINGLE_ITERATIONS and not _is_small(x)
        return Attempt(dispatch, x, y, gap_eur, violation_kw, single)

    def _point(self, position: int, members: Members) -> tuple[Columns, Sums]:
        span = self.spans[position]
        return taken(span.x, members.of_columns), taken(span.y, members.of_sums)

    def _factor(self, x: Columns) -> float:
        return self.roughness * (_FINER if _is_small(x) else 1.0)

    def _allowed(self, dispatch: Dispatch, x: Columns) -> tuple[float, float]:
        """The gap in €, and the violation."""
        factor = self._factor(x)
        return factor * OPTIMUM_GAP * max(abs(dispatch.cost_of(x)), 1.0), factor * OPTIMUM_EXCESS_KW

    def _accept(self, position: int, members: Members, dispatch: Dispatch) -> bool:
        x, y = self._point(position, members)
        gap = abs(dispatch.cost_of(x) - dispatch.least_cost(y))
        most_gap, most_kw = self._allowed(dispatch, x)
        if proven := gap <= most_gap and dispatch.violation(x) <= most_kw:
            self.spans[position].gap_eur += gap
        return proven

    def _by_simplex(self, position: int, members: Members, dispatch: Dispatch) -> None:
        span, engine = self.spans[position], self.solver
        if not isinstance(engine, Highs):
            self.effort[EFFORTS.index("rescues"), self.lanes[position][0]] += (
                engine.rescuer is not None
            )
        if (highs := engine if isinstance(engine, Highs) else engine.rescuer) is not None:
            bound, lower, upper, cost = (flat(np, each) for each in dispatch[1:])
            equal = flat(
                np, [np.full(a.shape, e) for a, e in zip(dispatch.bound, IS_EQUATION, strict=True)]
            )
            matrix, each = Operator((dispatch.coupling.written_out(),)), np.arange(len(bound))
            rows = Rows(matrix, bound, 1 + 0 * bound, each, 0 * each)
            outcome = highs(BatchLP(rows, lower, upper, -cost, equal=equal))
            if outcome.status[0] == Status.OPTIMAL:
                x, y = shaped(outcome.x, dispatch.lower), shaped(outcome.duals, dispatch.bound)
                span.update(members, Columns(*x), Sums(*y))
        if not self._accept(position, members, dispatch):
            span.gap_eur = np.nan
