"""Lexicographic max-min levels on a ladder, by a few feasibility LPs.

Start with everyone at the top. While that is infeasible, the LP's ray gives a cut, and those who
weigh on the cut come down to the level where it just holds. Once it is feasible, whoever no cut
proves blocked goes back to the top. Each such round settles at least the lowest open level.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from seculex_batch.allocation.blocked import prove_blocked
from seculex_batch.allocation.ladder import Cut, Ladder, without_noise
from seculex_batch.batch import pick, pick_fields, put
from seculex_batch.lp.operator import Operator
from seculex_batch.lp.problem import BatchLP, Ray, Rows, Solver
from seculex_batch.lp.ramps import ramps_reach
from seculex_batch.lp.solve import solve
from seculex_batch.status import Status, no_effort

_TIGHT = 1e-13  # of a cut's size
_FAINT_WEIGHT = 1e-10  # of a ray's largest


class Climb(NamedTuple):
    levels: Float[np.ndarray, "item lane"]
    x: Float[np.ndarray, "item lane"]
    """A feasible point of the boxes at those levels."""
    status: Int[np.ndarray, " lane"]
    effort: Int[np.ndarray, "effort lane"]
    cuts: list[Cut]

    def forced(self) -> Bool[np.ndarray, "item lane"]:
        """The variables that have no other feasible value: those with a price in a tight cut."""
        forced = np.zeros(self.x.shape, bool)
        for cut in self.cuts:
            tight = cut.slack(pick(self.levels, cut.items, cut.lanes)) <= _TIGHT * cut.size
            known = pick(forced, cut.items, cut.lanes)
            put(forced, cut.items, cut.lanes, known | (tight & (cut.price != 0)))
        return forced


def climb(
    rows: Rows,
    ladder: Ladder,
    solver: Solver,
    widths: Operator | None = None,
    equal: Bool[np.ndarray, "row lane"] | None = None,
) -> Climb:
    """The fairest levels with `rows.matrix @ x + widths @ width ≤ rows.bound`.

    `rows.bound` has a column for each lane. A lane is optimal only if `prove_blocked` says so.
    """
    count, items = rows.bound.shape[1], len(ladder.floor)
    top = np.broadcast_to(ladder.end, (items, count))
    levels, x = top.copy(), np.zeros((items, count))
    status, effort = np.full(count, Status.NOT_CONVERGED, np.int8), no_effort(count)
    likely = np.zeros(len(rows.bound), bool)
    cuts: list[tuple[Cut, np.ndarray]] = []
    lanes, leeway = np.arange(count), np.zeros(count)
    for _ in range(100 + 10 * items):
        rungs, trial = ladder.take(None, lanes), levels[:, lanes]
        left = pick_fields(rows, None, lanes)
        if widths is not None:
            left = replace(left, bound=left.bound - widths @ rungs.width(trial))
        if leeway[lanes].any():
            left = replace(left, bound=left.bound + leeway[lanes] * left.scale)
        lp = BatchLP(
            left,
            *rungs.box(trial),
            equal=None if equal is None else pick(equal, None, lanes),
            guess=pick(x, None, lanes) if likely.any() else None,
            likely=likely,
        )
        solution = solve(lp, solver)
        x[:, lanes] = solution.x
        # Small parts find their rows again quickly. A large one would be solved anew for each.
        likely[solution.rows] |= rows.tier[solution.rows].any()
        effort[:, lanes] += solution.effort

        moved = np.zeros(count, bool)
        for ray in solution.rays:
            cut = _cut(ray, lanes, rows, ladder, widths, solver.inexactness)
            likely[ray.piece.rows[ray.weights.any(axis=1)]] = True
            before = pick(levels, cut.items, cut.lanes)
            after, root = _descend(cut, before, solver.inexactness)
            moved[cut.lanes] |= (after < before).any(axis=0)
            status[cut.lanes[np.isneginf(root[0])]] = Status.INFEASIBLE
            put(levels, cut.items, cut.lanes, after)
            cuts.append((cut, root))

        # Where no cut moves anything, only rounding made the LP infeasible.
        stuck = lanes[(solution.status == Status.INFEASIBLE) & ~moved[lanes]]
        leeway[stuck] = np.maximum(10 * leeway[stuck], 1e-12)
        moved[stuck] = leeway[stuck] < 2e-10

        feasible = solution.status == Status.OPTIMAL
        if len(rested := lanes[feasible]):
            may_rise = levels < top
            may_rise &= ~prove_blocked(cuts, levels, rested, solver.inexactness)
            may_rise = may_rise[:, rested]
            levels[:, rested] = np.where(may_rise, top[:, rested], levels[:, rested])
            moved[rested] = may_rise.any(axis=0)
            status[rested[~moved[rested]]] = Status.OPTIMAL
        lanes = np.flatnonzero(moved & (status == Status.NOT_CONVERGED))
        if not len(lanes):
            break
    return Climb(levels, x, status, effort, [cut for cut, _ in cuts])


def _cut(
    ray: Ray, lanes: np.ndarray, rows: Rows, ladder: Ladder, widths: Operator | None, noise: float
) -> Cut:
    piece, lanes = ray.piece, lanes[ray.piece.lanes]
    magnitude, scale = abs(piece.matrix), pick(rows.scale, piece.rows, lanes)
    share = np.abs(ray.weights) * scale
    weights = ray.weights * (share > max(_FAINT_WEIGHT, noise) * share.max(axis=0))
    price = without_noise(piece.matrix.T @ weights, magnitude.T @ np.abs(weights))
    width_price = np.zeros((len(piece.columns), 1))
    if widths is not None:
        width_price = widths.rows(piece.rows)[:, piece.columns].T @ weights
    return Cut(
        piece.columns,
        lanes,
        ladder.take(piece.columns, lanes),
        price,
        width_price,
        capacity=(weights * pick(rows.bound, piece.rows, lanes)).sum(axis=0, keepdims=True),
        size=(np.abs(weights) * scale).sum(axis=0, keepdims=True),
    )


def _descend(cut: Cut, levels: np.ndarray, room: float) -> tuple[np.ndarray, np.ndarray]:
    """The levels lowered until the cut holds, and the common level at which it does.

    That root is −∞ if the cut fails even at the foot of the ladder. An inexact solver is left
    some room, as a share of the cut's size, so that its next LP has an interior.
    """
    start = np.broadcast_to(cut.ladder.start, levels.shape)
    before, knee, after = cut.slopes()
    spare = cut.slack(start)
    hopeless = spare < -1e-9 * cut.size
    spare = np.maximum(spare - room * cut.size, 0.0)

    bend = np.minimum(knee, levels)
    ramps = np.vstack([start, bend]), np.vstack([bend, levels]), np.vstack([before, after])
    root = ramps_reach(*ramps, spare[0])[None]
    free_until = np.where(before > 0, start, np.where(after > 0, knee, np.inf))
    return np.minimum(levels, np.maximum(root, free_until)), np.where(hopeless, -np.inf, root)
