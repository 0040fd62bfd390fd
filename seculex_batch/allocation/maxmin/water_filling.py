"""Lexicographic max-min levels, by water-filling on the cuts of a few feasibility LPs.

Start with everyone at the top. While that is infeasible, the LP's Farkas ray gives a cut, and those
who weigh on the cut come down to the level where it just holds. Once it is feasible, whoever no cut
proves blocked goes back to the top. Each such round settles at least the lowest open level.

A cut holds in every lane, whichever gave it. So a sample of the lanes goes first, and the cuts that
ended up tight in those are the others' warm start. The next round of tightening starts from the
cuts of this one.

Tight cuts leave the LP no interior. Where rows are also nearly dependent, rounding then decides
whether it is feasible. A lane that stops moving therefore gets a margin, which grows until it moves
again: the LP is asked for levels that much short of those which the cuts prove.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from seculex_batch.allocation.maxmin.boxes import ParametricBoxes
from seculex_batch.allocation.maxmin.cuts import MANY_ITEMS, Cut, is_coupled
from seculex_batch.allocation.maxmin.descent import Descent
from seculex_batch.allocation.maxmin.level_by_level import level_cuts
from seculex_batch.allocation.maxmin.street_certificate import Base
from seculex_batch.allocation.maxmin.streets import Street, find_streets, narrowed
from seculex_batch.allocation.maxmin.warm_cuts import Known, keep_cuts, recalled_cuts
from seculex_batch.batch import pick, put
from seculex_batch.lp.operator import Operator
from seculex_batch.lp.problem import BatchLP, Ray, Rows, Solution, Solver
from seculex_batch.lp.solve import solve
from seculex_batch.lp.warm_start import Memory
from seculex_batch.status import Status, efforts, no_effort
from seculex_batch.tolerances import BLOCKED_STEP_KW, MOST_RELAXATION, MOST_SHORTFALL, VIOLATED

_SAMPLED_LANES = 8  # go first
_FEWEST_TO_SAMPLE = 48
_MOST_STREET_TURNS = 50
_COMPILED_ITEMS, _PATIENCE = 3 * MANY_ITEMS, 12  # the most; and turns


class Filling(NamedTuple):
    levels: Float[np.ndarray, "item lane"]
    x: Float[np.ndarray, "item lane"]
    """A feasible point of the boxes at those levels."""
    status: Int[np.ndarray, " lane"]
    effort: Int[np.ndarray, "effort lane"]
    cuts: list[Cut]
    at_first_try: Bool[np.ndarray, " lane"]
    """Where x is what `first_try` gave."""

    def forced(self) -> Bool[np.ndarray, "item lane"]:
        """The variables that have no other feasible value: those with a price in a tight cut."""
        forced = np.zeros(self.x.shape, bool)
        for cut in self.cuts:
            if cut.price.any():
                known = pick(forced, cut.items, cut.lanes)
                put(forced, cut.items, cut.lanes, known | cut.pinned(self.levels))
        return forced


FirstTry = Callable[[BatchLP, np.ndarray], Solution]
"""Looks for a feasible point, given the items' widths too. It need not prove that there is none."""


def water_fill(
    rows: Rows,
    boxes: ParametricBoxes,
    solver: Solver,
    widths: Operator | None = None,
    equal: Bool[np.ndarray, "row lane"] | None = None,
    first_try: FirstTry | None = None,
    leaning: Bool[np.ndarray, "item lane"] | None = None,
) -> Filling:
    """The fairest levels with `rows.matrix @ x + widths @ width ≤ rows.bound`.

    `rows.bound` has a column for each lane. A lane is optimal only if `prove_blocked` says so.
    `leaning` says for each item whether the high end of its box is likely to fit, or the low.
    """
    rows = replace(rows, memory=rows.memory or Memory.blank(*rows.bound.shape))
    search = _Search(rows, boxes, solver, widths, equal, leaning)
    lanes, at_first_try = np.arange(len(search.status)), np.zeros(len(search.status), bool)
    keeps_cuts = equal is None and not solver.inexactness
    if keeps_cuts:
        known = recalled_cuts(rows)
        if not known.rays and len(sampled := _sample(rows)):
            own, leans = boxes.take(None, sampled), None if leaning is None else leaning[:, sampled]
            sample = water_fill(rows.take(sampled), own, solver, widths, leaning=leans)
            search.effort[:, sampled] += sample.effort
            known = recalled_cuts(rows)
        search.start_from(known)
        if first_try is not None and known.agreed:
            search.attempt(first_try)
            at_first_try = search.status == Status.OPTIMAL
        lanes = np.flatnonzero(search.status == Status.NOT_CONVERGED)
    # Among many items, the streets' cuts go first: where they apply, they are quicker.
    first_compiled = 1 if len(boxes.floor) <= MANY_ITEMS else _PATIENCE
    for turn in range(100 + 10 * len(boxes.floor)):
        if not len(lanes):
            break
        if turn >= first_compiled and search.is_entangled:
            search.fill_by_levels(lanes)
        lanes = search.step(lanes)
    if keeps_cuts:
        search.keep()
    return search.result(at_first_try)


def _sample(rows: Rows) -> np.ndarray:
    """The lanes that go first. Where rows tie many items together, even a short batch has some."""
    count = rows.bound.shape[1]
    if count >= _FEWEST_TO_SAMPLE:
        return np.linspace(0, count - 1, _SAMPLED_LANES).astype(int)
    return np.array([count // 2] if count > _SAMPLED_LANES and rows.tier.any() else [], int)


class _Search:
    def __init__(
        self,
        rows: Rows,
        boxes: ParametricBoxes,
        solver: Solver,
        widths: Operator | None,
        equal: np.ndarray | None,
        leaning: np.ndarray | None,
    ) -> None:
        self.rows, self.boxes, self.solver, self.leaning = rows, boxes, solver, leaning
        self.widths, self.equal, count = widths, equal, rows.bound.shape[1]
        self.descent = Descent(rows, boxes, widths, solver.inexactness)
        self.levels, self.x = self.descent.levels, np.zeros(self.descent.levels.shape)
        self.status, self.effort = np.full(count, Status.NOT_CONVERGED, np.int8), no_effort(count)
        self.likely, self.margin = np.zeros(len(rows.bound), bool), np.zeros(count)
        self.last_feasible, self.at_once = np.full(self.levels.shape, np.inf), False
        self.streets: dict[bytes, Street] = {}
        self.has_streets = np.zeros(count, bool)
        self.seen, self.filled_on = np.zeros(len(rows.bound), bool), 0
        """The rows that a program has needed, and how many of them `fill_by_levels` last had."""
        self.longest_ray = 0

    @property
    def is_entangled(self) -> bool:
        """Whether cuts combine several rows, so that the levels come out only one at a time."""
        is_small = self.solver.has_loops and len(self.levels) <= _COMPILED_ITEMS
        return is_small and self.longest_ray > 2 and self.seen.sum() > self.filled_on

    def fill_by_levels(self, lanes: np.ndarray) -> None:
        kept, equal = (
            np.flatnonzero(self.seen),
            None if self.equal is None else pick(self.equal, None, lanes),
        )
        rays, pivots = level_cuts(
            self.rows.take(lanes), kept, self.boxes.take(None, lanes), self.widths, equal
        )
        self.descent.start_again(lanes)
        self._meet(rays, lanes)
        self.effort[:, lanes] += efforts(0, pivots)
        self.last_feasible[:, lanes], self.filled_on = np.inf, len(kept)

    @property
    def cuts(self) -> list[Cut]:
        return [step.cut for step in self.descent.steps]

    def start_from(self, known: Known) -> None:
        self.likely |= known.likely
        self.streets = {street.key: street for street in known.streets}
        self._meet(known.rays, np.arange(len(self.status)), known=True)
        self.descent.hold_back(known.has_streets)

    def keep(self) -> None:
        cuts = [step.cut for step in self.descent.steps if step.is_new]
        known = Known([], self.likely, list(self.streets.values()), self.has_streets)
        keep_cuts(self.rows, cuts, self.levels, self.status == Status.OPTIMAL, known)

    def result(self, at_first_try: np.ndarray) -> Filling:
        levels = self._asked(np.arange(len(self.status)))
        return Filling(levels, self.x, self.status, self.effort, self.cuts, at_first_try)

    def step(self, lanes: np.ndarray) -> np.ndarray:
        """Solve one program and move the levels. Gives the lanes that need another."""
        solution = solve(self._program(lanes)[0], self.solver)
        put(self.x, None, lanes, solution.x)
        # Small parts find their rows again quickly. A large one would be solved anew for each.
        self.likely[solution.rows] |= self.rows.tier[solution.rows].any()
        self.effort[:, lanes] += solution.effort
        self.seen[solution.rows] = True

        moved = self._meet(solution.rays, lanes)
        # Once the small parts have no more cuts to give, solving them first is only a detour.
        self.at_once |= bool(solution.rays) and all(is_coupled(ray) for ray in solution.rays)
        for ray in solution.rays:
            self.likely[ray.piece.rows[ray.weights.any(axis=1)]] = True
        # Where no cut moves anything, only rounding made the LP infeasible, or stalled it.
        stuck = lanes[(solution.status != Status.OPTIMAL) & ~moved[lanes]]
        feasible = lanes[solution.status == Status.OPTIMAL]
        change = np.abs(self.levels[:, feasible] - self.last_feasible[:, feasible]).max(axis=0)
        self.last_feasible[:, feasible] = self.levels[:, feasible]
        moved[risen := self._rest(feasible)] = True
        stuck = np.union1d(stuck, np.intersect1d(risen, feasible[change < BLOCKED_STEP_KW]))
        self.margin[stuck] = np.maximum(10 * self.margin[stuck], VIOLATED)
        moved[stuck] = self.margin[stuck] < 2 * MOST_SHORTFALL
        return np.flatnonzero(moved & (self.status == Status.NOT_CONVERGED))

    def attempt(self, first_try: FirstTry) -> None:
        """Settle the lanes in which the cuts so far are all that it takes."""
        lanes = np.arange(len(self.status))
        lp, width = self._program(lanes, screened=True)
        for cut in self.cuts:
            if cut.price.any():
                pinned = cut.pinned(self.levels)
                low, high = lp.lower[cut.items], lp.upper[cut.items]
                lp.lower[cut.items] = np.where(pinned & (cut.price < 0), high, low)
                lp.upper[cut.items] = np.where(pinned & (cut.price > 0), low, high)
        solution = first_try(lp, width)
        self.x = solution.x
        self.effort += solution.effort
        self._rest(lanes[(solution.status == Status.OPTIMAL) & (self.status != Status.INFEASIBLE)])

    def _meet(
        self, rays: Sequence[Ray], lanes: np.ndarray, known: bool = False
    ) -> Bool[np.ndarray, " lane"]:
        for piece, weights in rays:
            self.seen[piece.rows[weights.any(axis=1)]] = True
            self.longest_ray = max(self.longest_ray, int((weights != 0).sum(axis=0).max()))
        moved = self.descent.meet(rays, lanes, known=known)
        self.status[self.descent.impossible] = Status.INFEASIBLE
        return moved

    def _asked(self, lanes: np.ndarray) -> np.ndarray:
        """The levels, less the margin where that is more than the rows may be relaxed."""
        levels, margin = pick(self.levels, None, lanes), self.margin[lanes]
        if not (short := margin * (margin > MOST_RELAXATION)).any():
            return levels
        return levels - short * (levels - pick(self.boxes.start, None, lanes))

    def _program(self, lanes: np.ndarray, screened: bool = False) -> tuple[BatchLP, np.ndarray]:
        """The search for a feasible point at the present levels, and the widths there.

        If `screened`, it has only the rows that those widths can reach.
        """
        boxes, trial = self.boxes.take(None, lanes), self._asked(lanes)
        left, width = self.rows.take(lanes), boxes.width(trial)
        (low, high), widths, likely = boxes.box(trial), self.widths, self.likely
        if screened and widths is not None and self.equal is None:
            widest = widths.at_most(width.min(axis=1), width.max(axis=1))
            least = left.bound.min(axis=1) - widest
            near = np.flatnonzero(~(left.matrix.at_most(low.min(axis=1), high.max(axis=1)) < least))
            left, widths, likely = left.take_rows(near), widths.take_rows(near), likely[near]
        if widths is not None:
            left = replace(left, bound=left.bound - widths @ width)
        if self.margin[lanes].any():
            relaxation = np.minimum(self.margin[lanes], MOST_RELAXATION)
            left = replace(left, bound=left.bound + relaxation * left.scale)
        guess = pick(self.x, None, lanes) if self.likely.any() else None
        if self.leaning is not None:
            guess = np.where(pick(self.leaning, None, lanes), high, low)
        lp = BatchLP(
            left,
            low,
            high,
            equal=None if self.equal is None else pick(self.equal, None, lanes),
            guess=guess,
            likely=likely,
            at_once=self.at_once,
        )
        return lp, width

    def _rest(self, feasible: np.ndarray) -> np.ndarray:
        """These lanes are optimal, but for those it gives, where someone goes back to the top."""
        if not len(feasible):
            return feasible
        may_rise = self.descent.may_rise(feasible, self.equal, self.margin)
        rises = np.asarray(may_rise.any(axis=0))[feasible]
        risen, self.status[feasible[~rises]] = feasible[rises], Status.OPTIMAL
        if len(risen):
            tight = self.descent.rise(risen, may_rise)
            if self.equal is None and tight is not None:
                self._meet_streets(Base.of(tight, self.rows, self.widths))
        return risen

    def _meet_streets(self, base: Base) -> None:
        """Lower the levels street by street, on the face of a large cut."""
        lanes, local = base.knapsack.lanes, np.flatnonzero(self.likely & (self.rows.tier == 0))
        # Most streets are held by a single row, which takes no program to find.
        found = [*self.streets.values()] or [Street(row, np.ones(1)) for row in local[:, None]]
        for turn in range(_MOST_STREET_TURNS):
            violated = self.descent.meet_streets(found, base)
            self.streets |= {street.key: street for street in found if street.key in violated}
            for own in violated.values():
                self.has_streets[own] = True
            if turn and not violated:
                break
            found, effort = find_streets(narrowed(self._program(lanes)[0], base), self.solver)
            self.effort[:, lanes] += effort
            if not found:
                break
